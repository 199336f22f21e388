"""The confidence intervals of one fit's coefficients, as the subject of a study."""

import time
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.data.draws import Draw
from qrbench.errors import FitWarning
from qrbench.experiment.config.method_rows import MethodRows
from qrbench.experiment.config.schema import Config
from qrbench.experiment.running.coefficients import Matching, numbered, true_coefficients
from qrbench.methods.custom_fits import CustomFit
from qrbench.model.inference.inference import Inference
from qrbench.model.result import Result


class TimedBounds(NamedTuple):
    bounds: Array
    seconds: float
    warnings: list[str]


def timed_bounds(find: Callable[[], Array]) -> TimedBounds:
    start = time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FitWarning)
        bounds = find()
    seconds = time.perf_counter() - start
    return TimedBounds(bounds, seconds, [str(each.message) for each in caught if each.category is FitWarning])


def bounds_of(inference: Inference | None, result: Result) -> Array:
    """The lower and the upper bound of each term of a result at one τ, in two rows. NaN is no interval."""
    bounds = np.full((2, len(result.terms)), np.nan)
    if inference is not None:
        bounds[:, result.shown] = [inference.lower[0], inference.upper[0]]
    return bounds


def own_bounds(fit: CustomFit, result: Result, level: float) -> Array:
    """The same from a user's fit, which may have been made on standardised columns."""
    bounds = fit.bounds(level)
    bounds[:, 1:] /= result.scaling.scale
    if np.any(result.scaling.centre):  # Its intercept is then another than the data's.
        bounds[:, 0] = np.nan
    return bounds


def score_intervals(
    bounds: Array, result: Result, rows: MethodRows, draw: Draw, config: Config
) -> dict[str, float]:
    """Score the coefficients that a result at one τ estimates. One that gets no interval is not covered."""
    if rows.transformation:  # whose coefficients are not on the scale of the true ones
        return {}
    matching = Matching.of(result, rows, draw)
    lower, upper = np.where(matching.is_estimated, [matching.arranged(side) for side in bounds], np.nan)

    by_coefficient = {"ci_length": upper - lower}
    truth = true_coefficients(draw, result.taus[0], config)
    if truth is not None:
        covers = (lower <= truth) & (truth <= upper)
        by_coefficient["ci_coverage"] = np.where(matching.is_estimated & ~np.isnan(truth), covers, np.nan)
    metrics: dict[str, float] = {}
    for name, values in by_coefficient.items():
        metrics |= numbered(name, values, config)
        if not np.isnan(values[1:]).all():
            metrics[name] = np.nanmean(values[1:])
    return {name: float(value) for name, value in metrics.items() if not np.isnan(value)}
