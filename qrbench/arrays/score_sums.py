"""The variance of a sum of scores over rows that belong together, as sums whose outer products add up to it."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.grouping import Grouping, count_of, crossed
from qrbench.arrays.matrices import Matrix, as_dense

# A series of T periods gets this times T^⅔ cosines (Lazarus, Lewis, Stock and Watson, 2018).
_COSINES_FACTOR = 0.4
# With the autocorrelation r, the scores' spectrum is nearly flat over this times T(1 − r)/√r cosines (measured).
_FLAT_FACTOR = 0.12
_FEWEST_COSINES = 3
_NEAR_UNIT_ROOT = 12  # T(1 − r), under which a series is hard to tell from a random walk
# The variance of two-way clusters is kept above this share of the sum of the two one-way ones. It is a half for
# independent rows, and more for any others.
_LEAST_TWO_WAY_SHARE = 0.25


@dataclass(frozen=True)
class ScoreSums:
    """The variance is that of the `added` sums, less that of the `removed` ones.

    Clusters add a sum each (Liang and Zeger, 1986). Periods add the first `cosines` of the cosine transform of their
    sums, which is the equal-weighted cosine estimator. If rows belong together in two ways, those that share both
    are counted twice, and so are removed once (Cameron, Gelbach and Miller, 2011).
    """

    grouping: Grouping
    cosines: int = 0
    # Whether the scores are so persistent that even the fewest cosines understate their variance.
    too_persistent: bool = False

    @classmethod
    def for_scores(cls, grouping: Grouping, scores: Iterable[Matrix], signs: bool = True) -> "ScoreSums":
        """A series gets fewer cosines if any column of these scores is very persistent.

        With `signs`, the scores go by the residuals' signs, as a quantile's do.
        """
        if grouping.periods is None:
            return cls(grouping)
        count = count_of(grouping.periods)
        persistence = max(_autocorrelation(sums_by(grouping.periods, each)) for each in scores)
        flat = _FLAT_FACTOR * count * (1 - persistence) / np.sqrt(persistence)
        usual = _COSINES_FACTOR * count ** (2 / 3)
        cosines = max(int(min(usual, flat)), _FEWEST_COSINES)
        if signs and len(grouping.periods) == count:
            # The autocorrelation of normal residuals follows from that of their signs.
            persistence = np.sin(np.pi / 2 * persistence)
        too_persistent = bool(count * (1 - persistence) < _NEAR_UNIT_ROOT)
        return cls(grouping, min(cosines, count - 1), too_persistent)

    @property
    def clusterings(self) -> list[Array]:
        return [
            codes for codes in (self.grouping.clusters, self.grouping.second_clusters) if codes is not None
        ]

    @property
    def is_two_way(self) -> bool:
        return len(self.clusterings) + (self.grouping.periods is not None) > 1

    @property
    def df(self) -> int:
        """The degrees of freedom of a t statistic, which are those of the way that has the fewest."""
        counts = [count_of(codes) - 1 for codes in self.clusterings]
        if self.grouping.periods is not None:
            counts.append(self.cosines)
        return max(min(counts), 1)

    def blocks(self) -> Array | None:
        """For a series, each row's stretch of time. There is one more of those than there are cosines."""
        periods = self.grouping.periods
        return None if periods is None else periods * (self.cosines + 1) // count_of(periods)

    def added(self, scores: Matrix) -> Array:
        """`scores` has a row for each row of the data, and so has the result for each sum."""
        parts = [sums_by(codes, scores) for codes in self.clusterings]
        if self.grouping.periods is not None:
            from scipy.fft import dct

            by_period = sums_by(self.grouping.periods, scores)
            transform = dct(by_period, axis=0, norm="ortho")[1 : self.cosines + 1]
            parts.append(transform * np.sqrt(len(by_period) / max(self.cosines, 1)))
        return np.vstack(parts)

    def removed(self, scores: Matrix) -> Array:
        """The sums of the rows that are together in both ways."""
        return sums_by(self._cells, scores)

    @cached_property
    def _cells(self) -> Array:
        other = (
            self.grouping.periods if self.grouping.second_clusters is None else self.grouping.second_clusters
        )
        assert other is not None
        return crossed(self.clusterings[0], other)


def sums_by(codes: Array, scores: Matrix) -> Array:
    """The sum of the rows of each group."""
    if isinstance(scores, np.ndarray):
        sums = [np.bincount(codes, column) for column in scores.T]
        return np.reshape(sums, (scores.shape[1], count_of(codes))).T
    from scipy import sparse

    membership = sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))
    return as_dense(membership @ scores)


def two_way_variance(added: Array, removed: Array, least_share: float = _LEAST_TWO_WAY_SHARE) -> Array:
    """Their difference, which is raised in any direction where chance has left it under this share of `added`."""
    sizes = np.sqrt(added.diagonal())
    sizes[sizes == 0] = 1.0
    units = np.outer(sizes, sizes)
    variances, directions = np.linalg.eigh(added / units)
    kept = variances > 1e-12 * variances.max(initial=0.0)
    root = directions[:, kept] * np.sqrt(variances[kept])
    whitening = directions[:, kept] / np.sqrt(variances[kept])
    shares, rotation = np.linalg.eigh(whitening.T @ ((added - removed) / units) @ whitening)
    root = root @ rotation
    return (root * np.maximum(shares, least_share)) @ root.T * units


def _autocorrelation(series: Array) -> float:
    """The highest among the columns, at lag 1. It is kept a little above 0."""
    products = (series[1:] * series[:-1]).sum(axis=0)
    squares = np.maximum((series**2).sum(axis=0), 1e-300)
    return float((products / squares).max(initial=0.01))
