"""The first stage: the conditional centre of the transformed response, stacked from its members."""

from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.methods.blend.additive import Additive, RidgeDesign
from qrbench.methods.blend.boosting import Boosted, TreeSize, boost, huber
from qrbench.methods.blend.features import Features, Training
from qrbench.methods.blend.folds import MAX_OUT_OF_FOLD_ROWS
from qrbench.methods.blend.forests import Forest, start_forest
from qrbench.methods.blend.kernel import Kernel, fit_kernel
from qrbench.methods.blend.progress import StageBar
from qrbench.methods.blend.stacking import stack
from qrbench.methods.blend.transforms import POWERS, Power, blurred, winsorised
from qrbench.methods.blend.workers import Workers
from qrbench.solvers.numerics.tiles import blocks
from qrbench.solvers.problem import check_loss

MEMBERS = ("constant", "additive", "kernel", "boosted trees", "forest")

# The choice of the response's transformation.
_SAFE_POWER = 0.5  # The square root is a safe middle.
_OTHER_POWER_COST = 0.003  # the share of the loss that another power must gain
_TRIAL_TAUS = (0.1, 0.5, 0.9)  # at which the powers are compared
_BIN_ROWS_FACTOR = 8  # A bin of rows with like centres holds about this times the root of the number of rows.

# The smooth members: the constant, the additive model and the kernel.
_MOST_COLUMNS = 400
_LEAVE_ONE_OUT_ROWS_PER_COLUMN = 20  # With fewer, each fold is fitted afresh.

# The boosted trees.
# They start from this share of the smooth members' fit. The rest lets them mend what is not smooth.
_SMOOTH_SHARE = 0.7
_HUBER_WIDTH = 2  # in mean absolute residuals of the smooth members
_BOOSTED_TREES = 400  # at most, unless they still gain fast
_BOOSTED_LEAVES = TreeSize(divisor=2.5, least=4, most=127)
_BOOSTED_LEAF_ROWS = TreeSize(divisor=5, least=2, most=20)
_LEARNING_RATE = 0.08
_BAGGED_SHARE = 0.8  # of the rows, drawn afresh for each tree
_LEAF_RIDGE = 2  # the L2 penalty on the leaves' values
_FOCUSING_ERROR_SHARE = 0.8  # Trees with under this share of the smooth members' error are grown again.

# The forest.
_FOREST_TREES = 120
_FOREST_LEAF_ROWS = 1
_FOREST_COLUMN_SHARE = 0.8  # of the columns, which are tried at each split


class Located(NamedTuple):
    """The first stage's values at some rows.

    `predictor` is the `centre` as the second stage takes it, which has noise added in the training rows. `members` has
    a column for each member, and `leaves` has the rows' leaves in the forest, if there is one.
    """

    centre: Array
    predictor: Array
    members: Array
    leaves: Any


@dataclass(frozen=True)
class _Smooth:
    """The constant, additive and kernel members, on the `columns` that they use.

    The kernel cannot be constrained, so it leaves the monotone predictors to the additive member's curves.
    """

    mean: float
    columns: Array
    additive: Additive
    kernel: Kernel | None

    def predict(self, features: Features) -> Array:
        features = features.only(self.columns)
        additive = self.additive.predict(features)
        free = features.signs == 0
        kernel = additive
        if self.kernel:
            kernel = self.additive.only(~free).predict(features) + self.kernel.predict(features.only(free))
        return np.column_stack([np.full(len(additive), self.mean), additive, kernel])


@dataclass(frozen=True)
class Centre:
    """The trees start from `intercept + slopes @ smooth`. With monotone constraints there is no forest."""

    smooth: _Smooth
    intercept: float
    slopes: Array
    boosted: Boosted
    forest: Forest | None
    weights: Array

    def locate(self, features: Features) -> Located:
        smooth = self.smooth.predict(features)
        boosted = self.intercept + smooth @ self.slopes + self.boosted.predict(features)
        members = [smooth, boosted]
        leaves = None
        if self.forest:
            leaves = self.forest.leaves(features)
            members.append(self.forest.mean(leaves))
        stacked = np.column_stack(members)
        centre = stacked @ self.weights
        return Located(centre, predictor=centre, members=stacked, leaves=leaves)


def fit_centre(
    rows: Training,
    random: np.random.Generator,
    progress: StageBar,
    workers: Workers,
    transform: Power | None = None,
) -> tuple[Power, Centre, Located, float]:
    """The response's transformation, the centre's model, its out-of-fold values, and the rows' design effect.

    Only the first `MAX_OUT_OF_FOLD_ROWS` rows get such values, and the later rows train only the boosted trees.
    The transformation is chosen, unless it is given.
    """
    head = rows.first(MAX_OUT_OF_FOLD_ROWS)
    progress.begin("additive model and kernel")
    if transform is None:
        transform = _best_transform(head, workers)
    y = winsorised(transform(rows.y))
    head_y = y[:MAX_OUT_OF_FOLD_ROWS]
    finish_smooth = _start_smooth(head._replace(y=winsorised(transform(head.y))), random, workers)
    finish_forest = None
    if head.folds.groups is None:  # The forest need not wait for a design effect.
        finish_forest = _start_forest(head, head_y, random, workers)
    smooth, left_out = finish_smooth()

    progress.begin("boosted trees")
    design_effect = _design_effect(head, head_y - left_out[:, -1])
    rows = rows._replace(design_effect=design_effect)
    head = head._replace(design_effect=design_effect)
    if head.folds.groups is not None:
        finish_forest = _start_forest(head, head_y, random, workers)
    shares = stack(
        left_out, head_y, tau=0.5, weights=head.weights, intercept=True, design_effect=design_effect
    )
    smooth_left_out = left_out @ shares
    noise = np.average(np.abs(head_y - smooth_left_out), weights=head.weights) + 1e-9
    smooth_centre = _with_later_rows(left_out, smooth, rows.features) @ shares
    trees = _best_trees(rows._replace(y=y), smooth_centre, noise, random, progress, workers)
    members = [left_out, trees.left_out]

    progress.begin("forest")
    forest = None
    leaves = None
    if finish_forest:
        forest, leaves = finish_forest()
        members.append(forest.mean(leaves))

    stacked = np.column_stack(members)
    weights = stack(
        stacked, head_y, tau=0.5, weights=head.weights, intercept=True, design_effect=design_effect
    )
    model = Centre(smooth, trees.intercept, trees.smooth_share * shares, trees.boosted, forest, weights)
    centre = stacked @ weights
    smooth_fitted = smooth.predict(head.features) @ shares
    blur = blurred(smooth_left_out, smooth_fitted, head_y, random) - smooth_left_out
    located = Located(centre, predictor=centre + blur, members=stacked, leaves=leaves)
    return transform, model, located, design_effect


def _design_effect(rows: Training, residual: Array) -> float:
    """How many rows tell as much of the median as one independent row would."""
    signs = np.sign(residual - np.median(residual))
    return max(float(rows.folds.design_effects(signs[:, None])[0]), 1.0)


def _with_later_rows(left_out: Array, smooth: _Smooth, features: Features) -> Array:
    """The smooth members' out-of-fold values, and then their predictions of the rows that they were not fitted to."""
    later = features.take(slice(len(left_out), None))
    predicted = [smooth.predict(later.take(block)) for block in blocks(len(later.values))]
    return np.concatenate([left_out, *predicted])


class _Trees(NamedTuple):
    """Trees that start from `intercept` plus a share of the smooth members' fit, and how they do out of fold."""

    intercept: float
    smooth_share: float
    boosted: Boosted
    left_out: Array
    error: float


def _best_trees(
    rows: Training,
    smooth_centre: Array,
    noise: float,
    random: np.random.Generator,
    progress: StageBar,
    workers: Workers,
) -> _Trees:
    """The boosted member. `noise` is the smooth members' mean absolute residual.

    Trees that leave far less have found fine interactions, which splits on the other columns only blur. So they are
    grown again with each column's splits weighted by its gain, as in the iterative random forests of Basu, Kumbier,
    Brown and Yu (2018).
    """
    n = rows.effective_count
    seed = int(random.integers(2**30))

    def grow(smooth_share: float, **settings: Any) -> _Trees:
        intercept = (1 - smooth_share) * float(np.average(rows.y, weights=rows.weights))
        start = intercept + smooth_share * smooth_centre
        boosted, added = boost(
            rows,
            start,
            loss=huber(_HUBER_WIDTH * noise),
            seed=seed,
            progress=progress,
            trees=_BOOSTED_TREES,
            workers=workers,
            learning_rate=_LEARNING_RATE,
            num_leaves=_BOOSTED_LEAVES.at(n),
            min_data_in_leaf=int(rows.design_effect * _BOOSTED_LEAF_ROWS.at(n)),
            bagging_fraction=_BAGGED_SHARE,
            bagging_freq=1,
            lambda_l2=_LEAF_RIDGE,
            **settings,
        )
        head = slice(len(added))
        left_out = start[head] + added
        error = float(np.average(np.abs(rows.y[head] - left_out), weights=rows.weights[head]))
        return _Trees(intercept, smooth_share, boosted, left_out, error)

    by_error = attrgetter("error")
    best = grow(_SMOOTH_SHARE)
    if (
        rows.features.signs.any()
    ):  # Monotone trees cannot undo the ramp that the smooth members make of a jump.
        best = min(best, grow(smooth_share=0.0, feature_fraction_bynode=1.0), key=by_error)
    if best.boosted.models and best.error < _FOCUSING_ERROR_SHARE * noise:
        gains = best.boosted.gains()
        focused = grow(
            best.smooth_share, feature_contri=(gains / gains.max()).tolist(), feature_fraction_bynode=1.0
        )
        best = min(best, focused, key=by_error)
    return best


def _start_forest(
    rows: Training, targets: Array, random: np.random.Generator, workers: Workers
) -> Callable[[], tuple[Forest, Array]] | None:
    """A forest cannot keep to monotone constraints, so with those there is none."""
    if rows.features.signs.any():
        return None
    return start_forest(
        rows,
        targets=targets,
        random=random,
        trees=_FOREST_TREES,
        leaf_size=int(rows.design_effect * _FOREST_LEAF_ROWS),
        share=_FOREST_COLUMN_SHARE,
        workers=workers,
    )


def _start_smooth(
    rows: Training, random: np.random.Generator, workers: Workers
) -> Callable[[], tuple[_Smooth, Array]]:
    """A function that waits for the smooth members and their out-of-fold predictions.

    Leaving one group out keeps the penalties and length scales, which flatters them if the predictors are many for the
    rows or the clusters. Each fold is then fitted afresh.
    """
    n, p = rows.features.values.shape
    folds = []
    if rows.folds.independent_count < _LEAVE_ONE_OUT_ROWS_PER_COLUMN * p:
        folds = rows.folds.held_out()

    def predict_fold(held: Array, stream: np.random.Generator) -> Array:
        fold_model, _ = _smooth_of(rows.take(np.delete(np.arange(n), held)), stream)
        return fold_model.predict(rows.features.take(held))

    whole_stream, *streams = random.spawn(1 + len(folds))
    whole = workers.start(_smooth_of, rows, whole_stream)
    by_fold = [workers.start(predict_fold, *pair) for pair in zip(folds, streams, strict=True)]

    def finish() -> tuple[_Smooth, Array]:
        smooth, left_out = whole()
        for held, predicted in zip(folds, by_fold, strict=True):
            left_out[held] = predicted()
        return smooth, left_out

    return finish


def _best_transform(rows: Training, workers: Workers) -> Power:
    """The transformation of the response under which the additive member predicts best."""
    design = RidgeDesign(rows.features.only(screened_columns(rows)), rows.weights, rows.folds)

    def cost(transform: Power) -> float:
        _, left_out = design.fit(winsorised(transform(rows.y)))
        loss = _binned_loss(rows, transform, left_out)
        if transform.power == _SAFE_POWER:
            return loss
        return loss * (1 + _OTHER_POWER_COST)

    transforms = [Power.of(rows.y, power) for power in POWERS]
    return transforms[np.argmin(workers.map(cost, transforms))]


def _smooth_of(rows: Training, random: np.random.Generator) -> tuple[_Smooth, Array]:
    """The members, and their predictions of each row without that row's group."""
    columns = screened_columns(rows)
    features = rows.features.only(columns)
    additive, additive_left_out = RidgeDesign(features, rows.weights, rows.folds).fit(rows.y)
    kernel = None
    kernel_left_out = additive_left_out
    free = features.signs == 0
    if free.any():
        monotone_part = additive.only(~free).predict(features)
        free_rows = rows._replace(features=features.only(free), y=rows.y - monotone_part)
        kernel, free_part = fit_kernel(free_rows, random)
        kernel_left_out = monotone_part + free_part
    mean = float(np.average(rows.y, weights=rows.weights))
    left_out = np.column_stack([np.full(len(rows.y), mean), additive_left_out, kernel_left_out])
    return _Smooth(mean, columns, additive, kernel), left_out


def _binned_loss(rows: Training, transform: Power, centre: Array) -> float:
    """The check loss, in the response's units, of a simple model of the quantiles.

    The rows are binned by their centre. A row's quantile is its centre plus that quantile of its bin's residuals.
    """
    y = winsorised(rows.y)
    residual = transform(y) - centre
    bin_count = max(1, int(len(y) ** 0.5 / _BIN_ROWS_FACTOR))
    loss = 0.0
    for in_bin in np.array_split(np.argsort(centre), bin_count):
        shifts = np.quantile(residual[in_bin], _TRIAL_TAUS)
        for tau, shift in zip(_TRIAL_TAUS, shifts, strict=True):
            predicted = np.clip(transform.inverse(centre[in_bin] + shift), y.min(), y.max())
            loss += check_loss(y[in_bin] - predicted, tau, rows.weights[in_bin])
    return loss


def screened_columns(rows: Training) -> Array:
    """All the columns or, if they are very many, those that are most correlated with the response."""
    values = rows.features.values
    if values.shape[1] <= _MOST_COLUMNS:
        return np.arange(values.shape[1])
    standardise = Power.of(rows.y, power=1.0)
    y = winsorised(standardise(rows.y))
    values = np.nan_to_num(values)
    strength = np.abs((y - y.mean()) @ values) / (values.std(axis=0) + 1e-12)
    strongest = np.argsort(-strength, kind="stable")[:_MOST_COLUMNS]
    return np.sort(strongest)
