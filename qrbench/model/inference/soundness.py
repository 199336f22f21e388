"""Why the usual estimate of the densities is not sound for a fit, if there is a reason.

Each threshold is about where its simulated coverage falls under 90%. docs/audit.md checks them.
"""

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.model.inference.covariances import bandwidth, uniform_kernel
from qrbench.model.inference.reliability import OUTER_TAIL
from qrbench.model.inference.sample import Observations
from qrbench.model.inference.scale_model import ScaleModel, inverse_gram, residual_sizes, standardised_design
from qrbench.solvers.fits import LinearFit

# The rows that must be expected near the fit: between the quantiles at τ − h and τ + h.
_NEAR_PER_LEVEL = 5
# For each coefficient, it takes this factor times the number of coefficients, within the bounds.
_NEAR_PER_COEFFICIENT_FACTOR = 0.75
_NEAR_PER_COEFFICIENT_BOUNDS = (3.5, 12)

# In a tail, the rows that the plain kernel must hold besides those on the fit. Fixed effects count as coefficients.
_FEWEST_IN_KERNEL = 80
_IN_KERNEL_PER_COEFFICIENT = 5

# With fewer rows beyond the quantile for each coefficient, the adaptive kernel does no better than the plain one.
_BEYOND_PER_COEFFICIENT = 1.5

# A row dominates if its leverage is over both of these.
_MOST_LEVERAGE = 0.15
_MOST_OVER_MEAN_LEVERAGE = 10

_MOST_UNDERSTATED = 1.15  # the factor by which a spread that is not linear may shrink a standard error
_CLEARLY_BETTER = 6  # the chi-squared by which another spread must fit better than a linear one
_LARGEST_SIZE = 4  # of a residual in the fit of a linear spread, over the usual one at its row


def why_unsound(sample: Observations, fit: LinearFit) -> str | None:
    """Why the densities of R's quantreg, or for dependent rows those of Stata's qreg2, cannot be trusted."""
    share_near = 2 * bandwidth(fit.tau, sample.n)
    if _has_too_many_coefficients(sample, share_near):
        return "too few rows lie near the fit for each coefficient"
    if (share_near * sample.rows_behind_terms < _NEAR_PER_LEVEL).any():
        return "too few rows of a level lie near the fit"
    if sample.grouping:
        return "too few rows lie near the fit in this tail" if _tail_is_thin(sample, fit) else None

    free_X, sizes = residual_sizes(sample, fit)
    scale_model = ScaleModel.of(free_X, sizes)
    if _has_dominant_row(sample, scale_model):
        return "one row has much of the leverage"
    if _spread_is_far_from_linear(scale_model, free_X, sizes):
        return "the noise's spread is not linear in the terms"
    return None


def _has_too_many_coefficients(sample: Observations, share_near: float) -> bool:
    # `m` counts any fixed effects, and the basis lacks them. With clusters they need no density.
    count = len(sample.basis) if sample.grouping else sample.m
    needed = count * np.clip(_NEAR_PER_COEFFICIENT_FACTOR * count, *_NEAR_PER_COEFFICIENT_BOUNDS)
    # The density is a weighted sum, and its square is in the variance, so unequal weights count twice.
    evenness = sample.effective_size / sample.n
    return bool(share_near * sample.n * evenness**2 < needed)


def _tail_is_thin(sample: Observations, fit: LinearFit) -> bool:
    """Whether the plain kernel holds too few rows, in a tail where the adaptive one has enough."""
    tail = min(fit.tau, 1 - fit.tau)
    if tail >= OUTER_TAIL or tail * sample.n < _BEYOND_PER_COEFFICIENT * sample.m:
        return False
    is_inside = (uniform_kernel(sample, fit) > 0) & (sample.residual(fit) != 0)
    return bool(sample.counts @ is_inside < max(_FEWEST_IN_KERNEL, _IN_KERNEL_PER_COEFFICIENT * sample.m))


def _has_dominant_row(sample: Observations, scale_model: ScaleModel) -> bool:
    """Whether one row has so much leverage that a slope's error rests on its density alone."""
    X = sample.predictors[sample.representative_rows()]
    design = standardised_design(X) / scale_model.at(X)[:, None]  # A noisy row has less say in the fit.
    leverages = np.einsum("ij,ij->i", design @ inverse_gram(design, 1.0), design)
    leverages = leverages[leverages < 1 - 1e-8]  # A row that has a level to itself bears on no other term.
    # Among all the rows, a row has less leverage than in a sample of them.
    largest = leverages.max(initial=0.0) * len(X) / sample.n
    mean = design.shape[1] / sample.n
    return bool(largest > max(_MOST_LEVERAGE, _MOST_OVER_MEAN_LEVERAGE * mean))


def _spread_is_far_from_linear(scale_model: ScaleModel, X: Array, sizes: Array) -> bool:
    """Hendricks and Koenker's fits at τ ± h are linear, so their sandwich takes the spread for linear too."""
    if scale_model.is_constant:
        return False
    spread = scale_model.at(X)
    design = standardised_design(X)
    return (
        _fits_better_than_linear(design, sizes, spread)
        and _understatement(design, spread) > _MOST_UNDERSTATED
    )


def _fits_better_than_linear(design: Array, sizes: Array, spread: Array) -> bool:
    """Whether `spread` explains the logarithms of the residuals' sizes clearly better than a linear spread does."""
    usual_sizes = spread * np.median(sizes / spread)
    capped = np.minimum(sizes, _LARGEST_SIZE * usual_sizes)
    linear = _linear_fit(design, capped, weights=1 / spread**2)
    linear = np.maximum(linear, usual_sizes / _LARGEST_SIZE)
    unexplained = np.log(sizes / spread).var()
    unexplained_by_linear = np.log(sizes / linear).var()
    return bool(len(sizes) * (unexplained_by_linear - unexplained) > _CLEARLY_BETTER * unexplained)


def _understatement(design: Array, spread: Array) -> float:
    """The largest factor by which a standard error shrinks, if the nearest linear spread stands in for this one."""
    densities = 1 / spread
    # A quantile regression is like least squares that is weighted by the densities.
    linear = _linear_fit(design, spread, weights=densities)
    linear_densities = np.divide(1, linear, out=np.zeros(len(linear)), where=linear > 0)
    right_errors = np.linalg.norm(design @ inverse_gram(design, densities), axis=0)
    linear_errors = np.linalg.norm(design @ inverse_gram(design, linear_densities), axis=0)
    return float((right_errors / linear_errors).max())


def _linear_fit(design: Array, response: Array, weights: Array) -> Array:
    """The fitted values of weighted least squares."""
    return design @ (inverse_gram(design, weights) @ ((weights * response) @ design))
