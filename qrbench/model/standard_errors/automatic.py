"""The default for a linear fit: at each τ, the usual sandwich if it is sound there, and else the adaptive one."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from qrbench.arrays.boundary import Array
from qrbench.model.inference.adaptive_kernel import adaptive_densities
from qrbench.model.inference.covariances import CovarianceEstimate, Densities
from qrbench.model.inference.inference import Inference
from qrbench.model.inference.sample import Observations
from qrbench.model.inference.soundness import why_unsound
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
        return with_sound_densities(sandwich_of, sample, fits)

    def infer_from(
        self, sample: Observations, fits: Sequence[LinearFit], terms: list[str], uncertainty: Uncertainty
    ) -> Inference:
        inference = super().infer_from(sample, fits, terms, uncertainty)
        kind = "adaptive" if inference.why_adaptive else "sandwich"
        return replace(inference, uncertainty=replace(uncertainty, kind=kind))

    def diagnose(self, evidence: Evidence) -> str | None:
        return crossing_fits(evidence)

    def describe(self, inference: Inference) -> str:
        if len(inference.why_adaptive) == len(inference.se):
            adaptive = AdaptiveSandwich().describe(inference)
            return f"{adaptive} The usual sandwich is not sound, as {_reasons(inference)}."
        return with_note_of_kernel(Sandwich().describe(inference), inference)


def with_sound_densities(
    sandwich: Callable[[Observations, Sequence[LinearFit], Densities], CovarianceEstimate],
    sample: Observations,
    fits: Sequence[LinearFit],
) -> CovarianceEstimate:
    """The sandwich of the usual densities at each τ where they are sound, and of the adaptive ones elsewhere."""
    causes = []

    def densities(sample: Observations, fit: LinearFit) -> Array:
        cause = why_unsound(sample, fit)
        if cause is None:
            return usual_densities(sample, fit)
        causes.append((fit.tau, cause))
        return adaptive_densities(sample, fit)

    estimate = sandwich(sample, fits, densities)
    return estimate._replace(why_adaptive=tuple(causes))


def with_note_of_kernel(description: str, inference: Inference) -> str:
    if not inference.why_adaptive:
        return description
    taus = ", ".join(f"{tau:g}" for tau, _ in inference.why_adaptive)
    return f"{description} At τ = {taus} its densities are from an adaptive kernel instead, as {_reasons(inference)}."


def _reasons(inference: Inference) -> str:
    return " and ".join(dict.fromkeys(cause for _, cause in inference.why_adaptive))
