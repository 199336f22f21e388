"""Powell's (1991) sandwich with an adaptive kernel, which holds with many terms and with very uneven noise."""

from collections.abc import Sequence

from qrbench.model.inference.adaptive_kernel import adaptive_densities
from qrbench.model.inference.covariances import CovarianceEstimate
from qrbench.model.inference.dependence import described
from qrbench.model.inference.inference import Inference
from qrbench.model.inference.sample import Observations
from qrbench.model.inference.uncertainty import Uncertainty
from qrbench.model.standard_errors.linear import LinearErrors
from qrbench.model.standard_errors.sandwich import sandwich_of
from qrbench.solvers.fits import LinearFit


class AdaptiveSandwich(LinearErrors):
    summary = "Powell's sandwich with an adaptive kernel, for many terms or very uneven noise"
    takes_clusters = True

    def estimate(
        self, sample: Observations, fits: Sequence[LinearFit], uncertainty: Uncertainty
    ) -> CovarianceEstimate:
        return sandwich_of(sample, fits, adaptive_densities)

    def describe(self, inference: Inference) -> str:
        source = "Standard errors are from Powell's sandwich with an adaptive kernel"
        if inference.by_levels:
            return f"{source}, with each small level as a cluster."
        allowance = described(inference)
        return f"{source}, {allowance}." if allowance else f"{source}."
