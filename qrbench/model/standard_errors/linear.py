"""The steps that every kind of standard error for an unpenalised linear fit shares."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.matrices import Matrix, as_dense, as_sparse
from qrbench.data.rows import Rows
from qrbench.errors import FitWarning, listing, option, warn
from qrbench.methods.inputs import as_problem
from qrbench.model.inference import dependence, reliability
from qrbench.model.inference.covariances import CovarianceEstimate, standard_errors_of
from qrbench.model.inference.effects import Absorbed
from qrbench.model.inference.inference import Inference, critical_value
from qrbench.model.inference.sample import Observations
from qrbench.model.inference.uncertainty import Uncertainty
from qrbench.model.result import Result
from qrbench.model.standard_errors.base import StandardErrors
from qrbench.model.units import in_column_units
from qrbench.solvers import auto
from qrbench.solvers.fits import LinearFit
from qrbench.solvers.problem import Problem

_NEAR_ENOUGH = 0.5  # standard errors from the optimum, at which a 95% interval still covers 92%
_SAME_OBJECTIVE = 1e-6  # relative


class Evidence(NamedTuple):
    """What a kind's diagnostics have to go on, at one τ."""

    sample: Observations
    tau: float
    residual: Array
    terms: list[str]
    rows_behind_terms: Array
    # Whether fixed effects have levels that are too small for a density of their own.
    has_small_levels: bool
    # The share of rows whose estimated density is zero.
    without_density: float


class LinearErrors(StandardErrors):
    """A kind of standard error for linear quantile regression. It needs only `estimate` and `describe`."""

    # Whether it still holds in the model that linear equations on the coefficients leave.
    takes_constraints = True

    @abstractmethod
    def estimate(
        self, sample: Observations, fits: Sequence[LinearFit], uncertainty: Uncertainty
    ) -> CovarianceEstimate:
        """The covariance of the exact `fits`, of which there is one for each τ."""

    def intervals(
        self, sample: Observations, fits: Sequence[LinearFit], estimate: CovarianceEstimate, level: float
    ) -> Array | None:
        """The lower and the upper bounds by τ and term, if they are not those of a t interval."""
        return None

    def rows_needed_beyond(self, sample: Observations) -> int:
        """The rows that must be expected beyond the quantile."""
        return reliability.rows_needed_for_density(sample)

    def diagnose(self, evidence: Evidence) -> str | None:
        """Why this kind in particular cannot be trusted at one τ, and the remedy. It follows "At τ = 0.9, "."""
        return None

    def infer(self, rows: Rows, result: Result, uncertainty: Uncertainty) -> Inference | None:
        shown = result.shown
        if not len(shown):
            return None
        fits = [in_column_units(fit, result.scaling) for fit in result.fits]
        problem = problem_of(rows, result)
        grouping = self.used(rows.grouping)
        if result.effects:
            columns = shown - int(problem.intercept)
            sample: Observations = Absorbed.beside(columns, problem, uncertainty.frequencies, grouping)
        else:
            sample = Observations.of(problem, uncertainty.frequencies, grouping)
        terms = result.terms
        inference = self.infer_from(sample, fits, [terms[j] for j in shown], uncertainty)
        return with_constant(inference, rows, result)

    def infer_from(
        self, sample: Observations, fits: Sequence[LinearFit], terms: list[str], uncertainty: Uncertainty
    ) -> Inference:
        """The errors are those of the exact optimum. A fit that is far from it gets none."""
        optima = [_optimum(sample, fit) for fit in fits]
        estimate = self.estimate(sample, optima, uncertainty)
        df = estimate.sums.df if estimate.sums else sample.df
        se = standard_errors_of(estimate.covariance, len(fits))
        bounds = self.intervals(sample, optima, estimate, uncertainty.level)
        if bounds is None:
            coefficients = np.array([sample.coefficients(fit) for fit in fits])
            margins = critical_value(df, uncertainty.level) * se
            bounds = np.array([coefficients - margins, coefficients + margins])

        is_perfect = sample.n > sample.m and not sample.residual(optima[0]).any()
        if is_perfect:
            messages = ["The fit is exact: every residual is zero, so there are no standard errors."]
        else:
            messages = self._diagnostics(sample, optima, terms, estimate)

        not_estimable = np.full(se.shape, is_perfect or 1 in dependence.group_counts(sample.grouping))
        not_estimable[:, sample.on_one_row] = True
        not_estimable[:, sample.dropped] = True
        known_se = np.where(estimate.unknown | not_estimable, np.inf, se)
        not_estimable[_too_far(sample, fits, optima, known_se)] = True
        unknown = not_estimable | estimate.unknown | (se == 0)

        has_remedy = bool(messages)
        messages += _of_single_rows(sample, terms)
        if self.gives_errors:
            messages += _of_missing_errors(terms, unknown & ~not_estimable, has_remedy)
            bounds = np.where(unknown, np.nan, bounds)
            se = np.where(unknown, np.nan, se)
        else:
            bounds = np.where(not_estimable, np.nan, bounds)
            se = np.full_like(se, np.nan)
        messages += sample.bias_warnings(optima, se, terms)
        for message in messages:
            warn(message, FitWarning)
        return Inference(
            uncertainty=uncertainty,
            covariance=estimate.covariance,
            unknown=unknown,
            se=se,
            lower=bounds[0],
            upper=bounds[1],
            df=df,
            rows=sample.n,
            by_levels=estimate.by_levels,
            resamples=estimate.resamples,
            why_adaptive=estimate.why_adaptive,
            **dependence.counts_of(sample.grouping),
        )

    def _diagnostics(
        self, sample: Observations, fits: Sequence[LinearFit], terms: list[str], estimate: CovarianceEstimate
    ) -> list[str]:
        """Each τ gets its gravest cause alone, so that no graver cause defeats the remedy that it is given."""
        taus = [fit.tau for fit in fits]
        rows_behind_terms = sample.rows_behind_terms
        has_small_levels = sample.clustered_by_small_levels(taus) is not None
        causes = []
        for place, fit in enumerate(fits):
            residual = sample.residual(fit)
            evidence = Evidence(
                sample=sample,
                tau=fit.tau,
                residual=residual,
                terms=terms,
                rows_behind_terms=rows_behind_terms,
                has_small_levels=has_small_levels,
                without_density=estimate.without_density[place] if estimate.without_density else 0.0,
            )
            causes.append(
                reliability.few_rows_beyond(sample, fit.tau, residual, self.rows_needed_beyond(sample))
                or reliability.few_beyond_in_a_level(sample, fit.tau)
                or reliability.few_clusters_beyond(sample, fit.tau, residual)
                or reliability.tied(sample.problem.y, sample.m, fit.tau, residual)
                or reliability.rare_levels(rows_behind_terms, fit.tau, terms)
                or self.diagnose(evidence)
            )
        messages = reliability.grouped_by_tau(taus, causes)
        if estimate.sums is None:
            return reliability.of_copies(sample, fits[0]) + messages
        weights = sample.problem.row_weights()
        leverage = {
            terms[j]: weights * (to_term @ sample.basis) ** 2
            for j, to_term in enumerate(sample.to_terms)
            if j not in sample.dropped
        }
        return dependence.warnings_of(estimate.sums, weights, leverage) + messages


def problem_of(rows: Rows, result: Result) -> Problem:
    """The unpenalised problem behind a result, in the data's units. It is sparse only with fixed effects."""
    problem = as_problem(
        rows.X,
        rows.y,
        tau=0.5,
        weights=rows.weights,
        intercept=rows.design.intercept,
        check_x=False,
        sparse=bool(result.effects),
    )
    if result.effects:
        problem = replace(problem, X=as_sparse(rows.X))
    return problem.with_zeros_in(result.fits[0].dropped)


def with_constant(inference: Inference, rows: Rows, result: Result) -> Inference:
    """Note which terms stand for an intercept, since a test of equal slopes must leave that free to move with τ."""
    if rows.design.intercept or result.effects or len(result.estimates) == 1:
        return inference
    return replace(inference, constant=_constant_in(rows.X))


def _constant_in(X: Matrix) -> Array | None:
    """The combination of the columns that is 1 in every row, as a factor's indicators are, if there is one."""
    X = as_dense(X)
    sizes = np.maximum(np.abs(X).max(axis=0), 1e-300)
    scaled_weights = np.linalg.lstsq(X / sizes, np.ones(len(X)))[0]
    weights = scaled_weights / sizes
    if not np.allclose(X @ weights, 1, rtol=0, atol=1e-8):
        return None
    return np.where(np.abs(scaled_weights) > 1e-8, weights, 0.0)


def _optimum(sample: Observations, fit: LinearFit) -> LinearFit:
    is_certified = fit.unique is not None and fit.converged
    if is_certified:
        return fit
    return auto.solve(replace(sample.problem, tau=fit.tau))


def _too_far(
    sample: Observations, fits: Sequence[LinearFit], optima: Sequence[LinearFit], se: Array
) -> Array:
    """Which fits are too far from the optimum for its intervals to be theirs. One with its loss is an optimum."""
    too_far = np.zeros(len(fits), bool)
    for place, (fit, optimum) in enumerate(zip(fits, optima, strict=True)):
        if fit is optimum:
            continue
        objective = replace(sample.problem, tau=fit.tau).objective(fit.intercept, fit.coef)
        if objective <= optimum.objective * (1 + _SAME_OBJECTIVE):
            continue
        differences = np.abs(sample.coefficients(fit) - sample.coefficients(optimum))
        distance = (differences / np.maximum(se[place], 1e-300)).max()
        if distance > _NEAR_ENOUGH:
            too_far[place] = True
            warn(
                f"At τ = {fit.tau:g}, this approximate fit is {distance:.2g} standard errors from the optimum, so it "
                f"has no intervals. Use {option('method', 'auto')}.",
                FitWarning,
            )
    return too_far


def _of_single_rows(sample: Observations, terms: list[str]) -> list[str]:
    names = [terms[j] for j in np.flatnonzero(sample.on_one_row) if j not in sample.dropped]
    if not names:
        return []
    return [
        f"There is no standard error for {listing(names, 5)}: a level has a single row. Merge it with another."
    ]


def _of_missing_errors(terms: list[str], missing: Array, has_remedy: bool) -> list[str]:
    """For the terms that could have an error, but got none. An earlier warning may have given the remedy."""
    names = [terms[j] for j in np.flatnonzero(missing.any(axis=0))]
    if not names:
        return []
    message = (
        f"There is no standard error for {listing(names, 5)}: the rows near the fit are too few or too tied."
    )
    if not has_remedy:
        message += f" {reliability.use_the_bootstrap()}"
    return [message]
