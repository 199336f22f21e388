"""Whether the usual estimate of the densities is sound for a fit.

Each threshold is about where its simulated coverage falls under 90%. docs/audit.md checks them.
"""

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.model.inference.covariances import bandwidth, uniform_kernel
from qrbench.model.inference.reliability import OUTER_TAIL
from qrbench.model.inference.sample import Observations
from qrbench.model.inference.scale_model import ScaleModel, inverse_gram, residual_sizes, standardised_design
from qrbench.solvers.fits import LinearFit

# The rows that must be expected between the quantiles at τ − h and τ + h.
_NEAR_IN_A_LEVEL = 5
_NEAR_A_TERM_FACTOR = 0.75  # Each term needs this times the number of terms,
_NEAR_A_TERM_BOUNDS = (3.5, 12)  # within these bounds.

# In a tail, the rows that the plain kernel must hold besides those on the fit. Fixed effects count as coefficients.
_FEWEST_IN_KERNEL = 80
_IN_KERNEL_A_COEFFICIENT = 5
_BEYOND_A_COEFFICIENT = 1.5  # rows beyond the quantile, which the adaptive kernel needs there

# A row dominates if its leverage is over both of these.
_MOST_LEVERAGE = 0.15
_MOST_OVER_MEAN_LEVERAGE = 10

_MOST_UNDERSTATED = 1.15  # the factor by which a spread that is not linear may shrink a standard error
_CLEARLY_BETTER = 6  # the chi-squared by which another spread must fit better than a linear one
_LARGEST_SIZE = 4  # of a residual in the fit of a linear spread, over the usual one at its row


def usual_is_sound(sample: Observations, fit: LinearFit) -> bool:
    """Whether the densities of R's quantreg, or for dependent rows those of Stata's qreg2, can be trusted."""
    if not _has_enough_near_the_fit(sample, fit.tau):
        return False
    if sample.grouping:
        return _kernel_suits_the_tail(sample, fit)
    X, sizes = residual_sizes(sample, fit)
    scale_model = ScaleModel.of(X, sizes)
    rows = sample.predictors[sample.representative_rows()]
    if _has_dominant_row(standardised_design(rows), scale_model.at(rows), sample.n):
        return False
    if scale_model.is_constant:
        return True
    # Hendricks and Koenker's fits at τ ± h are linear, so their sandwich takes the spread for linear too.
    spread = scale_model.at(X)
    design = standardised_design(X)
    if not _fits_better_than_linear(design, sizes, spread):
        return True
    return _understatement(design, spread) <= _MOST_UNDERSTATED


def _has_enough_near_the_fit(sample: Observations, tau: float) -> bool:
    """Whether enough rows lie near the fit for a density along each term, and in each level."""
    share_near = 2 * bandwidth(tau, sample.n)
    # A kernel estimates no density for a fixed effect.
    term_count = len(sample.basis) if sample.grouping else sample.m
    near_a_term = np.clip(_NEAR_A_TERM_FACTOR * term_count, *_NEAR_A_TERM_BOUNDS)
    # The density is a weighted sum, and its square is in the variance, so unequal weights count twice.
    evenness = sample.effective_size / sample.n
    if share_near * sample.n * evenness**2 < near_a_term * term_count:
        return False
    return bool((share_near * sample.rows_behind_terms >= _NEAR_IN_A_LEVEL).all())


def _kernel_suits_the_tail(sample: Observations, fit: LinearFit) -> bool:
    """The plain kernel's width is set by the middle of the residuals, so in a long tail it holds few rows."""
    tail = min(fit.tau, 1 - fit.tau)
    if tail >= OUTER_TAIL:
        return True
    if tail * sample.n < _BEYOND_A_COEFFICIENT * sample.m:  # The adaptive kernel would do no better.
        return True
    is_inside = (uniform_kernel(sample, fit) > 0) & (sample.residual(fit) != 0)
    return bool(sample.counts @ is_inside >= max(_FEWEST_IN_KERNEL, _IN_KERNEL_A_COEFFICIENT * sample.m))


def _has_dominant_row(design: Array, spread: Array, n: int) -> bool:
    """Whether one row has so much leverage that a slope's error rests on its density alone.

    The design may be a sample of the n rows. A noisy row has less say in the fit.
    """
    scaled = design / spread[:, None]
    leverages = np.einsum("ij,ij->i", scaled @ inverse_gram(scaled, 1.0), scaled)
    leverages = leverages[leverages < 1 - 1e-8]  # A row that has a level to itself bears on no other term.
    largest = leverages.max(initial=0.0) * len(design) / n
    return bool(largest > max(_MOST_LEVERAGE, _MOST_OVER_MEAN_LEVERAGE * design.shape[1] / n))


def _fits_better_than_linear(design: Array, sizes: Array, spread: Array) -> bool:
    usual_sizes = spread * np.median(sizes / spread)
    capped = np.minimum(sizes, _LARGEST_SIZE * usual_sizes)
    weights = 1 / spread**2
    linear = design @ (inverse_gram(design, weights) @ ((weights * capped) @ design))
    linear = np.maximum(linear, usual_sizes / _LARGEST_SIZE)
    variance = np.log(sizes / spread).var()
    gain = np.log(sizes / linear).var() - variance
    return bool(len(sizes) * gain > _CLEARLY_BETTER * variance)


def _understatement(design: Array, spread: Array) -> float:
    """The largest factor by which a standard error shrinks, if the nearest linear spread stands in for this one."""
    # A quantile regression is like least squares that is weighted by the density, which is 1 over the spread.
    bread = inverse_gram(design, 1 / spread)
    linear = design @ (bread @ design.sum(axis=0))
    linear_densities = np.divide(1, linear, out=np.zeros(len(linear)), where=linear > 0)
    right_errors = np.linalg.norm(design @ bread, axis=0)
    linear_errors = np.linalg.norm(design @ inverse_gram(design, linear_densities), axis=0)
    return float((right_errors / linear_errors).max())
