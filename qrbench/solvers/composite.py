"""Composite quantile regression: shared slopes, and an intercept for each τ (Choi and Kim, 2008, Section 4).

It minimises Σₖ Σᵢ wᵢ ρ_τₖ(yᵢ − b₀ₖ − xᵢ′b) + l1·‖b‖₁ + (l2/2)·‖b‖². That is the usual program with the
data's rows once for each τ, so the exact solvers apply. The fits are parallel, and cannot cross.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qrbench.solvers.auto.dense import optimal_solution
from qrbench.solvers.fits import LinearFit
from qrbench.solvers.lp.certificate import DUAL_TOTAL, EXACT, scan, summarise
from qrbench.solvers.lp.program import Program, Solution, certified, coefficients, prepare, ridge_matrix
from qrbench.solvers.lp.uniqueness import is_unique
from qrbench.solvers.numerics.tiles import RowSource
from qrbench.solvers.problem import Problem, quantile


def solve(problem: Problem, taus: Sequence[float]) -> list[LinearFit]:
    """A fit for each τ. They share their slopes, and the objective and gap of the whole."""
    problem = problem.without_zero_weights()
    levels = np.unique(taus)
    n = len(problem.y)
    count = len(levels)
    # With the penalty shared out among the copies, `prepare` scales and caps it for one of them.
    single, preconditioner = prepare(replace(problem, l1=problem.l1 / count))
    program = _stack(single, levels, problem.row_weights())
    ridge = np.pad(ridge_matrix(problem, preconditioner)[1:, 1:], (count, 0)) if problem.l2 else None
    solution = optimal_solution(
        program, program.rough_fit(), ridge, penalty_rows=len(single.y) - n, tail=0.25
    )

    duals = solution.dual[: count * n].reshape(count, n)
    _, slopes = coefficients(
        problem, program, preconditioner, solution._replace(coef=solution.coef[count - 1 :])
    )
    # Where nτ is whole, a range of intercepts is optimal. Take the lowest, so that rounding does not choose.
    residual = problem.y - preconditioner.centre[-1] - (problem.X - preconditioner.centre[:-1]) @ slopes
    solutions = [(float(level), slopes) for level in quantile(residual, levels, problem.weights)]
    sums = np.array(
        [
            scan(*RowSource.of(problem), 0, n, tau, preconditioner.centre, level, coef, dual, np.inf)[0]
            for tau, (level, coef), dual in zip(levels, solutions, duals, strict=True)
        ]
    )
    sums[:, DUAL_TOTAL] = np.abs(sums[:, DUAL_TOTAL])  # each intercept has a constraint of its own
    unique = is_unique(
        *program, solution.coef, solution.dual, free=count if problem.l2 else len(solution.coef)
    )
    fits = {
        tau: certified(
            replace(problem, tau=float(tau)),
            preconditioner,
            Solution(coef, dual, solution.iterations, solution.converged),
            summarise(sums.sum(axis=0), problem.l1, problem.l2, True, preconditioner.centre, level, coef),
            EXACT,
            unique,
        )
        for tau, (level, coef), dual in zip(levels, solutions, duals, strict=True)
    }
    return [replace(fits[tau], dual=None) for tau in taus]


def _stack(single: Program, levels: np.ndarray, weights: np.ndarray) -> Program:
    """The first column of `single` is its intercept, which no other column or penalty row involves."""
    count = len(levels)
    n = len(weights)
    data = single.take(np.arange(n))
    penalty = single.take(np.arange(n, len(single.y)))
    intercepts = np.kron(np.sqrt(count) * np.eye(count), data.columns[:1])
    return Program(
        np.ascontiguousarray(
            np.block(
                [
                    [intercepts, np.zeros((count, len(penalty.y)))],
                    [np.tile(data.columns[1:], count), penalty.columns[1:]],
                ]
            )
        ),
        np.append(np.tile(data.y, count), penalty.y),
        np.append(np.kron(levels - 1, weights), count * penalty.lower),
        np.append(np.kron(levels, weights), count * penalty.upper),
    )
