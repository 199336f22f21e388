"""The whole blend: its two stages, the calibration of their quantiles, and what it reports of itself."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from qrbench.arrays.boundary import Array
from qrbench.methods.blend import centre, quantiles
from qrbench.methods.blend.boosting import JUDGED
from qrbench.methods.blend.features import Preparation, Training
from qrbench.methods.blend.progress import Progress
from qrbench.methods.blend.transforms import Power, winsorised, without_strays
from qrbench.solvers.numerics.tiles import blocks
from qrbench.solvers.problem import Problem, check_loss, quantile

_FEWEST_ROWS = 10
_WORTH = 0.985  # of the loss. Rounding must gain this much, as it takes the coverage away from τ
_ROUNDING = 1e-9  # in scales: what the transformation may move a value that is at a bound
_PROBES = 500  # the most rows in which the importance of columns is measured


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
    shifts: Array  # that calibrate each τ, in scales

    def predict(self, X: Array) -> Array:
        features = self.preparation.apply(X)
        values, scale = self.quantiles.predict(features, self.centre.locate(features))
        return self.transform.inverse(values + np.outer(scale, self.shifts))


@dataclass(frozen=True)
class Blend:
    """A model of the rising `taus`. Without `stages` it is the `marginal` quantiles, and `reason` may say why.

    Predictions stay within `bounds`, and go to the nearest of the `atoms` if there are any.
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

    def predict(self, X: Array) -> Array:
        """A column for each τ."""
        predicted = np.tile(self.marginal, (len(X), 1))
        for rows in blocks(len(X)) if self.stages else ():
            predicted[rows] = self.finished(self.stages.predict(X[rows]))  # type: ignore[union-attr]
        return predicted

    def finished(self, values: Array) -> Array:
        low, high = self.bounds
        atoms = self.atoms
        near = _ROUNDING * self.stages.transform.scale if self.stages else 0.0
        values = np.sort(
            np.where(values < low + near, low, np.where(values > high - near, high, values)), axis=1
        )
        return values if atoms is None else atoms[np.searchsorted(atoms[1:] / 2 + atoms[:-1] / 2, values)]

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
        for j in {each.source for each in self.stages.preparation.columns}:
            pairs = np.vstack([self.probes, self.probes])
            pairs[:, j] = np.append(np.roll(self.probes[:, j], 1), np.roll(self.probes[:, j], 2))
            first, second = np.split(self.stages.transform(self.predict(pairs)), 2)
            effects[j] = np.mean((first - second) ** 2)
        return effects / (effects.sum() or 1.0)


def fit_blend(
    problem: Problem,
    taus: Array,
    categorical: Collection[int],
    signs: Array,
    seed: int,
    progress: Progress,
) -> Blend:
    """Every weight must be positive. `signs` has each column's monotone constraint."""
    random = np.random.default_rng(seed)
    problem = problem.take(random.permutation(len(problem.y)))
    X = problem.X
    y = without_strays(problem.y)
    weights = problem.row_weights() / problem.row_weights().max()
    probes = X[: int(np.clip(20_000 // max(X.shape[1], 1), 30, _PROBES))].copy()
    blend = Blend(taus, quantile(y, taus, problem.weights), (y.min(), y.max()), probes)
    weights = np.maximum(weights / weights.mean(), 1e-12)
    constant = _scored(blend, np.tile(blend.marginal, (len(y), 1)), problem.y, weights)
    if y.min() == y.max() or not X.shape[1]:
        return constant
    if reason := _too_few(X, y):
        return replace(constant, reason=reason)
    preparation, features = Preparation.learn(
        X, winsorised(Power.of(y, 0.5)(y)), weights, categorical, signs, random
    )
    if not preparation.columns:
        return replace(constant, reason="every predictor is constant, or is a factor that repeats no level")
    rows = Training(features, y, weights)
    transform, middle, located = centre.fit_centre(rows, random, progress)
    rows = rows.take(slice(JUDGED))
    observed = rows._replace(y=problem.y[:JUDGED])
    members = [
        _member("centre", name, weight, blend, transform.inverse(own)[:, None], np.array([0.5]), observed)
        for name, weight, own in zip(centre.MEMBERS, middle.weights, located.members.T, strict=False)
    ]
    model: quantiles.Stacked | quantiles.Monotone
    if middle.forest:
        model, each, scale = quantiles.fit_stacked(
            rows, transform, located, middle.forest, taus, random, progress
        )
        values = (each * model.weights).sum(axis=2)
        parts = zip(quantiles.MEMBERS, model.weights.mean(axis=0), each.transpose(2, 0, 1), strict=True)
    else:
        progress.begin("monotone quantiles")
        model, values = quantiles.fit_monotone(rows, transform, located.centre, taus, random, progress)
        scale = np.ones(len(values))
        parts = zip(["monotone trees"], [1.0], [values], strict=True)
    members += [
        _member("quantiles", name, weight, blend, transform.inverse(own), taus, observed)
        for name, weight, own in parts
    ]
    errors = (transform(rows.y)[:, None] - values) / scale[:, None]
    levels = np.clip(taus + (taus - 0.5) / len(errors), 0, 1)  # the rank τ(n + 1), as in conformal prediction
    shifts = np.array([quantile(own, tau, rows.weights) for own, tau in zip(errors.T, levels, strict=True)])
    values = transform.inverse(values + np.outer(scale, shifts))
    blend = replace(
        blend, stages=_Stages(preparation, transform, middle, model, shifts), members=tuple(members)
    )
    if len(atoms := np.unique(y)) <= len(y) / 10:  # a discrete response's quantiles are among its values
        rounded = replace(blend, atoms=atoms)
        before, after = (_mean_loss(each.finished(values), taus, rows) for each in (blend, rounded))
        blend = rounded if after < _WORTH * before else blend
    return _scored(blend, blend.finished(values), observed.y, rows.weights)


def _too_few(X: Array, y: Array) -> str | None:
    """Why cross-validation has nothing to go by, if so."""
    if len(y) < _FEWEST_ROWS:
        return f"a blend takes at least {_FEWEST_ROWS} rows"
    if len(y) > 10 * _FEWEST_ROWS:
        return None
    distinct = len(np.unique(np.column_stack([np.nan_to_num(X), y]), axis=0))
    if distinct < min(2 * _FEWEST_ROWS, X.shape[1]):
        return f"{distinct} distinct rows are too few for {X.shape[1]:,} predictors"
    return None


def _member(
    stage: str, name: str, weight: float, blend: Blend, values: Array, taus: Array, rows: Training
) -> Member:
    return Member(stage, name, float(weight), _mean_loss(np.clip(values, *blend.bounds), taus, rows))


def _mean_loss(values: Array, taus: Array, rows: Training) -> float:
    losses = [check_loss(rows.y - own, tau, rows.weights) for own, tau in zip(values.T, taus, strict=True)]
    return float(np.mean(losses) / rows.weights.sum())


def _scored(blend: Blend, values: Array, y: Array, weights: Array) -> Blend:
    scores = []
    weights = weights / weights.sum()
    for tau, own, constant in zip(blend.taus.tolist(), values.T, blend.marginal, strict=True):
        loss = check_loss(y - own, tau, weights)
        baseline = check_loss(y - constant, tau, weights)
        scores.append(
            Score(tau, loss, 1 - loss / baseline if baseline else np.nan, float(weights @ (y <= own)))
        )
    return replace(blend, scores=tuple(scores))
