"""LightGBM's boosted trees, cross-fitted: a model for each fold, all stopped at the same number of trees."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.errors import NotInstalled
from qrbench.methods.blend.features import Features
from qrbench.methods.blend.progress import Progress

# Given the response and the predictions, each row's loss, its gradient and its Hessian.
Loss = Callable[[Array, Array], tuple[Array, Array, Array]]

JUDGED = 30_000  # the most rows that get out-of-fold predictions

_FOLDS = 5
_LUCK = 2  # rows' worth of the held-out loss, which stopping at the best moment can gain by chance
_GAIN = 1e-4  # the least share of the held-out loss that counts as a gain
_ROUND, _PATIENCE = 5, 4  # trees between looks at the held-out loss, and looks without a gain


def folds_of(n: int) -> list[slice]:
    """The held-out stretches of n shuffled rows. Of many rows, they cover only the first."""
    edges = np.linspace(0, min(n, _FOLDS * JUDGED), _FOLDS + 1).astype(int)
    return [slice(start, stop) for start, stop in pairwise(edges.tolist()) if start < JUDGED]


@dataclass(frozen=True)
class Boosted:
    """The mean of the folds' models. It has none if no tree lowered the held-out loss."""

    models: list[Any]

    def predict(self, features: Features) -> Array:
        total = np.zeros(len(features.values))
        for model in self.models:
            total += model.predict(features.values, num_threads=1) / len(self.models)
        return total


def boost(
    features: Features,
    y: Array,
    weights: Array,
    start: Array,
    loss: Loss,
    seed: int,
    progress: Progress,
    trees: int,
    **settings: Any,
) -> tuple[Boosted, Array]:
    """Boost from the predictions `start`. It returns what the trees add, and that out of fold."""
    lightgbm = _library()
    settings = {
        "objective": "none",
        "metric": "none",
        "seed": seed,
        "num_threads": 1,
        "deterministic": True,
        "force_col_wise": True,
        "verbosity": -1,
        "feature_pre_filter": False,
        "min_data_in_bin": 1,
        "min_data_per_group": 20,
        "feature_fraction_bynode": 0.5,
        "monotone_constraints": features.signs.tolist(),
    } | settings
    factors = np.flatnonzero(features.levels).tolist()
    folds = folds_of(len(y))
    data = lightgbm.Dataset(
        features.values, y, init_score=start, categorical_feature=factors, params=settings
    )
    growers = [_Grower(lightgbm, data.construct(), held, y, weights, loss, settings) for held in folds]
    judged = slice(folds[-1].stop)
    best = start[judged]
    count = 0
    lowest = weights[judged] @ loss(y[judged], best)[0] * (1 - _LUCK / len(best))
    for grown in range(_ROUND, trees + 1, _ROUND):
        predicted = np.concatenate([each.grow() for each in growers])
        progress.tick()
        if (reached := weights[judged] @ loss(y[judged], predicted)[0]) < lowest * (1 - _GAIN):
            lowest = reached
            best = predicted
            count = grown
        elif grown >= count + _PATIENCE * _ROUND:
            break
    kept = (
        [lightgbm.Booster(model_str=each.model.model_to_string(count)) for each in growers] if count else []
    )
    return Boosted(kept), (best - start[judged])[:JUDGED]


def _library() -> Any:
    try:
        import lightgbm  # slow, and not needed to check a config
    except (ImportError, OSError) as error:
        raise NotInstalled(
            f"LightGBM cannot be loaded: {error}. It needs OpenMP, which on macOS is: brew install libomp"
        ) from None
    return lightgbm


class _Grower:
    """One fold's model, as it grows."""

    def __init__(
        self,
        lightgbm: Any,
        data: Any,
        held: slice,
        y: Array,
        weights: Array,
        loss: Loss,
        settings: dict[str, Any],
    ) -> None:
        rows = np.arange(len(y))
        own = np.delete(rows, held)
        self._y = y[own]
        self._weights = weights[own]
        self._loss = loss
        self.model = lightgbm.Booster(settings | {"seed": settings["seed"] + held.start}, data.subset(own))
        self.model.add_valid(data.subset(rows[held]), "held")

    def grow(self) -> Array:
        """Add some trees, and predict the held-out rows."""
        for _ in range(_ROUND):
            self.model.update(fobj=self._derivatives)
        seen: list[Array] = []

        def keep(predicted: Array, _: Any) -> tuple[str, float, bool]:
            seen.append(predicted.copy())
            return "", 0.0, False

        self.model.eval_valid(keep)  # the one public way to the predictions that LightGBM keeps up to date
        return seen[0]

    def _derivatives(self, predicted: Array, _: Any) -> tuple[Array, Array]:
        _, gradient, hessian = self._loss(self._y, predicted)
        return gradient * self._weights, hessian * self._weights


def huber(width: float) -> Loss:
    """The pseudo-Huber loss, with the weights of iteratively reweighted least squares as its Hessian."""

    def loss(y: Array, predicted: Array) -> tuple[Array, Array, Array]:
        error = predicted - y
        root = np.sqrt(1 + (error / width) ** 2)
        return root - 1, error / root, 1 / root

    return loss


def gamma(y: Array, log_mean: Array) -> tuple[Array, Array, Array]:
    """The gamma deviance, with its expected Hessian."""
    ratio = y * np.exp(-log_mean)
    return ratio - 1 - np.log(ratio), 1 - np.minimum(ratio, 6), np.ones(len(y))


def smoothed_check(tau: float, width: float) -> Loss:
    """Zheng's smoothed check loss, with about its expected Hessian at the optimum."""

    def loss(y: Array, predicted: Array) -> tuple[Array, Array, Array]:
        error = (y - predicted) / width
        below = (1 - np.tanh(error / 2)) / 2
        return (
            tau * error + np.logaddexp(0, -error),
            (below - tau) / (tau * (1 - tau)) ** 0.7,
            np.ones(len(y)),
        )

    return loss


def small_trees(n: int) -> dict[str, Any]:
    """The settings for what is left once the centre is fitted."""
    return {
        "trees": 200,
        "learning_rate": 0.08,
        "num_leaves": int(np.clip(n**0.5 / 6, 3, 16)),
        "min_data_in_leaf": int(np.clip(n**0.5 / 2, 5, 100)),
        "lambda_l2": 5,
        "max_bin": 63,
    }
