"""An optimal vertex for very many rows, in three passes over them and without copying X.

1. Fit a smoothed loss on a subsample.
2. One pass gives the gradient on all rows. Refit the subsample with that gradient in place of its own,
   which is a Newton step for the whole problem with the subsample's curvature.
3. A second pass keeps the rows near that plane and folds the others into one linear term. That small
   program is solved exactly (the idea of Portnoy and Koenker, 1997).
4. A third pass certifies the result. Rows found on the wrong side join the small program, and if there
   are many, the band is widened, unless the cause is a mass of ties (see `plateau`).
"""

import math

import numpy as np

from qrbench.arrays.boundary import Array, require_finite
from qrbench.solvers.auto import plateau, ridge
from qrbench.solvers.auto.dense import close_in
from qrbench.solvers.auto.passes import Passes
from qrbench.solvers.auto.subsample import Gauge, sample_size, subsample
from qrbench.solvers.fits import LinearFit
from qrbench.solvers.interior import NO_RIDGE
from qrbench.solvers.lp.certificate import EXACT, summarise
from qrbench.solvers.lp.program import (
    Frame,
    Program,
    Solution,
    certified,
    plane,
    raw_plane,
    ridge_matrix,
    starting_point,
)
from qrbench.solvers.lp.uniqueness import is_unique
from qrbench.solvers.numerics.huber import approach, huber_shape, smooth_duals
from qrbench.solvers.problem import Problem
from qrbench.solvers.simplex import TIE
from qrbench.solvers.types import Start

# All measured. They change only the time, since the last pass checks every row.
MIN_ROWS = 20_000  # under which a copy of X costs less than the passes
_ROWS_A_SAMPLED = 4  # at the least, or the subsample is too much of the whole to save anything
_SMOOTHED_TAIL = 0.5  # the share of the subsample's thinner side that its smoothed loss has in its band
_STANDARD_ERRORS = 4  # of the plane, that the first band reaches on each side
LEAST_SAMPLED = 30  # rows of the subsample that the band's width is read from
_WIDENING = 4  # a band that fails is replaced by one with this many times the rows
_WIDEST = 0.8  # the share of rows at which a band is given up
_TIED_WIDTH = 1e-3  # a band that is this much narrower than y's spread would make it is full of ties


def is_tall(problem: Problem) -> bool:
    n = len(problem.y)
    return n >= MIN_ROWS and _ROWS_A_SAMPLED * sample_size(problem) <= n


def solve(problem: Problem, start: Start, threads: int | None, untied: bool = False) -> LinearFit | None:
    """The certified fit, or None if the band would have to hold most rows. All weights are positive.

    `untied` says that there is no use in looking for a plateau.
    """
    n, p = problem.X.shape
    sample, program, frame = subsample(problem)
    if not len(program.columns):
        return None
    passes = Passes(problem, frame.centre, threads)
    guess = _estimate(problem, sample, program, frame, passes, start)
    level, coef = raw_plane(frame, guess)
    gauge = Gauge.of(sample, frame)
    share, failed = _band_share(problem, sampled=len(sample.y)), False
    while share < _WIDEST:
        width = gauge.width(level, coef, share)
        if not untied and (failed or width < _TIED_WIDTH * share * frame.scale[p]):  # the two signs of ties
            untied = True
            if fit := plateau.solve(
                problem, program, frame, lambda other: solve(other, None, threads, untied=True)
            ):
                return fit
        balance, rows = passes.split(level, coef, gauge.inverse_scale, width)
        if fit := solve_band(problem, frame, passes, guess.copy(), balance, rows):
            return fit
        share, failed = _WIDENING * max(share, len(rows) / n), True
    return None


def _band_share(problem: Problem, sampled: int) -> float:
    """The share of rows within `_STANDARD_ERRORS` of the plane after the Newton step.

    The step errs by its length times the error of the subsample's curvature, and by the noise of the rows
    that it moves across the plane.
    """
    n, m, tau = len(problem.y), problem.X.shape[1] + 1, problem.tau
    crossed = math.sqrt(tau * (1 - tau) * m / sampled)  # the share that the step moved across the plane
    curvature_error = math.sqrt(m / (_SMOOTHED_TAIL * problem.tail * sampled))
    error = math.sqrt((crossed * curvature_error) ** 2 + m * crossed / n)
    return max(2 * _STANDARD_ERRORS * error, LEAST_SAMPLED / sampled)


def _estimate(
    problem: Problem, sample: Problem, program: Program, frame: Frame, passes: Passes, start: Start
) -> Array:
    """Steps 1 and 2."""
    size, m = len(sample.y), len(program.columns)
    shape = huber_shape(program.lower, program.upper, centred=True, penalty_rows=len(program.y) - size)
    band = int(_SMOOTHED_TAIL * problem.tail * size)
    coef = program.rough_fit() if start is None else starting_point(sample, program, frame, start)
    shrinking = ridge_matrix(sample, frame) if problem.l2 else NO_RIDGE
    gamma = approach(
        program.columns, program.y, shape, np.zeros(m), shrinking, coef, first_band=2 * band, last_band=band
    )
    balance = passes.balance(*raw_plane(frame, coef))
    if not np.isfinite(balance).all():  # every value of X is in this sum, so it doubles as the input check
        require_finite("X", problem.X)
    dual, curvature = np.empty((2, len(program.y)))
    smooth_duals(shape, program.y - coef @ program.columns, gamma, dual, curvature)
    pull = _in_frame(frame, balance) * size / len(problem.y) - program.columns[:, :size] @ dual[:size]
    approach(program.columns, program.y, shape, pull, shrinking, coef, first_band=band, last_band=band)
    return coef


def _in_frame(frame: Frame, balance: Array) -> Array:
    """A′d, from [1, X − centre]′d."""
    scaled = balance / np.append(1.0, frame.scale[:-1])
    return frame.transform @ scaled[len(scaled) - frame.transform.shape[1] :]


def solve_band(
    problem: Problem, frame: Frame, passes: Passes, coef: Array, balance: Array, rows: Array
) -> LinearFit | None:
    """Steps 3 and 4. None if the band is too narrow."""
    pivots, band, p = 0, len(rows) // 2, problem.X.shape[1]
    while len(rows) >= len(coef):
        program = _embed(problem.take(rows), frame)
        pull, penalty_rows = _in_frame(frame, balance), len(program.y) - len(rows)
        if problem.l2:
            solution = ridge.close_in(
                program, coef, ridge_matrix(problem, frame), penalty_rows=penalty_rows, band=band, pull=pull
            )
        else:
            solution = close_in(program, coef, penalty_rows=penalty_rows, band=band, pull=pull)
        if not solution.converged:
            break
        coef, pivots, band = solution.coef, pivots + solution.iterations, 0
        passes.dual[rows] = solution.dual[: len(rows)]
        level, slopes = plane(problem, program, frame, solution)
        sums, wrong = passes.scan(level, slopes, margin=TIE * (1 + np.linalg.norm(coef)) * frame.scale[p])
        wrong = np.setdiff1d(wrong, rows, assume_unique=True) if len(wrong) else wrong
        if not len(wrong):
            totals = summarise(sums, problem.l1, problem.l2, problem.intercept, frame.centre, level, slopes)
            unique = is_unique(
                *program,
                solution.coef,
                solution.dual,
                free=int(problem.intercept) if problem.l2 else len(coef),
            )
            return certified(
                problem, frame, Solution(slopes, passes.dual, pivots, True), totals, EXACT, unique
            )
        if len(wrong) > len(rows):
            break
        dual = passes.dual[wrong]
        balance = balance - np.append(dual.sum(), dual @ (problem.X[wrong] - frame.centre[:p]))
        rows = np.append(rows, wrong)
    return None


def _embed(part: Problem, frame: Frame) -> Program:
    """The program of some rows, in the subsample's coordinates."""
    first = int(part.intercept)
    centre, scale = frame.centre, frame.scale
    slopes = frame.transform[:, first:]
    columns = slopes @ ((part.X - centre[:-1]) / scale[:-1]).T
    if first:
        columns += frame.transform[:, :1]
    weights = part.row_weights()
    program = Program(
        columns, (part.y - centre[-1]) / scale[-1], (part.tau - 1) * weights, part.tau * weights
    )
    if not part.l1:
        return program
    bound = part.l1 / scale[:-1]
    penalty = Program(slopes, np.zeros(len(bound)), -bound, bound)
    return program.followed_by(penalty)
