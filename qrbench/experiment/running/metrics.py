"""Scoring one fit on one draw. A metric that does not apply is left out."""

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.data.draws import Draw
from qrbench.experiment.config.catalogue import interval_pairs, is_on_demand
from qrbench.experiment.config.schema import Config
from qrbench.model.result import Result
from qrbench.solvers.fits import Fit
from qrbench.solvers.problem import check_loss

_TIE = 1e-6  # of y's scale: the exact solvers agree far better, and hardly any continuous value is so near
_ROUNDING = 1e-15
_NORMAL_95 = 1.96


def score(result: Result, predicted: Array | None, draw: Draw, config: Config) -> dict[str, float]:
    """The metrics of a result at one τ."""
    fit = result.fits[0]
    values = {"objective": fit.objective, "gap": fit.gap, "iterations": fit.iterations, "unique": fit.unique}
    if draw.test and predicted is not None:
        X, y = draw.test
        values["check_loss"] = check_loss(y - predicted, fit.tau) / len(y)
        tie = _tie(draw)
        values["coverage"] = np.count_nonzero(y - predicted <= tie) / len(y)
        values["on_prediction"] = np.count_nonzero(np.abs(y - predicted) <= tie) / len(y)
        if draw.truth:
            errors = np.abs(draw.truth.quantile(X, fit.tau) - predicted)
            values["mad"] = errors.mean()
            standard_errors = result.prediction_errors(X)
            if standard_errors is not None:
                values["band_coverage"] = np.mean(errors <= _NORMAL_95 * standard_errors[0])
                values["band_warned"] = bool(result.doubts()[0])
    if fit.coef is not None:
        values |= _sparsity(fit, fit.coef, draw, config)
    return {name: float(value) for name, value in values.items() if value is not None}


def _sparsity(fit: Fit, coef: Array, draw: Draw, config: Config) -> dict[str, float]:
    size = np.abs(coef)
    trim = config.trim
    trimmed = (size < (trim.absolute or (trim.relative or 0) * size.sum())) | (size == 0)
    values = {"trimmed": float(trimmed.sum()), "nonzeros": float(np.count_nonzero(size))}
    if fit.slopes is None:  # a kernel's coefficients belong to rows, not to predictors
        return values
    if draw.truth and draw.truth.informative is not None:
        values["trimmed_correct"] = (trimmed & ~draw.truth.informative).sum()
        values["trimmed_wrong"] = (trimmed & draw.truth.informative).sum()
    if draw.truth and draw.truth.slopes:
        errors = coef - draw.truth.slopes(fit.tau)
        values |= {"closeness": np.abs(errors).sum()} | _numbered("bias", errors, config)
        values |= {"bias": errors.mean(), "rmse": np.sqrt(np.mean(errors**2))} if len(errors) else {}
    for number, group in enumerate(config.groups, 1):
        values[f"selected_g{number}"] = sum(coef[j - 1] != 0 for j in group if j <= len(coef))
    return values | _numbered("coef", coef, config)


def _numbered(family: str, values: Array, config: Config) -> dict[str, float]:
    """Those of coef_1, coef_2 and so on that the config asks for."""
    places = {
        name: int(name[5:]) - 1 for name in config.shown if name.startswith(family) and is_on_demand(name)
    }
    return {name: values[j] for name, j in places.items() if j < len(values)}


def across_taus(predictions: dict[float, Array], draw: Draw) -> dict[float, dict[str, float]]:
    """The metrics of several τ together. Each τ of a pair has its interval's, and every τ the share that cross."""
    assert draw.test
    y = draw.test.y
    tie = _tie(draw)
    rising = np.diff([predictions[tau] for tau in sorted(predictions)], axis=0)
    values = {
        tau: {"crossing": float((rising < -tie).any(axis=0).mean())} if len(rising) else {}
        for tau in predictions
    }
    for pair in interval_pairs(list(predictions)):
        lower, upper = (predictions[tau] for tau in pair)
        missed = np.maximum(lower - y, 0) / pair[0] + np.maximum(y - upper, 0) / (1 - pair[1])
        for tau in pair:
            values[tau] |= {
                "interval_coverage": float(np.mean((lower - tie <= y) & (y <= upper + tie))),
                "interval_width": float(np.mean(upper - lower)),
                "interval_score": float(np.mean(upper - lower + missed)),
            }
    return values


def _tie(draw: Draw) -> Array:
    assert draw.test
    return _TIE * draw.response_scale + _ROUNDING * np.abs(draw.test.y)
