"""The additive member: a piecewise-linear curve for each number, and a random effect for each factor.

It is a ridge regression with a penalty for each block of columns. The penalties climb the marginal likelihood by the
update of MacKay (1992, "Bayesian interpolation", Neural Computation).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.methods.blend.cholesky import inverse_cholesky
from qrbench.methods.blend.features import Features
from qrbench.methods.blend.folds import Folds
from qrbench.methods.blend.leave_out import left_out_residuals

# The size of the design. Its columns are shared equally among the predictors.
_MOST_COLUMNS = 700  # roughly
_MOST_COLUMNS_PER_ROW = 2
_MOST_LEVELS = 100  # of one factor
_FACTOR_SHARES = 4  # A factor may take this many predictors' shares of the columns.

# A number's curve.
_QUANTILE_KNOTS = 16  # With no more distinct values than this, each value is a knot.
_EVEN_KNOTS = 5  # evenly spaced ones, which are added to those at the quantiles
_COSINE_DECAY = 1.5  # The k-th cosine is divided by k to this power.

# The penalties. Each is the inverse of a variance ratio: that of a block's coefficients to the noise.
_UPDATES = 8
_LEAST_RATIO = 1e-8
_MOST_RATIO = 1e5
_LEAST_POOLING = 0.1  # degrees of freedom that pull a block's ratio towards that of its kind
_POOLING_PER_TERM = 3  # more of them, times the number of predictors for each row
_MOST_POOLED_RISE = 10  # A block is pulled towards at most this many times its present ratio.
_LEAST_RESIDUAL_FREEDOM = 0.5
_MOST_LEVERAGE = 1 - 1e-9

# The kinds of block. Each predictor has one block of each kind, which may be empty.
_KINDS = 3
_LINE, _COSINES, _INDICATORS = range(_KINDS)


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
        missing = np.isnan(values)
        if self.knots is None:
            codes = np.where(missing, last, np.minimum(values, last))
            return table[codes.astype(int)]
        places = np.where(missing, last, np.interp(values, self.knots, np.arange(last)))
        below = places.astype(int)
        above = np.minimum(below + 1, last)
        rise = table[above] - table[below]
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


class RidgeDesign:
    """The design and its Gram matrix, which serve any response."""

    def __init__(self, features: Features, weights: Array, folds: Folds) -> None:
        self.features = features
        self.weights = weights
        self.folds = folds
        n, p = features.values.shape
        width = min(_MOST_COLUMNS, _MOST_COLUMNS_PER_ROW * n)
        share = max(1, width // max(p, 1))
        self.terms = [_term(features, j, share) for j in range(p)]
        columns = [term.at(features.values[:, term.column], term.prior) for term in self.terms]
        self.X = np.column_stack([np.ones(n), *columns])
        self.gram = (self.X.T * weights) @ self.X
        term_blocks = [_KINDS * j + term.blocks for j, term in enumerate(self.terms)]
        self.blocks = np.concatenate([np.empty(0, int), *term_blocks])

    def fit(self, y: Array) -> tuple[Additive, Array]:
        """The model, and its prediction of each row without that row's group."""
        coef, inverse_factor = self._penalised_fit(y, design_effects=1.0)
        if self.folds.groups is not None:
            left_out_residual = y - self.X @ coef + self._growth_when_left_out(y, coef, inverse_factor)
            coef, inverse_factor = self._penalised_fit(y, self._design_effects(left_out_residual))
        model = self._model(coef)
        return model, model.predict(self.features) - self._growth_when_left_out(y, coef, inverse_factor)

    def _penalised_fit(self, y: Array, design_effects: Array | float) -> tuple[Array, Array]:
        moments = self.X.T @ (self.weights * y)
        ratios = np.full(_KINDS * len(self.terms), 1 / max(len(self.terms), 1))
        coef, inverse_factor = self._ridge(moments, ratios)
        for _ in range(_UPDATES):
            ratios = self._updated_ratios(ratios, coef, inverse_factor, y - self.X @ coef, design_effects)
            coef, inverse_factor = self._ridge(moments, ratios)
        return coef, inverse_factor

    def _growth_when_left_out(self, y: Array, coef: Array, inverse_factor: Array) -> Array:
        """What is added to each row's residual if its group is left out of the fit."""
        residual = y - self.X @ coef
        basis = self.X @ inverse_factor.T
        if self.folds.groups is None:
            leverage = np.minimum(self.weights * (basis**2).sum(axis=1), _MOST_LEVERAGE)
            return residual * leverage / (1 - leverage)
        roots = np.sqrt(self.weights)[:, None]
        unshrunk = np.ones((len(coef), 1))
        left_out = left_out_residuals(basis * roots, unshrunk, residual[:, None] * roots, self.folds.groups)
        return (left_out / roots)[:, 0] - residual

    def _design_effects(self, residual: Array) -> Array:
        """For each block, how many times noisier its coefficients are than independent rows would make them."""
        columns = self.X[:, 1:] - np.average(self.X[:, 1:], axis=0, weights=self.weights)
        by_column = self.folds.design_effects(columns * (self.weights * residual)[:, None])
        count = _KINDS * len(self.terms)
        totals = np.bincount(self.blocks, by_column, minlength=count)
        return np.maximum(totals / np.maximum(np.bincount(self.blocks, minlength=count), 1), 1.0)

    def _ridge(self, moments: Array, ratios: Array) -> tuple[Array, Array]:
        """The coefficients, and the inverse of the Cholesky factor of the penalised Gram matrix."""
        penalties = np.append(0, 1 / ratios[self.blocks])  # The intercept has none.
        inverse_factor = inverse_cholesky(self.gram + np.diag(penalties))
        return inverse_factor.T @ (inverse_factor @ moments), inverse_factor

    def _updated_ratios(
        self,
        ratios: Array,
        coef: Array,
        inverse_factor: Array,
        residual: Array,
        design_effects: Array | float,
    ) -> Array:
        """MacKay's update, with each block pulled towards the pooled ratio of the blocks of its kind."""
        n = len(residual)
        variances = (inverse_factor**2).sum(axis=0)[1:]
        freedom = np.bincount(self.blocks, 1 - variances / ratios[self.blocks], minlength=len(ratios))
        residual_freedom = max(n - 1 - freedom.sum(), _LEAST_RESIDUAL_FREEDOM)
        noise = self.weights @ residual**2 / residual_freedom + 1e-30
        squares = np.bincount(self.blocks, coef[1:] ** 2, minlength=len(ratios)) / (noise * design_effects)

        kinds = np.arange(len(ratios)) % _KINDS
        kind_ratios = np.bincount(kinds, squares) / (np.bincount(kinds, freedom) + 1e-9)
        pooled = np.minimum(kind_ratios[kinds], _MOST_POOLED_RISE * ratios)
        pooling = _LEAST_POOLING + _POOLING_PER_TERM * len(self.terms) / n
        return np.clip((squares + pooling * pooled) / (freedom + pooling), _LEAST_RATIO, _MOST_RATIO)

    def _model(self, coef: Array) -> Additive:
        curves = []
        start = 1
        for term in self.terms:
            stop = start + len(term.blocks)
            curves.append(self._shaped(term, term.prior @ coef[start:stop]))
            start = stop
        return Additive(coef[0], self.terms, curves)

    def _shaped(self, term: _Term, curve: Array) -> Array:
        """The nearest curve that keeps to the predictor's monotone constraint."""
        if sign := self.features.signs[term.column]:
            from scipy.optimize import isotonic_regression  # slow to import

            curve[:-1] = isotonic_regression(curve[:-1], increasing=sign > 0).x
        return curve


def _term(features: Features, column: int, share: int) -> _Term:
    """The term of one predictor, whose `share` of the design is that many columns."""
    if not features.levels[column]:
        return _number_term(features.values[:, column], column, share)
    count = min(features.levels[column], _MOST_LEVELS, _FACTOR_SHARES * share)
    return _Term(column, knots=None, prior=np.eye(count + 1, count), blocks=np.full(count, _INDICATORS))


def _number_term(values: Array, column: int, share: int) -> _Term:
    """Its blocks are a line, cosines that shrink as their frequency rises, and an indicator of a missing value."""
    present = values[~np.isnan(values)]
    if not len(present):
        present = np.zeros(1)
    knots = _knots(present)
    line = (knots - present.mean()) / (present.std() or 1.0)

    # The cosines' argument is halfway between a knot's rank and its value, both on [0, 1].
    by_rank = np.linspace(0, 1, len(knots))
    by_value = (knots - knots[0]) / (np.ptp(knots) or 1.0)
    places = (by_rank + by_value) / 2
    frequencies = np.arange(0)  # The line alone fits two knots.
    if len(knots) > 2:
        frequencies = np.arange(1, min(share, len(knots)))
    cosines = np.cos(np.pi * np.outer(places, frequencies)) / frequencies**_COSINE_DECAY

    prior = np.column_stack([line, cosines])
    prior = np.vstack([prior, np.zeros(prior.shape[1])])  # The last row is for a missing value.
    blocks = [_LINE] + [_COSINES] * len(frequencies)
    if len(present) < len(values):
        is_missing = np.eye(len(prior))[-1]
        prior = np.column_stack([prior, is_missing])
        blocks.append(_INDICATORS)
    return _Term(column, knots, prior, np.array(blocks))


def _knots(values: Array) -> Array:
    distinct = np.unique(values)
    if len(distinct) <= _QUANTILE_KNOTS:
        return distinct
    at_quantiles = np.unique(np.quantile(values, np.linspace(0, 1, _QUANTILE_KNOTS), method="inverted_cdf"))
    evenly_spaced = np.linspace(at_quantiles[0], at_quantiles[-1], _EVEN_KNOTS)
    return np.unique(np.append(at_quantiles, evenly_spaced))
