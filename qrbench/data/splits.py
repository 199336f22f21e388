"""Dividing the rows of real data into training, validation and test rows."""

import math
from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from qrbench.arrays.boundary import Array
from qrbench.arrays.grouping import cut
from qrbench.data.draws import Streams
from qrbench.errors import SettingError
from qrbench.validation import Section

Size = Annotated[int, Field(ge=0)] | Annotated[float, Field(gt=0, lt=1)]

_DEFAULT_TRAIN = 0.75  # of the rows


class Split(Section):
    """How real data's rows are divided.

    `train` and `validation` are numbers of rows, or shares of them.

    random: each replication shuffles, and tests on the rows left over.
    kfold:  replication r tests on fold r mod `folds`, and each round of folds has a shuffle of its own.
    time:   the rows after the first `train` and `validation` form `folds` blocks. Replication r tests on
            block r, and learns from all that comes before it, the latest rows for validation.
            It leaves out the last `gap` rows before the block, and trains on at most `window` rows.

    With a `group`, whole groups are shuffled, so the sizes are met as nearly as those allow.
    """

    split: Literal["random", "kfold", "time"] = "random"
    train: Size | None = None
    validation: Size = 0
    folds: Annotated[int, Field(ge=1)] = 5
    group: str | None = None
    window: Annotated[int, Field(ge=1)] | None = None
    gap: Annotated[int, Field(ge=0)] = 0

    @model_validator(mode="after")
    def _check_time_keys(self) -> Self:
        for key in ("window", "gap"):
            if getattr(self, key) and self.split != "time":
                raise SettingError((key,), "is for split: time. Set that too, or remove this.")
        return self

    def sizes(self, n: int) -> tuple[int, int]:
        """The training and validation rows of the first replication, before any gap or window.

        It refuses what `n` rows cannot give.
        """
        train = _as_count(_DEFAULT_TRAIN if self.train is None else self.train, n)
        validation = _as_count(self.validation, n)
        if self.split == "kfold":
            if self.train is not None:
                raise SettingError(
                    ("train",), "does not apply to kfold, which trains on all other folds. Remove it."
                )
            if not 2 <= self.folds <= n:
                raise SettingError(("folds",), f"is {self.folds}, but must be from 2 to the data's {n} rows.")
            largest_fold = math.ceil(n / self.folds)
            train = n - largest_fold - validation
        fewest_test_rows = self.folds if self.split == "time" else 1
        most = n - fewest_test_rows
        if train < 1 or train + validation > most:
            also = f" and {validation} validation" if validation else ""
            key = "validation" if self.split == "kfold" else "train"
            raise SettingError(
                (key,),
                f"asks for {max(train, 0)} training{also} rows, but the data has {n}. "
                f"Take from 1 to {most} in all, so that some are left to test on.",
            )
        if self.gap >= train:
            raise SettingError(
                ("gap",), f"is {self.gap}, which leaves none of the first {train} rows to train on."
            )
        return train, validation

    def fewest_training_rows(self, n: int) -> int:
        train, _ = self.sizes(n)
        return min(train - self.gap, self.window or n)

    def check_groups(self, groups: Array) -> None:
        needed = self.folds if self.split == "kfold" else 2
        if self.validation:
            needed += 1
        if groups.max() + 1 < needed:
            raise SettingError(
                ("group",), f"has {groups.max() + 1} groups, and this split takes at least {needed}."
            )

    def rows_by_group(self, groups: Array, streams: Streams) -> list[Array]:
        """The training, validation and test rows of one replication, in whole groups, which are numbered from 0."""
        train, validation = self.sizes(len(groups))
        sizes = np.bincount(groups)
        validation_groups = np.empty(0, int)
        if self.split == "random":
            order = streams.generator("split").permutation(len(sizes))
            if validation:
                train_groups, validation_groups, test_groups = cut(order, sizes, [train, train + validation])
            else:
                train_groups, test_groups = cut(order, sizes, [train])
        else:
            order = self._fold_order(len(sizes), streams)
            folds = cut(order, sizes, [len(groups) * k / self.folds for k in range(1, self.folds)])
            test_groups = folds.pop(streams.rep % self.folds)
            train_groups = np.concatenate(folds)
            if validation:
                train_rows = sizes[train_groups].sum() - validation
                train_groups, validation_groups = cut(train_groups, sizes, [train_rows])
        parts = []
        for chosen in (train_groups, validation_groups, test_groups):
            rows = np.flatnonzero(np.isin(groups, chosen))
            parts.append(streams.generator("order").permutation(rows))
        return parts

    def rows(self, n: int, streams: Streams) -> list[Array]:
        """The training, validation and test rows of one replication."""
        train, validation = self.sizes(n)
        if self.split == "random":
            return np.split(streams.generator("split").permutation(n), [train, train + validation])
        if self.split == "time":
            test = self.test_blocks(n)[streams.rep]
            end = test[0] - self.gap
            start = max(end - validation - self.window, 0) if self.window else 0
            known = np.arange(start, end)
        else:
            order = self._fold_order(n, streams)
            held = np.arange(n) % self.folds == streams.rep % self.folds
            known = order[~held]
            test = order[held]
        return [*np.split(known, [len(known) - validation]), test]

    def test_blocks(self, n: int) -> list[Array]:
        """The test rows of each replication of a split in time."""
        return np.array_split(np.arange(sum(self.sizes(n)), n), self.folds)

    def _fold_order(self, count: int, streams: Streams) -> Array:
        """The shuffle that the replications of one round of folds share."""
        round_streams = replace(streams, rep=streams.rep // self.folds)
        return round_streams.generator("folds").permutation(count)


def _as_count(size: float, n: int) -> int:
    """A size, which may be a share of the `n` rows, as a number of rows."""
    return size if isinstance(size, int) else round(size * n)
