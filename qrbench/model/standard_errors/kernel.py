"""Powell's (1991) kernel sandwich, which is "ker" in R's quantreg."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from qrbench.arrays.boundary import Array
from qrbench.model.inference.covariances import CovarianceEstimate, for_independent_rows, normal_span
from qrbench.model.inference.inference import Inference
from qrbench.model.inference.reliability import heavy_tail, too_few_near_the_fit
from qrbench.model.inference.sample import Observations
from qrbench.model.inference.uncertainty import Uncertainty
from qrbench.model.standard_errors.linear import Evidence, LinearErrors
from qrbench.solvers.fits import LinearFit

_NORMAL_IQR = 1.34  # a normal's interquartile range, in standard deviations
_MOST_OVERSTATED = 1.2  # the factor by which the kernel may overstate a normal density


class KernelSandwich(LinearErrors):
    summary = "Powell's kernel sandwich (R's ker)"

    def estimate(
        self, sample: Observations, fits: Sequence[LinearFit], uncertainty: Uncertainty
    ) -> CovarianceEstimate:
        return for_independent_rows(sample, fits, _kernel_densities)

    def diagnose(self, evidence: Evidence) -> str | None:
        tau = evidence.tau
        # The kernel smooths a standard normal to one of this variance, whose density in a tail is higher.
        variance = 1 + normal_span(tau, evidence.sample.n) ** 2
        overstated = math.exp(ndtri(tau) ** 2 * (1 - 1 / variance) / 2) / math.sqrt(variance)
        if overstated > _MOST_OVERSTATED and not evidence.has_small_levels:
            return too_few_near_the_fit("kernel")
        return heavy_tail(tau, evidence.residual, "kernel")

    def describe(self, inference: Inference) -> str:
        return "Standard errors are from Powell's kernel sandwich."


def _kernel_densities(sample: Observations, fit: LinearFit) -> Array:
    """A normal kernel on each residual."""
    residual = sample.weights * sample.residual(fit)
    repeated = sample.repeated(residual)
    deviation = repeated.std(ddof=min(1, len(repeated) - 1))
    interquartile_range = np.ptp(np.quantile(repeated, [0.25, 0.75]))
    width = normal_span(fit.tau, sample.n) * min(deviation, interquartile_range / _NORMAL_IQR)
    if not width:
        return np.zeros(len(residual))
    return sample.weights**2 * np.exp(-((residual / width) ** 2) / 2) / (np.sqrt(2 * np.pi) * width)
