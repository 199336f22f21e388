"""A second centre for the quiet rows, where the noise differs by orders of magnitude between rows.

The first centre weighs all rows alike, so the noisiest rows set the size of its errors, and those swamp the quiet rows'
own noise. The second is fitted with weights of one over the squared scale.
"""

from dataclasses import dataclass

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.methods.blend.centre import Centre, Located, fit_centre
from qrbench.methods.blend.features import Features, Training
from qrbench.methods.blend.progress import StageBar
from qrbench.methods.blend.quantiles import FittedScale, _Scale, fit_scale
from qrbench.methods.blend.stacking import stack
from qrbench.methods.blend.transforms import Power
from qrbench.methods.blend.workers import Workers

_QUIET_ROWS = 0.05  # the share of the rows, those with the least scales, that are called quiet
_FEWEST_QUIET_ROWS = 25
# Scales are mixed if the quiet rows' noise, or their scale, is under such a share of the mean absolute residual.
_QUIET_NOISE_SHARE = 0.15
_QUIET_SCALE_SHARE = 0.25  # The offsets of the first scale keep it from going much lower.
_NEXT_ROUND_SHARE = 0.4  # A round that cuts the quiet rows' noise to this share is followed by another.
_MOST_ROUNDS = 4
# The two centres are weighed afresh in each of some bands of the scale.
_MOST_BANDS = 10
_FEWEST_BAND_ROWS = 50


@dataclass(frozen=True)
class QuietCentre:
    """It has these `shares` of the centre at these `log_scales` of the first centre's residuals."""

    centre: Centre
    scale: _Scale
    log_scales: Array
    shares: Array

    def relocate(self, features: Features, first: Located) -> Located:
        scale = self.scale.at(features, first.predictor)
        return self.mixed(first, self.centre.locate(features), scale)

    def mixed(self, first: Located, second: Located, scale: Array) -> Located:
        share = np.interp(np.log(scale), self.log_scales, self.shares)
        return first._replace(
            centre=first.centre + share * (second.centre - first.centre),
            predictor=first.predictor + share * (second.predictor - first.predictor),
        )


def fit_scale_and_quiet_centres(
    rows: Training,
    transform: Power,
    located: Located,
    random: np.random.Generator,
    progress: StageBar,
    workers: Workers,
) -> tuple[FittedScale, tuple[QuietCentre, ...], Located]:
    """The scale, any centres for quiet rows, and the centre out of fold once those are mixed in.

    A better centre can show the quiet rows to be quieter still, so there may be several rounds.
    """
    y = transform(rows.y)
    scale = fit_scale(rows, transform, located, random, progress, workers)
    centres: list[QuietCentre] = []
    noise = _quiet_noise(y, located.centre, scale.values)
    if len(y) < 2 * _FEWEST_BAND_ROWS or not _are_mixed(scale, noise):
        return scale, (), located
    for _ in range(_MOST_ROUNDS):
        quiet, located = _fit_quiet_centre(rows, transform, located, scale, random, workers)
        centres.append(quiet)
        scale = fit_scale(rows, transform, located, random, progress, workers, mixed=True)
        noise_before = noise
        noise = _quiet_noise(y, located.centre, scale.values)
        if noise >= _NEXT_ROUND_SHARE * noise_before:
            break
    return scale, tuple(centres), located


def _are_mixed(scale: FittedScale, quiet_noise: float) -> bool:
    quiet_scale = np.quantile(scale.values, _QUIET_ROWS)
    unit = scale.model.unit
    return bool(quiet_noise < _QUIET_NOISE_SHARE * unit or quiet_scale < _QUIET_SCALE_SHARE * unit)


def _quiet_noise(y: Array, centre: Array, scale: Array) -> float:
    """The median absolute residual of the rows with the least scales. Those at a bound, as zeros are, have no noise."""
    order = np.argsort(scale, kind="stable")
    inside = order[(y[order] > y.min()) & (y[order] < y.max())]
    if len(inside) < _FEWEST_QUIET_ROWS:
        return np.inf
    quietest = inside[: max(_FEWEST_QUIET_ROWS, int(_QUIET_ROWS * len(y)))]
    return float(np.median(np.abs(y - centre)[quietest]))


def _fit_quiet_centre(
    rows: Training,
    transform: Power,
    first: Located,
    scale: FittedScale,
    random: np.random.Generator,
    workers: Workers,
) -> tuple[QuietCentre, Located]:
    """The model, and the mix of the two centres out of fold."""
    precisions = rows.weights / scale.values**2
    weighted = rows._replace(weights=precisions / precisions.mean())
    _, centre, second, _ = fit_centre(weighted, random, StageBar(), workers, transform)

    y = transform(rows.y)
    centres = np.column_stack([first.centre, second.centre])
    band_count = min(_MOST_BANDS, len(y) // _FEWEST_BAND_ROWS)
    log_scales = []
    shares = []
    for band in np.array_split(np.argsort(scale.values, kind="stable"), band_count):
        weights = rows.weights[band] / scale.values[band]
        log_scales.append(np.log(np.median(scale.values[band])))
        shares.append(stack(centres[band], y[band], 0.5, weights, design_effect=rows.design_effect)[1])
    model = QuietCentre(centre, scale.model, np.array(log_scales), np.array(shares))
    return model, model.mixed(first, second, scale.values)
