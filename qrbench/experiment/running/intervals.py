"""The confidence intervals of one fit's slopes, as the subject of a study."""

import time
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qrbench.data.designs import INTERCEPT
from qrbench.data.draws import Draw
from qrbench.errors import FitWarning
from qrbench.model.inference.inference import Inference
from qrbench.model.result import Result


class ScoredIntervals(NamedTuple):
    metrics: dict[str, float]
    seconds: float
    warnings: list[str]


def score_intervals(infer: Callable[[], Inference | None], result: Result, draw: Draw) -> ScoredIntervals:
    """Work out and score the intervals of a result at one τ. A slope that gets no interval is not covered."""
    start = time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FitWarning)
        inference = infer()
    seconds = time.perf_counter() - start
    messages = [str(warning.message) for warning in caught if warning.category is FitWarning]
    metrics = {"ci_warned": float(bool(messages))}

    column_of = {name: j for j, name in enumerate(result.design.names)}
    lower = np.full(len(column_of), np.nan)
    upper = np.full(len(column_of), np.nan)
    if inference is not None:
        terms = result.terms
        for place, j in enumerate(result.shown):
            if terms[j] != INTERCEPT:
                lower[column_of[terms[j]]] = inference.lower[0, place]
                upper[column_of[terms[j]]] = inference.upper[0, place]
    given = ~np.isnan(lower)
    if given.any():
        metrics["ci_length"] = float((upper - lower)[given].mean())
    if draw.truth and draw.truth.slopes and len(lower):
        slopes = draw.truth.slopes(result.taus[0])
        metrics["ci_coverage"] = float(np.mean((lower <= slopes) & (slopes <= upper)))
    return ScoredIntervals(metrics, seconds, messages)
