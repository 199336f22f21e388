"""Which rows the blend's members hold out together."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.grouping import Grouping, count_of, renumbered
from qrbench.arrays.score_sums import sums_by

MAX_OUT_OF_FOLD_ROWS = 30_000  # the most rows that get out-of-fold predictions
FOLDS = 5

_NO_FOLD = -1
# A series of T periods is left out in T to this power blocks. So blocks grow longer, and more numerous, with T.
_BLOCKS_POWER = 1 / 3
_MANY_CLUSTERS = 1000  # for each fold, from which a single fold is a fair sample of the rows


class Folds(NamedTuple):
    """`of_rows` has each row's fold. Rows that have the same number in `groups` are always held out together.

    Without `groups`, the rows are independent. With `are_blocks`, the groups are blocks of time.
    """

    of_rows: Array
    groups: Array | None = None
    are_blocks: bool = False

    @classmethod
    def of_shuffled(cls, n: int) -> "Folds":
        """Stretches of n independent rows. If the rows are many, the folds cover only the first of them."""
        covered = min(n, FOLDS * MAX_OUT_OF_FOLD_ROWS)
        edges = np.linspace(0, covered, FOLDS + 1).astype(int)
        of_rows = np.full(n, _NO_FOLD)
        for fold, (start, stop) in enumerate(pairwise(edges)):
            of_rows[start:stop] = fold
        return cls(of_rows)

    def take(self, rows: Array | slice) -> "Folds":
        groups = None if self.groups is None else renumbered(self.groups[rows])
        return Folds(self.of_rows[rows], groups, self.are_blocks)

    def first(self, n: int) -> "Folds":
        """The folds of the first n rows on their own. Those may all be of one fold, and are then split anew."""
        if n >= len(self.of_rows):
            return self
        head = self.take(slice(n))
        if head.groups is None:
            return Folds.of_shuffled(n)
        if len(np.unique(head.of_rows)) < FOLDS:
            return head._replace(of_rows=head.groups % FOLDS)
        return head

    def held_out(self) -> list[Array]:
        """The rows of each fold that has some among the first `MAX_OUT_OF_FOLD_ROWS`."""
        needed = np.unique(self.of_rows[:MAX_OUT_OF_FOLD_ROWS])
        return [np.flatnonzero(self.of_rows == fold) for fold in needed]

    @property
    def independent_count(self) -> int:
        """The number of clusters, or else of rows."""
        if self.groups is None or self.are_blocks:
            return len(self.of_rows)
        return count_of(self.groups)

    def dealt(self, hands: int, random: np.random.Generator) -> Array:
        """Deal whole groups out at random into so many hands, and give each row's hand."""
        if self.groups is None:
            return random.permutation(len(self.of_rows)) % hands
        return (random.permutation(count_of(self.groups)) % hands)[self.groups]

    def design_effects(self, scores: Array) -> Array:
        """For each column of scores of mean 0, how many times the variance of its sum is that for independent rows."""
        if self.groups is None:
            return np.ones(scores.shape[1])
        sums = sums_by(self.groups, scores)
        return (sums**2).sum(axis=0) / np.maximum((scores**2).sum(axis=0), 1e-300)


def shuffle(n: int, grouping: Grouping, random: np.random.Generator) -> tuple[Array, Folds]:
    """An order of the rows in which the first ones are a fair sample, and the folds of the rows in that order."""
    order = random.permutation(n)
    groups = grouping.units
    if groups is None:
        return order, Folds.of_shuffled(n)
    grouping.require_enough_for(FOLDS)
    if grouping.periods is not None:
        block_count = np.clip(round(count_of(grouping.periods) ** _BLOCKS_POWER), FOLDS, count_of(groups))
        blocks = grouping.folds(n, int(block_count), random)
        of_rows = Grouping(periods=blocks).folds(n, FOLDS, random)
        return order, Folds(of_rows, blocks, are_blocks=True).take(order)

    fold_count = max(FOLDS, n // MAX_OUT_OF_FOLD_ROWS)
    if n <= MAX_OUT_OF_FOLD_ROWS or count_of(groups) < _MANY_CLUSTERS * fold_count:
        return order, Folds(grouping.folds(n, FOLDS, random), groups).take(order)
    # The first rows are then of the first folds alone, which spares the trees the other folds.
    of_rows = grouping.folds(n, fold_count, random)
    order = order[np.argsort(of_rows[order], kind="stable")]
    return order, Folds(of_rows, groups).take(order)
