"""The default for a linear fit: at each τ, the usual sandwich if it is sound there, and else the adaptive one."""

from collections.abc import Sequence
from dataclasses import replace

from qrbench.arrays.boundary import Array
from qrbench.model.inference.adaptive_kernel import adaptive_densities
from qrbench.model.inference.covariances import CovarianceEstimate
from qrbench.model.inference.inference import Inference
from qrbench.model.inference.sample import Observations
from qrbench.model.inference.soundness import usual_is_sound
from qrbench.model.inference.uncertainty import Uncertainty
from qrbench.model.standard_errors.adaptive import AdaptiveSandwich
from qrbench.model.standard_errors.linear import Evidence, LinearErrors
from qrbench.model.standard_errors.sandwich import Sandwich, crossing_fits, sandwich_of, usual_densities
from qrbench.solvers.fits import LinearFit


class Automatic(LinearErrors):
    summary = "The sandwich where it is sound, and else the adaptive one"
    takes_clusters = True

    def estimate(
        self, sample: Observations, fits: Sequence[LinearFit], uncertainty: Uncertainty
    ) -> CovarianceEstimate:
        adaptive_taus = []

        def densities(sample: Observations, fit: LinearFit) -> Array:
            if usual_is_sound(sample, fit):
                return usual_densities(sample, fit)
            adaptive_taus.append(fit.tau)
            return adaptive_densities(sample, fit)

        estimate = sandwich_of(sample, fits, densities)
        return estimate._replace(adaptive_taus=tuple(adaptive_taus))

    def infer_from(
        self, sample: Observations, fits: Sequence[LinearFit], terms: list[str], uncertainty: Uncertainty
    ) -> Inference:
        inference = super().infer_from(sample, fits, terms, uncertainty)
        kind = "adaptive" if inference.adaptive_taus else "sandwich"
        return replace(inference, uncertainty=replace(uncertainty, kind=kind))

    def diagnose(self, evidence: Evidence) -> str | None:
        return crossing_fits(evidence)

    def describe(self, inference: Inference) -> str:
        usual = Sandwich().describe(inference)
        if not inference.adaptive_taus:
            return usual
        if len(inference.adaptive_taus) == len(inference.se):
            return f"{AdaptiveSandwich().describe(inference)} The usual sandwich is not sound here."
        taus = ", ".join(f"{tau:g}" for tau in inference.adaptive_taus)
        return f"{usual} At τ = {taus} that is not sound, so they are from Powell's with an adaptive kernel."
