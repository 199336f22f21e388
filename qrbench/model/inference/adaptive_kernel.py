"""Each row's density at the quantile, by a uniform kernel that adapts to the row's spread.

It is Powell's (1991) estimate with three changes of our own. The rows that the fit interpolates are left out, since
they are at zero whatever the density. A row's bandwidth follows its spread. And where too few rows near the fit
resemble a row, its estimate is shrunk towards the density that its spread implies.
"""

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.model.inference.covariances import bandwidth, uniform_kernel
from qrbench.model.inference.sample import Observations
from qrbench.model.inference.scale_model import ScaleModel, residual_sizes
from qrbench.solvers.fits import LinearFit

_MOST_OF_A_SIDE = 0.6  # the share of the rows on either side of the fit that the kernel may reach
_SHRINKAGE_ROWS = 10  # With this many rows near the fit for each term, an estimate is shrunk halfway.


def adaptive_densities(sample: Observations, fit: LinearFit) -> Array:
    """The densities, times the rows' weights. If no row lies on one side of the fit, a plain kernel stands in."""
    residual = sample.residual(fit)
    spread = ScaleModel.of(*residual_sizes(sample, fit)).at(sample.predictors)
    standardised = residual / spread

    window = _window(sample, standardised, fit.tau)
    if window is None:
        return uniform_kernel(sample, fit)
    low, high = window
    is_near = (low <= standardised) & (standardised <= high) & (residual != 0)
    share_near = np.average(is_near, weights=sample.problem.row_weights())
    # n times the leverage is the number of terms for an average row, and more for an unusual one.
    prior_rows = _SHRINKAGE_ROWS * sample.n * sample.row_leverages()
    shrinkage = prior_rows / (prior_rows + sample.counts @ is_near)
    chance_near = (1 - shrinkage) * is_near + shrinkage * share_near

    # The interpolated rows have smaller scores than the sandwich assumes, so it overstates the variance by about
    # n/(n − m). A variance goes as 1 over the squared density.
    correction = np.sqrt(sample.n / sample.df)
    return sample.weights * correction * chance_near / ((high - low) * spread)


def _window(sample: Observations, standardised: Array, tau: float) -> tuple[float, float] | None:
    """The kernel's ends. It holds nh rows on each side of the fit, for Hall and Sheather's h, if there are so many."""
    is_below = standardised < 0
    is_above = standardised > 0
    thinner_side = min(sample.counts @ is_below, sample.counts @ is_above)
    if not thinner_side:
        return None
    rank = max(1, int(min(bandwidth(tau, sample.n) * sample.n, _MOST_OF_A_SIDE * thinner_side)))
    low = -_smallest(-standardised[is_below], sample.counts[is_below], rank)
    high = _smallest(standardised[is_above], sample.counts[is_above], rank)
    return low, high


def _smallest(values: Array, counts: Array, rank: int) -> float:
    """The value of this rank, from 1, if each occurs `counts` times."""
    order = np.argsort(values)
    return float(values[order[np.searchsorted(np.cumsum(counts[order]), rank)]])
