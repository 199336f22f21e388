"""The true quantiles and slopes of a design.

Quantiles commute with monotone functions (Koenker, 2005, section 2.2). So where the response rises with the noise, its
τ-quantile is the same equation at the noise's τ-quantile, and where it falls, at the noise's (1 − τ)-quantile.
"""

import ast
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.data.equations.evaluation import OF_PANELS, Scope, evaluate
from qrbench.data.equations.generators import GENERATORS
from qrbench.data.equations.syntax import calls_in, names_in
from qrbench.data.equations.system import NOISE, PERIOD, System
from qrbench.data.equations.values import FactorColumn
from qrbench.errors import InputError

_TAIL = np.geomspace(1e-5, 0.005, 8)
_LEVELS = np.concatenate(
    [_TAIL, np.linspace(0.01, 0.99, 99), 1 - _TAIL[::-1]]
)  # at which the response is tried
_ROUNDING = 1e-12  # relative
_SLOPE_DIGITS = 11  # that are left of a difference quotient after rounding


class Predictor(NamedTuple):
    """A variable that methods get, with the places of those of its columns that they get. A factor has none."""

    variable: str
    columns: list[int]


@dataclass(frozen=True)
class TrueQuantiles:
    system: System

    def at(self, scope: Scope, tau: float) -> Array:
        """The τ-quantile of the response in each row, given every variable."""
        return self.response(scope, self.noise_for(scope, tau))

    def response(self, scope: Scope, noise: Array | float) -> Array:
        noise = np.broadcast_to(noise, len(scope[PERIOD]))[:, None]
        return evaluate(self.system.response, Scope(scope.values | {NOISE: noise}, scope.blocks))[:, 0]

    def noise_for(self, scope: Scope, tau: float) -> Array | float:
        """The value of the noise that gives each row its τ-quantile."""
        falls = self.response(scope, self._noise_values[-1]) < self.response(scope, self._noise_values[0])
        if not falls.any():
            return self._noise_quantile(tau)
        return np.where(falls, self._noise_quantile(1 - tau), self._noise_quantile(tau))

    def require_monotone(self, scope: Scope) -> None:
        """Refuse a response that, in one of these rows, both rises and falls with the noise, or has no value."""
        responses = np.array([self.response(scope, noise) for noise in self._noise_values])
        is_finite = np.isfinite(responses).all(axis=1)
        if not is_finite.all():
            faulty = np.flatnonzero(~is_finite)
            likeliest = faulty[np.argmin(np.abs(_LEVELS[faulty] - 0.5))]
            fault = "is NaN" if np.isnan(responses[likeliest]).any() else "is infinite"
            raise InputError(
                f"It {fault} when the noise is {self._noise_values[likeliest]:.4g}, "
                f"which is its {_LEVELS[likeliest]:.6g} quantile. Change the equation or the noise."
            )
        steps = np.diff(responses, axis=0)
        rounding = _ROUNDING * np.abs(responses).max(
            axis=0, where=(np.abs(_LEVELS - 0.5) < 0.4)[:, None], initial=0
        )
        turns = (steps > rounding).any(axis=0) & (steps < -rounding).any(axis=0)
        if turns.any():
            raise InputError(
                f"It is not monotone in the noise: in {turns.sum():,} of {len(turns):,} trial rows it both rises and "
                "falls. Its true quantiles are then not those of the noise. Give the noise the distribution that you "
                "mean, such as chi2 in place of noise^2, or halfnorm in place of abs(noise)."
            )

    @cached_property
    def _noise_values(self) -> Array:
        return self.system.section.noise.law.quantile(_LEVELS)

    def _noise_quantile(self, tau: float) -> float:
        """A median that is 0 but for rounding is 0, so that a predictor of the spread has no slope there."""
        quantile = self.system.section.noise.quantile(tau)
        lower, upper = np.interp([0.25, 0.75], _LEVELS, self._noise_values)
        return 0.0 if abs(quantile) <= _ROUNDING * (upper - lower) else quantile


def true_slopes(quantiles: TrueQuantiles, trial: Scope, predictors: list[Predictor], tau: float) -> Array:
    """The slope of each column of the design, or NaN where it is not the same in all rows.

    Each column in turn takes other values of its own in the `trial` rows, while the other variables are held.
    """
    scope = trial.take(np.arange(len(trial[PERIOD])))  # a copy, which is changed below
    noise = quantiles.noise_for(scope, tau)
    steps = _intermediate_steps(quantiles.system, scope, predictors)
    if steps is None:
        return np.full(sum(_width(scope, predictor) for predictor in predictors), np.nan)

    def quantile() -> Array:
        for name, tree in steps.items():
            scope.values[name] = evaluate(tree, scope)
        return quantiles.response(scope, noise)

    slopes = []
    with np.errstate(all="ignore"):
        before = quantile()
        for predictor in predictors:
            if isinstance(scope[predictor.variable], FactorColumn):
                slopes += _contrasts(scope, predictor.variable, quantile)
            else:
                slopes += _slopes(scope[predictor.variable], predictor.columns, quantile, before)
    return np.array(slopes)


def _width(scope: Scope, predictor: Predictor) -> int:
    value = scope[predictor.variable]
    return len(value.levels) - 1 if isinstance(value, FactorColumn) else len(predictor.columns)


def _intermediate_steps(
    system: System, scope: Scope, predictors: list[Predictor]
) -> dict[str, ast.expr] | None:
    """The variables that only name a part of the response, such as `mean: x @ slopes`, in order.

    They are no predictors and draw nothing, so they move with the predictors, and are not held. None means that such
    a variable was worked out from a column that a later line replaced, so that it cannot be followed.
    """
    given = {predictor.variable for predictor in predictors}
    moving = set(given)
    replacements = {name: place[0] for name in system.variables if (place := scope.place_in_block(name))}
    names = list(system.variables)
    steps = {}
    for position, (name, tree) in enumerate(system.variables.items()):
        is_random = any(call in GENERATORS or call in OF_PANELS for call in calls_in(tree))
        if name in given or name in replacements or is_random:
            continue
        used = set(names_in(tree))
        used_blocks = {place[0] for each in used if (place := scope.place_in_block(each))}
        if not (used | used_blocks) & moving:
            continue
        for later in names[position + 1 :]:
            if later in replacements and {later, replacements[later]} & (used | {name}):
                return None
        steps[name] = tree
        moving.add(name)
    return steps


def _slopes(block: Array, columns: list[int], quantile: Callable[[], Array], before: Array) -> list[float]:
    """Columns are changed together, and halved only if that matters, so that a sparse design takes few trials."""
    original = block[:, columns]
    changed = _other_values(original)
    block[:, columns] = changed
    after = quantile()
    block[:, columns] = original
    if (after == before).all():
        return [0.0] * len(columns)
    if len(columns) == 1:
        return [_constant_ratio(before, after, (changed - original)[:, 0])]
    half = len(columns) // 2
    return _slopes(block, columns[:half], quantile, before) + _slopes(block, columns[half:], quantile, before)


def _other_values(columns: Array) -> Array:
    """For each row a value that differs from its own, and that its column has in another row if it has any."""
    lowest = columns.min(axis=0)
    highest = np.where(columns.max(axis=0) > lowest, columns.max(axis=0), lowest + 1)
    neighbours = np.roll(columns, 1, axis=0)
    return np.where(neighbours != columns, neighbours, np.where(columns == lowest, highest, lowest))


def _contrasts(scope: Scope, name: str, quantile: Callable[[], Array]) -> list[float]:
    """Each level's difference from the first."""
    factor = scope[name]

    def at_level(code: int) -> Array:
        scope.values[name] = factor._replace(codes=np.full_like(factor.codes, code))
        return quantile()

    baseline = at_level(0)
    ones = np.ones(len(baseline))
    contrasts = [_constant_ratio(baseline, at_level(code), ones) for code in range(1, len(factor.levels))]
    scope.values[name] = factor
    return contrasts


def _constant_ratio(before: Array, after: Array, step: Array) -> float:
    """(after − before) / step, if that is one number but for rounding, and otherwise NaN."""
    change = after - before
    if not np.isfinite(change).all():
        return np.nan
    rounding = _ROUNDING * (np.abs(before) + np.abs(after) + np.median(np.abs(before)))
    if (np.abs(change) <= rounding).all():
        return 0.0
    clearest = np.argmax(np.abs(step) / np.maximum(rounding, 1e-300))
    ratio = change[clearest] / step[clearest]
    uncertainty = rounding[clearest] / abs(step[clearest])
    if (np.abs(change - ratio * step) > rounding + uncertainty * np.abs(step)).any():
        return np.nan
    return float(f"{ratio:.{_SLOPE_DIGITS}g}")
