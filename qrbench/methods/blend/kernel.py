"""The kernel member: the mean of a Gaussian process with a Matérn 5/2 kernel and a length scale for each predictor.

The length scales climb the marginal likelihood of small batches of rows (Rasmussen and Williams, 2006, "Gaussian
Processes for Machine Learning", Chapter 5). The fit is on Nyström's features.
"""

from dataclasses import dataclass

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.methods.blend.cholesky import inverse_cholesky
from qrbench.methods.blend.features import Features, Training
from qrbench.methods.blend.folds import Folds
from qrbench.methods.blend.leave_out import left_out_residuals

# The fit.
_RANK = 800  # the most rows that are centres of the kernel
_MOST_LEVELS = 50  # Only this many of a factor's levels, the most frequent, get an indicator.
# The ridge penalties that are tried are these times the noise ratio.
_PENALTY_FACTORS = 3.0 ** np.arange(-4, 4)
# Rows that belong together look less noisy than they are, so they get stronger penalties to choose from.
_GROUPED_PENALTY_FACTORS = 3.0 ** np.arange(-4, 8)
_CENTRES_JITTER = 1e-7  # added to the diagonal of the centres' kernel matrix
_PREDICTION_ROWS = 2048  # that are predicted at a time

# The likelihood of the length scales and of the noise ratio, which is the noise's variance over the signal's.
_BATCH_ROWS = 256
_FEWEST_BATCH_CLUSTERS = 64
_PRIOR_PRECISION = 1.0  # of a log length scale about the mean of them all
_FIRST_NOISE_RATIO = 0.2
_LEAST_WEIGHT = 1e-6  # of a row
_BATCH_JITTER = 1e-8  # added to the diagonal of a batch's kernel matrix
_LOG_BOUNDS = (-14, 3)  # of each inverse length scale, and of the noise ratio

# Adam (Kingma and Ba, 2015, "Adam: a method for stochastic optimization"), which climbs that likelihood.
_STEPS = 60
_BURN_IN = 40  # The result is the average of the steps after these.
_STEP_SIZE = 0.15
_MOMENTUM_RATE = 0.3  # 1 − β₁
_SQUARES_RATE = 0.1  # 1 − β₂


@dataclass(frozen=True)
class _Embedding:
    """Rows as points: standardised numbers, and indicators of levels and of missing values."""

    numbers: Array
    means: Array
    scales: Array
    incomplete: Array
    factors: Array
    codes: Array

    @classmethod
    def learn(cls, features: Features) -> "_Embedding":
        missing = np.isnan(features.values)
        numbers = np.flatnonzero((features.levels == 0) & ~missing.all(axis=0))
        values = features.values[:, numbers]
        counts = np.minimum(features.levels, _MOST_LEVELS)
        scales = np.nanstd(values, axis=0)
        return cls(
            numbers=numbers,
            means=np.nanmean(values, axis=0),
            scales=np.where(scales > 0, scales, 1.0),
            incomplete=numbers[missing[:, numbers].any(axis=0)],
            factors=np.repeat(np.arange(len(counts)), counts),
            codes=np.concatenate([np.arange(count) for count in counts]),
        )

    @property
    def groups(self) -> Array:
        """Which coordinates share a length scale. An indicator of a missing value has one to itself."""
        labels = np.concatenate([self.numbers, -1 - self.incomplete, self.factors])
        return np.unique(labels, return_inverse=True)[1]

    def __call__(self, values: Array) -> Array:
        numbers = np.nan_to_num((values[:, self.numbers] - self.means) / self.scales)
        is_missing = np.isnan(values[:, self.incomplete])
        is_level = values[:, self.factors] == self.codes
        return np.hstack([numbers, is_missing, is_level])


@dataclass(frozen=True)
class Kernel:
    embedding: _Embedding
    stretch: Array
    centres: Array
    coef: Array
    intercept: float

    def predict(self, features: Features) -> Array:
        parts = []
        for start in range(0, len(features.values), _PREDICTION_ROWS):
            points = self.embedding(features.values[start : start + _PREDICTION_ROWS]) * self.stretch
            parts.append(_matern(_distances(points, self.centres)) @ self.coef)
        return self.intercept + np.concatenate(parts)


def fit_kernel(rows: Training, random: np.random.Generator) -> tuple[Kernel, Array]:
    """The model, and its prediction of each row without that row's group. Those also choose the ridge penalty."""
    features, y, weights, folds, _ = rows
    embedding = _Embedding.learn(features)
    mean = float(np.average(y, weights=weights))
    y = y - mean
    points = embedding(features.values)
    stretch, noise = _length_scales(points, embedding.groups, y / (y.std() or 1.0), weights, folds, random)
    points *= stretch

    # Nyström's features, weighted, and then rotated so that they are orthogonal.
    centres = points[:_RANK].copy()
    whitening = _whitening(centres)
    root_weights = np.sqrt(weights)
    basis = _matern(_distances(points, centres)) @ whitening * root_weights[:, None]
    spectrum, rotation = np.linalg.eigh(basis.T @ basis)
    basis = basis @ rotation

    # Each of these has a column for each penalty.
    factors = _PENALTY_FACTORS if folds.groups is None else _GROUPED_PENALTY_FACTORS
    shrinkage = 1 / (np.maximum(spectrum, 0)[:, None] + noise * factors + 1e-9)
    coef = shrinkage * (basis.T @ (root_weights * y))[:, None]
    residual = y[:, None] - basis @ coef / root_weights[:, None]
    if folds.groups is None:
        leverage = np.square(basis, out=basis) @ shrinkage
        left_out_residual = residual / np.maximum(1 - leverage, 1e-9)
    else:
        roots = root_weights[:, None]
        left_out_residual = left_out_residuals(basis, shrinkage, residual * roots, folds.groups) / roots

    best = np.argmin(weights @ np.abs(left_out_residual))
    model = Kernel(embedding, stretch, centres, coef=whitening @ (rotation @ coef[:, best]), intercept=mean)
    return model, mean + y - left_out_residual[:, best]


def _whitening(centres: Array) -> Array:
    """L⁻ᵀ, where LL′ is the centres' kernel matrix."""
    identity = np.eye(len(centres))
    return inverse_cholesky(_matern(_distances(centres, centres)) + _CENTRES_JITTER * identity).T


def _distances(points: Array, others: Array) -> Array:
    squares = points @ (-2 * others.T)
    squares += (points**2).sum(axis=1)[:, None]
    squares += (others**2).sum(axis=1)
    return np.sqrt(np.maximum(squares, 0, out=squares), out=squares)


def _matern(distances: Array) -> Array:
    return (1 + distances * (1 + distances / 3)) * np.exp(-distances)


def _length_scales(
    points: Array, groups: Array, y: Array, weights: Array, folds: Folds, random: np.random.Generator
) -> tuple[Array, float]:
    """The inverse length scale of each coordinate, and the ratio of the noise's variance to the signal's, by Adam."""
    count = groups.max() + 1
    # The logarithms of each group's inverse length scale, and last that of the noise ratio.
    logs = np.append(np.full(count, -0.5 * np.log(count)), np.log(_FIRST_NOISE_RATIO))
    momentum = np.zeros(count + 1)
    squares = np.zeros(count + 1)
    average = np.zeros(count + 1)
    for step in range(1, _STEPS + 1):
        batch = _batch(folds, random)
        gradient = _likelihood_gradient(points[batch], groups, y[batch], weights[batch], logs)
        gradient[:-1] -= _PRIOR_PRECISION * len(batch) / len(y) * (logs[:-1] - logs[:-1].mean())
        momentum += _MOMENTUM_RATE * (gradient - momentum)
        squares += _SQUARES_RATE * (gradient**2 - squares)
        momentum_correction = 1 - (1 - _MOMENTUM_RATE) ** step
        squares_correction = 1 - (1 - _SQUARES_RATE) ** step
        logs += _STEP_SIZE * momentum / momentum_correction / (np.sqrt(squares / squares_correction) + 1e-9)
        logs = np.clip(logs, *_LOG_BOUNDS)
        average += (logs - average) / max(1, step - _BURN_IN)
    return np.exp(average[groups]), float(np.exp(average[-1]))


def _batch(folds: Folds, random: np.random.Generator) -> Array:
    """Some rows at random. If the clusters are many, it takes one row of each, lest the kernel memorise them."""
    n = len(folds.of_rows)
    if folds.groups is None or not _FEWEST_BATCH_CLUSTERS <= folds.independent_count < n:
        return random.choice(n, min(n, _BATCH_ROWS), replace=False)
    shuffled = random.permutation(n)
    _, first_of_each = np.unique(folds.groups[shuffled], return_index=True)
    return shuffled[np.sort(first_of_each)[:_BATCH_ROWS]]


def _likelihood_gradient(points: Array, groups: Array, y: Array, weights: Array, logs: Array) -> Array:
    """The gradient in `logs` of the rows' log marginal likelihood, with the signal's variance profiled out."""
    stretched = points * np.exp(logs[groups])
    noise = np.exp(logs[-1]) / np.maximum(weights, _LEAST_WEIGHT)
    distances = _distances(stretched, stretched)
    inverse_factor = inverse_cholesky(_matern(distances) + np.diag(noise + _BATCH_JITTER))
    inverse = inverse_factor.T @ inverse_factor
    dual = inverse @ y
    # This is twice the derivative of the log likelihood in each entry of the covariance matrix.
    by_entry = np.outer(dual, dual) * len(y) / (dual @ y + 1e-30) - inverse
    slopes = by_entry * np.exp(-distances) * (1 + distances) / 3
    by_coordinate = (stretched * (slopes @ stretched)).sum(axis=0) - slopes.sum(axis=0) @ stretched**2
    by_noise = np.diag(by_entry) @ noise / 2
    return np.append(np.bincount(groups, by_coordinate), by_noise)
