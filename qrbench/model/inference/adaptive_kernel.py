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

    low, high = _window(sample, standardised, fit.tau)
    if low == high:
        return uniform_kernel(sample, fit)
    is_near = (low <= standardised) & (standardised <= high) & (residual != 0)
    share_near = np.average(is_near, weights=sample.problem.row_weights())
    prior_rows = _SHRINKAGE_ROWS * sample.n * sample.row_leverages()
    shrinkage = prior_rows / (prior_rows + sample.counts @ is_near)
    chance_near = (1 - shrinkage) * is_near + shrinkage * share_near

    # The interpolated rows have smaller scores than the sandwich gives them. This makes up for that.
    correction = np.sqrt(sample.n / sample.df)
    return sample.weights * correction * chance_near / ((high - low) * spread)


def _window(sample: Observations, residual: Array, tau: float) -> tuple[float, float]:
    """The residuals that lie equally many rows below and above the fit: nh, for Hall and Sheather's h."""
    is_below = residual < 0
    is_above = residual > 0
    thinner_side = min(sample.counts @ is_below, sample.counts @ is_above)
    if not thinner_side:
        return 0.0, 0.0
    rank = max(1, int(min(bandwidth(tau, sample.n) * sample.n, _MOST_OF_A_SIDE * thinner_side)))
    low = -_smallest(-residual[is_below], sample.counts[is_below], rank)
    high = _smallest(residual[is_above], sample.counts[is_above], rank)
    return low, high


def _smallest(values: Array, counts: Array, rank: int) -> float:
    """The value of this rank, from 1, if each occurs `counts` times."""
    order = np.argsort(values)
    return float(values[order[np.searchsorted(np.cumsum(counts[order]), rank)]])
