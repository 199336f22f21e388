"""The doubly regularized quantile regression path (Choi and Kim, 2008). See `homotopy` for its steps."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from qrbench.arrays.boundary import Array, Names
from qrbench.errors import InputError
from qrbench.solvers.fits import LinearFit
from qrbench.solvers.lp.certificate import audit
from qrbench.solvers.lp.conditioning import standardise
from qrbench.solvers.lp.support import is_unique_fit
from qrbench.solvers.numerics import homotopy
from qrbench.solvers.numerics.homotopy import ARRIVED, GOING, LAMBDA, SIZE, TRUE, TWIN, Data, Log, State
from qrbench.solvers.numerics.tiles import RowSource
from qrbench.solvers.problem import Problem

_SHIFT = 1e-11  # of the twin problem's data
_GAP = 1e-7  # that a point of the path must reach, after thousands of updates
_BATCH = 128  # events between fresh factorisations, at the least


class _Trail(NamedTuple):
    """The ends of the path's straight pieces, in the solver's units.

    Point k has the free pairs `pairs[starts[k]:starts[k + 1]]`. Each other pair has the value that its last
    event left it with, or else its first value.
    """

    l1: Array
    starts: Array
    pairs: Array
    values: Array
    events: Array
    event_values: Array
    first_values: Array

    def point(self, k: int) -> Array:
        value = self.first_values.copy()
        own = slice(self.starts[k], self.starts[k + 1])
        happened = self.events[: k + 1] >= 0
        value[self.events[: k + 1][happened]] = self.event_values[: k + 1][happened]  # the last one stays
        value[self.pairs[own]] = self.values[own]
        return value


@dataclass(frozen=True, eq=False)
class L1Path:
    """The solution for every l1 ≥ 0, at one τ and l2.

    `l1` holds the breakpoints, falling from the first at which every slope is zero to 0. Between two of
    them the solution is linear in l1, or constant if l2 is 0.
    """

    l1: Array
    converged: bool
    _problem: Problem = field(repr=False)
    _kept: Array = field(repr=False)
    _centre: Array = field(repr=False)
    _scale: Array = field(repr=False)
    _trail: _Trail = field(repr=False)
    feature_names: Names | None = field(default=None, repr=False)

    def at(self, l1: float) -> LinearFit:
        """The certified fit at this penalty. Where there are several, it is the one with the least ‖b‖₁."""
        if not (isinstance(l1, (int, float, np.number)) and 0 <= l1 < math.inf):
            raise InputError(f"l1 must be one finite number, 0 or more, not {l1!r}.")
        fit = self.candidate(l1)
        return replace(fit, unique=is_unique_fit(replace(self._problem, l1=float(l1)), fit))

    def candidate(self, l1: float) -> LinearFit:
        """`at` without `unique`, which costs more than the rest, for a search over many l1."""
        problem = replace(self._problem, l1=float(l1))
        trail = self._trail
        p = len(self._scale) - 1
        k = min(int(np.searchsorted(-trail.l1, -l1)), len(trail.l1) - 1)
        value = trail.point(k)
        if k and trail.l1[k] < l1:
            value += (l1 - trail.l1[k]) / (trail.l1[k - 1] - trail.l1[k]) * (trail.point(k - 1) - value)
        m = p + problem.intercept
        scaled = np.where(np.abs(value[:m]) < 1e-13, 0.0, value[:m]) * self._scale[p]
        coef = scaled[m - p :] / self._scale[:p]
        dual = np.zeros(len(problem.y))
        dual[self._kept] = value[m:]
        intercept, objective, gap = audit(problem, self._centre, scaled[0] * problem.intercept, coef, dual)
        return LinearFit(
            tau=problem.tau,
            n_features=p,
            intercept=intercept,
            coef=coef,
            objective=objective,
            iterations=k,
            converged=gap <= _GAP,
            gap=gap,
            dual=dual,
            feature_names=self.feature_names,
        )


def solve(problem: Problem) -> LinearFit:
    """Follow the path down to the problem's l1."""
    return path(problem).at(problem.l1)


def path(problem: Problem) -> L1Path:
    """The path from the constant fit down to the problem's l1."""
    kept = np.arange(len(problem.y)) if problem.weights is None else np.flatnonzero(problem.weights)
    part = problem.take(kept)
    p = problem.X.shape[1]
    weights = part.row_weights()
    columns, y, centre, scale = standardise(
        *RowSource.of(part)[:4], p, part.intercept, part.l2 / weights.sum(), 0
    )
    unit = scale[:p].min(initial=np.inf) if p else 1.0  # l1 = unit·λ
    unpenalised = np.zeros(int(part.intercept))
    # The same shifts every time, so that a path is repeatable.
    shifts = _SHIFT * np.random.default_rng(0).uniform(-1, 1, (4, len(y) + len(columns))) * [[[0]], [[1]]]
    data = Data(
        columns,
        np.ascontiguousarray(columns.T),
        np.append(unpenalised, part.l2 * scale[p] / scale[:p] ** 2),
        np.append(unpenalised, unit / scale[:p]),
        (part.tau - 1) * weights * (1 + shifts[:, 0, : len(y)]),
        part.tau * weights * (1 + shifts[:, 1, : len(y)]),
    )
    offsets = np.hstack(
        [shifts[:, 2, : len(columns)] * weights.mean(), y + shifts[:, 3, : len(y)] * (1 + np.abs(y))]
    )
    state = _start(data, offsets, part)
    floor = 1e-10 * part.tail * weights.mean()
    trail, status = _follow(data, state, offsets, problem.l1 / unit, floor, unit)
    # The caller may change its arrays later, and `at` certifies against them.
    own = problem.take(np.arange(len(problem.y)))
    return L1Path(
        _breakpoints(trail, int(part.intercept), len(columns)),
        status == ARRIVED,
        own,
        kept,
        centre,
        scale,
        trail,
    )


def _start(data: Data, offsets: Array, problem: Problem) -> State:
    """The constant fit, at a λ so large that no column is about to join."""
    m, n = data.columns.shape
    capacity = m + 3 + min(n, m) if problem.l2 else 2 * min(n, m) + 3
    state = State(
        value=np.zeros((2, m + n)),
        level=np.empty((2, m + n)),
        lam=np.empty(2),
        side=np.zeros(m + n),
        free=np.zeros(m + n, np.bool_),
        slots=np.full(capacity, LAMBDA),
        inverse=np.empty((capacity, capacity)),
        counters=np.array([1, LAMBDA, -1]),
    )
    y = offsets[TWIN, m:]
    state.side[m:] = np.where(y > 0, 1.0, -1.0)
    if problem.intercept:  # the elbow is the row at the quantile, whose α takes up what the others leave
        order = np.argsort(y)
        totals = np.cumsum((data.upper - data.lower)[TWIN, order])
        place = min(np.searchsorted(totals, data.upper[TWIN].sum() + offsets[TWIN, 0]), n - 1)
        state.side[m + order] = np.where(np.arange(n) > place, 1.0, -1.0)
        state.slots[1:3] = (0, m + order[place])
        state.counters[SIZE] = 3
        state.free[state.slots[1:3]] = True
    state.value[:, m:] = np.where(state.side[m:] > 0, data.upper, data.lower)
    state.lam[:] = 0.0
    _refresh(data, state, offsets)
    priced = data.price > 0
    state.lam[:] = 1 + 2 * np.abs(state.level[TWIN, :m][priced] / data.price[priced]).max(initial=0.0)
    return state


def _refresh(data: Data, state: State, offsets: Array) -> None:
    """Factor afresh, and take out the error that the updates have left in the free variables."""
    m = len(data.columns)
    size = state.counters[SIZE]
    inverse = np.linalg.inv(homotopy.system(data, state))
    pairs = state.slots[1:size]
    state.inverse[:size, :size] = inverse

    def levels() -> Array:
        return offsets + np.hstack([state.value[:, m:] @ data.rows, -state.value[:, :m] @ data.columns])

    errors = levels()
    errors[:, :m] -= data.ridge * state.value[:, :m] + np.outer(state.lam, state.side[:m] * data.price)
    errors[:, m:] *= -1
    correction = -errors[:, pairs] @ inverse[1:]
    state.lam[:] += correction[:, 0]
    state.value[:, pairs] += correction[:, 1:]
    state.level[:] = levels()


def _follow(
    data: Data, state: State, offsets: Array, stop: float, floor: float, unit: float
) -> tuple[_Trail, int]:
    first = state.value[TRUE].copy()
    pieces = [
        (state.lam[:1].copy(), np.zeros(1, int), np.empty(0, int), np.empty(0), np.array([-1]), np.zeros(1))
    ]
    status = GOING if state.lam[TRUE] > stop else ARRIVED
    budget = 200 * sum(data.columns.shape) + 1000
    while status == GOING and budget > 0:
        batch = max(_BATCH, state.counters[SIZE])
        width = min(len(state.slots), state.counters[SIZE] + batch)
        integers = np.empty((2, batch), np.int64)
        floats = np.empty((2, batch))
        log = Log(
            floats[0],
            integers[0],
            np.empty((batch, width), np.int32),
            np.empty((batch, width)),
            integers[1],
            floats[1],
        )
        count, status = homotopy.advance(data, state, stop, floor, log)
        log = Log(*(array[:count] for array in log))
        filled = np.arange(width) < log.size[:, None]
        pieces.append((log.lam, log.size, log.pairs[filled], log.values[filled], log.event, log.event_value))
        budget -= count
        if status == GOING:
            try:
                _refresh(data, state, offsets)
            except np.linalg.LinAlgError:
                break
    lam, sizes, pairs, values, events, event_values = map(np.concatenate, zip(*pieces, strict=True))
    # Where only β moves, λ differs from event to event by rounding alone.
    lam = np.maximum(np.minimum.accumulate(lam), stop)
    falls = np.append(True, lam[1:] < lam[:-1] * (1 - 1e-11))
    l1 = unit * lam[np.maximum.accumulate(np.where(falls, np.arange(len(lam)), 0))]
    return _Trail(l1, np.append(0, np.cumsum(sizes)), pairs, values, events, event_values, first), status


def _breakpoints(trail: _Trail, first_slope: int, m: int) -> Array:
    moved = (trail.pairs >= first_slope) & (trail.pairs < m) & (np.abs(trail.values) >= 1e-13)
    if not moved.any():
        return trail.l1[-1:]
    last_constant = np.searchsorted(trail.starts, np.argmax(moved), side="right") - 2
    return np.unique(trail.l1[last_constant:])[::-1]
