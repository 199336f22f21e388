"""The additive member: a piecewise-linear curve for each number, and a random effect for each factor.

It is a ridge regression with a penalty for each block of columns, by MacKay's update for the marginal likelihood.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular

from qrbench.arrays.boundary import Array
from qrbench.methods.blend.features import Features

_WIDTH = 700  # about the most columns, shared among the predictors
_KNOTS, _LEVELS = 16, 100  # the most for one predictor
_UPDATES = 8


class _Term(NamedTuple):
    """One predictor's values at its `knots`, and then at a missing value, are `prior @ coefficients`.

    A factor has no knots, but a value for each frequent level. `blocks` says which coefficients share a penalty.
    """

    column: int
    knots: Array | None
    prior: Array
    blocks: Array

    def at(self, values: Array, table: Array) -> Array:
        """Read a table with the rows of `prior` at the predictor's values."""
        last = len(table) - 1
        absent = np.isnan(values)
        if self.knots is None:
            return table[np.where(absent, last, np.minimum(values, last)).astype(int)]
        places = np.where(absent, last, np.interp(values, self.knots, np.arange(last)))
        below = places.astype(int)
        rise = table[np.minimum(below + 1, last)] - table[below]
        return table[below] + (rise.T * (places - below)).T


@dataclass(frozen=True)
class Additive:
    intercept: float
    terms: list[_Term]
    curves: list[Array]

    def only(self, chosen: Array) -> "Additive":
        places = np.flatnonzero(chosen)
        return Additive(self.intercept, [self.terms[j] for j in places], [self.curves[j] for j in places])

    def predict(self, features: Features) -> Array:
        total = np.full(len(features.values), self.intercept)
        for term, curve in zip(self.terms, self.curves, strict=True):
            total += term.at(features.values[:, term.column], curve)
        return total


class Basis:
    """The design and its Gram matrix, which serve any response."""

    def __init__(self, features: Features, weights: Array) -> None:
        self.features = features
        self.weights = weights
        n, p = features.values.shape
        share = max(1, min(_WIDTH, 2 * n) // max(p, 1))
        self.terms = [_term(features, j, share) for j in range(p)]
        columns = [term.at(features.values[:, term.column], term.prior) for term in self.terms]
        self.X = np.column_stack([np.ones(n), *columns])
        self.gram = (self.X.T * weights) @ self.X
        own = [3 * j + term.blocks for j, term in enumerate(self.terms)]
        self.blocks = np.concatenate([np.empty(0, int), *own])

    def fit(self, y: Array) -> tuple[Additive, Array]:
        """The model, and its leave-one-out predictions."""
        X = self.X
        weights = self.weights
        blocks = self.blocks
        n = len(y)
        moments = X.T @ (weights * y)
        kinds = np.arange(3 * len(self.terms)) % 3
        ratios = np.full(len(kinds), 1 / max(len(self.terms), 1))  # of each block's variance to the noise's
        pooling = 0.1 + 3 * len(self.terms) / n  # the degrees of freedom that pull a block towards its kind
        for update in range(_UPDATES + 1):
            factor = cholesky(self.gram + np.diag(np.append(0, 1 / ratios[blocks])), lower=True)
            coef = cho_solve((factor, True), moments)
            inverse = solve_triangular(factor, np.eye(len(coef)), lower=True)
            residual = y - X @ coef
            if update == _UPDATES:
                break
            freedom = np.bincount(blocks, 1 - (inverse**2).sum(axis=0)[1:] / ratios[blocks], len(kinds))
            noise = weights @ residual**2 / max(n - 1 - freedom.sum(), 0.5) + 1e-30
            sizes = np.bincount(blocks, coef[1:] ** 2, len(kinds)) / noise
            pooled = (np.bincount(kinds, sizes) / (np.bincount(kinds, freedom) + 1e-9))[kinds]
            pooled = np.minimum(pooled, 10 * ratios)
            ratios = np.clip((sizes + pooling * pooled) / (freedom + pooling), 1e-8, 1e5)
        leverage = np.minimum(weights * ((X @ inverse.T) ** 2).sum(axis=1), 1 - 1e-9)
        parts = np.split(coef[1:], np.cumsum([len(term.blocks) for term in self.terms]))
        curves = [
            self._shaped(term, term.prior @ part) for term, part in zip(self.terms, parts, strict=False)
        ]
        model = Additive(coef[0], self.terms, curves)
        return model, model.predict(self.features) - residual * leverage / (1 - leverage)

    def _shaped(self, term: _Term, curve: Array) -> Array:
        """The nearest curve that keeps to the predictor's monotone constraint."""
        if sign := self.features.signs[term.column]:
            from scipy.optimize import isotonic_regression  # slow to import

            curve[:-1] = isotonic_regression(curve[:-1], increasing=sign > 0).x
        return curve


def _term(features: Features, column: int, share: int) -> _Term:
    """A number's blocks are a line, cosines that shrink as they quicken, and an indicator of a missing value."""
    values = features.values[:, column]
    if features.levels[column]:
        count = min(features.levels[column], _LEVELS, 4 * share)
        return _Term(column, None, np.eye(count + 1, count), np.full(count, 2))
    present = values[~np.isnan(values)]
    present = present if len(present) else np.zeros(1)
    knots = np.unique(present)
    if len(knots) > _KNOTS:
        knots = np.unique(np.quantile(present, np.linspace(0, 1, _KNOTS), method="inverted_cdf"))
        knots = np.unique(np.append(knots, np.linspace(knots[0], knots[-1], 5)))
    line = (knots - present.mean()) / (present.std() or 1.0)
    places = (np.linspace(0, 1, len(knots)) + (knots - knots[0]) / (np.ptp(knots) or 1.0)) / 2
    waves = np.arange(1, min(share, len(knots) if len(knots) > 2 else 0))
    prior = np.column_stack([line, np.cos(np.pi * np.outer(places, waves)) / waves**1.5])
    prior = np.vstack([prior, np.zeros(prior.shape[1])])
    blocks = [0] + [1] * len(waves)
    if len(present) < len(values):
        prior = np.column_stack([prior, np.eye(len(prior))[-1]])
        blocks = [*blocks, 2]
    return _Term(column, knots, prior, np.array(blocks))
