"""The standard errors of an additive model's linear terms, from its Bayesian covariance (Wahba, 1983; Wood, 2017)."""

from typing import Any

import numpy as np

from qrbench.data.rows import Rows
from qrbench.errors import FitWarning, warn
from qrbench.model.inference.covariances import PerTauCovariance, standard_errors_of
from qrbench.model.inference.inference import Inference, critical_value
from qrbench.model.inference.reliability import grouped_by_tau, tied
from qrbench.model.inference.uncertainty import Uncertainty
from qrbench.model.result import Result
from qrbench.model.standard_errors.base import StandardErrors


class BayesianCovariance(StandardErrors):
    summary = "The Bayesian covariance of a penalised fit, taken as a sandwich"

    def infer(self, rows: Rows, result: Result, uncertainty: Uncertainty) -> Inference:
        fits: list[Any] = result.fits
        linear_parts = [fit.linear_part() for fit in fits]
        coefficients = np.array([values for values, _ in linear_parts])
        covariance = PerTauCovariance([matrix for _, matrix in linear_parts])
        se = standard_errors_of(covariance, len(fits))
        unknown = se == 0
        se[unknown] = np.nan

        term_count = se.shape[1]
        causes = []
        for fit, fitted in zip(fits, result.predict(rows.X), strict=True):
            causes.append(fit.doubt or tied(rows.y, term_count, fit.tau, rows.y - fitted))
        for message in grouped_by_tau(result.taus, causes):
            warn(message, FitWarning)

        n = rows.count(uncertainty.frequencies)
        smooth_df = round(max(sum(edf.values()) for edf in result.edf()))
        df = max(n - term_count - smooth_df, 1)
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
        )

    def describe(self, inference: Inference) -> str:
        return "Standard errors are from the Bayesian covariance of the penalised fit."
