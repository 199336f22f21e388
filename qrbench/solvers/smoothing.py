"""The finite smoothing algorithm.

The source is Chen (2007), "A finite smoothing algorithm for quantile regression". It extends Madsen and Nielsen
(1993), "A finite smoothing algorithm for linear l1 estimation", SIAM Journal on Optimization.

Newton's method minimises the Huber-type loss H_γ for a falling sequence of γ. While no residual changes
its status (below, inside or above the band), the minimiser is linear in γ and its dual is constant. So
each minimiser is extended to γ = 0, and if no status changes on the way, that point is the exact optimum.
"""

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.solvers.fits import LinearFit
from qrbench.solvers.lp.certificate import EXACT
from qrbench.solvers.lp.program import Solution, finish, prepare, starting_point
from qrbench.solvers.numerics.compiled import kernel, simd_kernel
from qrbench.solvers.numerics.huber import (
    LOWER,
    SLOPE,
    UPPER,
    huber_shape,
    line_search,
    smooth_duals,
    update_gram,
)
from qrbench.solvers.numerics.linalg import (
    add_scaled,
    combine,
    correlate,
    dot,
    gram_buffer,
    residuals,
)
from qrbench.solvers.numerics.native import heed_signals
from qrbench.solvers.numerics.selection import band_width
from qrbench.solvers.numerics.updating import follow, refactor, upper_solve
from qrbench.solvers.problem import Problem
from qrbench.solvers.types import EPSILON, Count, Fraction, Start

# The factor is updated if at most one row changes for this many columns, and is otherwise made afresh (measured).
_COLUMNS_PER_UPDATE = 16

# The infeasibility is the relative size of A′d, which is zero at a minimiser.
_FEASIBLE = 1e-14
_NEARLY_FEASIBLE = 1e-11
_MOST_POLISHING_STEPS = 20
_MOST_POLISHING_STEPS_NEARLY_FEASIBLE = 3


def solve(
    problem: Problem, *, ratio: Fraction | None = None, start: Start = None, max_iter: Count = 20_000
) -> LinearFit:
    """Each γ is at most `ratio` times the last. `max_iter` counts Newton steps."""
    program, preconditioner = prepare(problem)
    coef = starting_point(problem, program, preconditioner, start)
    shape = huber_shape(program.lower, program.upper, centred=False, penalty_rows=0)
    if not ratio:
        ratio = default_ratio(len(problem.y), problem.X.shape[1] + problem.intercept)
    dual, iterations, converged = _iterate(program.columns, program.y, shape, coef, ratio, max_iter)
    solution = Solution(coef, dual, iterations, converged)
    return finish(problem, program, preconditioner, solution, EXACT)


def default_ratio(n: int, p: int) -> float:
    """The default of RRATIO in SAS's QUANTREG."""
    if n >= 10_000 and p <= 20:
        return 0.1
    if p / n >= 0.1 or (n <= 5000 and p >= 300):
        return 0.9
    return 0.5


@kernel
def _iterate(
    columns: Array, y: Array, shape: Array, coef: Array, ratio: float, max_iter: int
) -> tuple[Array, int, bool]:
    m, n = columns.shape
    residual = np.empty(n)
    change = np.empty(n)
    dual = np.empty(n)
    curvature = np.empty(n)
    included = np.zeros(n)
    factored = np.zeros(n)
    gram = np.zeros((m, m))
    factor = np.empty((m, m))
    buffer = gram_buffer(columns)
    descent = np.empty(m)
    direction = np.empty(m)
    residuals(columns, y, coef, residual)
    size = 1.0 + np.sqrt(dot(coef, coef))
    gamma = 2.0 * band_width(residual, max(2 * m, n // 4), guess=1.0, floor=1e-15 * size)
    polished = 0
    updates = 0
    for iteration in range(1, max_iter + 1):
        heed_signals(iteration, m * (m * m + n))
        smooth_duals(shape, residual, gamma, dual, curvature)
        changed = 0
        for i in range(n):
            changed += curvature[i] != factored[i]
        stale = changed > 0
        updates += changed
        needs_factor = iteration == 1
        if stale and not needs_factor:
            few_changes = changed * _COLUMNS_PER_UPDATE <= m and updates <= m
            updated = few_changes and follow(columns, curvature, factored, factor)
            needs_factor = not updated
        if needs_factor:
            update_gram(columns, curvature, included, buffer, gram)
            # With fewer than m rows in the band, the shift turns the step to the directions left free.
            if not refactor(gram, 1e-12, factor):
                break
            updates = 0
        for i in range(n):
            factored[i] = curvature[i]
        correlate(columns, dual, descent)
        infeasibility = np.sqrt(dot(descent, descent) / max(n * dot(dual, dual), 1e-300))
        # Newton's method is finite, so steps that change no status, or start from near zero, only polish.
        nearly_feasible = infeasibility < _NEARLY_FEASIBLE
        if nearly_feasible or not stale:
            polished += 1
        most_polished = _MOST_POLISHING_STEPS_NEARLY_FEASIBLE if nearly_feasible else _MOST_POLISHING_STEPS
        if infeasibility > _FEASIBLE and polished < most_polished:
            for j in range(m):
                direction[j] = gamma * descent[j]
            upper_solve(factor, direction)
            combine(columns, direction, change)
            fall = dot(descent, direction)
            step = line_search(
                shape, residual, change, glob=0.0, bend=0.0, gamma=gamma, first_fall=fall, tol=1e-6
            )
            add_scaled(coef, step, direction)
            add_scaled(residual, -step, change)
            continue
        polished = 0
        _move_to_zero(columns, factor, curvature, residual, direction, change)
        previous = size
        size = 1.0 + np.sqrt(dot(coef, coef))
        if size < 0.1 * previous:  # a start thrown off by outliers has rounded the residuals
            residuals(columns, y, coef, residual)
            gamma = max(gamma, 1e-13 * previous)
            continue
        size = max(size, previous)
        exact, unchanged = _extend(shape, residual, change, dual, gamma, 16 * EPSILON * size)
        shrink = 0.0 if exact else ratio * max(unchanged, 1e-3)
        add_scaled(coef, 1.0 - shrink, direction)
        if exact:
            return dual, iteration, True
        add_scaled(residual, shrink - 1.0, change)
        gamma *= shrink
    return dual, iteration, False


@kernel
def _move_to_zero(
    columns: Array, factor: Array, curvature: Array, residual: Array, direction: Array, change: Array
) -> None:
    """How the fit and its fitted values have moved at γ = 0: by the least squares fit to the band's residuals."""
    direction[:] = 0.0
    change[:] = 0.0
    correction = np.empty(len(direction))
    for _ in range(2):  # the second turn refines the first
        for i in range(len(change)):
            change[i] = curvature[i] * (residual[i] - change[i])
        correlate(columns, change, correction)
        upper_solve(factor, correction)
        add_scaled(direction, 1.0, correction)
        combine(columns, direction, change)


@simd_kernel
def _extend(
    shape: Array, residual: Array, change: Array, dual: Array, gamma: float, rounding: float
) -> tuple[bool, float]:
    """Whether the point at γ = 0 is optimal, and else the share of γ down to which no status changes."""
    objective = 0.0
    slack = 0.0
    mass = 0.0
    unchanged = 0.0
    for i in range(len(residual)):
        final = residual[i] - change[i]
        bound = shape[UPPER, i] if final > 0.0 else shape[LOWER, i]
        objective += bound * min(max(final, -1e3), 1e3)
        slack += (bound - dual[i]) * final
        mass += abs(bound)
        # At θγ the residual is final + θ·change, and it meets this edge of the band at θ·edge.
        edge = gamma * bound / shape[SLOPE, i]
        if dual[i] * final < 0.0 and (dual[i] == shape[LOWER, i] or dual[i] == shape[UPPER, i]):
            edge = gamma * dual[i] / shape[SLOPE, i]
        elif dual[i] == bound:
            continue
        if abs(final) > rounding:
            unchanged = max(unchanged, final / (edge - change[i]))
    return slack <= 1e-12 * objective + rounding * mass, min(unchanged, 1.0)
