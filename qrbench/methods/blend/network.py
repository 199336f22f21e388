"""The network member: small neural networks that fit a grid of quantiles at once, one for each fold.

Each has two hidden layers of rectified units, and descends the sum of the check losses by Adam.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import ndtr

from qrbench.arrays.boundary import Array
from qrbench.methods.blend.features import Features, Training
from qrbench.methods.blend.kernel import Embedding
from qrbench.methods.blend.progress import StageBar
from qrbench.solvers.problem import quantile

LEVELS = ndtr(np.linspace(-2.7, 2.7, 19))  # the τ that it fits, in even steps of the normal score

_HIDDEN_UNITS = (48, 24)
_BATCH_ROWS = 128
_PASSES = 25  # over the rows
_STEP_BOUNDS = (500, 2500)  # on the number of steps that those passes take
_FIRST_STEP_SIZE = 0.01  # which falls in a straight line to 0
_WEIGHT_DECAY = 0.2
_INPUT_NOISE = 0.2  # in standard deviations. It keeps the network smooth.
_MOMENTUM_RATE = 0.1  # 1 − β₁
_SQUARES_RATE = 0.01  # 1 − β₂

Layers = list[tuple[Array, Array]]  # the weights and the biases of each


@dataclass(frozen=True)
class Networks:
    """The mean of the folds' networks, which give the quantiles in units of `scale`."""

    embedding: Embedding
    networks: list[Layers]
    scale: float

    def predict(self, features: Features) -> Array:
        """A rising column for each of the `LEVELS`."""
        points = self.embedding(features.values)
        outputs = [_activations(layers, points)[-1] for layers in self.networks]
        return self.scale * np.sort(np.mean(outputs, axis=0), axis=1)


def fit_networks(rows: Training, random: np.random.Generator, progress: StageBar) -> tuple[Networks, Array]:
    """The model, and its quantiles out of fold."""
    embedding = Embedding.learn(rows.features)
    points = embedding(rows.features.values)
    scale = float(rows.y.std()) or 1.0
    networks = []
    left_out = np.empty((len(rows.y), len(LEVELS)))
    for held in rows.folds.held_out():
        training = np.delete(np.arange(len(rows.y)), held)
        layers = _trained(points[training], rows.y[training] / scale, rows.weights[training], random)
        networks.append(layers)
        left_out[held] = _activations(layers, points[held])[-1]
        progress.tick()
    return Networks(embedding, networks, scale), scale * np.sort(left_out, axis=1)


def _activations(layers: Layers, points: Array) -> list[Array]:
    """The input, each hidden layer's values, and the output."""
    values = [points]
    for weights, biases in layers[:-1]:
        values.append(np.maximum(values[-1] @ weights + biases, 0))
    weights, biases = layers[-1]
    return [*values, values[-1] @ weights + biases]


def _gradients(layers: Layers, points: Array, y: Array) -> list[Array]:
    """The mean loss's derivatives in each layer's weights and then its biases, by backpropagation."""
    *inputs, output = _activations(layers, points)
    by_output = ((output > y[:, None]) - LEVELS) / len(y)
    gradients: list[Array] = []
    for (weights, _), values in zip(reversed(layers), reversed(inputs), strict=True):
        gradients = [values.T @ by_output, by_output.sum(axis=0), *gradients]
        by_output = by_output @ weights.T * (values > 0)
    return gradients


def _trained(points: Array, y: Array, weights: Array, random: np.random.Generator) -> Layers:
    """It starts as the response's own quantiles. Rows are drawn in proportion to their weights."""
    layers = [
        (random.normal(size=(inputs, outputs)) / np.sqrt(inputs), np.zeros(outputs))
        for inputs, outputs in pairwise([points.shape[1], *_HIDDEN_UNITS])
    ]
    layers.append((np.zeros((_HIDDEN_UNITS[-1], len(LEVELS))), quantile(y, LEVELS, weights)))
    parameters = [array for layer in layers for array in layer]
    momenta = [np.zeros_like(array) for array in parameters]
    squares = [np.zeros_like(array) for array in parameters]

    steps = int(np.clip(_PASSES * len(y) / _BATCH_ROWS, *_STEP_BOUNDS))
    batches = random.choice(len(y), (steps, _BATCH_ROWS), p=weights / weights.sum())
    for step, batch in enumerate(batches):
        noisy = points[batch] + _INPUT_NOISE * random.standard_normal((_BATCH_ROWS, points.shape[1]))
        step_size = _FIRST_STEP_SIZE * (1 - step / steps)
        gradients = _gradients(layers, noisy, y[batch])
        for array, gradient, momentum, square in zip(parameters, gradients, momenta, squares, strict=True):
            momentum += _MOMENTUM_RATE * (gradient - momentum)
            square += _SQUARES_RATE * (gradient**2 - square)
            if array.ndim == 2:  # Biases do not decay.
                array *= 1 - step_size * _WEIGHT_DECAY
            array -= step_size * momentum / (np.sqrt(square) + 1e-8)
    return layers
