"""The second stage: the quantiles about the centre, learned from its out-of-fold residuals.

All of it is on the scale of the transformed response.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from qrbench.arrays.boundary import Array
from qrbench.methods.blend.additive import Additive, Basis
from qrbench.methods.blend.boosting import Boosted, boost, gamma, small_trees, smoothed_check
from qrbench.methods.blend.centre import Located
from qrbench.methods.blend.features import Features, Training
from qrbench.methods.blend.forests import Forest, grow_forest
from qrbench.methods.blend.progress import Progress
from qrbench.methods.blend.stacking import stack
from qrbench.methods.blend.transforms import Power, blurred, winsorised
from qrbench.solvers import constrained
from qrbench.solvers.problem import Problem, quantile

MEMBERS = ("location-scale", "residual forest", "response forest")

_MOST_COLUMNS = 100


def anchors_of(n: int) -> Array:
    """The τ at which members are weighed or fitted. Any other takes its neighbours', so it costs next to nothing."""
    return np.array([0.1, 0.5, 0.9] if n < 1000 else [0.02, 0.1, 0.5, 0.9, 0.98])


def _between(anchors: Array, taus: Array) -> Array:
    """The share of each anchor (rows) in each τ (columns), by linear interpolation in normal scores."""
    return np.array([np.interp(ndtri(taus), ndtri(anchors), each) for each in np.eye(len(anchors))])


@dataclass(frozen=True)
class _Scale:
    """The mean absolute residual, by an additive model and then trees, with the centre as a predictor."""

    unit: float
    columns: Array
    additive: Additive
    boosted: Boosted

    def predict(self, features: Features) -> Array:
        return self.of_logs(
            self.additive.predict(features.only(self.columns)) + self.boosted.predict(features)
        )

    def of_logs(self, logs: Array) -> Array:
        return self.unit * np.exp(np.clip(logs, -5, 4))


def _columns(features: Features) -> Array:
    """Those of the scale's additive model: all, or if they are too many for the rows, the centre alone."""
    n, p = features.values.shape
    return np.arange(p) if p <= min(_MOST_COLUMNS, n / 15) else np.array([p - 1])


def _fit_scale(
    features: Features, residual: Array, weights: Array, random: np.random.Generator, progress: Progress
) -> tuple[_Scale, Array, Array]:
    """The model, the scale out of fold, and its logarithm as a predictor."""
    unit = float(np.average(winsorised(np.abs(residual)), weights=weights)) + 1e-12
    columns = _columns(features)
    sizes = np.minimum(np.abs(residual) / unit, 20) + 0.03
    basis = Basis(features.only(columns), weights)
    logs = basis.fit(np.log(sizes + 0.3))[1]
    logs += np.log(np.average(sizes / np.exp(logs), weights=weights))
    working = logs - gamma(sizes, logs)[1]  # for a step of Fisher scoring
    additive, logs = basis.fit(working)
    seed = int(random.integers(2**30))
    boosted, added = boost(features, sizes, weights, logs, gamma, seed, progress, **small_trees(len(sizes)))
    scale = _Scale(unit, columns, additive, boosted)
    predictor = blurred(logs, additive.predict(basis.features), working, random)
    return scale, scale.of_logs(logs + added), np.log(scale.of_logs(predictor + added))


@dataclass(frozen=True)
class Stacked:
    """The `MEMBERS`' quantiles, with `weights` for each τ. `standard` has those of the standardised residuals."""

    taus: Array
    transform: Power
    scale: _Scale
    standard: Array
    residuals: Forest
    responses: Forest
    weights: Array

    def predict(self, features: Features, located: Located) -> tuple[Array, Array]:
        """The quantiles, and the scale in which they are calibrated."""
        scale = self.scale.predict(features.beside(located.predictor))
        leaves = self.residuals.leaves(features.beside(located.predictor, np.log(scale)))
        return (self.members(located, scale, leaves) * self.weights).sum(axis=2), scale

    def members(self, located: Located, scale: Array, leaves: Array) -> Array:
        """Their quantiles, by row, τ and member."""
        centre = located.centre[:, None]
        scale = scale[:, None]
        return np.dstack(
            [
                centre + scale * self.standard,
                centre + scale * self.residuals.quantiles(leaves, self.taus),
                self.transform(self.responses.quantiles(located.leaves, self.taus)),
            ]
        )


def fit_stacked(
    rows: Training,
    transform: Power,
    located: Located,
    responses: Forest,
    taus: Array,
    random: np.random.Generator,
    progress: Progress,
) -> tuple[Stacked, Array, Array]:
    """The model, and out of fold its members' quantiles and the scale."""
    features, y, weights = rows
    n = len(rows.y)
    residual = transform(y) - located.centre
    anchors = anchors_of(n)
    progress.begin("scale")
    model, scale, logs = _fit_scale(features.beside(located.predictor), residual, weights, random, progress)
    progress.begin("residual forest")
    standard = residual / scale
    cuts = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
    sides = (standard[:, None] > quantile(standard, cuts, weights)) / np.sqrt(cuts * (1 - cuts))
    features = features.beside(located.predictor, logs)
    forest, leaves = grow_forest(features, standard, sides, weights, random, 90, int(max(3, n**0.5 / 4)), 0.5)

    def at(levels: Array, shares: Array) -> Stacked:
        return Stacked(
            levels, transform, model, quantile(standard, levels, weights), forest, responses, shares
        )

    members = np.clip(
        transform.inverse(at(anchors, anchors).members(located, scale, leaves)), y.min(), y.max()
    )
    shares = np.array([stack(members[:, at], y, tau, weights) for at, tau in enumerate(anchors)])
    pooled = min(1.0, 15 / n**0.5)
    stacked = at(taus, _between(anchors, taus).T @ ((1 - pooled) * shares + pooled * shares.mean(axis=0)))
    return stacked, stacked.members(located, scale, leaves), scale


@dataclass(frozen=True)
class Monotone:
    """At each anchor, a rising line in the centre plus monotone trees. Each τ is a convex combination of those."""

    unit: float
    lines: Array
    boosted: list[Boosted]
    shares: Array

    def predict(self, features: Features, located: Located) -> tuple[Array, Array]:
        added = np.column_stack([each.predict(features) for each in self.boosted])
        anchors = self.lines[:, 0] + np.outer(located.centre, self.lines[:, 1]) + self.unit * added
        return anchors @ self.shares, np.ones(len(anchors))


def fit_monotone(
    rows: Training,
    transform: Power,
    centre: Array,
    taus: Array,
    random: np.random.Generator,
    progress: Progress,
) -> tuple[Monotone, Array]:
    """The model and its out-of-fold quantiles. Unlike the check loss, the smoothed one lets trees be constrained."""
    y = winsorised(transform(rows.y))
    anchors = anchors_of(len(centre))
    rising = constrained.Constraints.of_bounds(0, None, [""])
    unit = float(np.average(np.abs(y - centre), weights=rows.weights)) + 1e-9
    lines = []
    boosted = []
    left_out = []
    for tau in anchors:
        line = constrained.solve(Problem(centre[:, None], y, tau, rows.weights), rising)
        lines.append([line.intercept, max(line.coef[0], 0.0)])
        start = lines[-1][0] + lines[-1][1] * centre
        loss = smoothed_check(tau, 0.05)
        seed = int(random.integers(2**30))
        model, added = boost(
            rows.features, y / unit, rows.weights, start / unit, loss, seed, progress, **small_trees(len(y))
        )
        boosted.append(model)
        left_out.append(start + unit * added)
    progress.begin("calibration")
    shares = _between(anchors, taus)
    return Monotone(unit, np.array(lines), boosted, shares), np.column_stack(left_out) @ shares
