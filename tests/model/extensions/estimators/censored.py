"""Powell's (1986) quantile regression for a response that is censored at 0, by Buchinsky's (1994) iteration."""

from dataclasses import replace

import numpy as np

from qrbench.model.estimators.base import Estimator
from qrbench.model.result import Result
from qrbench.solvers import auto
from qrbench.solvers.types import Count


def solve(problem, *, max_iter: Count = 50):
    """Refit to the rows whose fitted quantile is above 0, until a set of rows comes up again."""
    kept = np.ones(len(problem.y), bool)
    tried = []
    for _ in range(max_iter):
        fit = auto.solve(problem.take(kept))
        tried.append(kept)
        kept = fit.predict(problem.X) > 0
        if any((kept == earlier).all() for earlier in tried):
            return fit
    return replace(fit, converged=False)


class CensoredResult(Result):
    def predict(self, X):
        return np.maximum(super().predict(X), 0)

    def notes(self, errors_asked):
        return ["The response is censored at 0."]


class CensoredEstimator(Estimator):
    def fit(self, rows, request):
        return CensoredResult(**vars(super().fit(rows, request)))


ESTIMATOR = CensoredEstimator()
