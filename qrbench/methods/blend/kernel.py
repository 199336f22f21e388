"""The kernel member: the mean of a Gaussian process with a Matérn 5/2 kernel and a length scale for each predictor.

The length scales climb the marginal likelihood of small batches of rows. The fit is on Nyström's features.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, eigh, solve_triangular
from scipy.linalg.lapack import dpotri

from qrbench.arrays.boundary import Array
from qrbench.methods.blend.features import Features

_RANK = 800
_BATCH = 256
_STEPS = 60
_STEP = 0.15
_LEVELS = 50  # of a factor, the most frequent, that get an indicator
_PRIOR = 1.0  # the precision of a log length scale about their mean
_BLOCK = 2048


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
        absent = np.isnan(features.values)
        numbers = np.flatnonzero((features.levels == 0) & ~absent.all(axis=0))
        values = features.values[:, numbers]
        counts = np.minimum(features.levels, _LEVELS)
        scales = np.nanstd(values, axis=0)
        return cls(
            numbers,
            np.nanmean(values, axis=0),
            np.where(scales > 0, scales, 1.0),
            numbers[absent[:, numbers].any(axis=0)],
            np.repeat(np.arange(len(counts)), counts),
            np.concatenate([np.arange(count) for count in counts]),
        )

    @property
    def groups(self) -> Array:
        """Which coordinates share a length scale."""
        return np.unique(
            np.concatenate([self.numbers, -1 - self.incomplete, self.factors]), return_inverse=True
        )[1]

    def __call__(self, values: Array) -> Array:
        numbers = np.nan_to_num((values[:, self.numbers] - self.means) / self.scales)
        return np.hstack(
            [numbers, np.isnan(values[:, self.incomplete]), values[:, self.factors] == self.codes]
        )


@dataclass(frozen=True)
class Kernel:
    embedding: _Embedding
    stretch: Array
    centres: Array
    coef: Array
    intercept: float

    def predict(self, features: Features) -> Array:
        values = features.values
        blocks = (self.embedding(values[at : at + _BLOCK]) for at in range(0, len(values), _BLOCK))
        return self.intercept + np.concatenate(
            [_matern(_distances(each * self.stretch, self.centres)) @ self.coef for each in blocks]
        )


def fit_kernel(
    features: Features, y: Array, weights: Array, random: np.random.Generator
) -> tuple[Kernel, Array]:
    """The model, and its leave-one-out predictions, which also choose the ridge penalty. The rows are shuffled."""
    embedding = _Embedding.learn(features)
    mean = float(np.average(y, weights=weights))
    points = embedding(features.values)
    y = y - mean
    roots = np.sqrt(weights)
    stretch, noise = _length_scales(points, embedding.groups, y / (y.std() or 1.0), weights, random)
    points *= stretch
    centres = points[:_RANK].copy()
    factor = cholesky(_matern(_distances(centres, centres)) + 1e-7 * np.eye(len(centres)), lower=True)
    whitening = solve_triangular(factor, np.eye(len(centres)), lower=True).T
    basis = _matern(_distances(points, centres)) @ whitening * roots[:, None]
    spectrum, rotation = eigh(basis.T @ basis, driver="evd")
    basis = basis @ rotation
    shrinkage = 1 / (np.maximum(spectrum, 0)[:, None] + noise * 3.0 ** np.arange(-4, 4) + 1e-9)
    coef = shrinkage * (basis.T @ (roots * y))[:, None]
    residual = y[:, None] - basis @ coef / roots[:, None]
    left_out = residual / np.maximum(1 - np.square(basis, out=basis) @ shrinkage, 1e-9)
    best = np.argmin(weights @ np.abs(left_out))
    model = Kernel(embedding, stretch, centres, whitening @ (rotation @ coef[:, best]), mean)
    return model, mean + y - left_out[:, best]


def _distances(points: Array, others: Array) -> Array:
    squares = points @ (-2 * others.T)
    squares += (points**2).sum(axis=1)[:, None]
    squares += (others**2).sum(axis=1)
    return np.sqrt(np.maximum(squares, 0, out=squares), out=squares)


def _matern(distances: Array) -> Array:
    return (1 + distances * (1 + distances / 3)) * np.exp(-distances)


def _length_scales(
    points: Array, groups: Array, y: Array, weights: Array, random: np.random.Generator
) -> tuple[Array, float]:
    """The inverse length scale of each coordinate, and the ratio of the noise's variance to the signal's, by Adam."""
    count = groups.max() + 1
    size = min(len(y), _BATCH)
    logs = np.append(np.full(count, -0.5 * np.log(count)), np.log(0.2))
    momentum, squares, average = np.zeros((3, count + 1))
    for step in range(1, _STEPS + 1):
        rows = random.choice(len(y), size, replace=False)
        own = points[rows] * np.exp(logs[groups])
        noise = np.exp(logs[-1]) / np.maximum(weights[rows], 1e-6)
        distances = _distances(own, own)
        lower = dpotri(cholesky(_matern(distances) + np.diag(noise + 1e-8), lower=True), lower=True)[0]
        inverse = lower + np.tril(lower, -1).T
        dual = inverse @ y[rows]
        surprise = (
            np.outer(dual, dual) * size / (dual @ y[rows] + 1e-30) - inverse
        )  # the variance is profiled out
        slopes = surprise * np.exp(-distances) * (1 + distances) / 3
        by_coordinate = (own * (slopes @ own)).sum(axis=0) - slopes.sum(axis=0) @ own**2
        gradient = np.append(np.bincount(groups, by_coordinate), np.diag(surprise) @ noise / 2)
        gradient[:-1] -= _PRIOR * size / len(y) * (logs[:-1] - logs[:-1].mean())
        momentum += 0.3 * (gradient - momentum)
        squares += 0.1 * (gradient**2 - squares)
        logs += _STEP * momentum / (1 - 0.7**step) / (np.sqrt(squares / (1 - 0.9**step)) + 1e-9)
        logs = np.clip(logs, -14, 3)
        average += (logs - average) / max(1, step - 2 * _STEPS // 3)
    return np.exp(average[groups]), float(np.exp(average[-1]))
