"""Scoring one fit on one draw. A metric that does not apply is left out."""

import math
from typing import Any

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.matrices import Matrix, as_dense
from qrbench.data.draws import Draw
from qrbench.experiment.config.catalogue import interval_pairs
from qrbench.experiment.config.method_rows import MethodRows
from qrbench.experiment.config.schema import Config
from qrbench.experiment.running.coefficients import Matching, of_coefficients, sparsity
from qrbench.model.result import Result
from qrbench.solvers.problem import check_loss

_TIE = 1e-6  # of y's scale: the exact solvers agree far better, and hardly any continuous value is so near
_ROUNDING = 1e-15
_NORMAL_95 = 1.96
_SMALLEST_TENTH = 0.05  # of the test rows. Ties can leave a tenth with fewer, which says too little.


def score(
    result: Result, rows: MethodRows, predicted: Array | None, draw: Draw, config: Config
) -> dict[str, float]:
    """The metrics of a result at one τ."""
    fit = result.fits[0]
    values: dict[str, Any] = {
        "objective": fit.objective,
        "gap": fit.gap,
        "iterations": fit.iterations,
        "unique": fit.unique,
    }
    if predicted is not None:
        values |= _against_responses(predicted, draw, fit.tau)
        if draw.truth:
            values |= _against_truth(result, rows, predicted, draw.true_quantile(fit.tau), config)
    coefficients = matched_coefficients(result, rows, draw)
    if coefficients is not None:
        values |= of_coefficients(coefficients, draw, fit.tau, config)
    elif fit.coef is not None:  # a kernel's, which belong to rows, or those of a transformed response
        values |= sparsity(fit.coef, config)
    return {
        name: float(value) for name, value in values.items() if value is not None and not math.isnan(value)
    }


def matched_coefficients(result: Result, rows: MethodRows, draw: Draw) -> Array | None:
    """The intercept and a slope for each of the data's predictors, if the result has such in the response's units."""
    coefficients = result.coefficients()
    if coefficients is None or rows.transformation:
        return None
    return Matching.of(result, rows, draw).arranged(coefficients[0])


def _against_responses(predicted: Array, draw: Draw, tau: float) -> dict[str, float]:
    assert draw.test
    residual = draw.test.y - predicted
    tie = _tie(draw)
    return {
        "check_loss": check_loss(residual, tau) / len(residual),
        "coverage": np.count_nonzero(residual <= tie) / len(residual),
        "on_prediction": np.count_nonzero(np.abs(residual) <= tie) / len(residual),
    }


def _against_truth(
    result: Result, rows: MethodRows, predicted: Array, truth: Array, config: Config
) -> dict[str, float]:
    errors = np.abs(truth - predicted)
    metrics = {"mad": errors.mean(), "rmise": np.sqrt(np.mean(errors**2))}
    if config.asks_for("max_error"):
        metrics["max_error"] = errors.max()
    standard_errors = result.prediction_errors(rows.test_X)
    if standard_errors is not None:
        fitted = result.predict(rows.test_X)[0]
        lower = rows.as_response(fitted - _NORMAL_95 * standard_errors[0])
        upper = rows.as_response(fitted + _NORMAL_95 * standard_errors[0])
        metrics["band_coverage"] = np.mean((lower <= truth) & (truth <= upper))
        metrics["band_warned"] = bool(result.doubts()[0])
        if config.asks_for("band_length"):
            metrics["band_length"] = np.mean(upper - lower)
    return metrics


def across_taus(predictions: dict[float, Array], draw: Draw, config: Config) -> dict[float, dict[str, float]]:
    """The metrics of several τ together. Each τ of a pair has its interval's, and every τ has those of them all."""
    assert draw.test
    y = draw.test.y
    tie = _tie(draw)
    of_all = {}
    if len(predictions) > 1:
        steps = np.diff([predictions[tau] for tau in sorted(predictions)], axis=0)
        of_all["crossing"] = float((steps < -tie).any(axis=0).mean())
        # The CRPS is twice the integral of the check loss over τ (Gneiting and Ranjan, 2011).
        losses = [check_loss(y - predicted, tau) / len(y) for tau, predicted in predictions.items()]
        of_all["crps"] = 2 * float(np.mean(losses))
    values = {tau: dict(of_all) for tau in predictions}
    for low, high in interval_pairs(list(predictions)):
        lower = predictions[low]
        upper = predictions[high]
        missed = np.maximum(lower - y, 0) / low + np.maximum(y - upper, 0) / (1 - high)
        is_covered = (lower - tie <= y) & (y <= upper + tie)
        of_interval = {
            "interval_coverage": float(is_covered.mean()),
            "interval_width": float(np.mean(upper - lower)),
            "interval_score": float(np.mean(upper - lower + missed)),
        }
        if config.asks_for("worst_coverage"):
            of_interval["worst_coverage"] = _worst_coverage(is_covered, draw.test.X)
        values[low] |= of_interval
        values[high] |= of_interval
    return values


def _worst_coverage(is_covered: Array, X: Matrix) -> float:
    """The lowest coverage in a tenth of any predictor. Equal values stay together."""
    worst = is_covered.mean()
    for j in range(X.shape[1]):
        column = as_dense(X[:, [j]])[:, 0]
        mid_ranks = np.searchsorted(np.sort(column), [column, np.nextafter(column, np.inf)]).mean(axis=0)
        tenths = (10 * mid_ranks // len(column)).astype(int)
        counts = np.bincount(tenths)
        is_large = counts >= _SMALLEST_TENTH * len(column)
        coverages = np.bincount(tenths, is_covered)[is_large] / counts[is_large]
        worst = min(worst, coverages.min())
    return float(worst)


def _tie(draw: Draw) -> Array:
    """How near to each test response a prediction counts as equal to it."""
    assert draw.test
    return _TIE * draw.response_scale + _ROUNDING * np.abs(draw.test.y)
