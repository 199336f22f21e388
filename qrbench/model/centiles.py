"""Where an observation lies among a model's quantiles."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from qrbench.arrays.boundary import Array
from qrbench.errors import FitWarning, InputError, suggest, warn

if TYPE_CHECKING:
    from qrbench.model.model import Model

_BEYOND = ("clip", "normal", "nan")


def centiles(model: "Model", new: Any, beyond: str | None) -> pd.Series:
    taus = model.taus
    if beyond not in (None, *_BEYOND):
        raise InputError(f'beyond "{beyond}" is unknown. {suggest(beyond, _BEYOND)}')
    if len(taus) < 2:
        raise InputError(
            "A centile lies between fitted quantiles, so fit two or more τ, and better five or more."
        )
    if model.plot_sample is None:
        raise InputError(
            "This model was stored by version 0.1, which cannot work out a new response. Fit it again."
        )
    quantiles = model.predict(new).to_numpy()
    encoded, complete, index = model.plot_sample.response_encoder.for_new(new)
    y = np.full(len(index), np.nan)
    y[complete] = encoded.X[:, 0]
    levels = ndtr(_normal_scores(y, quantiles, ndtri(taus)))

    below = y < quantiles[:, 0]
    above = y > quantiles[:, -1]
    if beyond is None and (below | above).any():
        warn(
            f"Of {len(y):,} rows, {below.sum():,} lie below the {taus[0]:g} quantile and {above.sum():,} above the "
            f'{taus[-1]:g} quantile. They are given that τ. Use beyond="normal" to extrapolate, beyond="nan" to leave '
            'them out, or beyond="clip" to end this warning.',
            FitWarning,
        )
    if beyond != "normal":
        levels = levels.clip(taus[0], taus[-1])
    if beyond == "nan":
        levels[below | above] = np.nan
    return pd.Series(levels, index, name="centile")


def _normal_scores(y: Array, quantiles: Array, scores: Array) -> Array:
    """Linear between the quantiles, and beyond the outer two. A y that equals several gets the middle of theirs."""
    count_below = (quantiles < y[:, None]).sum(axis=1)
    count_at_or_below = (quantiles <= y[:, None]).sum(axis=1)
    left = (count_below - 1).clip(0, len(scores) - 2)
    rows = np.arange(len(y))
    low = quantiles[rows, left]
    high = quantiles[rows, left + 1]
    with np.errstate(all="ignore"):
        interpolated = scores[left] + (y - low) / (high - low) * np.diff(scores)[left]
    first_equal = scores[count_below.clip(max=len(scores) - 1)]
    last_equal = scores[count_at_or_below - 1]
    return np.where(count_at_or_below > count_below, (first_equal + last_equal) / 2, interpolated)
