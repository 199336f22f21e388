"""Rare events: a few rows that one predictor singles out, and whose responses all lie far to one side.

The members are built to resist outliers, so they would ignore such rows. Each event's effect is therefore taken off
its responses before the fit, and added to its predictions afterwards.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc, chdtrc, ndtri, stdtrit

from qrbench.arrays.boundary import Array
from qrbench.arrays.spread import robust_centre_and_scale
from qrbench.methods.blend.additive import RidgeDesign
from qrbench.methods.blend.centre import screened_columns
from qrbench.methods.blend.features import MANY_LEVELS, Preparation, Training
from qrbench.methods.blend.folds import Folds
from qrbench.methods.blend.transforms import Power, winsorised

# How many rows an event has. The members learn a more frequent one by themselves.
_FEWEST_ROWS = 2
_FEW_ROWS = 10  # So many are rare in any table that has the next number of rows for each of them.
_LEAST_ROWS_PER_EVENT_ROW = 15
_ROWS_PER_EVENT_ROW = 150  # in a large table

# What makes some rows an event. Their residuals are those of a pilot model, which is blind to rare values.
_PILOT_ROWS = 2000
_USUAL_QUANTILE = 0.9  # of the absolute residuals
_FAR = 2.5  # times that quantile, which is about 4 standard deviations of a normal
_LEAST_FAR_SHARE = 0.8  # of the event's rows
_MOST_SPREAD_SHARE = 0.5  # the standard deviation of its residuals, as a share of its effect
_FALSE_EVENT_CHANCE = 0.01  # in one fit
# An event at one end of a number's range must begin with a jump: the rows next to it have none of its effect.
_NEIGHBOURS = 3
_MOST_NEIGHBOUR_SHARE = 0.2  # of the effect, which neither they nor the usual rows may reach

_NOISIER_CHANCE = 0.01  # that an event with the usual noise is taken to have more


class _Rule(NamedTuple):
    """The rows whose value in the column is from `low` to `high`. If those are NaN, the rows in which it is missing."""

    column: int
    low: float
    high: float

    def holds(self, X: Array) -> Array:
        values = X[:, self.column]
        if np.isnan(self.low):
            return np.isnan(values)
        return (self.low <= values) & (values <= self.high)


class _Candidate(NamedTuple):
    """The `rows` of a rule, and if it is an end of a number's range, the `neighbours` just outside it."""

    rule: _Rule
    rows: Array
    neighbours: Array


class _Event(NamedTuple):
    """`effect` is what it adds to the median, and `shifts` what it adds to each quantile."""

    rule: _Rule
    effect: float
    shifts: Array


@dataclass(frozen=True)
class Events:
    """With their effects, quantiles stay within `bounds`."""

    found: list[_Event]
    bounds: tuple[float, float]

    def effects(self, X: Array) -> Array:
        return np.sum([event.effect * event.rule.holds(X) for event in self.found], axis=0)

    def added(self, X: Array, quantiles: Array) -> Array:
        """The quantiles of these rows, from those that they would have without the events."""
        for event in self.found:
            quantiles = quantiles + np.outer(event.rule.holds(X), event.shifts)
        return np.sort(np.clip(quantiles, *self.bounds), axis=1)


def find_events(
    X: Array,
    y: Array,
    weights: Array,
    folds: Folds,
    categorical: Collection[int],
    signs: Array,
    taus: Array,
    random: np.random.Generator,
) -> Events | None:
    """The events among shuffled rows, if there are any. No row is in two."""
    most_rows = min(len(y) // _LEAST_ROWS_PER_EVENT_ROW, max(_FEW_ROWS, len(y) // _ROWS_PER_EVENT_ROW))
    if most_rows < _FEWEST_ROWS or y.min() == y.max() or not X.shape[1]:
        return None
    standardise = Power.of(y, power=1.0)
    blind = np.column_stack([_blinded(column, j in categorical, most_rows) for j, column in enumerate(X.T)])
    pilot = partial(_pilot_residuals, blind, standardise(y), weights, categorical, random)
    candidates = [
        candidate
        for j, column in enumerate(X.T)
        for candidate in _candidates(j, column, j in categorical, signs[j], most_rows)
    ]
    chosen = _chosen(candidates, pilot(np.arange(len(y))), folds, signs)
    if not chosen:
        return None

    # The events' own rows bend the pilot, so their effects are measured from one that is fitted without them.
    residual = pilot(np.delete(np.arange(len(y)), np.concatenate([each.rows for each in chosen])))
    _, noise = robust_centre_and_scale(residual)
    found = []
    for rule, rows, _ in chosen:
        effect = standardise.scale * float(np.median(residual[rows]))
        if not (y % 1).any():  # Counts stay whole.
            effect = float(np.round(effect))
        shifts = effect + standardise.scale * _widening(residual[rows], noise, taus)
        if direction := _allowed_direction(rule, signs):
            shifts = direction * np.maximum(direction * shifts, 0)
        found.append(_Event(rule, effect, shifts))
    return Events(found, _hard_bounds(y))


def _chosen(candidates: list[_Candidate], residual: Array, folds: Folds, signs: Array) -> list[_Candidate]:
    """The candidates that chance does not explain, the clearest first, as long as they share no row."""
    far = _FAR * np.quantile(np.abs(residual), _USUAL_QUANTILE)
    chances = np.array([_chance(candidate, residual, far, folds) for candidate in candidates])
    chosen = []
    is_taken = np.zeros(len(residual), bool)
    for place in np.argsort(chances, kind="stable"):
        if chances[place] * len(candidates) > _FALSE_EVENT_CHANCE:
            break
        candidate = _plainest(candidates, chances, place)
        breaks_constraint = (
            _allowed_direction(candidate.rule, signs) * np.median(residual[candidate.rows]) < 0
        )
        if not (breaks_constraint or is_taken[candidate.rows].any()):
            is_taken[candidate.rows] = True
            chosen.append(candidate)
    return chosen


def _pilot_residuals(
    X: Array,
    y: Array,
    weights: Array,
    categorical: Collection[int],
    random: np.random.Generator,
    usable: Array,
) -> Array:
    """Every row's residual, about their median, from an additive model of the first `usable` rows."""
    rows = usable[:_PILOT_ROWS]
    target = winsorised(y[rows])
    folds = Folds.of_shuffled(len(rows))
    unconstrained = np.zeros(X.shape[1], int)
    preparation, features = Preparation.learn(
        X[rows], target, weights[rows], folds, categorical, unconstrained, random
    )
    columns = screened_columns(Training(features, target, weights[rows], folds))
    additive, left_out = RidgeDesign(features.only(columns), weights[rows], folds).fit(target)
    predicted = additive.predict(preparation.apply(X).only(columns))
    predicted[rows] = left_out
    residual = y - predicted
    return residual - np.median(residual)


def _blinded(column: Array, is_factor: bool, most_rows: int) -> Array:
    """The column with its commonest value in place of each rare level, flag or missing value."""
    values, codes, counts = np.unique(column, return_inverse=True, return_counts=True)
    is_rare = counts <= most_rows
    if not is_factor and len(values) > MANY_LEVELS:
        is_rare &= np.isnan(values)
    return np.where(is_rare[codes], values[counts.argmax()], column)


def _candidates(j: int, column: Array, is_factor: bool, sign: int, most_rows: int) -> Iterator[_Candidate]:
    """Each rare level, a rare missing value, and each rare end of a number's range."""
    order = np.argsort(column, kind="stable")
    values, starts, counts = np.unique(column[order], return_index=True, return_counts=True)
    are_levels = is_factor or (len(values) <= MANY_LEVELS and not sign)
    is_rare = (counts >= _FEWEST_ROWS) & (counts <= most_rows) & (are_levels | np.isnan(values))
    for value, start, count in zip(values[is_rare], starts[is_rare], counts[is_rare], strict=True):
        yield _Candidate(_Rule(j, value, value), order[start : start + count].copy(), neighbours=np.arange(0))
    if is_factor:
        return
    rising = order[~np.isnan(column[order])]
    ends = slice(most_rows + _NEIGHBOURS)
    for edge, rows, neighbours in _ends(column, rising[ends].copy()):
        yield _Candidate(_Rule(j, -np.inf, edge), rows, neighbours)
    for edge, rows, neighbours in _ends(column, rising[::-1][ends].copy()):
        yield _Candidate(_Rule(j, edge, np.inf), rows, neighbours)


def _ends(column: Array, inwards: Array) -> Iterator[tuple[float, Array, Array]]:
    """For rows in order from one end, each place to cut them, with the rows before it and the next few."""
    values = column[inwards]
    counts = np.flatnonzero(values[1:] != values[:-1]) + 1
    for count in counts[(counts >= _FEWEST_ROWS) & (counts <= len(inwards) - _NEIGHBOURS)]:
        edge = values[count - 1] / 2 + values[count] / 2
        yield edge, inwards[:count], inwards[count : count + _NEIGHBOURS]


def _chance(candidate: _Candidate, residual: Array, far: float, folds: Folds) -> float:
    """The chance that rows drawn at random would lie as far out. It is 1 unless they look like an event."""
    if len(candidate.neighbours) and abs(residual[candidate.rows[-1]]) <= far:  # It begins with no jump.
        return 1.0
    of_rows = residual[candidate.rows]
    if np.count_nonzero(np.abs(of_rows) > far) < _LEAST_FAR_SHARE * len(of_rows):
        return 1.0
    effect = np.median(of_rows)
    side = np.sign(effect)
    is_far = side * of_rows > far
    if is_far.mean() < _LEAST_FAR_SHARE or of_rows.std() > _MOST_SPREAD_SHARE * abs(effect):
        return 1.0
    if len(candidate.neighbours):
        nearby = max(far, np.abs(residual[candidate.neighbours]).max())
        if nearby > _MOST_NEIGHBOUR_SHARE * abs(effect):
            return 1.0
    share_as_far = np.mean(side * residual >= (side * of_rows[is_far]).min())
    far_count = _independent_count(candidate.rows[is_far], folds)
    if far_count < _FEWEST_ROWS:
        return 1.0
    return float(bdtrc(far_count - 1, _independent_count(candidate.rows, folds), share_as_far))


def _independent_count(rows: Array, folds: Folds) -> int:
    """Copies of one outlier, or the rows of one cluster, count once."""
    if folds.groups is None or folds.are_blocks:
        return len(rows)
    return len(np.unique(folds.groups[rows]))


def _plainest(candidates: list[_Candidate], chances: Array, place: int) -> _Candidate:
    """Of the rules that single out the same rows, a level or a flag is likelier the cause than an end of a range."""
    rows = set(candidates[place].rows)
    alike = [candidates[k] for k in np.flatnonzero(chances == chances[place])]
    return min((each for each in alike if set(each.rows) == rows), key=lambda each: len(each.neighbours))


def _widening(of_rows: Array, noise: float, taus: Array) -> Array:
    """What each quantile needs beyond the usual `noise`, for the effect's own error and for any greater spread."""
    count = len(of_rows)
    if count > _FEW_ROWS:  # The members can learn their spread.
        return np.zeros(len(taus))
    inflation = np.sqrt(1 + np.pi / 2 / count)  # A median has π/2 times the variance of a mean.
    usual = noise * ndtri(taus)
    spread = of_rows.std(ddof=1)
    if chdtrc(count - 1, (count - 1) * (spread / noise) ** 2) > _NOISIER_CHANCE:
        return (inflation - 1) * usual
    return inflation * spread * stdtrit(count - 1, taus) - usual


def _allowed_direction(rule: _Rule, signs: Array) -> int:
    """The sign that a monotone constraint asks of the rule's effect, or 0 if it may have either."""
    if np.isnan(rule.low):
        return 0
    return int(signs[rule.column]) * (1 if rule.high == np.inf else -1)


def _hard_bounds(y: Array) -> tuple[float, float]:
    """An event's few rows do not show how far it can go. But an extreme that recurs, such as no sales, is a limit."""
    low = y.min() if np.count_nonzero(y == y.min()) > 1 else -np.inf
    high = y.max() if np.count_nonzero(y == y.max()) > 1 else np.inf
    if y.min() >= 0:
        low = max(low, 0.0)
    return low, high
