"""The second stage: the quantiles about the centre, learned from its out-of-fold residuals.

All of it is on the scale of the transformed response.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from qrbench.arrays.boundary import Array
from qrbench.methods.blend.additive import Additive, RidgeDesign
from qrbench.methods.blend.boosting import Boosted, LossFunction, TreeSize, boost, gamma, smoothed_check
from qrbench.methods.blend.centre import Located
from qrbench.methods.blend.features import Features, Training, _Lookup, level_effects
from qrbench.methods.blend.forests import Forest, grow_forest
from qrbench.methods.blend.progress import StageBar
from qrbench.methods.blend.stacking import stack
from qrbench.methods.blend.transforms import Power, blurred, winsorised
from qrbench.methods.blend.workers import ONE_THREAD, Workers
from qrbench.solvers import constrained
from qrbench.solvers.problem import Problem, quantile

MEMBERS = ("location-scale", "residual forest", "response forest")

# The anchors are the τ at which members are weighed or fitted.
_FEW_ANCHORS = (0.1, 0.5, 0.9)
_MANY_ANCHORS = (0.02, 0.1, 0.5, 0.9, 0.98)
_MANY_ANCHORS_ROWS = 1000  # the fewest rows that get the longer list
# The weights move towards their mean over the anchors. The share of the way is this over the root of the rows.
_POOLING_FACTOR = 15

# The scale. A size is an absolute residual over the mean one.
_MOST_COLUMNS = 100  # of the additive model
_FEWEST_ROWS_PER_COLUMN = 15  # of the additive model
_MOST_SIZE = 20
_SIZE_OFFSET = 0.03  # is added to every size, since the gamma loss needs them positive
_FIRST_LOG_OFFSET = 0.3  # is added as well for the first fit, which is to the logarithms of the sizes
_LEAST_LOG_SCALE = -5
_MOST_LOG_SCALE = 4
# Where scales are mixed, the offsets and the least scale shrink as this quantile of the sizes does.
_SMALL_SIZE_QUANTILE = 0.1
_USUAL_SMALL_SIZE = 0.16  # that quantile for normal noise of one scale
_MOST_FINENESS = 1e-6  # the least share of them that is left
_MOST_MIXED_SIZE = 200

# The small boosted trees, for the scale and for monotone quantiles.
_BOOSTED_TREES = 200  # at most, unless they still gain fast
_BOOSTED_LEAVES = TreeSize(divisor=6, least=3, most=16)
_BOOSTED_LEAF_ROWS = TreeSize(divisor=2, least=5, most=100)
_LEARNING_RATE = 0.08
_LEAF_RIDGE = 5  # the L2 penalty on the leaves' values
_MOST_BINS = 63  # of a column's histogram
_CHECK_LOSS_WIDTH = 0.05  # of the smoothed check loss, in mean absolute residuals

# The forest of the standardised residuals.
_FOREST_TREES = 90
# It splits on the residuals' sides of these quantiles.
_FOREST_SPLIT_TAUS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
_FOREST_LEAF_DIVISOR = 4  # A leaf has at least the root of the number of rows over this.
_FOREST_LEAST_LEAF_ROWS = 3
_FOREST_COLUMN_SHARE = 0.5  # of the columns, which are tried at each split


def anchors_of(n: int) -> Array:
    """The anchors for n rows. Any other τ is interpolated between them, so it costs next to nothing."""
    return np.array(_FEW_ANCHORS if n < _MANY_ANCHORS_ROWS else _MANY_ANCHORS)


def _anchor_shares(anchors: Array, taus: Array) -> Array:
    """The share of each anchor (rows) in each τ (columns), by linear interpolation in normal scores."""
    return np.array([np.interp(ndtri(taus), ndtri(anchors), indicator) for indicator in np.eye(len(anchors))])


def _boost_small_trees(
    rows: Training,
    start: Array,
    loss: LossFunction,
    random: np.random.Generator,
    progress: StageBar,
    workers: Workers,
) -> tuple[Boosted, Array]:
    """Boost with the settings for what is left once the centre is fitted."""
    n = rows.effective_count
    return boost(
        rows,
        start,
        loss,
        seed=int(random.integers(2**30)),
        progress=progress,
        trees=_BOOSTED_TREES,
        workers=workers,
        learning_rate=_LEARNING_RATE,
        num_leaves=_BOOSTED_LEAVES.at(n),
        min_data_in_leaf=int(rows.design_effect * _BOOSTED_LEAF_ROWS.at(n)),
        lambda_l2=_LEAF_RIDGE,
        max_bin=_MOST_BINS,
    )


@dataclass(frozen=True)
class _Scale:
    """The mean absolute residual, by an additive model and then trees. It is at least `unit` times e to the `floor`."""

    unit: float
    columns: Array
    additive: Additive
    boosted: Boosted
    floor: float = _LEAST_LOG_SCALE
    level_sizes: tuple[
        _Lookup, ...
    ] = ()  # more predictors, since a factor may have too many levels for indicators

    def at(self, features: Features, centre: Array) -> Array:
        by_level = [lookup(features.values[:, lookup.source]) for lookup in self.level_sizes]
        features = _scale_features(features.beside(*by_level), centre)
        logs = self.additive.predict(features.only(self.columns)) + self.boosted.predict(features)
        return self.of_logs(logs)

    def of_logs(self, logs: Array) -> Array:
        return self.unit * np.exp(np.clip(logs, self.floor, _MOST_LOG_SCALE))


class FittedScale(NamedTuple):
    """The scale's model, its `values` out of fold, and their logarithms as a `predictor`."""

    model: _Scale
    values: Array
    predictor: Array


def _scale_features(features: Features, centre: Array) -> Features:
    """The predictors and the centre. A scale that moved with a monotone predictor would make some quantile fall."""
    if not features.signs.any():
        return features.beside(centre)
    return features.only(features.signs == 0).beside(np.zeros(len(centre)))


def _scale_columns(features: Features) -> Array:
    """The columns of the scale's additive model: all, or if they are too many for the rows, the centre alone."""
    n, p = features.values.shape
    if p <= min(_MOST_COLUMNS, n / _FEWEST_ROWS_PER_COLUMN):
        return np.arange(p)
    return np.array([p - 1])


def fit_scale(
    rows: Training,
    transform: Power,
    located: Located,
    random: np.random.Generator,
    progress: StageBar,
    workers: Workers,
    mixed: bool = False,
) -> FittedScale:
    """The scale of the residuals about the centre. If the scales are `mixed`, it tells far smaller ones apart."""
    weights = rows.weights
    distances = np.abs(transform(rows.y) - located.centre)
    unit = float(np.average(winsorised(distances), weights=weights)) + 1e-12
    fineness = 1.0
    if mixed:
        small_size = quantile(distances, _SMALL_SIZE_QUANTILE, weights) / unit
        fineness = float(np.clip(small_size / _USUAL_SMALL_SIZE, _MOST_FINENESS, 1))
    sizes = np.minimum(distances / unit, _MOST_MIXED_SIZE if mixed else _MOST_SIZE) + fineness * _SIZE_OFFSET
    log_sizes = np.log(sizes + fineness * _FIRST_LOG_OFFSET)
    level_sizes, by_level = level_effects(rows._replace(y=log_sizes), random) if mixed else ([], [])
    features = _scale_features(rows.features.beside(*by_level), located.predictor)
    columns = _scale_columns(features)
    design = RidgeDesign(features.only(columns), weights, rows.folds)
    _, logs = design.fit(log_sizes)
    logs += np.log(np.average(sizes / np.exp(logs), weights=weights))

    # One step of Fisher scoring on the gamma loss, and then trees.
    _, gradient, _ = gamma(sizes, logs)
    working_response = logs - gradient
    additive, logs = design.fit(working_response)
    boosted = Boosted([])
    added = np.zeros(len(logs))
    if not rows.features.signs.all():
        of_sizes = rows._replace(features=features, y=sizes)
        boosted, added = _boost_small_trees(of_sizes, logs, gamma, random, progress, workers)

    model = _Scale(
        unit,
        columns,
        additive,
        boosted,
        floor=_LEAST_LOG_SCALE + np.log(fineness),
        level_sizes=tuple(level_sizes),
    )
    blurred_logs = blurred(logs, additive.predict(design.features), working_response, random)
    return FittedScale(
        model, model.of_logs(logs + added), predictor=np.log(model.of_logs(blurred_logs + added))
    )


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
        scale = self.scale.at(features, located.predictor)
        leaves = self.residuals.leaves(features.beside(located.predictor, np.log(scale)))
        by_member = self.members(located, scale, leaves)
        return (by_member * self.weights).sum(axis=2), scale

    def members(self, located: Located, scale: Array, leaves: Array, workers: Workers = ONE_THREAD) -> Array:
        """The members' quantiles, by row, τ and member."""
        centre = located.centre[:, None]
        scale = scale[:, None]
        of_residuals = workers.start(self.residuals.quantiles, leaves, self.taus)
        of_responses = workers.start(self.responses.quantiles, located.leaves, self.taus)
        location_scale = centre + scale * self.standard
        residual_forest = centre + scale * of_residuals()
        response_forest = self.transform(of_responses())
        return np.dstack([location_scale, residual_forest, response_forest])


def fit_stacked(
    rows: Training,
    transform: Power,
    located: Located,
    fitted_scale: FittedScale,
    responses: Forest,
    taus: Array,
    random: np.random.Generator,
    progress: StageBar,
    workers: Workers,
) -> tuple[Stacked, Array]:
    """The model, and its members' quantiles out of fold."""
    features, y, weights, *_ = rows
    residual = transform(y) - located.centre
    scale_model, scale, log_scale = fitted_scale
    progress.begin("residual forest")
    standard = residual / scale
    standardised = rows._replace(features=features.beside(located.predictor, log_scale), y=standard)
    forest, leaves = _grow_residual_forest(standardised, random, workers)

    anchors = anchors_of(len(y))
    at_anchors = Stacked(
        taus=anchors,
        transform=transform,
        scale=scale_model,
        standard=quantile(standard, anchors, weights),
        residuals=forest,
        responses=responses,
        weights=np.empty(0),  # They are fitted next, to this model's members.
    )
    predicted = transform.inverse(at_anchors.members(located, scale, leaves, workers))
    anchor_weights = _anchor_weights(np.clip(predicted, y.min(), y.max()), rows, anchors)
    model = replace(
        at_anchors,
        taus=taus,
        standard=quantile(standard, taus, weights),
        weights=_anchor_shares(anchors, taus).T @ anchor_weights,
    )
    return model, model.members(located, scale, leaves, workers)


def _grow_residual_forest(
    rows: Training, random: np.random.Generator, workers: Workers
) -> tuple[Forest, Array]:
    """A forest of the standardised residuals, and each row's out-of-bag leaves."""
    taus = _FOREST_SPLIT_TAUS
    is_above = rows.y[:, None] > quantile(rows.y, taus, rows.weights)
    leaf_size = max(_FOREST_LEAST_LEAF_ROWS, rows.effective_count**0.5 / _FOREST_LEAF_DIVISOR)
    return grow_forest(
        rows,
        targets=is_above / np.sqrt(taus * (1 - taus)),
        random=random,
        trees=_FOREST_TREES,
        leaf_size=int(rows.design_effect * leaf_size),
        share=_FOREST_COLUMN_SHARE,
        workers=workers,
    )


def _anchor_weights(predicted: Array, rows: Training, anchors: Array) -> Array:
    """The members' weights at each anchor, pulled towards their mean. `predicted` is by row, anchor and member."""
    separate = np.array(
        [
            stack(predicted[:, k], rows.y, tau, rows.weights, design_effect=rows.design_effect)
            for k, tau in enumerate(anchors)
        ]
    )
    pooling = min(1.0, _POOLING_FACTOR / rows.effective_count**0.5)
    return (1 - pooling) * separate + pooling * separate.mean(axis=0)


@dataclass(frozen=True)
class Monotone:
    """At each anchor, a rising line in the centre, plus the scale times the sum of a constant and monotone trees.

    The constants are `standard`. The scale leaves out the monotone predictors, and a model of an earlier release has
    none. Each τ is a convex combination of the anchors.
    """

    unit: float
    lines: Array
    boosted: list[Boosted]
    shares: Array
    scale: _Scale | None = None
    standard: Array | float = 0.0

    def predict(self, features: Features, located: Located) -> tuple[Array, Array]:
        scale = np.ones(len(located.centre))
        if self.scale:
            scale = self.scale.at(features, located.predictor)
        added = np.column_stack([trees.predict(features) for trees in self.boosted])
        intercepts, slopes = self.lines.T
        in_scales = self.standard + self.unit * added
        at_anchors = intercepts + np.outer(located.centre, slopes) + scale[:, None] * in_scales
        return at_anchors @ self.shares, scale


def fit_monotone(
    rows: Training,
    transform: Power,
    centre: Array,
    fitted_scale: FittedScale,
    taus: Array,
    random: np.random.Generator,
    progress: StageBar,
    workers: Workers,
) -> tuple[Monotone, Array]:
    """The model and its out-of-fold quantiles. Unlike the check loss, the smoothed one lets trees be constrained."""
    y = winsorised(transform(rows.y))
    scale = fitted_scale.values
    anchors = anchors_of(len(centre))
    rising = constrained.Constraints.of_bounds(lower=0, upper=None, labels=[""])
    standardised = (y - centre) / scale
    standard = quantile(standardised, anchors, rows.weights)
    unit = float(np.average(np.abs(standardised), weights=rows.weights)) + 1e-9
    line_weights = rows.weights * scale.mean() / scale
    lines = []
    boosted = []
    left_out = []
    for tau, constant in zip(anchors, standard, strict=True):
        line = constrained.solve(Problem(centre[:, None], y - constant * scale, tau, line_weights), rising)
        slope = max(line.coef[0], 0.0)
        start = line.intercept + slope * centre + constant * scale
        in_units = rows._replace(y=(y - start) / (unit * scale))
        loss = smoothed_check(tau, _CHECK_LOSS_WIDTH)
        model, added = _boost_small_trees(in_units, np.zeros(len(y)), loss, random, progress, workers)
        lines.append([line.intercept, slope])
        boosted.append(model)
        left_out.append(start + unit * scale * added)
    shares = _anchor_shares(anchors, taus)
    monotone = Monotone(unit, np.array(lines), boosted, shares, fitted_scale.model, standard)
    return monotone, np.column_stack(left_out) @ shares
