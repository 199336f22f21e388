"""Dividing the rows of real data into training, validation and test rows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from qrbench.arrays.boundary import Array
from qrbench.data.draws import Streams
from qrbench.errors import SettingError
from qrbench.validation import Section

Size = Annotated[int, Field(ge=0)] | Annotated[float, Field(gt=0, lt=1)]


class Split(Section):
    """How real data's rows are divided.

    `train` and `validation` are numbers of rows, or shares of them.

    random: each replication shuffles, and tests on the rows left over.
    kfold:  replication r tests on fold r mod `folds`, and each round of folds has a shuffle of its own.
    time:   the rows after the first `train` and `validation` form `folds` blocks. Replication r tests on
            block r, and learns from all that comes before it, the latest rows for validation.

    With a `group`, whole groups are shuffled, so the sizes are met as nearly as those allow.
    """

    split: Literal["random", "kfold", "time"] = "random"
    train: Size | None = None
    validation: Size = 0
    folds: Annotated[int, Field(ge=1)] = 5
    group: str | None = None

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

    def check_groups(self, groups: Array) -> None:
        needed = (self.folds if self.split == "kfold" else 2) + bool(self.validation)
        if groups.max() + 1 < needed:
            raise SettingError(
                ("group",), f"has {groups.max() + 1} groups, and this split takes at least {needed}."
            )

    def rows_by_group(self, groups: Array, streams: Streams) -> list[Array]:
        """The training, validation and test rows of one replication, in whole groups, which are numbered from 0."""
        train, validation = self.sizes(len(groups))
        sizes = np.bincount(groups)

        def parted(order: Array, shares: Sequence[float]) -> list[Array]:
            """The groups in this order, cut nearest to these numbers of rows. No part is empty."""
            ends = np.cumsum(sizes[order])
            cuts = [0]
            for k, rows in enumerate(shares):
                cuts.append(
                    int(np.clip(np.abs(ends - rows).argmin() + 1, cuts[-1] + 1, len(order) - len(shares) + k))
                )
            return np.split(order, cuts[1:])

        if self.split == "random":
            *known, test = parted(
                streams.generator("split").permutation(len(sizes)),
                [train, train + validation][: 1 + bool(validation)],
            )
        else:
            order = replace(streams, rep=streams.rep // self.folds).generator("folds").permutation(len(sizes))
            folds = parted(order, [len(groups) * k / self.folds for k in range(1, self.folds)])
            test = folds.pop(streams.rep % self.folds)
            rest = np.concatenate(folds)
            known = parted(rest, [sizes[rest].sum() - validation][: bool(validation)])
        parts = known[0], known[1] if validation else test[:0], test
        return [
            streams.generator("order").permutation(np.flatnonzero(np.isin(groups, part))) for part in parts
        ]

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
            known = order[~held]
            test = order[held]
        return [*np.split(known, [len(known) - validation]), test]
