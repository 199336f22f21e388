"""The confidence intervals of one fit's slopes, as the subject of a study."""

import time
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from qrbench.data.draws import Draw
from qrbench.errors import FitWarning
from qrbench.methods.inputs import as_problem
from qrbench.model.inference.infer import infer
from qrbench.model.inference.sample import Observations
from qrbench.model.inference.uncertainty import Uncertainty


def score_intervals(
    fit: Any, draw: Draw, asked: Uncertainty, seed: int, intercept: bool
) -> tuple[dict[str, float], list[str]]:
    """The metrics, with the seconds spent, and the warnings. A slope that gets no interval is not covered."""
    start = time.perf_counter()
    problem = as_problem(*draw.train, fit.tau, None, 0.0, 0.0, intercept)
    terms = ["(Intercept)"] * intercept + (draw.names or [f"x{j + 1}" for j in range(len(fit.coef))])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FitWarning)
        sample = Observations.of(
            problem.with_zeros_in(getattr(fit, "dropped", ())), frequencies=False, clusters=None
        )
        found = infer(sample, [fit], terms, replace(asked, seed=seed, shows_progress=False))
    lower = found.lower[0, int(intercept) :]
    upper = found.upper[0, int(intercept) :]
    diagnostics = [str(each.message) for each in caught if each.category is FitWarning]
    values = {"seconds": time.perf_counter() - start, "ci_warned": float(bool(diagnostics))}
    if (given := ~np.isnan(lower)).any():
        values["ci_length"] = float((upper - lower)[given].mean())
    if draw.truth and draw.truth.slopes and len(lower):
        slopes = draw.truth.slopes(fit.tau)
        values["ci_coverage"] = float(np.mean((lower <= slopes) & (slopes <= upper)))
    return values, diagnostics
