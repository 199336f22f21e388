"""Intervals from inverting a rank test (Koenker, 1994), as R's rq.fit.br gives them for i.i.d. noise.

The statistic for "this coefficient is b" is the slope, at b, of the least loss that the other coefficients can
reach. It is a step function, and passes a critical value at the optimum of the loss with that value as a linear term.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.matrices import is_sparse
from qrbench.data.rows import Rows
from qrbench.errors import InputError, option
from qrbench.model.inference.covariances import CovarianceEstimate, for_independent_rows
from qrbench.model.inference.inference import Inference, critical_value
from qrbench.model.inference.reliability import rows_needed_for_ranks
from qrbench.model.inference.sample import Observations
from qrbench.model.inference.uncertainty import Uncertainty
from qrbench.model.standard_errors.linear import LinearErrors
from qrbench.model.standard_errors.sandwich import difference_quotients
from qrbench.solvers.fits import LinearFit
from qrbench.solvers.lp.program import Program, prepare, raw_coefficients, starting_point
from qrbench.solvers.simplex import HELD, MAX_PIVOTS, OPTIMAL, pivot_to_optimum

_MOST_TERMS = 500  # of a design that a large factor has made sparse
_JUST_PAST = 1e-7  # how far past a step of the statistic the next vertex is sought
_SAME_VERTEX = 1e-10


class RankInversion(LinearErrors):
    """It gives intervals alone. Tests and bands use the sandwich's covariance."""

    summary = "Intervals from an inverted rank test, for small samples with i.i.d. noise"
    gives_errors = False
    absorbs_effects = False
    takes_constraints = False

    def check_rows(self, rows: Rows) -> None:
        width = rows.X.shape[1]
        if is_sparse(rows.X) and rows.design.factor_groups and width > _MOST_TERMS:
            raise InputError(
                f"Rank intervals take at most {_MOST_TERMS:,} terms, not {width:,}. Use the sandwich."
            )

    def estimate(
        self, sample: Observations, fits: Sequence[LinearFit], uncertainty: Uncertainty
    ) -> CovarianceEstimate:
        return for_independent_rows(sample, fits, difference_quotients)

    def intervals(
        self, sample: Observations, fits: Sequence[LinearFit], estimate: CovarianceEstimate, level: float
    ) -> Array:
        critical = critical_value(sample.df, level)
        return np.stack([_rank_intervals(sample, fit, critical) for fit in fits], axis=1)

    def rows_needed_beyond(self, sample: Observations) -> int:
        return rows_needed_for_ranks(sample)

    def describe(self, inference: Inference) -> str:
        return "Intervals invert a rank test, which assumes i.i.d. noise."

    def bounds(self, inference: Inference, coefficients: Array, level: float) -> Array:
        raise InputError(
            f"These intervals are worked out in the fit. Fit again with {option('level', level)}."
        )


def _rank_intervals(sample: Observations, fit: LinearFit, critical: float) -> Array:
    """The lower bounds and the upper. A bound that the data cannot set is infinite."""
    rows = sample.repeated(np.arange(len(sample.counts)))
    weights = sample.weights[rows]
    problem = replace(sample.problem.take(rows), tau=fit.tau, weights=weights)
    program, preconditioner = prepare(problem)
    start = starting_point(problem, program, preconditioner, fit)

    # Each term's coefficient as a linear function of the program's coefficients.
    units = np.eye(len(program.columns))
    to_terms = np.array([np.append(*raw_coefficients(preconditioner, unit)) for unit in units]).T
    to_terms[0] -= preconditioner.centre[:-1] @ to_terms[1:]
    if not problem.intercept:
        to_terms = to_terms[1:]

    gram = (program.columns * weights**2) @ program.columns.T
    variances = np.linalg.inv(gram) / (fit.tau * (1 - fit.tau))
    estimates = sample.coefficients(fit)
    bounds = np.full((2, len(estimates)), np.nan)
    for j, to_term in enumerate(to_terms):
        if j in sample.dropped:
            continue
        scale = np.sqrt(to_term @ variances @ to_term)
        bounds[0, j] = estimates[j] - scale * _distance_to_bound(program, start, -to_term / scale, critical)
        bounds[1, j] = estimates[j] + scale * _distance_to_bound(program, start, to_term / scale, critical)
    return bounds


class _Step(NamedTuple):
    """A vertex, by its distance from the estimate. It is optimal for any statistic from `first` to `last`."""

    distance: float
    first: float
    last: float


def _distance_to_bound(program: Program, start: Array, direction: Array, critical: float) -> float:
    """How far direction′coef rises until the statistic is `critical`.

    The statistic is taken as linear over its last step.
    """
    coef = start.copy()
    basis = np.full(len(start), HELD)
    side = np.zeros(len(program.y))

    def step_at(statistic: float) -> _Step:
        status, _, dual = pivot_to_optimum(*program, statistic * direction, coef, basis, side, MAX_PIVOTS)
        if status != OPTIMAL:
            return _Step(np.inf, statistic, statistic)
        # As the statistic rises, the basic duals drift until one of them meets a bound.
        drift = -np.linalg.solve(program.columns[:, basis], direction)
        with np.errstate(divide="ignore", invalid="ignore"):
            room = (np.array([program.lower[basis], program.upper[basis]]) - dual[basis]) / drift
        is_moving = np.abs(drift) > 1e-12 * np.abs(drift).max()
        room_below, room_above = np.sort(room[:, is_moving], axis=0)
        first = statistic + min(room_below.max(), 0)
        last = statistic + max(room_above.min(), 0)
        return _Step(direction @ (coef - start), first, last)

    distance, first, last = step_at(critical)
    if not _JUST_PAST < distance < np.inf:
        return float(distance)

    # Repeated rows give one vertex many bases, so its step may reach further in both directions.
    following = step_at(last + _JUST_PAST)
    while abs(following.distance - distance) <= _SAME_VERTEX:
        last = following.last
        following = step_at(last + _JUST_PAST)
    previous = step_at(first - _JUST_PAST)
    while abs(previous.distance - distance) <= _SAME_VERTEX:
        first = previous.first
        previous = step_at(first - _JUST_PAST)

    share = (critical - first) / (last - first) if last > first else 1.0
    return float(previous.distance + share * (distance - previous.distance))
