"""Intervals from inverting a rank test (Koenker, 1994), as R's rq.fit.br gives them for errors that are alike.

The statistic for "this coefficient is b" is the slope, at b, of the least loss that the other coefficients can
reach. It is a step function, and passes a critical value at the optimum of the loss with that value as a linear term.
"""

from dataclasses import replace

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.model.inference.sample import Observations
from qrbench.solvers.fits import LinearFit
from qrbench.solvers.lp.program import Program, prepare, raw_coefficients, starting_point
from qrbench.solvers.simplex import HELD, MAX_PIVOTS, OPTIMAL, pivot_to_optimum

_PAST = 1e-7  # how far past a step of the statistic the vertex before it is sought
_SAME = 1e-10


def rank_intervals(sample: Observations, fit: LinearFit, critical: float) -> Array:
    """The lower bounds and the upper. A bound that the data cannot set is infinite."""
    rows = sample.repeated(np.arange(len(sample.counts)))
    problem = replace(sample.problem.take(rows), tau=fit.tau, weights=sample.weights[rows])
    weights = sample.weights[rows]
    program, frame = prepare(problem)
    coefs = np.array([np.append(*raw_coefficients(frame, unit)) for unit in np.eye(len(program.columns))]).T
    coefs[0] -= frame.centre[:-1] @ coefs[1:]
    start = starting_point(problem, program, frame, fit)
    estimates = sample.coefficients(fit)
    variances = np.linalg.inv((program.columns * weights**2) @ program.columns.T) / (fit.tau * (1 - fit.tau))
    bounds = np.full((2, len(estimates)), np.nan)
    for j, term in enumerate(coefs[1 - problem.intercept :]):
        unit = np.sqrt(term @ variances @ term)
        for side, sign in enumerate((-1, 1)) if j not in sample.dropped else ():
            bounds[side, j] = estimates[j] + sign * unit * _reach(
                program, start, sign * term / unit, critical
            )
    return bounds


def _reach(program: Program, start: Array, glob: Array, critical: float) -> float:
    """How far glob′coef rises until the statistic is `critical`, taking the statistic as linear over its last step."""
    coef = start.copy()
    basis = np.full(len(start), HELD)
    side = np.zeros(len(program.y))

    def vertex_at(statistic: float) -> tuple[float, float, float]:
        """The rise, and the statistics between which this basis stays optimal."""
        status, _, dual = pivot_to_optimum(*program, statistic * glob, coef, basis, side, MAX_PIVOTS)
        if status != OPTIMAL:
            return np.inf, statistic, statistic
        drift = -np.linalg.solve(
            program.columns[:, basis], glob
        )  # of the basic duals, as the statistic rises
        with np.errstate(divide="ignore", invalid="ignore"):
            room = (np.array([program.lower[basis], program.upper[basis]]) - dual[basis]) / drift
        room = np.sort(room[:, np.abs(drift) > 1e-12 * np.abs(drift).max()], axis=0)
        return glob @ (coef - start), statistic + min(room[0].max(), 0), statistic + max(room[1].min(), 0)

    here, before, after = vertex_at(critical)
    if not _PAST < here < np.inf:
        return float(here)
    while (
        abs((following := vertex_at(after + _PAST))[0] - here) <= _SAME
    ):  # repeated rows give a vertex many bases
        after = following[2]
    while abs((last := vertex_at(before - _PAST))[0] - here) <= _SAME:
        before = last[1]
    share = (critical - before) / (after - before) if after > before else 1.0
    return float(last[0] + share * (here - last[0]))
