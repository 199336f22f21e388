"""Weighted least squares on sets of fixed effects alone, in time and memory that are linear in the rows.

The set with the most levels is eliminated exactly. The equations that this leaves for the others are solved by
conjugate gradients.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from qrbench.arrays.boundary import Array

_TOLERANCE = 1e-12  # of the fitted effects, relative to the size of the column
_MOST_STEPS = 20_000


class FixedEffects:
    """`sets` has each row's level in each set, numbered from 0. Every weight is positive.

    `converged` says whether every fit so far has reached the tolerance.
    """

    def __init__(self, sets: Sequence[Array], weights: Array) -> None:
        self.sets = list(sets)
        self.weights = weights
        self.converged = True
        self.totals = [np.bincount(levels, weights) for levels in sets]
        self.largest = int(np.argmax([len(totals) for totals in self.totals]))
        self.others = [k for k in range(len(sets)) if k != self.largest]
        if self.others:
            indicators = sparse.hstack([_indicators(self.sets[k]) for k in self.others], "csr")
            weighted = indicators * weights[:, None]
            self._gram = (indicators.T @ weighted).tocsr()
            self._links = (_indicators(self.sets[self.largest]).T @ weighted).tocsr()

    def fit(self, column: Array) -> list[Array]:
        """The effects of each set's levels."""
        weighted = self.weights * column
        totals = self.totals[self.largest]
        means = np.bincount(self.sets[self.largest], weighted) / totals
        if not self.others:
            return [means]
        sums = np.concatenate([np.bincount(self.sets[k], weighted) for k in self.others])
        of_others = self._solve(sums - self._links.T @ means, size=float(weighted @ column))
        effects = np.split(of_others, np.cumsum([len(self.totals[k]) for k in self.others])[:-1])
        effects.insert(self.largest, means - self._links @ of_others / totals)
        return effects

    def residual(self, column: Array, effects: list[Array]) -> Array:
        """What these effects leave of the column."""
        residual = column.copy()
        for levels, values in zip(self.sets, effects, strict=True):
            residual -= values[levels]
        return residual

    def _solve(self, right: Array, size: float) -> Array:
        """Conjugate gradients, preconditioned by the levels' weights. The equations are singular, but consistent."""
        totals = self.totals[self.largest]
        diagonal = self._gram.diagonal()
        solution = np.zeros(len(right))
        remainder = right.copy()
        direction = remainder / diagonal
        error = remainder @ direction
        for _ in range(_MOST_STEPS):
            if error <= _TOLERANCE**2 * size:
                return solution
            image = self._gram @ direction - self._links.T @ (self._links @ direction / totals)
            curvature = direction @ image
            if curvature <= 1e-14 * (direction**2 @ diagonal):  # Only rounding is left, in the null space.
                return solution
            solution += error / curvature * direction
            remainder -= error / curvature * image
            preconditioned = remainder / diagonal
            previous_error = error
            error = remainder @ preconditioned
            direction = preconditioned + error / previous_error * direction
        self.converged = False
        return solution


def _indicators(levels: Array) -> sparse.csr_array:
    n = len(levels)
    return sparse.csr_array((np.ones(n), levels, np.arange(n + 1)), shape=(n, levels.max() + 1))
