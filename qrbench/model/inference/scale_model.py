"""How the spread of the noise changes with the predictors, as far as the residuals clearly show it.

The logarithm of a residual's size is regressed on a few features, which forward selection picks from each predictor's
normal scores and their absolute values. So the spread may rise, fall or be least in the middle.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from qrbench.arrays.boundary import Array
from qrbench.model.inference.sample import Observations
from qrbench.solvers.fits import LinearFit

_KNOTS = 41  # quantiles of a predictor, between which its normal scores are interpolated
_LEVELS = np.linspace(0, 1, _KNOTS)
_SCORES = ndtri(_LEVELS.clip(0.005, 0.995))
_SIZE_OFFSET = (
    0.1  # of the median size. It is added to each, so that a tiny one does not sway the logarithms.
)
_HUBER_STEPS = 4
_HUBER_LIMIT = 2  # in median sizes
_MOST_FEATURES = 20
# A feature enters if its squared t statistic is over this, plus twice the logarithm of the number of features.
_ENTRY = 2.0


class _Feature(NamedTuple):
    """A broken line in one predictor."""

    column: int
    knots: Array
    heights: Array

    def at(self, X: Array) -> Array:
        return np.interp(X[:, self.column], self.knots, self.heights)


@dataclass(frozen=True)
class ScaleModel:
    """The logarithm of the spread is the sum of the `features`, but for a constant."""

    features: list[_Feature]

    @classmethod
    def of(cls, X: Array, sizes: Array) -> "ScaleModel":
        """Fit it to the `residual_sizes` of these rows."""
        if not (X.shape[1] and np.ptp(sizes)):
            return cls([])
        log_sizes = np.log(sizes)
        candidates = _candidates(X)
        by_column = np.asfortranarray(X)
        values = np.array([feature.at(by_column) for feature in candidates])
        values -= values.mean(axis=1, keepdims=True)
        chosen = _forward_selection(values, log_sizes - log_sizes.mean())
        slopes = np.linalg.lstsq(values[chosen].T, log_sizes)[0]
        features = []
        for place, slope in zip(chosen, slopes, strict=True):
            feature = candidates[place]
            features.append(feature._replace(heights=slope * feature.heights))
        return cls(features)

    @property
    def is_constant(self) -> bool:
        return not self.features

    def at(self, X: Array) -> Array:
        """Each row's spread, up to a common factor."""
        logs = np.zeros(len(X))
        for feature in self.features:
            logs += feature.at(X)
        return np.exp(logs - logs.mean())


def residual_sizes(sample: Observations, fit: LinearFit) -> tuple[Array, Array]:
    """The predictors of some rows, and how far each row lies from the middle of the data, which is never 0.

    The rows that the fit interpolates say nothing of the spread. The others' residuals are centred by a few of Huber's
    steps, since the error of an outer quantile's slopes would pass for spread.
    """
    rows = sample.representative_rows()
    residual = sample.residual(fit)[rows]
    if residual.any():
        rows = rows[residual != 0]
        residual = residual[residual != 0]
    X = sample.predictors[rows]
    design = standardised_design(X)
    inverse = inverse_gram(design, 1.0)
    residual = residual - np.median(residual)
    for _ in range(_HUBER_STEPS):
        limit = _HUBER_LIMIT * np.median(np.abs(residual))
        residual = residual - design @ (inverse @ (residual.clip(-limit, limit) @ design))
    sizes = np.abs(residual)
    if np.median(sizes) <= sample.rounding:
        return X, np.ones(len(X))
    return X, sizes + _SIZE_OFFSET * np.median(sizes)


def standardised_design(X: Array) -> Array:
    """A column of ones, and the standardised columns of X that vary."""
    varying = X[:, np.ptp(X, axis=0) > 0]
    return np.column_stack([np.ones(len(X)), (varying - varying.mean(axis=0)) / varying.std(axis=0)])


def inverse_gram(design: Array, weights: Array | float) -> Array:
    return np.linalg.pinv((design.T * weights) @ design, rcond=1e-10, hermitian=True)


def _candidates(X: Array) -> list[_Feature]:
    """Each predictor's normal scores and, unless it is an indicator, their absolute values."""
    places = np.round(_LEVELS * (len(X) - 1)).astype(int)
    candidates = []
    for column, quantiles in enumerate(np.sort(X, axis=0)[places].T):
        knots, knot_of_level = np.unique(quantiles, return_inverse=True)
        scores = np.bincount(knot_of_level, _SCORES) / np.bincount(knot_of_level)
        candidates.append(_Feature(column, knots, scores))
        if len(knots) > 2:
            candidates.append(_Feature(column, knots, np.abs(scores)))
    return candidates


def _forward_selection(features: Array, response: Array) -> list[int]:
    """The places of the rows of `features` that clearly predict the response. Both are centred."""
    threshold = _ENTRY + 2 * np.log(len(features))
    chosen: list[int] = []
    for _ in range(_MOST_FEATURES):
        squares = np.einsum("ji,ji->j", features, features) + 1e-9
        products = features @ response
        gains = products**2 / squares
        best = int(np.argmax(gains))
        if gains[best] <= threshold * response.var():
            break
        chosen.append(best)
        direction = features[best] / np.sqrt(squares[best])
        response = response - direction * (direction @ response)
        features = features - np.outer(features @ direction, direction)
    return chosen
