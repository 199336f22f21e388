"""Standard errors for i.i.d. noise (Koenker and Bassett, 1978), as "iid" in R's quantreg estimates them."""

from collections.abc import Sequence

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.model.inference.covariances import CovarianceEstimate, for_independent_rows, hall_sheather
from qrbench.model.inference.inference import Inference
from qrbench.model.inference.reliability import OUTER_TAIL, heavy_tail, too_few_near_the_fit
from qrbench.model.inference.sample import Observations
from qrbench.model.inference.uncertainty import Uncertainty
from qrbench.model.standard_errors.linear import Evidence, LinearErrors
from qrbench.solvers import auto
from qrbench.solvers.fits import LinearFit
from qrbench.solvers.problem import Problem

_FEWEST_SPACINGS = 12  # residuals behind the density, in a tail


class Iid(LinearErrors):
    summary = "One density for all rows, so it is wrong under heteroscedasticity"

    def estimate(
        self, sample: Observations, fits: Sequence[LinearFit], uncertainty: Uncertainty
    ) -> CovarianceEstimate:
        return for_independent_rows(sample, fits, _common_density)

    def diagnose(self, evidence: Evidence) -> str | None:
        tau = evidence.tau
        n = evidence.sample.n
        if evidence.has_small_levels:
            return (
                "with so few rows for each fixed effect, iid standard errors are too small. Use the sandwich."
            )
        if min(tau, 1 - tau) < OUTER_TAIL and hall_sheather(tau, n) * n < _FEWEST_SPACINGS:
            return too_few_near_the_fit("iid")
        return heavy_tail(tau, evidence.residual, "iid")

    def describe(self, inference: Inference) -> str:
        return "Standard errors assume i.i.d. noise."


def _common_density(sample: Observations, fit: LinearFit) -> Array:
    """The sparsity, which is 1 over the density, is the slope of the residuals nearest zero against their ranks."""
    residual = sample.repeated(sample.weights * sample.residual(fit))
    zeros = np.count_nonzero(residual == 0)
    count = max(sample.m + 1, int(np.ceil(sample.n * hall_sheather(fit.tau, sample.n))))
    by_size = np.argsort(np.abs(residual), kind="stable")
    nearest = np.sort(residual[by_size[zeros : zeros + count + 1]])
    density = 0.0
    if len(nearest) > 1:
        ranks = np.arange(len(nearest))[:, None] / max(sample.n - sample.m, 1)
        sparsity = auto.solve(Problem(ranks, nearest, 0.5)).coef[0]
        if sparsity > sample.rounding:
            density = 1 / sparsity
    return sample.weights**2 * density
