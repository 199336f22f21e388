"""Matching a method's terms to the data's predictors by name, and the metrics of those coefficients."""

import re
from dataclasses import dataclass

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.data.designs import INTERCEPT, variable_and_level
from qrbench.data.draws import Draw, Truth
from qrbench.experiment.config.method_rows import MethodRows
from qrbench.experiment.config.schema import Config
from qrbench.model.result import Result

_LEFT_OUT = -1  # the method does not use the predictor, so its slope is 0
_NO_SLOPE = -2  # it uses the predictor in a curve or another term, so it has no one slope


@dataclass(frozen=True)
class Matching:
    """For the intercept and then each predictor, the place of the method's term, or else why it has none."""

    places: Array

    @classmethod
    def of(cls, result: Result, rows: MethodRows, draw: Draw) -> "Matching":
        names = draw.design.names
        terms = result.terms
        if result.design is draw.design and len(terms) == len(names) + 1:
            return cls(np.arange(len(terms)))
        if rows.variables is None:
            places = _by_column(terms, names, result.design.names)
        else:
            places = _by_variable(terms, names, rows.variables, set(draw.variables.predictors))
        intercept = terms.index(INTERCEPT) if INTERCEPT in terms else _LEFT_OUT
        if _NO_SLOPE in places:  # a curve has taken some of it
            intercept = _NO_SLOPE
        return cls(np.array([intercept, *places], int))

    @property
    def is_estimated(self) -> Array:
        return self.places >= 0

    def arranged(self, by_term: Array) -> Array:
        """The terms' values in the order of the predictors: 0 for one that is left out, and NaN for one in a curve."""
        values = np.where(self.places == _LEFT_OUT, 0.0, np.nan)
        values[self.is_estimated] = by_term[self.places[self.is_estimated]]
        return values


def _by_column(terms: list[str], names: list[str], used: list[str]) -> list[int]:
    place_of = dict.fromkeys(used, _NO_SLOPE) | {term: place for place, term in enumerate(terms)}
    return [place_of.get(name, _LEFT_OUT) for name in names]


def _by_variable(terms: list[str], names: list[str], used: list[str], variables: set[str]) -> list[int]:
    """A formula may spell an indicator otherwise than the data does: C(g)[T.b] for g[T.b] or g=b."""

    def key(name: str) -> tuple[str, str | None]:
        variable, level = variable_and_level(
            re.sub(r"^(?:C|factor)\((\w+)\)(?=\[T\.)", r"\1", name), variables
        )
        if level in ("1", "1.0", "True"):  # the indicator of a column of zeros and ones is that column
            return variable, None
        return variable, level

    place_of = {key(term): place for place, term in enumerate(terms)}
    in_formula = set(used)
    keys = [key(name) for name in names]
    return [place_of.get(each, _NO_SLOPE if each[0] in in_formula else _LEFT_OUT) for each in keys]


def true_coefficients(draw: Draw, tau: float, config: Config) -> Array | None:
    """The intercept and the slopes, with NaN for any that is not known. The intercept is sought only if it is shown."""
    if not (draw.truth and draw.truth.slopes):
        return None
    is_shown = any(name.endswith("_0") for name in config.shown)
    return np.append(draw.true_intercept(tau) if is_shown else np.nan, draw.truth.slopes(tau))


def numbered(family: str, values: Array, config: Config) -> dict[str, float]:
    """Those of family_0, family_1 and so on that the config asks for. 0 is the intercept's."""
    metrics = {}
    for name in config.shown:
        match = re.fullmatch(rf"{family}_(\d+)", name)
        if match and int(match[1]) < len(values):
            metrics[name] = values[int(match[1])]
    return metrics


def sparsity(coef: Array, config: Config) -> dict[str, float]:
    return {"trimmed": _trimmed(coef, config).sum(), "nonzeros": np.count_nonzero(coef)}


def of_coefficients(coefficients: Array, draw: Draw, tau: float, config: Config) -> dict[str, float]:
    """The metrics of an intercept and a slope for each predictor."""
    slopes = coefficients[1:]
    metrics = sparsity(slopes, config) | numbered("coef", coefficients, config)
    for number, group in enumerate(config.groups, 1):
        metrics[f"selected_g{number}"] = sum(slopes[j - 1] != 0 for j in group if j <= len(slopes))
    if draw.truth:
        metrics |= _selection(slopes, draw.truth, tau, config)
    truth = true_coefficients(draw, tau, config)
    if truth is not None:
        errors = coefficients - truth
        metrics |= numbered("bias", errors, config) | numbered("rmse", np.abs(errors), config)
        metrics |= _accuracy(errors[1:][~np.isnan(truth[1:])])
    return metrics


def _trimmed(coef: Array, config: Config) -> Array:
    size = np.abs(coef)
    threshold = config.trim.absolute or (config.trim.relative or 0) * np.nansum(size)
    return (size < threshold) | (size == 0)


def _selection(slopes: Array, truth: Truth, tau: float, config: Config) -> dict[str, float]:
    matters = truth.matters_at(tau)
    if matters is None:
        return {}
    trimmed = _trimmed(slopes, config)
    informative = matters if truth.informative is None else truth.informative
    selected = slopes != 0
    metrics = {
        "trimmed_correct": (trimmed & ~informative).sum(),
        "trimmed_wrong": (trimmed & informative).sum(),
        "exact_recovery": (selected == matters).all(),
    }
    if matters.any():
        metrics["true_positive_rate"] = selected[matters].mean()
    if not matters.all():
        metrics["false_positive_rate"] = selected[~matters].mean()
    return metrics


def _accuracy(errors: Array) -> dict[str, float]:
    """Of the slopes that have a true value."""
    if not len(errors):
        return {}
    return {
        "closeness": np.abs(errors).sum(),
        "bias": errors.mean(),
        "rmse": np.sqrt(np.mean(errors**2)),
        "squared_error": np.sum(errors**2),
    }
