"""Additive quantile regression with penalised splines, after Fasiolo, Wood, Zaffran, Nedellec and Goude (2021).

solvers/additive fits it.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from types import MappingProxyType
from typing import Any

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.matrices import Matrix, as_dense
from qrbench.data.designs import INTERCEPT, with_intercept
from qrbench.data.rows import Rows
from qrbench.display.table import Entry, Table
from qrbench.errors import shortened
from qrbench.methods.estimate import Estimate
from qrbench.methods.inputs import as_problem
from qrbench.methods.timing import timed
from qrbench.model.absorption import fit_without_absorbed
from qrbench.model.estimators.base import Estimator, fit_recipe
from qrbench.model.inference.inference import Inference
from qrbench.model.inference.uncertainty import Uncertainty
from qrbench.model.request import Request
from qrbench.model.result import Result
from qrbench.model.standard_errors.bayesian import BayesianCovariance
from qrbench.solvers.grouped import grouped


@dataclass(frozen=True, kw_only=True)
class AdditiveResult(Result):
    """Its coefficients are those of the linear terms. Each curve has its effective degrees of freedom."""

    @property
    def _additive_fits(self) -> list[Any]:
        return self.fits

    @property
    def terms(self) -> list[str]:
        linear_columns = self._additive_fits[0].basis.linear
        return with_intercept([self.design.names[j] for j in linear_columns], self.design.intercept)

    @cached_property
    def shown(self) -> Array:
        hidden = {name for columns in self.effects.values() for name in columns}
        if hidden:
            hidden.add(INTERCEPT)
        return np.array([j for j, term in enumerate(self.terms) if term not in hidden], int)

    def band_margins(self, X: Array, inference: Inference) -> Array:
        return inference.critical * self.prediction_errors(X)

    def prediction_errors(self, X: Matrix) -> Array:
        return np.array([fit.standard_errors(as_dense(X)) for fit in self._additive_fits])

    def doubts(self) -> list[str | None]:
        return [fit.doubt for fit in self._additive_fits]

    def edf(self) -> list[dict[str, float]]:
        return [fit.edf for fit in self._additive_fits]

    def tables(self) -> list[Table]:
        by_tau = self.edf()
        rows = []
        for term in by_tau[0]:
            values = [Entry(f"{edf[term]:z.1f}") for edf in by_tau]
            rows.append([Entry(shortened(term, 50)), *values])
        if not rows:
            return []
        header = ["Term", *(f"τ = {tau:g}" for tau in self.taus)]
        legend = "Effective degrees of freedom. A straight line has 1."
        return [Table("Smooth terms", header, stubs=1, blocks=[rows], legend=legend, notes=[])]

    def json_fields(self, place: int) -> dict[str, Any]:
        return {"edf": self.edf()[place]}


class AdditiveEstimator(Estimator):
    """It scales its columns itself, so it has no use for `standardise`."""

    standard_errors = MappingProxyType(
        {"sandwich": BayesianCovariance(), "hac": BayesianCovariance(over_time=True)}
    )

    def fit(self, rows: Rows, request: Request) -> AdditiveResult:
        return fit_without_absorbed(partial(self._fit, request=request), rows)

    def _fit(self, rows: Rows, request: Request) -> AdditiveResult:
        if request.recipe.tuning:  # a config may tune df or k
            estimates = fit_recipe(rows, request)
        else:
            # The smoothness allows for the rows that belong together, as the standard errors do or by default would.
            errors = self.chosen_errors(request) or self.chosen_errors(
                replace(request, uncertainty=Uncertainty())
            )
            assert errors
            rows = replace(rows, grouping=errors.used(rows.grouping))
            estimates = []
            for tau in request.taus:
                estimates += _fit_at(tau, rows, request)
        effects = {
            term: columns for term, columns in rows.design.groups.items() if term in rows.design.effects
        }
        return AdditiveResult(
            design=rows.design, estimates=[_with_plane(each) for each in estimates], effects=effects
        )

    def is_quick(self, request: Request) -> bool:
        return request.recipe.tuning is None


def _fit_at(tau: float, rows: Rows, request: Request) -> list[Estimate]:
    """The formula's s() terms, or else a smooth of every column that has enough values."""
    from qrbench.solvers import additive  # only when needed, as it is slow to import

    def call() -> list[Estimate]:
        problem = grouped(as_problem(rows.X, rows.y, tau, rows.weights), rows.grouping)
        smooths = rows.design.smooths
        if not smooths:
            smooths = additive.of_every_number(problem, rows.design.names, **request.recipe.options)
        return [Estimate(additive.fit_smooths(problem, smooths, request.uncertainty.frequencies))]

    return timed(call, request.min_time)


def _with_plane(estimate: Estimate) -> Estimate:
    fit: Any = estimate.fit
    coefficients, _ = fit.linear_part()
    return replace(estimate, plane=coefficients)


ESTIMATOR = AdditiveEstimator()
