"""From a first fit of the location and the spread to the quantile.

Each row's loss is as wide as a fixed share of its spread, and weighted by the inverse of that spread. Smoothing moves
the quantile, so the loss's τ is set to put the right share of rows below the fit. That undoes the move if the noise has
one shape everywhere. If a narrower loss shows that it has not, the width is halved.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from qrbench.arrays.boundary import Array
from qrbench.arrays.grouping import Grouping
from qrbench.arrays.score_sums import ScoreSums
from qrbench.solvers.additive.dependence import Dependence
from qrbench.solvers.additive.descent import Loss, minimise
from qrbench.solvers.additive.design import Design
from qrbench.solvers.additive.smoothness import Posterior, inverse_of, select
from qrbench.solvers.problem import quantile

# The first fit, of the location and the spread.
_HUBER = 1.5  # spreads, at which it clips a residual
_LEAST_HUBER_SLOPE = 0.6
_MOST_LOCATION_STEPS = 20
_SCALE_STALLED = 0.9  # The location's steps stop when one leaves over this share of the residuals' scale.
_SPREAD_STEPS = 3
_LEAST_SPREAD_SLOPE = 0.1
_SPREAD_RANGE = 30  # the factor by which a row's spread may differ from the usual one
_FINEST = 1e-6  # the least spread, as a share of the response's scale, for a fit with no noise
_NORMAL_QUARTILE = 0.6745  # the median absolute value of a standard normal variable

# The loss's width, in spreads. The values were measured on simulated curves.
_WIDTH_FACTOR = 1.9  # The widest one tried is this times (degrees of freedom/rows)^¼.
_WIDEST = 0.8  # It is never more than this.
_NARROWER = np.array([1.0, 0.6, 0.35, 0.2, 0.12])  # the shares of it that are tried
_MOST_CALIBRATING = 200_000  # rows that a width is chosen on
_MOST_HALVINGS = 4
_BIAS_NARROWING = 4  # The bias is judged by a loss that is this many times narrower.

# The fit of the quantile.
_ROUNDS = 2  # rough fits, each of which is followed by a shift to the quantile
_ROUGH_TOL = 0.05
_FINAL_TOL = 1e-7
_MOST_LEVERAGE = 0.3  # of the average row, in the leave-one-out residuals

# The covariance. It is widened for having estimated the penalties and the density (measured on simulated curves).
_INFLATION = 1.1
_INFLATION_ROWS = 5  # This over the number of rows beyond the quantile is added to that factor.
_OBSERVED = 0.9  # the share of the observed curvature, which alone is noisy, beside the expected one
_SHARP_NARROWING = 3  # A loss that is this many times narrower stands for the plain check loss.


class AdditiveEstimate(NamedTuple):
    """A fit in the design's coordinates. `degrees` has each coordinate's degrees of freedom."""

    coef: Array
    covariance: Array
    degrees: Array
    steps: int
    converged: bool
    sums: ScoreSums | None = None


class _Score(NamedTuple):
    """The derivative of the smoothed loss at each standardised residual, centred, with its slope and its variance."""

    values: Array
    slope: float
    variance: float

    @classmethod
    def of(cls, residual: Array, weights: Array, width: float) -> "_Score":
        below = expit(-residual / width)
        total = weights.sum()
        values = weights @ below / total - below
        slope = weights @ (below * (1 - below)) / total / width
        return cls(values, max(slope, 1e-6), max(weights @ values**2 / total, 1e-3 / total))

    @property
    def information(self) -> float:
        return self.slope**2 / self.variance


def estimate(design: Design, y: Array, weights: Array, tau: float, grouping: Grouping) -> AdditiveEstimate:
    """Fit the quantile of a standardised y, with weights that add up to the effective number of rows."""
    if not np.ptp(y):
        count = len(design.roughness)
        return AdditiveEstimate(
            coef=np.zeros(count),
            covariance=np.zeros((count, count)),
            degrees=np.zeros(count),
            steps=0,
            converged=True,
        )
    posterior, spread, gram = _location_and_spread(design, y, weights)
    coef = posterior.coef
    n = weights.sum()
    # This is how the fit moves when every row's quantile moves by its spread.
    along = inverse_of(gram + np.diag(posterior.penalty)) @ design.correlate(weights / spread)
    residual = (y - design.combine(coef)) / spread
    shift = quantile(residual, tau, weights)
    width = _width(residual - shift, weights, posterior.degrees.sum())
    steps = 0
    halvings = 0
    rounds_left = _ROUNDS
    while True:
        coef = coef + shift * along
        residual = residual - shift
        score = _Score.of(residual, weights, width)
        loss = _calibrated_loss(score, residual, weights, spread, width)
        expected = score.information * gram
        moments = expected @ coef + design.correlate(loss.scores(residual * spread))
        design_effects: Array | float = 1.0
        if grouping:
            curvature = score.information * weights / spread**2
            scores = loss.scores(residual * spread)
            design_effects = Dependence.of(
                design, grouping, scores, curvature, expected, posterior
            ).design_effects
        posterior = select(design, expected, moments, posterior, fixed=True, design_effects=design_effects)
        tol = _ROUGH_TOL if rounds_left else _FINAL_TOL
        coef, more_steps, converged = minimise(design, y, loss, posterior.penalty, expected, coef, tol)
        steps += more_steps
        residual = (y - design.combine(coef)) / spread
        if not rounds_left:
            break
        rounds_left -= 1
        # Each row has drawn the fit towards itself, so the quantile is that of the leave-one-out residuals.
        score = _Score.of(residual, weights, width)
        leverage = min(posterior.degrees.sum() / n, _MOST_LEVERAGE)
        shift = quantile(residual + leverage * score.values / score.slope, tau, weights)
        bias, is_clear = _bias(design, posterior, residual - shift, weights, spread, width)
        if is_clear and halvings < _MOST_HALVINGS:
            width /= 2
            halvings += 1
            rounds_left = max(rounds_left, 1)

    # The level is a plain quantile's, which varies more than the smoothed one does.
    sharp = _Score.of(residual, weights, width / _SHARP_NARROWING)
    level_variance = max(tau * (1 - tau) / sharp.slope**2 - 1 / score.information, 0.0) / n
    dependence = None
    if grouping:
        dependence = Dependence.of(
            design, grouping, loss.scores(residual * spread), curvature, expected, posterior
        )
        level_variance *= dependence.design_effects[-1]
    sandwich = _sandwich(design, loss, residual * spread, expected, posterior.penalty, dependence)
    covariance = sandwich + level_variance * np.outer(along, along) + np.outer(bias, bias)
    rows_beyond = max(n * min(tau, 1 - tau), 1.0)
    covariance *= _INFLATION + _INFLATION_ROWS / rows_beyond
    degrees = _degrees_within(design, posterior, expected, coef)
    return AdditiveEstimate(
        coef, covariance, degrees, steps, converged, dependence.sums if dependence else None
    )


def _calibrated_loss(score: _Score, residual: Array, weights: Array, spread: Array, width: float) -> Loss:
    """The loss whose τ leaves the fit's level where it is.

    It is scaled so that its score's variance is its curvature, as a log likelihood's is.
    """
    precisions = weights / spread
    level = precisions @ expit(-residual / width) / precisions.sum()
    return Loss(
        tau=np.clip(level, 1e-9, 1 - 1e-9),
        weights=precisions * score.slope / score.variance,
        widths=width * spread,
    )


def _sandwich(
    design: Design,
    loss: Loss,
    residual: Array,
    expected: Array,
    penalty: Array,
    dependence: Dependence | None,
) -> Array:
    """The Bayesian covariance, as a sandwich, since the density at the quantile need not follow the spread."""
    below = expit(-residual / loss.widths)
    curvature = design.gram(loss.weights * below * (1 - below) / loss.widths)
    penalty = penalty.copy()
    for spline, places in design.curves:
        if not spline.smooth.df:  # A curve that came out straight may yet bend a little.
            rough = places[design.roughness[places] > 0]
            strongest = expected[rough[0], rough[0]]
            penalty[rough] = np.minimum(penalty[rough], strongest * design.roughness[rough])
    bread = inverse_of(_OBSERVED * curvature + (1 - _OBSERVED) * expected + np.diag(penalty))
    if dependence is None:
        return bread @ (expected + np.diag(penalty)) @ bread
    # A design effect has multiplied the curve's penalty, and so has that much less prior variance behind it.
    for (_, places), design_effect in zip(design.curves, dependence.design_effects, strict=False):
        penalty[places] *= design_effect
    return bread @ (dependence.variance + np.diag(penalty)) @ bread


def _location_and_spread(design: Design, y: Array, weights: Array) -> tuple[Posterior, Array, Array]:
    """Huber's location, each row's spread about it, and the Gram matrix that those spreads weight."""
    gram = design.gram(weights)
    usual = 1.0
    location = None
    residual = y
    spread = np.ones(len(y))
    for turn in range(_MOST_LOCATION_STEPS):
        location = _huber_step(design, gram / usual**2, location, residual / usual, weights, usual * spread)
        residual = y - design.combine(location.coef)
        before = usual
        usual = _scale(residual, weights)
        if turn > 0 and usual > _SCALE_STALLED * before:
            break
    log_spread = None
    log_range = np.log(_SPREAD_RANGE)
    for _ in range(_SPREAD_STEPS):  # Fisher scoring, with the bounded score of a t distribution's scale
        share = 1 - 2 / (2 + (residual / (usual * spread)) ** 2)
        scores = share - np.average(share, weights=weights)
        slope = max(np.average(2 * share * (1 - share), weights=weights), _LEAST_SPREAD_SLOPE)
        log_spread = _scoring_step(design, gram, log_spread, scores, slope, weights)
        spread = np.exp(design.combine(log_spread.coef).clip(-log_range, log_range))
        usual = _scale(residual / spread, weights)
    spread = usual * spread
    gram = design.gram(weights / spread**2)
    location = _huber_step(design, gram, location, residual / spread, weights, spread)
    return location, spread, gram


def _scale(residual: Array, weights: Array) -> float:
    """A normal's standard deviation from the median residual, or from a far one if most are zero."""
    step = 1 + len(residual) // _MOST_CALIBRATING
    middle, far, farthest = quantile(np.abs(residual[::step]), np.array([0.5, 0.9, 0.99]), weights[::step])
    return float(max(middle / _NORMAL_QUARTILE, far / 8, min(farthest, 1.0) / 100, _FINEST))


def _huber_step(
    design: Design, gram: Array, last: Posterior | None, residual: Array, weights: Array, spread: Array
) -> Posterior:
    slope = max(np.average(np.abs(residual) < _HUBER, weights=weights), _LEAST_HUBER_SLOPE)
    return _scoring_step(design, gram, last, residual.clip(-_HUBER, _HUBER), slope, weights, spread)


def _scoring_step(
    design: Design,
    gram: Array,
    last: Posterior | None,
    scores: Array,
    slope: float,
    weights: Array,
    spread: Array | float = 1.0,
) -> Posterior:
    variance = max(np.average(scores**2, weights=weights) / slope**2, 1e-3)
    moments = design.correlate(weights * scores / spread) / slope
    if last is not None:
        moments += gram @ last.coef
    return select(design, gram / variance, moments / variance, last)


def _width(residual: Array, weights: Array, degrees: float) -> float:
    """The most efficient width, up to one whose bias is of the order of the standard error."""
    n = weights.sum()
    step = 1 + len(residual) // _MOST_CALIBRATING
    widths = min(_WIDEST, _WIDTH_FACTOR * (degrees / n) ** 0.25) * _NARROWER
    merits = []
    for width in widths:
        score = _Score.of(residual[::step], weights[::step], width)
        # A narrow loss rests on few rows, which can flatter it.
        optimism = 0.5 * degrees / (n * score.slope * width)
        merits.append(score.information / (1 + optimism))
    return float(widths[np.argmax(merits)])


def _bias(
    design: Design, posterior: Posterior, residual: Array, weights: Array, spread: Array, width: float
) -> tuple[Array, bool]:
    """How far a much narrower loss would move the fit, less its noise, and whether Hausman's test finds that clear."""
    wide = _Score.of(residual, weights, width)
    narrow = _Score.of(residual, weights, width / _BIAS_NARROWING)
    difference = narrow.values / narrow.slope - wide.values / wide.slope
    moments = design.correlate(weights * difference / spread)
    degrees = posterior.degrees.sum()
    move = wide.information * posterior.covariance @ moments
    statistic = moments @ move / max(np.average(difference**2, weights=weights), 1e-300)
    bias = move * np.sqrt(1 - degrees / max(statistic, degrees))
    is_clear = bool(statistic > degrees + 2 * np.sqrt(degrees))
    return bias, is_clear


def _degrees_within(design: Design, posterior: Posterior, expected: Array, coef: Array) -> Array:
    """Each coordinate's degrees of freedom, with the shapes that bind held as equations."""
    covariance = posterior.covariance
    errors = np.sqrt(np.einsum("kj,kj->k", design.shapes @ covariance, design.shapes))
    binds = design.shapes @ coef < 1e-6 * errors
    if binds.any():
        binding = (design.shapes / errors[:, None])[binds]
        moved = binding @ covariance
        precision = np.linalg.pinv(moved @ binding.T, 1e-12, hermitian=True)
        covariance = covariance - moved.T @ precision @ moved
    return np.einsum("jk,kj->j", covariance, expected)
