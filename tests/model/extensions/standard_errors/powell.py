"""Powell's (1986) standard errors for a censored fit: a sandwich of the rows whose fitted quantile is above 0."""

from dataclasses import replace

from qrbench.model.standard_errors.base import StandardErrors
from qrbench.model.standard_errors.sandwich import Sandwich


class PowellCensored(StandardErrors):
    summary = "Powell's, for a censored response"

    def infer(self, rows, result, uncertainty):
        kept = (result.predict(rows.X) > 0).all(axis=0)
        return Sandwich().infer(replace(rows, X=rows.X[kept], y=rows.y[kept]), result, uncertainty)

    def describe(self, inference):
        return "Standard errors are Powell's, from the rows whose fitted quantile is above 0."
