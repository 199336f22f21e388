"""Following the solution of the doubly regularized problem as l1 falls.

The source is Choi and Kim (2008), "The doubly regularized quantile regression", Section 2.2.

Every column and every row is a *pair*: a variable, and an equation that holds while that variable is free.

    pair        variable   its equation                         while not free
    column j    βⱼ         xⱼ′α − ridgeⱼβⱼ = λ·signⱼ·priceⱼ     βⱼ = 0
    row i       αᵢ         xᵢ′β = yᵢ                            αᵢ is at the bound of its side

The free columns are the paper's V (the intercept is one, at no price) and the free rows its elbow set E.
With λ they have one unknown more than equations, so the solutions form a line. An event ends it: a free
variable meets its bound, or another pair's equation starts to hold. The next line keeps that constraint
and releases the other one of the same pair. This is Eq. 2.6 with the released constraint as its last row
in place of Δs = 1, which also covers the stretches where s stands still and only λ moves.

The system's inverse is updated from event to event. Slot 0 holds λ and the released constraint, and each
other slot a free pair's variable and equation.

Ties are broken by following a twin problem whose data is shifted by tiny, uneven amounts. The twin picks
the events, and the true problem goes through the same ones, some at a distance of zero.
"""

from typing import NamedTuple

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.solvers.numerics.compiled import ZERO, kernel, simd_kernel
from qrbench.solvers.numerics.linalg import add_scaled, combine, dot
from qrbench.solvers.numerics.native import heed_signals

TRUE, TWIN = range(2)
GOING, ARRIVED, STUCK = range(3)
SIZE, RELEASED, HEADING = range(3)  # the entries of `State.counters`
LAMBDA = -1  # in place of a pair
_ZERO_RATE = 1e-10  # relative to the largest rate: a smaller one is rounding


class Data(NamedTuple):
    """Pairs are numbered columns first. Arrays with a leading axis of two are for the truth and the twin."""

    columns: Array
    rows: Array
    ridge: Array
    price: Array
    lower: Array
    upper: Array


class State(NamedTuple):
    """The active sets at one point of the path.

    `level` is xⱼ′α for a column and the residual for a row. `side` is a column's sign or a row's side.
    """

    value: Array
    level: Array
    lam: Array
    side: Array
    free: Array
    slots: Array
    inverse: Array  # [r, v]: how slot v's variable moves with a unit change in slot r's constraint
    counters: Array


class Log(NamedTuple):
    """The record of a path's events.

    For each event: λ, the free pairs and their values, and the pair that the event was about.
    """

    lam: Array
    size: Array
    pairs: Array
    values: Array
    event: Array
    event_value: Array


@kernel
def entry(data: Data, side: Array, equation: int, variable: int) -> float:
    """The coefficient of one pair's variable, or λ, in another pair's equation."""
    m = len(data.columns)
    if equation >= m:
        if 0 <= variable < m:
            return data.columns[variable, equation - m]
        return 0.0
    if variable == LAMBDA:
        return -side[equation] * data.price[equation]
    if variable >= m:
        return data.columns[equation, variable - m]
    if variable == equation:
        return -data.ridge[equation]
    return 0.0


@kernel
def system(data: Data, state: State) -> Array:
    """The matrix of the current constraints, with a row for each slot's variable."""
    size = state.counters[SIZE]
    released = state.counters[RELEASED]
    matrix = np.empty((size, size))
    for v in range(size):
        variable = state.slots[v]
        if released == LAMBDA or state.free[released]:
            matrix[v, 0] = 1.0 if variable == released else 0.0
        else:
            matrix[v, 0] = entry(data, state.side, released, variable)
        for r in range(1, size):
            matrix[v, r] = entry(data, state.side, state.slots[r], variable)
    return matrix


@kernel
def advance(data: Data, state: State, stop: float, floor: float, log: Log) -> tuple[int, int]:
    """Go through events until λ reaches `stop` or the log is full. Returns their number and a status.

    Events at a λ under `floor` cannot be told from those at zero, and are passed over.
    """
    m, n = data.columns.shape
    value = state.value
    level = state.level
    lam = state.lam
    slots = state.slots
    rate = np.zeros(m + n)
    level_rate = np.empty(m + n)
    for count in range(len(log.lam)):
        heed_signals(count, m * n)
        size = state.counters[SIZE]
        lam_rate, largest = _rates(data, state, rate, level_rate)
        pair, toward = _next_event(data, state, rate, level_rate, lam_rate, _ZERO_RATE * largest)
        steps = (np.inf, np.inf)
        if pair >= 0:
            true_step = _distance(data, state, ZERO + TRUE, pair, toward, rate, level_rate, lam_rate)
            twin_step = _distance(data, state, ZERO + TWIN, pair, toward, rate, level_rate, lam_rate)
            steps = (true_step, max(twin_step, 0.0))
        arrived = lam_rate < 0.0 and lam[TRUE] + steps[TRUE] * lam_rate <= max(stop, floor)
        if arrived:
            steps = ((stop - lam[TRUE]) / lam_rate, 0.0)
        elif pair < 0:
            return count, STUCK
        for copy in range(2):
            lam[copy] += steps[copy] * lam_rate
            add_scaled(level[copy], steps[copy], level_rate)
            for v in range(1, size):
                value[copy, slots[v]] += steps[copy] * rate[slots[v]]
        if arrived:
            lam[TRUE] = stop
            pair = LAMBDA
        elif state.free[pair]:
            _bind(data, state, pair, toward)
        else:
            _free(data, state, pair, toward)
        _record(state, log, count=count, pair=pair)
        if arrived:
            return count + 1, ARRIVED
    return len(log.lam), GOING


@kernel
def _rates(data: Data, state: State, rate: Array, level_rate: Array) -> tuple[float, float]:
    """Set how fast the free variables and all levels move along the line. Returns λ's rate, and the largest."""
    m = len(data.columns)
    heading = state.counters[HEADING]
    largest = 0.0
    level_rate[:] = 0.0
    for v in range(1, state.counters[SIZE]):
        pair = state.slots[v]
        rate[pair] = heading * state.inverse[0, v]
        largest = max(largest, abs(rate[pair]))
        if pair < m:
            add_scaled(level_rate[m:], -rate[pair], data.columns[pair])
        else:
            add_scaled(level_rate[:m], rate[pair], data.rows[pair - m])
    return heading * state.inverse[0, 0], largest


@kernel
def _record(state: State, log: Log, count: int, pair: int) -> None:
    size = state.counters[SIZE]
    value = state.value[TRUE]
    log.lam[count] = state.lam[TRUE]
    log.size[count] = size - 1
    log.event[count] = pair
    log.event_value[count] = value[pair]
    for v in range(1, size):
        log.pairs[count, v - 1] = state.slots[v]
        log.values[count, v - 1] = value[state.slots[v]]


@kernel
def _next_event(
    data: Data, state: State, rate: Array, level_rate: Array, lam_rate: float, least: float
) -> tuple[int, float]:
    """The pair of the twin's first event, and the side that it moves to. Rates under `least` are zero."""
    m, n = data.columns.shape
    value = state.value[TWIN]
    level = state.level[TWIN]
    lam = state.lam[TWIN]
    side = state.side
    free = state.free
    price = data.price
    best = -1
    toward = 0.0
    nearest = np.inf
    for j in range(m):
        if free[j]:  # event iii: an active variable becomes inactive
            closing = -side[j] * rate[j]
            slack = side[j] * value[j]
            if closing > least and slack < nearest * closing:
                best = j
                toward = side[j]
                nearest = slack / closing
            continue
        for sign in (1.0, -1.0):  # event iv: an inactive variable joins
            closing = sign * level_rate[j] - price[j] * lam_rate
            slack = price[j] * lam - sign * level[j]
            if closing > least and slack < nearest * closing:
                best = j
                toward = sign
                nearest = slack / closing
    for pair in range(m, m + n):
        if free[pair]:  # event i: a point leaves the elbow
            if rate[pair] > 0.0:
                sign = 1.0
                bound = data.upper[TWIN, pair - m]
            else:
                sign = -1.0
                bound = data.lower[TWIN, pair - m]
            closing = sign * rate[pair]
            slack = sign * (bound - value[pair])
        else:  # event ii: a point reaches the elbow
            sign = side[pair]
            closing = -sign * level_rate[pair]
            slack = sign * level[pair]
        if slack < nearest * closing and closing > least:
            best = pair
            toward = sign
            nearest = slack / closing
    return best, toward


@kernel
def _bound(data: Data, copy: int, pair: int, toward: float) -> float:
    """The value at which a pair's variable stops being free: zero for a column, and a bound for a row."""
    row = pair - len(data.columns)
    if row < 0:
        return 0.0
    if toward > 0.0:
        return data.upper[copy, row]
    return data.lower[copy, row]


@kernel
def _distance(
    data: Data,
    state: State,
    copy: int,
    pair: int,
    toward: float,
    rate: Array,
    level_rate: Array,
    lam_rate: float,
) -> float:
    """How far along the line the event is, for the truth or the twin."""
    if state.free[pair]:
        return (_bound(data, copy, pair, toward) - state.value[copy, pair]) / rate[pair]
    signed_price = toward * data.price[pair] if pair < len(data.columns) else 0.0
    return (signed_price * state.lam[copy] - state.level[copy, pair]) / (
        level_rate[pair] - signed_price * lam_rate
    )


@simd_kernel
def _replace_first(inverse: Array, products: Array) -> None:
    """Sherman-Morrison, for a new constraint in slot 0. `products` is inverse @ its coefficients."""
    size = len(products)
    first = inverse[0, :size].copy()
    for v in range(size):
        first[v] /= products[0]
        inverse[0, v] = first[v]
    for r in range(1, size):
        for v in range(size):
            inverse[r, v] -= products[r] * first[v]


@kernel
def _bind(data: Data, state: State, pair: int, toward: float) -> None:
    """A free variable has met its bound. It leaves the system, and its equation is released."""
    inverse = state.inverse
    slots = state.slots
    last = state.counters[SIZE] - 1
    place = 1
    while slots[place] != pair:
        place += 1
    _replace_first(inverse, inverse[: last + 1, place].copy())
    for v in range(last + 1):
        inverse[0, v] = inverse[place, v]
        inverse[place, v] = inverse[last, v]
    for r in range(last):
        inverse[r, place] = inverse[r, last]
    slots[place] = slots[last]
    state.free[pair] = False
    state.side[pair] = toward
    for copy in range(2):
        state.value[copy, pair] = _bound(data, copy, pair, toward)
    state.counters[SIZE] = last
    state.counters[RELEASED] = pair
    state.counters[HEADING] = -int(toward)


@kernel
def _free(data: Data, state: State, pair: int, toward: float) -> None:
    """A pair's equation has started to hold. It joins the system, and its variable is released."""
    inverse = state.inverse
    slots = state.slots
    size = state.counters[SIZE]
    state.side[pair] = toward
    line = np.empty(size)
    products = np.empty(size)
    for v in range(size):
        line[v] = entry(data, state.side, pair, slots[v])
    for r in range(size):
        products[r] = dot(line, inverse[r])
    _replace_first(inverse, products)
    for r in range(size):
        equation = pair if r == 0 else slots[r]
        line[r] = -entry(data, state.side, equation, pair)
    combine(inverse[:size], line, products)
    for v in range(size):
        inverse[size, v] = inverse[0, v]
        inverse[0, v] = products[v]
        inverse[v, size] = 0.0
    inverse[0, size] = 1.0
    inverse[size, size] = 0.0
    slots[size] = pair
    state.free[pair] = True
    heading = int(toward) if pair < len(data.columns) else -int(toward)
    state.counters[SIZE] = size + 1
    state.counters[RELEASED] = pair
    state.counters[HEADING] = heading
