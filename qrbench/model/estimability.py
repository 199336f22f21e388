"""Which new rows a model with collinear columns can predict.

A dropped column was a combination of the others in the training rows. Where a new row breaks that relation, as in a
cell of two factors that had no rows, its prediction would depend on which column happened to be dropped.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.matrices import Matrix, as_sparse, is_sparse, side_by_side
from qrbench.data.rows import Rows

_MARGIN = 100  # A new row may miss the relation by this many times as much as any training row does,
_ROUNDING = 1e-7  # and by this share of its terms' sizes.


class Collinearity(NamedTuple):
    """In the training rows, X @ `combination` is within `tolerance` of `constant`.

    One random mixture of the dropped columns' relations stands for them all, since a row that breaks any of them
    almost surely breaks the mixture.
    """

    combination: Array
    constant: float
    tolerance: float

    @classmethod
    def of(cls, rows: Rows, dropped: Sequence[int]) -> "Collinearity":
        X = rows.X if rows.weights is None else rows.X[rows.weights > 0]
        columns = list(dropped)
        kept = np.setdiff1d(np.arange(X.shape[1]), columns)
        sizes = _sizes(X[:, columns])
        mixture = np.random.default_rng(0).uniform(1, 2, len(columns)) / sizes
        constant, slopes = _least_squares(X[:, kept], X[:, columns] @ mixture, rows.design.intercept)
        combination = np.empty(X.shape[1])
        combination[columns] = mixture
        combination[kept] = -slopes
        return cls(combination, constant, _MARGIN * np.abs(X @ combination - constant).max())

    def is_broken_in(self, X: Matrix) -> Array:
        """Which rows break the relation."""
        rounding = _ROUNDING * (1 + abs(X) @ np.abs(self.combination))
        return np.abs(X @ self.combination - self.constant) > self.tolerance + rounding


def _sizes(X: Matrix) -> Array:
    """Each column's root mean square, or 1 for a column of zeros."""
    sizes = np.sqrt((X * X).mean(axis=0))
    return np.where(sizes > 0, sizes, 1.0)


def _least_squares(X: Matrix, y: Array, intercept: bool) -> tuple[float, Array]:
    """The intercept, which is 0 if there is none, and the slopes."""
    if is_sparse(X):
        from qrbench.solvers.numerics.normal import normal_equations

        weights = np.ones(len(y))
        normal = normal_equations(side_by_side([X, as_sparse(np.ones((len(y), int(intercept))))]))
        normal.hold_dependent(weights)
        coef = normal.fitted(y[None], weights)[:, 0]
        if intercept:
            return float(coef[-1]), coef[:-1]
        return 0.0, coef
    centres = np.zeros(X.shape[1])
    level = 0.0
    if intercept:
        centres = X.mean(axis=0)
        level = y.mean()
    sizes = _sizes(X - centres)
    slopes = np.linalg.lstsq((X - centres) / sizes, y - level)[0] / sizes
    return float(level - centres @ slopes), slopes
