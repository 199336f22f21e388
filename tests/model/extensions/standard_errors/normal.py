"""Standard errors of a linear fit whose noise is known to be normal."""

from scipy import stats

from qrbench.model.inference.covariances import for_independent_rows
from qrbench.model.standard_errors.linear import LinearErrors


class NormalNoise(LinearErrors):
    summary = "For normal noise"

    def estimate(self, sample, fits, uncertainty):
        return for_independent_rows(sample, fits, normal_density)

    def describe(self, inference):
        return "Standard errors assume normal noise."


def normal_density(sample, fit):
    return sample.weights * stats.norm.pdf(stats.norm.ppf(fit.tau)) / sample.residual(fit).std()
