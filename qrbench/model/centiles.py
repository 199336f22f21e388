"""Where an observation lies among a model's quantiles."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from qrbench.arrays.boundary import Array
from qrbench.errors import FitWarning, InputError, suggest, warn
from qrbench.model.fitted import Fitted

_BEYOND = ("clip", "normal", "nan")


def centiles(model: Fitted, new: Any, beyond: str | None) -> pd.Series:
    if beyond not in (None, *_BEYOND):
        raise InputError(f'beyond "{beyond}" is unknown. {suggest(beyond, _BEYOND)}')
    if len(model.taus) < 2:
        raise InputError(
            "A centile lies between fitted quantiles, so fit two or more τ, and better five or more."
        )
    if model.glimpse is None:
        raise InputError(
            "This model was stored by version 0.1, which cannot work out a new response. Fit it again."
        )
    quantiles = model.predict(new).to_numpy()
    encoded, complete, index = model.glimpse.outcome.for_new(new)
    y = np.full(len(index), np.nan)
    taus = model.taus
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
        levels = np.where((below | above) & (beyond == "nan"), np.nan, levels.clip(taus[0], taus[-1]))
    return pd.Series(levels, index, name="centile")


def _normal_scores(y: Array, quantiles: Array, scores: Array) -> Array:
    """Linear between the quantiles, and beyond the outer two. A y that equals several gets the middle of theirs."""
    under, at_most = ((compare(quantiles, y[:, None])).sum(axis=1) for compare in (np.less, np.less_equal))
    left = (under - 1).clip(0, len(scores) - 2)
    low, high = (quantiles[np.arange(len(y)), left + side] for side in (0, 1))
    with np.errstate(all="ignore"):
        between = scores[left] + (y - low) / (high - low) * np.diff(scores)[left]
    return np.where(
        at_most > under, (scores[under.clip(max=len(scores) - 1)] + scores[at_most - 1]) / 2, between
    )
