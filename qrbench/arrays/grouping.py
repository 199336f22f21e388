"""Which rows belong together, and the one way to divide them into folds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.errors import InputError, plural

_HELD_OUT_PARTS = 100  # A held-out share is rounded to one of this many parts.


@dataclass(frozen=True)
class Grouping:
    """Each row's cluster and period, numbered from 0 without gaps. Periods are in the order of time.

    Two-way clusters have `second_clusters` too.
    """

    clusters: Array | None = None
    periods: Array | None = None
    second_clusters: Array | None = None

    @classmethod
    def of(cls, clusterings: Sequence[Array] = (), periods: Array | None = None) -> "Grouping":
        """From up to two ways of clustering. If one is nested in the other, the coarser says it all."""
        if len(clusterings) < 2:
            return cls(next(iter(clusterings), None), periods)
        first, second = clusterings
        pair_count = count_of(crossed(first, second))
        if pair_count == count_of(second):
            return cls(first, periods)
        if pair_count == count_of(first):
            return cls(second, periods)
        return cls(first, periods, second)

    def __bool__(self) -> bool:
        """False if the rows are independent."""
        return self.clusters is not None or self.periods is not None

    def take(self, rows: Array | slice) -> "Grouping":
        def of_rows(codes: Array | None) -> Array | None:
            return None if codes is None else renumbered(codes[rows])

        return Grouping(of_rows(self.clusters), of_rows(self.periods), of_rows(self.second_clusters))

    @property
    def units(self) -> Array | None:
        """What no fold divides: the clusters, or else the periods."""
        return self.periods if self.clusters is None else self.clusters

    def require_enough_for(self, folds: int) -> None:
        if self.units is None or count_of(self.units) >= folds:
            return
        count = count_of(self.units)
        noun = "period" if self.clusters is None else "cluster"
        raise InputError(
            f"{count} {plural(count, noun)} cannot fill {folds} folds, since the rows of a {noun} stay in one fold."
        )

    def folds(self, n: int, count: int, random: np.random.Generator) -> Array:
        """The fold of each of the n rows. The folds are as equal as whole clusters or periods allow.

        Periods make contiguous blocks, the earliest first. Clusters are shuffled, and if there are periods too, are
        then put in the order of the middle of their time.
        """
        units = self.units
        if units is None:
            return random.permutation(n) % count
        self.require_enough_for(count)
        sizes = np.bincount(units)
        order = np.arange(len(sizes))
        if self.clusters is not None:
            order = random.permutation(order)
            if self.periods is not None:
                order = order[np.argsort(_middles(self.clusters, self.periods)[order], kind="stable")]
        fold_of_unit = np.empty(len(sizes), int)
        for fold, members in enumerate(cut(order, sizes, n * np.arange(1, count) / count)):
            fold_of_unit[members] = fold
        return fold_of_unit[units]

    def held_out(self, n: int, share: float, random: np.random.Generator) -> Array:
        """A mask of about this share of the rows, to stop early by. In a series they are the latest."""
        if not self:
            return random.permutation(n) < int(share * n)
        if not share:
            return np.zeros(n, bool)
        self.require_enough_for(2)
        assert self.units is not None
        count = min(count_of(self.units), _HELD_OUT_PARTS)
        held_count = np.clip(round(share * count), 1, count - 1)
        return self.folds(n, count, random) >= count - held_count


def count_of(codes: Array) -> int:
    return int(codes.max(initial=-1)) + 1


def renumbered(codes: Array) -> Array:
    """The same groups in the same order, numbered without gaps."""
    is_used = np.bincount(codes) > 0
    return (np.cumsum(is_used) - 1)[codes]


def crossed(first: Array, second: Array) -> Array:
    """A number for each pair of codes that occurs."""
    return np.unique(first.astype(np.int64) * count_of(second) + second, return_inverse=True)[1]


def cut(order: Array, sizes: Array, targets: Sequence[float] | Array) -> list[Array]:
    """The groups in this order, cut where their running total of rows is nearest each target. No part is empty."""
    totals = np.cumsum(sizes[order])
    cuts = [0]
    for k, target in enumerate(targets):
        nearest = np.abs(totals - target).argmin() + 1
        earliest = cuts[-1] + 1
        latest = len(order) - len(targets) + k
        cuts.append(int(np.clip(nearest, earliest, latest)))
    return np.split(order, cuts[1:])


def _middles(clusters: Array, periods: Array) -> Array:
    """Halfway between each cluster's first and last period."""
    first = np.full(count_of(clusters), count_of(periods))
    last = np.zeros(count_of(clusters), int)
    np.minimum.at(first, clusters, periods)
    np.maximum.at(last, clusters, periods)
    return (first + last) / 2
