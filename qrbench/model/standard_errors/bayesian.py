"""The standard errors of an additive model's linear terms, from its Bayesian covariance (Wahba, 1983; Wood, 2017)."""

from typing import Any

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.matrices import as_dense
from qrbench.arrays.score_sums import ScoreSums
from qrbench.data.rows import Rows
from qrbench.errors import FitWarning, warn
from qrbench.model.inference import dependence
from qrbench.model.inference.covariances import PerTauCovariance, standard_errors_of
from qrbench.model.inference.inference import Inference, critical_value
from qrbench.model.inference.reliability import grouped_by_tau, tied
from qrbench.model.inference.uncertainty import Uncertainty
from qrbench.model.result import Result
from qrbench.model.standard_errors.base import StandardErrors


class BayesianCovariance(StandardErrors):
    summary = "The Bayesian covariance of a penalised fit, taken as a sandwich"
    takes_clusters = True

    def __init__(self, over_time: bool = False) -> None:
        self.needs_time = over_time

    def infer(self, rows: Rows, result: Result, uncertainty: Uncertainty) -> Inference:
        fits: list[Any] = result.fits
        linear_parts = [fit.linear_part() for fit in fits]
        shown = result.shown
        coefficients = np.array([values[shown] for values, _ in linear_parts])
        covariance = PerTauCovariance([matrix[np.ix_(shown, shown)] for _, matrix in linear_parts])
        se = standard_errors_of(covariance, len(fits))
        unknown = se == 0
        se[unknown] = np.nan

        term_count = len(result.terms)
        causes = []
        for fit, fitted in zip(fits, result.predict(rows.X), strict=True):
            causes.append(fit.doubt or tied(rows.y, term_count, fit.tau, rows.y - fitted))
        for message in grouped_by_tau(result.taus, causes):
            warn(message, FitWarning)

        n = rows.count(uncertainty.frequencies)
        smooth_df = round(max(sum(edf.values()) for edf in result.edf()))
        df = max(n - term_count - smooth_df, 1)
        grouping = self.used(rows.grouping)
        if grouping:
            cosines = min(fit.cosines for fit in fits)
            sums = ScoreSums(grouping, cosines, too_persistent=any(fit.too_persistent for fit in fits))
            df = sums.df
            weights = np.ones(len(rows.y)) if rows.weights is None else rows.weights
            for message in dependence.warnings_of(sums, weights, _leverage(rows, result, weights)):
                warn(message, FitWarning)
        margins = critical_value(df, uncertainty.level) * se
        return Inference(
            uncertainty=uncertainty,
            covariance=covariance,
            unknown=unknown,
            se=se,
            lower=coefficients - margins,
            upper=coefficients + margins,
            df=df,
            rows=n,
            **dependence.counts_of(grouping),
        )

    def describe(self, inference: Inference) -> str:
        source = "Standard errors are from the Bayesian covariance of the penalised fit"
        allowance = dependence.described(inference)
        return f"{source}, {allowance}." if allowance else f"{source}."


def _leverage(rows: Rows, result: Result, weights: Array) -> dict[str, Array]:
    """Each row's part in each linear term, as far as the term's own spread tells."""
    leverage = {}
    terms = result.terms
    shown = {terms[j] for j in result.shown}
    for j, name in enumerate(rows.design.names):
        if name not in shown or j in result.fits[0].dropped:
            continue
        column = as_dense(rows.X[:, [j]])[:, 0]
        leverage[name] = weights * (column - np.average(column, weights=weights)) ** 2
    return leverage
