"""The true slopes of a design, from how its quantile changes when each predictor takes other values."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.data.equations.dependence import Definition, definitions_of, dependence_of
from qrbench.data.equations.evaluation import Scope, evaluate
from qrbench.data.equations.predictors import Predictor, names_of
from qrbench.data.equations.quantiles import ROUNDING, TrueQuantiles
from qrbench.data.equations.system import System
from qrbench.data.equations.values import FactorColumn, numbers

_SLOPE_DIGITS = 11  # that are left of a difference quotient after rounding


def true_slopes(quantiles: TrueQuantiles, trial: Scope, predictors: list[Predictor], tau: float) -> Array:
    """The slope of each column of the design, or NaN where it is not the same in all the `trial` rows."""
    dependence = dependence_of(quantiles.system, trial, set(names_of(predictors, trial)))
    noise = quantiles.noise_for(trial, tau)

    def quantile(scope: Scope) -> Array:
        for part in dependence.parts:
            scope.assign(part.name, evaluate(part.tree, scope))
        return quantiles.response(scope, noise)

    probe = _Probe(quantile, trial.copy())
    slopes = []
    for predictor in predictors:
        of_predictor = np.array(probe.slopes(predictor))
        names = predictor.names(trial)  # a factor's one name goes with all of its slopes
        is_untraceable = np.array([name in dependence.untraceable for name in names])
        is_proxy = np.array([name in dependence.proxies for name in names])
        has_none = is_untraceable | (is_proxy & (of_predictor == 0))
        slopes.append(np.where(has_none, np.nan, of_predictor))
    return np.concatenate(slopes)


def collinear_predictors(system: System, trial: Scope, predictors: list[Predictor]) -> list[str]:
    """The predictors that their equations make linear combinations of others, such as `mean: x @ slopes`."""
    given = set(names_of(predictors, trial))
    collinear = []
    for definition in definitions_of(system, trial):
        is_one_number = definition.makes == {definition.name} and not isinstance(
            trial[definition.name], FactorColumn
        )
        is_of_others = bool(definition.uses) and definition.uses <= given - definition.makes
        if definition.name in given and is_one_number and is_of_others and not definition.draws:
            probe = _Probe(partial(_value_of, definition), trial.copy())
            if all(np.isfinite(probe.slopes(predictor)).all() for predictor in predictors):
                collinear.append(definition.name)
    return collinear


def _value_of(definition: Definition, scope: Scope) -> Array:
    return numbers(evaluate(definition.tree, scope))[:, 0].copy()


@dataclass
class _Probe:
    """Finds the slopes of a `function` of the rows. It changes a variable in its own `scope`, and then puts it back."""

    function: Callable[[Scope], Array]
    scope: Scope

    def __post_init__(self) -> None:
        self.before = self.function(self.scope)

    def slopes(self, predictor: Predictor) -> list[float]:
        with np.errstate(all="ignore"):
            if isinstance(self.scope[predictor.variable], FactorColumn):
                return self._contrasts(predictor.variable)
            return self._of_columns(self.scope[predictor.variable], predictor.columns)

    def _of_columns(self, block: Array, columns: list[int]) -> list[float]:
        """Columns are changed together, and halved only if that matters, so that a sparse design takes few trials."""
        original = block[:, columns]
        changed = _other_values(original)
        block[:, columns] = changed
        after = self.function(self.scope)
        block[:, columns] = original
        if (after == self.before).all():
            return [0.0] * len(columns)
        if len(columns) == 1:
            return [_constant_ratio(self.before, after, (changed - original)[:, 0])]
        half = len(columns) // 2
        return self._of_columns(block, columns[:half]) + self._of_columns(block, columns[half:])

    def _contrasts(self, name: str) -> list[float]:
        """Each level's difference from the first."""
        factor = self.scope[name]

        def at_level(code: int) -> Array:
            self.scope.assign(name, factor._replace(codes=np.full_like(factor.codes, code)))
            return self.function(self.scope)

        baseline = at_level(0)
        ones = np.ones(len(baseline))
        contrasts = [_constant_ratio(baseline, at_level(code), ones) for code in range(1, len(factor.levels))]
        self.scope.assign(name, factor)
        return contrasts


def _other_values(columns: Array) -> Array:
    """For each row a value that differs from its own, and that its column has in another row if it has any."""
    lowest = columns.min(axis=0)
    highest = np.where(columns.max(axis=0) > lowest, columns.max(axis=0), lowest + 1)
    neighbours = np.roll(columns, 1, axis=0)
    return np.where(neighbours != columns, neighbours, np.where(columns == lowest, highest, lowest))


def _constant_ratio(before: Array, after: Array, step: Array) -> float:
    """(after − before) / step, if that is one number in all rows but for rounding, and otherwise NaN."""
    change = after - before
    if not np.isfinite(change).all():
        return np.nan
    rounding = ROUNDING * (np.abs(before) + np.abs(after) + np.median(np.abs(before)))
    if (np.abs(change) <= rounding).all():
        return 0.0
    # Each row's ratio is known to within its rounding over its step. All must agree with the most precise one.
    ratios = change / step
    errors = rounding / np.abs(step)
    most_precise = np.argmin(errors)
    if (np.abs(ratios - ratios[most_precise]) > errors + errors[most_precise]).any():
        return np.nan
    return float(f"{ratios[most_precise]:.{_SLOPE_DIGITS}g}")
