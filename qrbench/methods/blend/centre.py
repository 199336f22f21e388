"""The first stage: the conditional centre of the transformed response, stacked from its members."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.methods.blend.additive import Additive, Basis
from qrbench.methods.blend.boosting import JUDGED, Boosted, boost, folds_of, huber
from qrbench.methods.blend.features import Features, Training
from qrbench.methods.blend.forests import Forest, grow_forest
from qrbench.methods.blend.kernel import Kernel, fit_kernel
from qrbench.methods.blend.progress import Progress
from qrbench.methods.blend.stacking import stack
from qrbench.methods.blend.transforms import POWERS, Power, blurred, winsorised
from qrbench.solvers.numerics.tiles import blocks
from qrbench.solvers.problem import check_loss

MEMBERS = ("constant", "additive", "kernel", "boosted trees", "forest")

_KEPT = (
    0.7  # of the smooth members' fit, from which the trees start. The rest lets them mend what is not smooth
)
_FAVOUR = 0.003  # of the loss: the square root is a safe middle, so another power must gain this much
_ROWS_A_COLUMN = 20
_MOST_COLUMNS = 400  # for the smooth members


class Located(NamedTuple):
    """The centre of some rows, the same as a predictor, its members' own values, and the rows' leaves in the forest."""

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
        members = [smooth, self.intercept + smooth @ self.slopes + self.boosted.predict(features)]
        leaves = None
        if self.forest:
            members.append(self.forest.mean(leaves := self.forest.leaves(features)))
        stacked = np.column_stack(members)
        centre = stacked @ self.weights
        return Located(centre, centre, stacked, leaves)


def fit_centre(
    rows: Training, random: np.random.Generator, progress: Progress
) -> tuple[Power, Centre, Located]:
    """The response's transformation, the centre, and that of the first `JUDGED` rows out of fold."""
    head = rows.take(slice(JUDGED))
    n = len(rows.y)
    progress.begin("additive model and kernel")
    transform, smooth, left_out = _fit_smooth(head, random)
    progress.begin("boosted trees")
    y = winsorised(transform(rows.y))
    judged = y[:JUDGED]
    mean = float(np.average(y, weights=rows.weights))
    shares = stack(left_out, judged, 0.5, head.weights, intercept=True)
    rest = (smooth.predict(rows.features.take(slice(JUDGED, None)).take(each)) for each in blocks(n - JUDGED))
    start = (1 - _KEPT) * mean + _KEPT * np.concatenate([left_out, *rest]) @ shares
    noise = np.average(np.abs(judged - left_out @ shares), weights=head.weights) + 1e-9
    boosted, added = boost(
        rows.features,
        y,
        rows.weights,
        start,
        huber(2 * noise),
        int(random.integers(2**30)),
        progress,
        trees=400,
        learning_rate=0.08,
        num_leaves=int(np.clip(n**0.5 / 2.5, 4, 127)),
        min_data_in_leaf=int(np.clip(n**0.5 / 5, 2, 20)),
        bagging_fraction=0.8,
        bagging_freq=1,
        lambda_l2=2,
    )
    progress.begin("forest")
    members = [left_out, start[:JUDGED] + added]
    forest = None
    leaves = None
    if not rows.features.signs.any():
        forest, leaves = grow_forest(head.features, head.y, judged, head.weights, random, 120, 1, 0.8)
        members.append(forest.mean(leaves))
    stacked = np.column_stack(members)
    weights = stack(stacked, judged, 0.5, head.weights, intercept=True)
    centre = Centre(smooth, (1 - _KEPT) * mean, _KEPT * shares, boosted, forest, weights)
    own = left_out @ shares
    blur = blurred(own, smooth.predict(head.features) @ shares, judged, random) - own
    return transform, centre, Located(stacked @ weights, stacked @ weights + blur, stacked, leaves)


def _fit_smooth(rows: Training, random: np.random.Generator) -> tuple[Power, _Smooth, Array]:
    """The response's transformation is the one under which the additive member predicts best.

    Leaving one row out keeps the penalties and length scales, which flatters them if the predictors are many for the
    rows. Each fold is then fitted afresh.
    """
    basis = Basis(rows.features.only(_screened(rows)), rows.weights)

    def loss(transform: Power) -> float:
        left_out = basis.fit(winsorised(transform(rows.y)))[1]
        return _binned_loss(rows, transform, left_out) * (1 + _FAVOUR * (transform.power != 0.5))

    transform = min((Power.of(rows.y, power) for power in POWERS), key=loss)
    rows = rows._replace(y=winsorised(transform(rows.y)))
    smooth, left_out = _smooth_of(rows, random)
    n, p = rows.features.values.shape
    for held in folds_of(n) if n < _ROWS_A_COLUMN * p else ():
        own = np.delete(np.arange(n), held)
        left_out[held] = _smooth_of(rows.take(own), random)[0].predict(rows.features.take(held))
    return transform, smooth, left_out


def _smooth_of(rows: Training, random: np.random.Generator) -> tuple[_Smooth, Array]:
    """The members, and their leave-one-out predictions."""
    columns = _screened(rows)
    mean = float(np.average(rows.y, weights=rows.weights))
    features = rows.features.only(columns)
    kernel = None
    additive, first = Basis(features, rows.weights).fit(rows.y)
    second = first
    free = features.signs == 0
    if free.any():
        fixed = additive.only(~free).predict(features)
        kernel, rest = fit_kernel(features.only(free), rows.y - fixed, rows.weights, random)
        second = fixed + rest
    return _Smooth(mean, columns, additive, kernel), np.column_stack(
        [np.full(len(first), mean), first, second]
    )


def _binned_loss(rows: Training, transform: Power, centre: Array) -> float:
    """The check loss in the response's units, of the centre plus quantiles of the residuals of like centres."""
    y = winsorised(rows.y)
    taus = [0.1, 0.5, 0.9]
    residual = transform(y) - centre
    loss = 0.0
    for own in np.array_split(np.argsort(centre), max(1, int(len(y) ** 0.5 / 8))):
        for tau, shift in zip(taus, np.quantile(residual[own], taus), strict=True):
            predicted = np.clip(transform.inverse(centre[own] + shift), y.min(), y.max())
            loss += check_loss(y[own] - predicted, tau, rows.weights[own])
    return loss


def _screened(rows: Training) -> Array:
    """The columns, or of very many those that are most correlated with the response."""
    values = rows.features.values
    if values.shape[1] <= _MOST_COLUMNS:
        return np.arange(values.shape[1])
    y = winsorised(Power.of(rows.y, 1.0)(rows.y))
    values = np.nan_to_num(values)
    strength = np.abs((y - y.mean()) @ values) / (values.std(axis=0) + 1e-12)
    return np.sort(np.argsort(-strength, kind="stable")[:_MOST_COLUMNS])
