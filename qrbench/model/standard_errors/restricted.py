"""The standard errors of a constrained fit: those of the smaller model that its equations leave."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.grouping import Grouping
from qrbench.data.rows import Rows
from qrbench.model.inference.covariances import ExpandedCovariance, standard_errors_of
from qrbench.model.inference.inference import Inference
from qrbench.model.inference.sample import Observations
from qrbench.model.inference.uncertainty import Uncertainty
from qrbench.model.standard_errors.base import StandardErrors
from qrbench.model.standard_errors.linear import LinearErrors, problem_of, with_constant
from qrbench.solvers import auto
from qrbench.solvers.constrained import Constraints
from qrbench.solvers.problem import Problem


class Restricted(StandardErrors):
    """Any kind for linear fits, under constraints.

    Where an inequality binds, the estimates are not normal, so that τ has no standard errors.
    """

    def __init__(self, unrestricted: LinearErrors) -> None:
        self.unrestricted = unrestricted
        self.takes_clusters = unrestricted.takes_clusters
        self.needs_time = unrestricted.needs_time
        self.refits_often = unrestricted.refits_often

    def infer(self, rows: Rows, result: Any, uncertainty: Uncertainty) -> Inference | None:
        binds = np.array([bool(fit.binding) for fit in result.fits])
        elimination = _eliminate(result.system, rows.design.intercept)
        if binds.all() or not elimination.free:
            return None
        reduced = _reduced(problem_of(rows, result), elimination)
        free_fits = [auto.solve(replace(reduced, tau=tau)) for tau in result.taus]
        sample = Observations.of(
            reduced.with_zeros_in(free_fits[0].dropped), uncertainty.frequencies, self.used(rows.grouping)
        )
        free_terms = [result.terms[j] for j in elimination.free]
        of_free = self.unrestricted.infer_from(sample, free_fits, free_terms, uncertainty)

        inference = _expanded(of_free, elimination, binds)
        bounds = self.bounds(inference, result.coefficients(), uncertainty.level)
        return with_constant(replace(inference, lower=bounds[0], upper=bounds[1]), rows, result)

    def used(self, grouping: Grouping) -> Grouping:
        return self.unrestricted.used(grouping)

    def describe(self, inference: Inference) -> str:
        return self.unrestricted.describe(inference)

    def bounds(self, inference: Inference, coefficients: Array, level: float) -> Array:
        return self.unrestricted.bounds(inference, coefficients, level)


class _Elimination(NamedTuple):
    """All the terms are `to_terms` @ (the `free` ones) + `fixed`."""

    to_terms: Array
    fixed: Array
    free: list[int]


def _eliminate(constraints: Constraints, intercept: bool) -> _Elimination:
    """Solve each equation for its last term."""
    matrix = constraints.matrix[constraints.equal]
    if not intercept:
        matrix = matrix[:, 1:]
    count = matrix.shape[1]
    to_terms = np.eye(count)
    fixed = np.zeros(count)
    free = list(range(count))
    for equation, value in zip(matrix, constraints.values[constraints.equal], strict=True):
        on_free = equation @ to_terms
        is_rounding = np.abs(on_free) <= 1e-12 * (np.abs(equation) @ np.abs(to_terms))
        on_free[is_rounding] = 0.0
        if not on_free.any():  # it follows from the earlier equations
            continue
        last = np.flatnonzero(on_free)[-1]
        fixed = fixed + to_terms[:, last] * (value - equation @ fixed) / on_free[last]
        substituted = np.outer(to_terms[:, last], on_free / on_free[last])
        cancels = np.isclose(to_terms, substituted, rtol=1e-12, atol=0)
        to_terms = np.delete(np.where(cancels, 0.0, to_terms - substituted), last, axis=1)
        del free[last]
    return _Elimination(to_terms, fixed, free)


def _reduced(problem: Problem, elimination: _Elimination) -> Problem:
    """The unconstrained problem in the free terms."""
    to_terms, fixed, free = elimination
    design = problem.X
    keeps_intercept = False
    if problem.intercept:
        design = np.column_stack([np.ones(len(problem.y)), design])
        keeps_intercept = free[0] == 0 and not to_terms[1:, 0].any()
    if keeps_intercept:
        to_terms = to_terms[:, 1:]
    return replace(problem, X=design @ to_terms, y=problem.y - design @ fixed, intercept=keeps_intercept)


def _expanded(of_free: Inference, elimination: _Elimination, binds: Array) -> Inference:
    """The errors of all the terms, from those of the free ones. The bounds are still to be worked out."""
    to_terms = elimination.to_terms
    depends_on = (to_terms != 0).T
    is_fixed = ~to_terms.any(axis=1)
    unknown = (of_free.unknown @ depends_on) | is_fixed | binds[:, None]
    covariance = ExpandedCovariance(of_free.covariance, to_terms)
    se = np.where(unknown, np.nan, standard_errors_of(covariance, len(binds)))
    resamples = of_free.resamples
    if resamples is not None:
        lost = np.isnan(resamples) @ depends_on
        resamples = np.where(lost, np.nan, np.nan_to_num(resamples) @ to_terms.T + elimination.fixed)
    return replace(
        of_free, covariance=covariance, unknown=unknown, se=se, resamples=resamples, restricted=True
    )
