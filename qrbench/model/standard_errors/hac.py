"""Standard errors that allow for heteroscedasticity and autocorrelation (HAC).

They are Powell's (1991) sandwich, with an equal-weighted cosine estimate of the scores' variance. Rows of one period
are summed first, as by Driscoll and Kraay (1998). The kernel is the adaptive one where the plain one is not sound.
"""

from collections.abc import Sequence

from qrbench.model.inference.covariances import CovarianceEstimate, for_dependent_rows
from qrbench.model.inference.dependence import described
from qrbench.model.inference.inference import Inference
from qrbench.model.inference.sample import Observations
from qrbench.model.inference.uncertainty import Uncertainty
from qrbench.model.standard_errors.automatic import with_note_of_kernel, with_sound_densities
from qrbench.model.standard_errors.linear import LinearErrors
from qrbench.solvers.fits import LinearFit


class Hac(LinearErrors):
    summary = "Powell's sandwich for a series, which allows for autocorrelation. It needs time"
    takes_clusters = True
    needs_time = True

    def estimate(
        self, sample: Observations, fits: Sequence[LinearFit], uncertainty: Uncertainty
    ) -> CovarianceEstimate:
        return with_sound_densities(for_dependent_rows, sample, fits)

    def describe(self, inference: Inference) -> str:
        return with_note_of_kernel(
            f"Standard errors are from Powell's sandwich, {described(inference)}.", inference
        )
