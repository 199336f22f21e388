"""The whole blend: its two stages, the calibration of their quantiles, and what it reports of itself."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qrbench.arrays.boundary import Array
from qrbench.methods.blend import centre, quantiles
from qrbench.methods.blend.calibration import Masses, calibrating_shifts
from qrbench.methods.blend.centre import Located
from qrbench.methods.blend.copies import with_copies_together
from qrbench.methods.blend.events import Events, find_events
from qrbench.methods.blend.features import Features, Preparation, Training
from qrbench.methods.blend.folds import MAX_OUT_OF_FOLD_ROWS, shuffle
from qrbench.methods.blend.novelty import Experience
from qrbench.methods.blend.progress import StageBar
from qrbench.methods.blend.quiet import QuietCentre, fit_scale_and_quiet_centres
from qrbench.methods.blend.transforms import Power, winsorised, without_strays
from qrbench.methods.blend.unknowns import Unknowns
from qrbench.methods.blend.workers import Workers
from qrbench.solvers.grouped import grouping_of
from qrbench.solvers.numerics.tiles import blocks
from qrbench.solvers.problem import Problem, check_loss, quantile

# The least data that a blend is fitted to.
_FEWEST_ROWS = 10
_FEWEST_DISTINCT_ROWS = 20  # or as many as there are predictors, if that is fewer
_MOST_ROWS_CHECKED = 100  # With more rows, the distinct ones are not counted.

_LEAST_WEIGHT = 1e-12  # of a row, relative to the mean weight
_ENCODING_POWER = 0.5  # the Box–Cox power of the response from which factors' level means are learned
_BOUND_TOLERANCE = 1e-9  # in scales: how far the transformation may move a value that is at a bound

# The quantiles of a discrete response may be rounded to its values.
_ROWS_PER_ATOM = 10  # A response is discrete if it has at least this many rows for each distinct value.
_ROUNDED_LOSS_RATIO = 0.985  # Rounding must cut the loss to this share, as it takes the coverage away from τ.

# The probes are the rows in which the importance of columns is measured.
_PROBE_CELLS = 20_000  # rows times columns
_FEWEST_PROBES = 30
_MOST_PROBES = 500


class Member(NamedTuple):
    """A member of the `stage` "centre" or "quantiles", with its mean check loss out of fold."""

    stage: str
    member: str
    weight: float
    check_loss: float


class Score(NamedTuple):
    """How one τ does out of fold. `coverage` is the share of responses at or below the quantile."""

    tau: float
    check_loss: float
    pseudo_r1: float
    coverage: float


@dataclass(frozen=True)
class _Stages:
    preparation: Preparation
    transform: Power
    centre: centre.Centre
    quantiles: quantiles.Stacked | quantiles.Monotone
    shifts: Array  # what calibration adds at each τ, in scales
    quiet: tuple[QuietCentre, ...] = ()
    unknowns: Unknowns | None = None
    masses: Masses | None = None

    def predict(self, X: Array, taus: Array) -> Array:
        features = self.preparation.apply(X)
        values, scale = self.quantiles.predict(features, self._locate(features))
        values = values + np.outer(scale, self.shifts)
        if self.unknowns and (has_unknown := self.unknowns.in_rows(X)).any():
            values[has_unknown] = self.unknowns.quantiles(X[has_unknown], taus, self._centre_and_scale)
        if self.masses:
            values = self.masses.stopped(values, taus)
        return self.transform.inverse(values)

    def _locate(self, features: Features) -> Located:
        located = self.centre.locate(features)
        for quiet in self.quiet:
            located = quiet.relocate(features, located)
        return located

    def _centre_and_scale(self, X: Array) -> tuple[Array, Array]:
        features = self.preparation.apply(X)
        located = self._locate(features)
        assert self.quantiles.scale  # which every model with `unknowns` has
        return located.centre, self.quantiles.scale.at(features, located.predictor)


@dataclass(frozen=True)
class Blend:
    """A model of the rising `taus`. Without `stages` it is the `marginal` quantiles, and `reason` may say why.

    Predictions stay within `bounds`, and go to the nearest of the `atoms` if there are any. The effects of any
    `events` are then added.
    """

    taus: Array
    marginal: Array
    bounds: tuple[float, float]
    probes: Array
    stages: _Stages | None = None
    atoms: Array | None = None
    members: tuple[Member, ...] = ()
    scores: tuple[Score, ...] = ()
    reason: str | None = None
    events: Events | None = None
    experience: Experience | None = None

    def predict(self, X: Array) -> Array:
        """A column for each τ."""
        predicted = np.tile(self.marginal, (len(X), 1))
        if self.stages is not None:
            for rows in blocks(len(X)):
                predicted[rows] = self.finished(self.stages.predict(X[rows], self.taus))
        return self.with_events(X, predicted)

    def with_events(self, X: Array, values: Array) -> Array:
        return self.events.added(X, values) if self.events else values

    def cautions(self, X: Array, names: Sequence[Any] | None, new_levels: Mapping[str, Any]) -> list[str]:
        """A message for each way in which these rows are unlike those that it learned from."""
        return self.experience.cautions(X, names, new_levels) if self.experience else []

    def finished(self, values: Array) -> Array:
        """The quantiles within the bounds, sorted in each row, and rounded to any atoms."""
        low, high = self.bounds
        tolerance = _BOUND_TOLERANCE * self.stages.transform.scale if self.stages else 0.0
        capped = np.where(values > high - tolerance, high, values)
        bounded = np.where(values < low + tolerance, low, capped)
        ordered = np.sort(bounded, axis=1)
        if self.atoms is None:
            return ordered
        midpoints = self.atoms[1:] / 2 + self.atoms[:-1] / 2
        return self.atoms[np.searchsorted(midpoints, ordered)]

    def member_frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.members, columns=Member._fields).set_index(["stage", "member"])

    def score_frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.scores).set_index("tau")

    @cached_property
    def importance(self) -> Array:
        """Each column's share of Sobol's total indices of the transformed quantiles, by Jansen's estimator.

        Both predictions of a pair have the column from other rows, so that neither is at a training row.
        """
        effects = np.zeros(self.probes.shape[1])
        if self.stages is None:
            return effects
        for j in {column.source for column in self.stages.preparation.columns}:
            pairs = np.vstack([self.probes, self.probes])
            pairs[:, j] = np.append(np.roll(self.probes[:, j], 1), np.roll(self.probes[:, j], 2))
            first, second = np.split(self.stages.transform(self.predict(pairs)), 2)
            effects[j] = np.mean((first - second) ** 2)
        total = effects.sum()
        return effects / total if total else effects


def fit_blend(
    problem: Problem,
    taus: Array,
    categorical: Collection[int],
    signs: Array,
    seed: int,
    progress: StageBar,
    workers: Workers,
) -> Blend:
    """Fit both stages and calibrate them. Every weight must be positive.

    `signs` has each column's monotone constraint.
    """
    random = np.random.default_rng(seed)
    grouping = with_copies_together(grouping_of(problem), problem.X, problem.y)
    order, folds = shuffle(len(problem.y), grouping, random)
    problem = problem.take(order)
    X = problem.X
    weights = problem.row_weights() / problem.row_weights().max()
    weights = np.maximum(weights / weights.mean(), _LEAST_WEIGHT)
    events = find_events(X, problem.y, weights, folds, categorical, signs, taus, random)
    ordinary_y = problem.y - events.effects(X) if events else problem.y
    y = without_strays(ordinary_y)
    marginal = quantile(y, taus, problem.weights)
    blend = Blend(taus, marginal, bounds=(y.min(), y.max()), probes=_probes(X), events=events)

    constant = _scored(blend, blend.predict(X), problem.y, weights)
    if y.min() == y.max() or not X.shape[1]:
        return constant
    if reason := _why_too_few(X, y):
        return replace(constant, reason=reason)
    encoding_target = winsorised(Power.of(y, _ENCODING_POWER)(y))
    preparation, features = Preparation.learn(X, encoding_target, weights, folds, categorical, signs, random)
    if not preparation.columns:
        return replace(
            constant,
            reason="every predictor is constant, or is a factor whose levels each belong to one row or cluster",
        )

    rows = Training(features, y, weights, folds)
    transform, centre_model, located, design_effect = centre.fit_centre(rows, random, progress, workers)
    rows = rows.first(MAX_OUT_OF_FOLD_ROWS)._replace(design_effect=design_effect)
    progress.begin("scale")
    scale, quiet, located = fit_scale_and_quiet_centres(rows, transform, located, random, progress, workers)
    second = _fit_quantiles(rows, transform, centre_model, located, scale, taus, random, progress, workers)
    masses = Masses.of(transform(rows.y), rows.weights, mean_residual=scale.model.unit)
    shifts = calibrating_shifts(transform(rows.y), second.values, scale.values, taus, rows, masses)
    values = transform.inverse(masses.stopped(second.values + np.outer(scale.values, shifts), taus))

    head = slice(MAX_OUT_OF_FOLD_ROWS)
    observed = rows._replace(y=ordinary_y[head])  # with the strays where they were
    used = {column.source for column in preparation.columns}
    standard = (transform(rows.y) - located.centre) / scale.values
    unknowns = Unknowns.learn(X, rows, standard, categorical, used, random)
    blend = replace(
        blend,
        stages=_Stages(preparation, transform, centre_model, second.model, shifts, quiet, unknowns, masses),
        members=_members(blend, transform, centre_model, located, second, observed),
        experience=Experience.of(X, categorical, used, clusters=None if folds.are_blocks else folds.groups),
    )
    blend = _rounded_if_better(blend, y, values, rows)
    return _scored(blend, blend.with_events(X[head], blend.finished(values)), problem.y[head], rows.weights)


def _probes(X: Array) -> Array:
    count = np.clip(_PROBE_CELLS // max(X.shape[1], 1), _FEWEST_PROBES, _MOST_PROBES)
    return X[: int(count)].copy()


def _why_too_few(X: Array, y: Array) -> str | None:
    """Why the rows are too few for cross-validation, or None if they are enough."""
    if len(y) < _FEWEST_ROWS:
        return f"a blend takes at least {_FEWEST_ROWS} rows"
    if len(y) > _MOST_ROWS_CHECKED:
        return None
    distinct = len(np.unique(np.column_stack([np.nan_to_num(X), y]), axis=0))
    if distinct < min(_FEWEST_DISTINCT_ROWS, X.shape[1]):
        return f"{distinct} distinct rows are too few for {X.shape[1]:,} predictors"
    return None


class _SecondStage(NamedTuple):
    """The model of the quantiles, with its `values` out of fold.

    `members` has each member's name, weight and out-of-fold quantiles.
    """

    model: quantiles.Stacked | quantiles.Monotone
    values: Array
    members: list[tuple[str, float, Array]]


def _fit_quantiles(
    rows: Training,
    transform: Power,
    centre_model: centre.Centre,
    located: Located,
    scale: quantiles.FittedScale,
    taus: Array,
    random: np.random.Generator,
    progress: StageBar,
    workers: Workers,
) -> _SecondStage:
    if centre_model.forest is None:  # There are monotone constraints.
        progress.begin("monotone quantiles")
        monotone, values = quantiles.fit_monotone(
            rows, transform, located.centre, scale, taus, random, progress, workers
        )
        return _SecondStage(monotone, values, [("monotone trees", 1.0, values)])
    stacked, by_member = quantiles.fit_stacked(
        rows, transform, located, scale, centre_model.forest, taus, random, progress, workers
    )
    values = (by_member * stacked.weights).sum(axis=2)
    mean_weights = stacked.weights.mean(axis=0)
    members = [(name, mean_weights[k], by_member[:, :, k]) for k, name in enumerate(quantiles.MEMBERS)]
    return _SecondStage(stacked, values, members)


def _rounded_if_better(blend: Blend, y: Array, values: Array, rows: Training) -> Blend:
    """A discrete response's quantiles are among its values, so round to those if it clearly lowers the loss."""
    atoms = np.unique(y)
    if len(atoms) > len(y) / _ROWS_PER_ATOM:
        return blend
    rounded = replace(blend, atoms=atoms)
    plain_loss = _mean_loss(blend.finished(values), blend.taus, rows)
    rounded_loss = _mean_loss(rounded.finished(values), blend.taus, rows)
    return rounded if rounded_loss < _ROUNDED_LOSS_RATIO * plain_loss else blend


def _members(
    blend: Blend,
    transform: Power,
    centre_model: centre.Centre,
    located: Located,
    second: _SecondStage,
    observed: Training,
) -> tuple[Member, ...]:
    """Each member's weight and loss. A member of the centre is scored as a median."""
    members = []
    for k, weight in enumerate(centre_model.weights):
        medians = np.clip(transform.inverse(located.members[:, k]), *blend.bounds)
        loss = _mean_loss(medians[:, None], np.array([0.5]), observed)
        members.append(Member("centre", centre.MEMBERS[k], float(weight), loss))
    for name, weight, values in second.members:
        predicted = np.clip(transform.inverse(values), *blend.bounds)
        loss = _mean_loss(predicted, blend.taus, observed)
        members.append(Member("quantiles", name, float(weight), loss))
    return tuple(members)


def _mean_loss(values: Array, taus: Array, rows: Training) -> float:
    losses = [check_loss(rows.y - values[:, k], tau, rows.weights) for k, tau in enumerate(taus)]
    return float(np.mean(losses) / rows.weights.sum())


def _scored(blend: Blend, values: Array, y: Array, weights: Array) -> Blend:
    """The blend with the scores of these out-of-fold quantiles."""
    weights = weights / weights.sum()
    scores = []
    for tau, predicted, constant in zip(blend.taus.tolist(), values.T, blend.marginal, strict=True):
        loss = check_loss(y - predicted, tau, weights)
        baseline = check_loss(y - constant, tau, weights)
        pseudo_r1 = 1 - loss / baseline if baseline else np.nan
        coverage = float(weights @ (y <= predicted))
        scores.append(Score(tau, loss, pseudo_r1, coverage))
    return replace(blend, scores=tuple(scores))
