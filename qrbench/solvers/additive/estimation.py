"""From a first fit of the location and the spread to the quantile.

Each row's loss is as wide as a fixed share of its spread, and weighted by the inverse of that spread. Smoothing moves
the quantile, so the loss's τ is set to put the right share of rows below the fit. That undoes the move if the noise has
one shape everywhere. If a narrower loss shows that it has not, the width is halved.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from qrbench.arrays.boundary import Array
from qrbench.solvers.additive.descent import Loss, minimise
from qrbench.solvers.additive.design import Design
from qrbench.solvers.additive.smoothness import Posterior, inverse_of, select
from qrbench.solvers.problem import quantile

_HUBER = 1.5  # spreads, at which the first fit clips a residual
_MOST_LOCATION_STEPS = 20
_SPREAD_STEPS = 3
_SPREAD_RANGE = 30  # the factor by which a row's spread may differ from the usual
_FINEST = 1e-6  # of the response's scale, for a fit with no noise
# Measured, on simulated curves.
_WIDEST, _WIDTH_FACTOR = (
    0.8,
    1.9,
)  # spreads: the width is the factor times (degrees of freedom/rows)^¼, up to the first
_UNCERTAIN, _UNCERTAIN_ROWS = (
    1.1,
    5,
)  # the covariance's allowance for estimating the penalties and the density
_OBSERVED = 0.9  # the share of the observed curvature, which alone is noisy, beside the expected one
_NARROWER = np.array([1.0, 0.6, 0.35, 0.2, 0.12])
_ROUNDS = 2
_MOST_HALVINGS = 4
_MOST_CALIBRATING = 200_000  # rows that a width is chosen on


class Estimate(NamedTuple):
    coef: Array
    covariance: Array
    degrees: Array
    steps: int
    converged: bool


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


def estimate(design: Design, y: Array, weights: Array, tau: float) -> Estimate:
    """y is standardised, and the weights add up to the effective number of rows."""
    if not np.ptp(y):
        count = len(design.roughness)
        return Estimate(np.zeros(count), np.zeros((count, count)), np.zeros(count), 0, True)
    posterior, spread, gram = _location_and_spread(design, y, weights)
    coef = posterior.coef
    n = weights.sum()
    steps = 0
    halvings = 0
    rounds = _ROUNDS
    # How the fit moves when every row's quantile moves by its spread.
    along = inverse_of(gram + np.diag(posterior.penalty)) @ design.correlate(weights / spread)
    residual = (y - design.combine(coef)) / spread
    shift = quantile(residual, tau, weights)
    width = _width(residual - shift, weights, posterior.degrees.sum())
    while True:
        coef = coef + shift * along
        residual = residual - shift
        score = _Score.of(residual, weights, width)
        precisions = weights / spread
        # The loss is scaled so that its score's variance is its curvature, as a log likelihood's is.
        level = precisions @ expit(-residual / width) / precisions.sum()
        loss = Loss(np.clip(level, 1e-9, 1 - 1e-9), precisions * score.slope / score.variance, width * spread)
        expected = score.information * gram
        moments = expected @ coef + design.correlate(loss.scores(residual * spread))
        posterior = select(design, expected, moments, posterior, fixed=True)
        tol = 0.05 if rounds else 1e-7
        coef, made, converged = minimise(design, y, loss, posterior.penalty, expected, coef, tol)
        residual = (y - design.combine(coef)) / spread
        steps = steps + made
        if not rounds:
            break
        score = _Score.of(residual, weights, width)
        rounds = rounds - 1
        # Each row has drawn the fit towards itself, so the quantile is that of the leave-one-out residuals.
        shift = quantile(
            residual + min(posterior.degrees.sum() / n, 0.3) * score.values / score.slope, tau, weights
        )
        bias, is_clear = _bias(design, posterior, residual - shift, weights, spread, width)
        if is_clear and halvings < _MOST_HALVINGS:
            width = width / 2
            halvings = halvings + 1
            rounds = max(rounds, 1)
    # The level is a plain quantile's, which varies more than the smoothed one does.
    sharp = _Score.of(residual, weights, width / 3)
    more = max(tau * (1 - tau) / sharp.slope**2 - 1 / score.information, 0.0) / n
    covariance = (
        _sandwich(design, loss, residual * spread, expected, posterior.penalty)
        + more * np.outer(along, along)
        + np.outer(bias, bias)
    )
    covariance *= _UNCERTAIN + _UNCERTAIN_ROWS / max(n * min(tau, 1 - tau), 1.0)
    return Estimate(coef, covariance, _degrees_within(design, posterior, expected, coef), steps, converged)


def _sandwich(design: Design, loss: Loss, residual: Array, expected: Array, penalty: Array) -> Array:
    """The Bayesian covariance, as a sandwich, since the density at the quantile need not follow the spread."""
    below = expit(-residual / loss.widths)
    curvature = design.gram(loss.weights * below * (1 - below) / loss.widths)
    penalty = penalty.copy()
    for spline, places in design.curves:  # a curve that came out straight may yet bend a little
        rough = places[design.roughness[places] > 0]
        if not spline.smooth.df:
            penalty[rough] = np.minimum(
                penalty[rough], expected[rough[0], rough[0]] * design.roughness[rough]
            )
    bread = inverse_of(_OBSERVED * curvature + (1 - _OBSERVED) * expected + np.diag(penalty))
    return bread @ (expected + np.diag(penalty)) @ bread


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
        if turn and usual > 0.9 * before:
            break
    logarithm = None
    for _ in range(_SPREAD_STEPS):  # Fisher scoring, with the bounded score of a t distribution's scale
        share = 1 - 2 / (2 + (residual / (usual * spread)) ** 2)
        slope = max(np.average(2 * share * (1 - share), weights=weights), 0.1)
        logarithm = _scoring_step(
            design, gram, logarithm, share - np.average(share, weights=weights), slope, weights
        )
        spread = np.exp(design.combine(logarithm.coef).clip(-np.log(_SPREAD_RANGE), np.log(_SPREAD_RANGE)))
        usual = _scale(residual / spread, weights)
    spread, gram = usual * spread, design.gram(weights / (usual * spread) ** 2)
    return _huber_step(design, gram, location, residual / spread, weights, spread), spread, gram


def _scale(residual: Array, weights: Array) -> float:
    """A normal's standard deviation from the median residual, or from a far one if most are zero."""
    step = 1 + len(residual) // _MOST_CALIBRATING
    middle, far, farthest = quantile(np.abs(residual[::step]), np.array([0.5, 0.9, 0.99]), weights[::step])
    return float(max(middle / 0.6745, far / 8, min(farthest, 1.0) / 100, _FINEST))


def _huber_step(
    design: Design, gram: Array, last: Posterior | None, residual: Array, weights: Array, spread: Array
) -> Posterior:
    slope = max(np.average(np.abs(residual) < _HUBER, weights=weights), 0.6)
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
    moments = design.correlate(weights * scores / spread) / slope + (
        0.0 if last is None else gram @ last.coef
    )
    return select(design, gram / variance, moments / variance, last)


def _width(residual: Array, weights: Array, degrees: float) -> float:
    """The most efficient width, up to one whose bias is of the order of the standard error."""
    n = weights.sum()
    step = 1 + len(residual) // _MOST_CALIBRATING
    widths = min(_WIDEST, _WIDTH_FACTOR * (degrees / n) ** 0.25) * _NARROWER
    scores = [_Score.of(residual[::step], weights[::step], width) for width in widths]
    # A narrow loss rests on few rows, which can flatter it.
    merits = [
        each.information / (1 + 0.5 * degrees / (n * each.slope * width))
        for each, width in zip(scores, widths, strict=True)
    ]
    return float(widths[np.argmax(merits)])


def _bias(
    design: Design, posterior: Posterior, residual: Array, weights: Array, spread: Array, width: float
) -> tuple[Array, bool]:
    """How far a much narrower loss would move the fit, less its noise, and whether Hausman's test finds that clear."""
    wide, narrow = (_Score.of(residual, weights, each) for each in (width, width / 4))
    difference = narrow.values / narrow.slope - wide.values / wide.slope
    moments = design.correlate(weights * difference / spread)
    degrees = posterior.degrees.sum()
    move = wide.information * posterior.covariance @ moments
    statistic = moments @ move / max(np.average(difference**2, weights=weights), 1e-300)
    return move * np.sqrt(1 - degrees / max(statistic, degrees)), bool(
        statistic > degrees + 2 * np.sqrt(degrees)
    )


def _degrees_within(design: Design, posterior: Posterior, expected: Array, coef: Array) -> Array:
    """Each coordinate's degrees of freedom, with the shapes that bind held as equations."""
    covariance = posterior.covariance
    errors = np.sqrt(np.einsum("kj,kj->k", design.shapes @ covariance, design.shapes))
    if len(binding := (design.shapes / errors[:, None])[design.shapes @ coef < 1e-6 * errors]):
        moved = binding @ covariance
        covariance = covariance - moved.T @ np.linalg.pinv(moved @ binding.T, 1e-12, hermitian=True) @ moved
    return np.einsum("jk,kj->j", covariance, expected)
