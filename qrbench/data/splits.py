"""Dividing the rows of real data into training, validation and test rows."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from qrbench.data.draws import Array, Streams
from qrbench.errors import SettingError
from qrbench.settings import Section

Rows = Annotated[int, Field(ge=0)] | Annotated[float, Field(gt=0, lt=1)]


class Split(Section):
    """`train` and `validation` are numbers of rows, or shares of them.

    random: each replication shuffles, and tests on the rows left over.
    kfold:  replication r tests on fold r mod `folds`, and each round of folds has a shuffle of its own.
    time:   the rows after the first `train` and `validation` form `folds` blocks. Replication r tests on
            block r, and learns from all that comes before it, the latest rows for validation.
    """

    split: Literal["random", "kfold", "time"] = "random"
    train: Rows | None = None
    validation: Rows = 0
    folds: Annotated[int, Field(ge=1)] = 5

    def sizes(self, n: int) -> tuple[int, int]:
        """The training and validation rows of the smallest replication. Refuses what `n` rows cannot give."""
        train, validation = (
            rows if isinstance(rows, int) else round(rows * n)
            for rows in (0.75 if self.train is None else self.train, self.validation)
        )
        if self.split == "kfold":
            if self.train is not None:
                raise SettingError(
                    ("train",), "does not apply to kfold, which trains on all other folds. Remove it."
                )
            if not 2 <= self.folds <= n:
                raise SettingError(("folds",), f"is {self.folds}, but must be from 2 to the data's {n} rows.")
            train = n - -(-n // self.folds) - validation
        most = n - (self.folds if self.split == "time" else 1)
        if train < 1 or train + validation > most:
            also = f" and {validation} validation" if validation else ""
            raise SettingError(
                ("validation" if self.split == "kfold" else "train",),
                f"asks for {max(train, 0)} training{also} rows, but the data has {n}. "
                f"Take from 1 to {most} in all, so that some are left to test on.",
            )
        return train, validation

    def rows(self, n: int, streams: Streams) -> list[Array]:
        """The training, validation and test rows of one replication."""
        train, validation = self.sizes(n)
        if self.split == "random":
            return np.split(streams.generator("split").permutation(n), [train, train + validation])
        if self.split == "time":
            test = np.array_split(np.arange(train + validation, n), self.folds)[streams.rep]
            known = np.arange(test[0])
        else:
            order = replace(streams, rep=streams.rep // self.folds).generator("folds").permutation(n)
            held = np.arange(n) % self.folds == streams.rep % self.folds
            known, test = order[~held], order[held]
        return [*np.split(known, [len(known) - validation]), test]
