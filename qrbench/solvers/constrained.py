"""Exact linear quantile regression under linear equations and inequalities.

Each constraint is one more row of the program, whose loss is zero where it holds and steep where it does not. Once that
slope is above the constraint's Lagrange multiplier, the optimum meets it exactly (an exact penalty), and the row's
dual is the multiplier. The certificate takes those in, on the user's own data.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from qrbench.arrays.boundary import Array, as_numbers, require_finite
from qrbench.arrays.matrices import as_dense
from qrbench.errors import InputError, listing
from qrbench.solvers.auto import ridge
from qrbench.solvers.auto.dense import close_in, is_small
from qrbench.solvers.fits import LinearFit
from qrbench.solvers.lp.certificate import DUAL_TOTAL, EXACT, HEADER, SLACK, scan, summarise
from qrbench.solvers.lp.conditioning import independent_transform, standardise
from qrbench.solvers.lp.program import Preconditioner, Program, Solution, certified, restore, ridge_matrix
from qrbench.solvers.lp.uniqueness import is_unique
from qrbench.solvers.numerics.compiled import ZERO
from qrbench.solvers.numerics.tiles import RowSource
from qrbench.solvers.problem import Problem
from qrbench.solvers.simplex import descend

_STEEPER = 16.0
_MOST_TRIES = 10
_MOST_RESTARTS = 50
_MET = 1e-9  # relative to the coefficients: a constraint that is this near to equality binds


class Constraints(NamedTuple):
    """matrix @ (intercept, slopes) ≥ values, or = where `equal`. `names` spells each out."""

    matrix: Array
    values: Array
    equal: Array
    names: list[str]

    @classmethod
    def of_bounds(cls, lower: Any, upper: Any, labels: list[str]) -> "Constraints":
        rows = []
        values = []
        names = []
        for name, given, sign in (("lower", lower, 1.0), ("upper", upper, -1.0)):
            bounds = (
                np.full(len(labels), -sign * np.inf) if given is None else as_numbers(name, given).ravel()
            )
            bounds = np.repeat(bounds, len(labels)) if np.ndim(given) == 0 and len(bounds) == 1 else bounds
            if len(bounds) != len(labels) or not (sign * bounds < np.inf).all():
                raise InputError(
                    f"{name} must be one number, or one for each of X's {len(labels):,} columns, "
                    f"with {-sign * np.inf} for no bound."
                )
            for j in np.flatnonzero(np.isfinite(bounds)):
                rows.append(sign * (np.arange(-1, len(labels)) == j))
                values.append(sign * bounds[j])
                names.append(f"{labels[j]} {'>=' if sign > 0 else '<='} {bounds[j]:g}")
        return cls(
            np.reshape(rows, (-1, len(labels) + 1)), np.array(values), np.zeros(len(names), bool), names
        )

    def require_feasible(self) -> None:
        """By Farkas's lemma, they conflict if a positive mix of them says 0 ≥ 1. It names those at fault."""
        from scipy.optimize import nnls  # slow to import

        if not self.values.any():
            return
        units = np.abs(self.matrix).max(axis=0)
        rows = np.column_stack(
            [self.matrix / np.where(units > 0, units, 1.0), self.values / np.abs(self.values).max()]
        )
        rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
        places = np.append(np.arange(len(rows)), np.flatnonzero(self.equal))
        mix, error = nnls(
            np.vstack([rows, -rows[self.equal]]).T, np.eye(rows.shape[1])[-1], maxiter=30 * len(places)
        )
        if error < 1e-11 * (1 + mix.sum()) and mix.sum() < 1e9:
            names = [self.names[k] for k in np.unique(places[mix > 1e-9 * mix.max()])]
            together = "cannot all be met" if len(names) > 1 else "cannot be met"
            raise InputError(f"The constraint{'s' * (len(names) > 1)} {listing(names)} {together}.")


@dataclass(frozen=True, kw_only=True, eq=False)
class ConstrainedFit(LinearFit):
    """`multipliers` has a value for each constraint, and `binding` names the inequalities that hold with equality."""

    multipliers: Array = field(repr=False)
    binding: tuple[str, ...] = ()


def solve(problem: Problem, constraints: Constraints) -> ConstrainedFit:
    problem = replace(problem, X=as_dense(problem.X))
    require_finite("X", problem.X)
    constraints.require_feasible()
    positive = problem.without_zero_weights()
    program, preconditioner, lengths = _prepare(positive, constraints)
    own = slice(len(program.y) - len(lengths), None)
    weights = positive.row_weights()
    coef = program.rough_fit()
    steepness = 4 * np.sqrt(weights @ weights)
    for _ in range(_MOST_TRIES):
        program.upper[own], program.lower[own] = steepness, -steepness * constraints.equal
        solution = _optimum(positive, program, preconditioner, coef, own)
        unmet = (program.y - solution.coef @ program.columns)[own]
        if (
            np.where(constraints.equal, np.abs(unmet), unmet) <= _MET * (1 + np.linalg.norm(solution.coef))
        ).all():
            break
        coef = solution.coef
        steepness = _STEEPER * steepness
    fit = _finish(positive, constraints, program, preconditioner, solution, lengths)
    dual = np.zeros(len(problem.y))
    dual[problem.row_weights() > 0] = fit.dual
    return replace(fit, dual=dual)


def _prepare(problem: Problem, constraints: Constraints) -> tuple[Program, Preconditioner, Array]:
    """As `prepare`, with the constraints' rows last, and what they were divided by. They can make up the rank."""
    n, p = problem.X.shape
    first = int(problem.intercept)
    weights = problem.row_weights()
    extra = p * bool(problem.l1 or problem.l2)
    columns, y, centre, scale = standardise(
        *RowSource.of(problem)[:4], p, problem.intercept, problem.l2 / weights.sum(), extra
    )
    centred = _centred(constraints, centre)
    rows = (centred * scale[-1] / np.append(1.0, scale[:-1]))[:, 1 - first :]
    lengths = np.linalg.norm(rows, axis=1)
    lengths[lengths == 0] = 1.0
    columns = np.hstack([columns, (rows / lengths[:, None]).T])
    transform, lost = independent_transform(
        columns, np.append(np.zeros(first), centre[:p] / scale[:p]) * (not extra)
    )
    bound = np.minimum(problem.l1 / scale[:extra], 1e6 * n * weights.max())
    program = Program(
        transform @ columns,
        np.append(y, (constraints.values - constraints.matrix[:, 0] * centre[-1]) / lengths),
        np.concatenate([(problem.tau - 1) * weights, -bound, 0 * lengths]),
        np.concatenate([problem.tau * weights, bound, 0 * lengths]),
    )
    if extra and not problem.l1:  # the unit rows were there only to condition the ridge
        program = program.take(np.r_[:n, n + p : len(program.y)])
    return program, Preconditioner(centre, scale, transform, tuple(j - first for j in lost), None), lengths


def _centred(constraints: Constraints, centre: Array) -> Array:
    """The matrix, for the coefficients of [1, X − centre]."""
    return constraints.matrix - np.outer(constraints.matrix[:, 0], np.append(0.0, centre[:-1]))


def _optimum(
    problem: Problem, program: Program, preconditioner: Preconditioner, coef: Array, own: slice
) -> Solution:
    more = len(program.y) - len(problem.y)
    band = int(problem.tail * len(problem.y))
    if not problem.l2:
        small = is_small(*program.columns.shape) or 2 * more > len(problem.y)
        return descend(program, coef) if small else close_in(program, coef, penalty_rows=more, band=band)
    # The interior point method starts from a dual of zero, which must be inside every row's bounds. Centring those
    # costs precision, so that fit only shows which inequalities bind, and a second takes them as equations.
    shift = np.zeros(len(program.y))
    shrinking = ridge_matrix(problem, preconditioner)
    shift[own] = (program.lower[own] + program.upper[own]) / 2
    shifted = program._replace(lower=program.lower - shift, upper=program.upper - shift)
    for _ in range(_MOST_RESTARTS):  # each may move the fit only so far
        rough = ridge.close_in(
            shifted, coef, shrinking, penalty_rows=more, band=band, glob=program.columns @ shift
        )
        if rough.converged:
            break
        coef = rough.coef
    slack = rough.coef @ program.columns - program.y
    rows = np.flatnonzero((shift == 0) | (rough.dual + shift > slack))
    part = program._replace(lower=program.lower - 2 * shift).take(rows)
    more = len(rows) - len(problem.y)
    dual = np.zeros(len(shift))
    found = ridge.close_in(
        part, rough.coef, shrinking, penalty_rows=more, band=band, glob=np.zeros(len(coef))
    )
    dual[rows] = found.dual
    return found._replace(dual=dual)


def _finish(
    problem: Problem,
    constraints: Constraints,
    program: Program,
    preconditioner: Preconditioner,
    solution: Solution,
    lengths: Array,
) -> ConstrainedFit:
    n = len(problem.y)
    centre, scale, transform, *_ = preconditioner
    matrix, values, equal, names = constraints
    penalty = slice(n, len(program.y) - len(lengths))
    own = slice(len(program.y) - len(lengths), None)
    centred_intercept, slopes = restore(
        solution.coef, transform, scale, solution.dual[penalty], program.upper[penalty]
    )
    size = lengths * (1 + np.linalg.norm(solution.coef))
    met = np.abs(program.y[own] - solution.coef @ program.columns[:, own]) * lengths <= _MET * size
    for k in np.flatnonzero(met & (np.count_nonzero(matrix, axis=1) == 1) & (matrix[:, 0] == 0)):
        (j,) = np.flatnonzero(matrix[k])
        slopes[j - 1] = values[k] / matrix[k, j] + 0.0  # a bound is met to the last digit
    multipliers = (
        np.where(equal, solution.dual[own], np.maximum(solution.dual[own], 0.0)) * scale[-1] / lengths
    )
    dual = solution.dual[:n].copy()
    centred = _centred(constraints, centre)
    excess = centred @ np.append(centred_intercept, slopes) + matrix[:, 0] * centre[-1] - values
    sums = scan(
        *RowSource.of(problem), ZERO, n, problem.tau, centre, centred_intercept, slopes, dual, np.inf
    )[0]
    sums[SLACK] += np.abs(multipliers * excess).sum()
    sums[DUAL_TOTAL] += multipliers @ centred[:, 0]
    sums[HEADER:] += np.append(multipliers @ centred[:, 1:], np.abs(multipliers) @ np.abs(centred[:, 1:]))
    *totals, gap = summarise(
        sums, problem.l1, problem.l2, problem.intercept, centre, centred_intercept, slopes
    )
    violation = (np.where(equal, np.abs(excess), -excess) / size).max(initial=0.0)
    free = int(problem.intercept) if problem.l2 else len(solution.coef)
    unique = is_unique(*program, solution.coef, solution.dual, free=free)
    found = solution._replace(coef=slopes, dual=dual)
    fit = certified(problem, preconditioner, found, (*totals, max(gap, float(violation))), EXACT, unique)
    binding = tuple(names[k] for k in np.flatnonzero(met & ~equal))
    return ConstrainedFit(**vars(fit), multipliers=multipliers, binding=binding)
