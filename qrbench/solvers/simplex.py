"""The simplex method.

The source is Barrodale and Roberts (1973), "An improved algorithm for discrete l1 linear approximation", SIAM Journal
on Numerical Analysis.

A vertex is a basis of m rows that the fit passes through. Every other row has a `side`, +1 above the
fit or −1 below, which puts its dual at a bound, and A′d = 0 then gives the basic duals. A pivot releases
a basic row whose dual is out of bounds, and follows that edge past as many vertices as still lower the
loss, which is a weighted median. In the first stage the basis holds coefficients at their starting
values, in place of rows, and each pivot trades one of them for a row.

Ties cannot make it cycle. Each residual is moved off zero by a different rounding-sized amount, so every
pivot lowers the loss of a problem without ties. Residuals are then recomputed from the true data, and a
row that is tied there keeps its side, for which any dual is valid.
"""

from typing import Any, NamedTuple

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.solvers.fits import LinearFit
from qrbench.solvers.lp.certificate import EXACT
from qrbench.solvers.lp.program import Program, Solution, finish, prepare, starting_point
from qrbench.solvers.numerics.compiled import ZERO, kernel, simd_kernel
from qrbench.solvers.numerics.linalg import add_scaled, combine, correlate, dot, invert, residuals
from qrbench.solvers.numerics.native import heed_signals
from qrbench.solvers.numerics.selection import weighted_select
from qrbench.solvers.problem import Problem
from qrbench.solvers.types import Count, Start

OPTIMAL, UNBOUNDED, STOPPED = range(3)
HELD = -1  # in a basis: this coefficient is still held at its starting value
MAX_PIVOTS = 1_000_000
UNLIMITED: Any = np.int64(MAX_PIVOTS)  # for kernels to pass (see compiled.ZERO)

# Relative to the size of the fitted values:
TIE = 1e-13  # a residual under this may be on either side
_NUDGE = 1e-14  # how far residuals are moved off zero
_WIDEST_TIE = 1e-9  # a wider one could hide a gap that the certificate does not allow

_SUM_ROUNDING = 1e-14  # of A′d, relative to the terms that it is summed from

# The updated edges have drifted after this many pivots, plus more for each column (measured).
_PIVOTS_PER_FACTOR = 200
_MORE_PER_COLUMN = 10


class Vertex(NamedTuple):
    """Where the method stands. docs/auto.md defines the words."""

    coef: Array
    basis: Array
    side: Array
    residual: Array
    dual: Array  # 0 for a basic row
    subgradient: Array  # A′d + glob
    edges: Array  # edges[k] moves the fitted value of the k-th basic row by 1, and leaves the others
    lengths: Array  # of the edges
    basic_dual: Array  # what the basic rows' duals must be to make the subgradient zero


class Crossings(NamedTuple):
    """Along one edge: how fast each fitted value moves, and the rows that the fit meets."""

    change: Array
    rows: Array
    distances: Array
    weights: Array  # by how much the loss's rate of fall drops at each


def solve(problem: Problem, *, start: Start = None, max_iter: Count = MAX_PIVOTS) -> LinearFit:
    program, preconditioner = prepare(problem)
    coef = np.zeros(len(program.columns))
    if start is not None:
        coef = starting_point(problem, program, preconditioner, start)
    solution = descend(program, coef, max_iter=max_iter)
    return finish(problem, program, preconditioner, solution, EXACT)


def descend(
    program: Program,
    coef: Array,
    basis: Array | None = None,
    side: Array | None = None,
    max_iter: int = MAX_PIVOTS,
) -> Solution:
    """Pivot to the optimum from `coef`, or from a basis and its sides. All three are updated in place."""
    m, n = program.columns.shape
    if basis is None:
        basis = np.full(m, HELD)
    if side is None:
        side = np.zeros(n)
    status, pivots, dual = pivot_to_optimum(*program, np.zeros(m), coef, basis, side, max_iter)
    return Solution(coef, dual, pivots, status == OPTIMAL)


@kernel
def pivot_to_optimum(
    columns: Array,
    y: Array,
    lower: Array,
    upper: Array,
    glob: Array,
    coef: Array,
    basis: Array,
    side: Array,
    max_iter: int,
) -> tuple[int, int, Array]:
    """Minimise the program's loss less glob′b. Returns the status, the pivots made and the dual.

    `glob` is A′d over rows that were left out of the program. Without it the status is never UNBOUNDED.
    """
    program = Program(columns, y, lower, upper)
    m, n = columns.shape
    residual = np.empty(n)
    dual = np.empty(n)
    subgradient = np.empty(m)
    edges = np.empty((m, m))
    lengths = np.empty(m)
    basic_dual = np.empty(m)
    vertex = Vertex(coef, basis, side, residual, dual, subgradient, edges, lengths, basic_dual)
    pivots = ZERO
    tie = TIE
    reach = np.inf
    status = STOPPED
    for _ in range(max_iter + 2):
        rounding = _refresh(program, glob, vertex, tie)
        leaving, _ = _choose(program, vertex, rounding)
        if leaving < 0 or pivots >= max_iter:  # only a fresh factorisation may declare the optimum
            status = OPTIMAL if leaving < 0 else STOPPED
            break
        limit = min(max_iter - pivots, _PIVOTS_PER_FACTOR + _MORE_PER_COLUMN * m)
        outcome, made, reach = _pivot(program, vertex, limit, rounding=rounding, reach=reach)
        pivots += made
        if outcome == UNBOUNDED:
            return UNBOUNDED, pivots, dual
        if outcome == OPTIMAL:  # if the fresh residuals overturn this, rounding is larger than assumed
            tie = min(2.0 * tie, _WIDEST_TIE)
    for k in range(m):
        if basis[k] != HELD:
            dual[basis[k]] = min(max(vertex.basic_dual[k], lower[basis[k]]), upper[basis[k]])
    return status, pivots, dual


@kernel
def _refresh(program: Program, glob: Array, vertex: Vertex, tie: float) -> float:
    """Work the vertex out afresh from its basis. Returns the rounding in its subgradient."""
    _factor(program.columns, program.y, vertex.basis, vertex.coef, vertex.edges)
    residuals(program.columns, program.y, vertex.coef, vertex.residual)
    size = 1.0 + np.sqrt(dot(vertex.coef, vertex.coef))
    mass = _take_sides(program, vertex, tie=tie * size, nudge=_NUDGE * size)
    correlate(program.columns, vertex.dual, vertex.subgradient)
    add_scaled(vertex.subgradient, 1.0, glob)
    for k, edge in enumerate(vertex.edges):
        vertex.basic_dual[k] = -dot(edge, vertex.subgradient)
        vertex.lengths[k] = np.sqrt(dot(edge, edge))
    return _SUM_ROUNDING * (mass + np.sqrt(dot(glob, glob)))


@kernel
def _pivot(
    program: Program, vertex: Vertex, limit: int, rounding: float, reach: float
) -> tuple[int, int, float]:
    """Make up to `limit` pivots on the updated edges. Returns a status, their number and the next `reach`.

    `reach` is how far along an edge to look for rows at first. It follows the length of recent steps.
    """
    m, n = program.columns.shape
    crossings = Crossings(np.empty(n), np.empty(n, np.int64), np.empty(n), np.empty(n))
    scratch = np.empty((2, m))
    for made in range(limit):
        heed_signals(made, m * n)
        leaving, need = _choose(program, vertex, rounding)
        if leaving < 0:
            return OPTIMAL, made, reach
        length = vertex.lengths[leaving]
        sign = 1.0 if vertex.basic_dual[leaving] > 0.0 else -1.0  # the side that the released row goes to
        combine(program.columns, vertex.edges[leaving], crossings.change)
        count = _breakpoints(program, vertex, crossings, sign=sign, length=length, need=need, reach=reach)
        if count == 0 and vertex.basis[leaving] == HELD and need <= rounding * length:
            sign = -sign  # a held coefficient with no slope may move either way
            count = _breakpoints(program, vertex, crossings, sign=sign, length=length, need=need, reach=reach)
        if count == 0:
            return UNBOUNDED, made, reach
        place = weighted_select(crossings.distances, crossings.weights, crossings.rows, count, need)
        least_reach = 0.5 * reach if reach < np.inf else 0.0
        reach = max(4.0 * crossings.distances[place] * length, least_reach)
        _step(program, vertex, crossings, leaving=leaving, place=place, sign=sign)
        _exchange(program.columns, vertex, leaving, scratch)
    return STOPPED, limit, reach


@kernel
def _factor(columns: Array, y: Array, basis: Array, coef: Array, edges: Array) -> None:
    """Put `coef` on the basis's vertex, and make edges[k] the direction that moves only its k-th row.

    A basis that is singular, or as good as singular, is given up for held coefficients.
    """
    m = len(basis)
    matrix = np.zeros((m, m))
    error = np.zeros(m)
    step = np.empty(m)
    rows = 0
    for k in range(m):
        rows += basis[k] != HELD
        for j in range(m):
            if basis[k] == HELD:
                matrix[j, k] = 1.0 if j == k else 0.0
            else:
                matrix[j, k] = columns[j, basis[k]]
    inverted = rows > 0 and invert(matrix, edges)
    if not (inverted and dot(edges.reshape(-1), edges.reshape(-1)) < 1e28):
        for k in range(m):
            basis[k] = HELD
            for j in range(m):
                edges[k, j] = 1.0 if j == k else 0.0
        return
    for _ in range(2):  # The second turn refines the first.
        for k in range(m):
            if basis[k] != HELD:
                error[k] = y[basis[k]]
                for j in range(m):
                    error[k] -= columns[j, basis[k]] * coef[j]
        combine(edges, error, step)
        add_scaled(coef, 1.0, step)


@simd_kernel
def _take_sides(program: Program, vertex: Vertex, tie: float, nudge: float) -> float:
    """Set each row's side and dual from its residual, then nudge that off zero. Returns Σ|d|."""
    residual = vertex.residual
    side = vertex.side
    dual = vertex.dual
    for i in range(len(side)):
        if abs(residual[i]) > tie or side[i] == 0.0:
            side[i] = 1.0 if residual[i] > 0.0 else -1.0
    for row in vertex.basis:
        if row != HELD:
            side[row] = 0.0
    mass = 0.0
    for i in range(len(side)):
        scatter = (((i * 40503) & 65535) ** 2 * 25173 + i * 13849 >> 7) & 65535  # a hash of i
        residual[i] = side[i] * (max(side[i] * residual[i], 0.0) + nudge * (1.0 + scatter / 65536.0))
        dual[i] = max(side[i], 0.0) * program.upper[i] - min(side[i], 0.0) * program.lower[i]
        mass += abs(dual[i])
    return mass


@kernel
def _choose(program: Program, vertex: Vertex, rounding: float) -> tuple[int, float]:
    """The steepest edge, held coefficients first, and the loss's rate of fall along it. −1 at the optimum."""
    basis = vertex.basis
    basic_dual = vertex.basic_dual
    lengths = vertex.lengths
    best = -1
    steepest = rounding
    need = 0.0
    held = False
    for k in range(len(basis)):
        if basis[k] == HELD:
            if not held:
                held = True
                steepest = -1.0
            excess = abs(basic_dual[k])
        elif held:
            continue
        else:
            excess = max(basic_dual[k] - program.upper[basis[k]], program.lower[basis[k]] - basic_dual[k])
        if excess > steepest * lengths[k]:
            best = k
            steepest = excess / lengths[k]
            need = excess
    return best, need


@kernel
def _breakpoints(
    program: Program,
    vertex: Vertex,
    crossings: Crossings,
    sign: float,
    length: float,
    need: float,
    reach: float,
) -> int:
    """List the rows that the edge meets within `reach`, which grows until they can stop the fall.

    Returns how many, or 0 if all the rows together cannot.
    """
    side = vertex.side
    residual = vertex.residual
    change, crossed, distances, weights = crossings
    least = 1e-11 * length
    farthest = min(reach / length, 1e300)
    for attempt in range(4):
        count = 0
        for i in range(len(side)):
            crossed[count] = i
            count += side[i] * (residual[i] + sign * farthest * change[i]) < 0.0
        kept = 0
        total = 0.0
        for k in range(count):
            i = crossed[k]
            rate = -sign * side[i] * change[i]
            if rate > least:
                distances[kept] = max(side[i] * residual[i], 0.0) / rate
                weights[kept] = (program.upper[i] - program.lower[i]) * rate
                crossed[kept] = i
                total += weights[kept]
                kept += 1
        if kept and total >= need:
            return kept
        farthest = 6.0 * farthest if attempt < 2 else 1e300
    return 0


@kernel
def _step(
    program: Program, vertex: Vertex, crossings: Crossings, leaving: int, place: int, sign: float
) -> None:
    """Follow the edge to the crossing at `place`, whose row enters the basis. The rows before it change sides."""
    step = crossings.distances[place]
    released = vertex.basis[leaving]
    entering = crossings.rows[place]
    add_scaled(vertex.residual, sign * step, crossings.change)
    add_scaled(vertex.coef, -sign * step, vertex.edges[leaving])
    side = vertex.side
    dual = vertex.dual
    subgradient = vertex.subgradient
    moved_rows = place + 1 if released == HELD else place + 2
    for k in range(moved_rows):
        if k < place:
            i = crossings.rows[k]
            side[i] = -side[i]
        elif k == place:
            i = entering
            side[i] = 0.0
        else:
            i = released
            side[i] = sign
        value = 0.0
        if side[i] > 0.0:
            value = program.upper[i]
        elif side[i] < 0.0:
            value = program.lower[i]
        difference = value - dual[i]
        dual[i] = value
        for j in range(len(subgradient)):
            subgradient[j] += difference * program.columns[j, i]
    if released != HELD:
        vertex.residual[released] = sign * step
    vertex.basis[leaving] = entering


@simd_kernel
def _exchange(columns: Array, vertex: Vertex, leaving: int, scratch: Array) -> None:
    """Update the edges for the row that has just taken place `leaving` in the basis, and price them again."""
    edges = vertex.edges
    subgradient = vertex.subgradient
    row = scratch[0]
    pivot_edge = scratch[1]
    m = len(edges)
    entering = vertex.basis[leaving]
    for j in range(m):
        row[j] = columns[j, entering]
        pivot_edge[j] = edges[leaving, j]
    scale = 1.0 / dot(pivot_edge, row)
    for k in range(m):
        share = 0.0
        for j in range(m):
            share += edges[k, j] * row[j]
        keep = 0.0 if k == leaving else 1.0
        share = -scale if k == leaving else share * scale
        value = 0.0
        square = 0.0
        for j in range(m):
            entry = keep * edges[k, j] - share * pivot_edge[j]
            edges[k, j] = entry
            value -= entry * subgradient[j]
            square += entry * entry
        vertex.basic_dual[k] = value
        vertex.lengths[k] = np.sqrt(square)
