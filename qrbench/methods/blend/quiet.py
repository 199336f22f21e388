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
from qrbench.methods.blend.quantiles import FittedScale, _Scale
from qrbench.methods.blend.stacking import stack
from qrbench.methods.blend.transforms import Power
from qrbench.methods.blend.workers import Workers
from qrbench.solvers.problem import quantile

# Scales are mixed if this quantile of them is under this share of the mean absolute residual.
_QUIET_QUANTILE = 0.1
_QUIET_SHARE = 0.2
# The two centres are weighed afresh in each of some bands of the scale.
_MOST_BANDS = 5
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


def are_mixed(scale: FittedScale, weights: Array) -> bool:
    if len(weights) < 2 * _FEWEST_BAND_ROWS:
        return False
    return bool(quantile(scale.values, _QUIET_QUANTILE, weights) < _QUIET_SHARE * scale.model.unit)


def fit_quiet_centre(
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
