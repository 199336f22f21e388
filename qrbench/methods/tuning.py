"""Choosing one or two of a method's parameters. It sees training and validation rows, never test rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, islice, product
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import ConfigDict, Field, model_validator

from qrbench.errors import InputError, SettingError
from qrbench.methods.api import solve_all
from qrbench.methods.grids import HAVE_DEFAULTS, default_grid
from qrbench.methods.options import takes
from qrbench.methods.predictions import predict_all
from qrbench.methods.registry import Method
from qrbench.settings import Section
from qrbench.solvers.fits import Fit
from qrbench.solvers.problem import Problem, check_loss
from qrbench.solvers.types import Array

Setting = dict[str, Any]
Sample = tuple[Array, Array]

_BATCH = 64  # candidates that are scored together
_SCALING = {"l1": 1, "l2": 1, "C": -1}  # the power of the number of rows that keeps a penalty's strength


class Tuning(Section):
    """Any other key names a parameter, and gives its grid: a list, or "auto"."""

    model_config = ConfigDict(extra="allow")

    by: Literal["validation", "cv", "gacv", "sic"] = "cv"
    points: Annotated[int, Field(ge=2, le=1000)] = 20
    folds: Annotated[int, Field(ge=2)] = 5
    df: Literal["nonzeros", "elbow"] = "nonzeros"

    @property
    def grids(self) -> dict[str, Any]:
        return self.model_extra or {}

    @model_validator(mode="after")
    def _check_grids(self) -> Self:
        if not 1 <= len(self.grids) <= 2:
            raise SettingError((), "must name one or two parameters, as in {by: cv, l1: auto}.")
        for name, grid in self.grids.items():
            if not (isinstance(grid, list) and grid) and not (grid == "auto" and name in HAVE_DEFAULTS):
                automatic = ' or "auto"' if name in HAVE_DEFAULTS else ""
                raise SettingError((name,), f"must be a list of values{automatic}, not {grid!r}.")
        return self


@dataclass(frozen=True)
class Tuned:
    """`grid_ends` names each parameter whose choice is an end of its grid, as in "l1 low"."""

    fit: Fit
    chosen: Setting
    grid_ends: list[str]
    seconds: float


def tune(
    method: Method, problem: Problem, options: Setting, tuning: Tuning, validation: Sample | None, seed: int
) -> Tuned:
    """The fit with the lowest score. A tie goes to the earlier, and so the simpler, candidate."""
    grids = {
        name: default_grid(name, problem, options, tuning.points) if grid == "auto" else grid
        for name, grid in sorted(tuning.grids.items(), key=lambda item: item[0] == "l1")
    }
    if "l1" in grids:  # it changes fastest and downwards, which suits warm starts
        grids["l1"] = sorted(grids["l1"], reverse=True)
    settings = [dict(zip(grids, values, strict=True)) for values in product(*grids.values())]
    search = _Search(method)
    if tuning.by == "cv":
        best = int(np.argmin(_cross_validate(search, problem, options, settings, tuning.folds, seed)))
        winner = next(search.fits(problem, options, [settings[best]]))
    else:
        best, winner = _lowest(search.fits(problem, options, settings), problem, tuning, validation)
    chosen = settings[best]
    ends = [end for name in grids for end in _grid_end(name, chosen[name], grids[name])]
    return Tuned(winner, chosen, ends, search.seconds)


@dataclass
class _Search:
    """Fits candidates, and adds up the seconds of those that time themselves."""

    method: Method
    seconds: float = 0.0

    def fits(self, problem: Problem, options: Setting, settings: Sequence[Setting]) -> Iterator[Fit]:
        for others, group in groupby(settings, lambda setting: setting | {"l1": problem.l1}):
            merged = options | others
            shared = replace(problem, l1=merged.pop("l1"), l2=float(merged.pop("l2", problem.l2)))
            for fit in self._along_l1(
                shared, merged, [float(setting.get("l1", problem.l1)) for setting in group]
            ):
                self.seconds += fit.seconds or 0.0
                yield fit

    def _along_l1(self, problem: Problem, options: Setting, l1s: list[float]) -> Iterator[Fit]:
        if self.method.sweep:
            yield from self.method.sweep(problem, l1s, **options)
            return
        for l1 in l1s:
            fit = solve_all(self.method, replace(problem, l1=l1), [problem.tau], options)[0]
            if takes(self.method, "start"):
                options = options | {"start": fit}
            yield fit


def _predictions(fits: Iterator[Fit], X: Array) -> Iterator[tuple[Fit, Array]]:
    while batch := list(islice(fits, _BATCH)):
        yield from zip(batch, predict_all(batch, X), strict=True)


def _cross_validate(
    search: _Search, problem: Problem, options: Setting, settings: list[Setting], folds: int, seed: int
) -> Array:
    n = len(problem.y)
    if folds > n:
        raise InputError(f"{folds}-fold cross-validation needs at least {folds} rows, but there are {n}.")
    fold_of, losses = np.random.default_rng(seed).permutation(n) % folds, np.zeros(len(settings))
    for fold in range(folds):
        train, held = problem.take(fold_of != fold), problem.take(fold_of == fold)
        # The loss is a sum over rows, so a penalty shrinks with the fold to mean the same.
        share = len(train.y) / n
        train = replace(train, l1=train.l1 * share, l2=train.l2 * share)
        fits = search.fits(train, _rescale(options, share), [_rescale(each, share) for each in settings])
        losses += [
            check_loss(held.y - fitted, problem.tau, held.weights) for _, fitted in _predictions(fits, held.X)
        ]
    return np.nan_to_num(losses, nan=np.inf)


def _rescale(setting: Setting, share: float) -> Setting:
    return {
        name: value * share ** _SCALING[name] if name in _SCALING else value
        for name, value in setting.items()
    }


def _lowest(
    fits: Iterator[Fit], problem: Problem, tuning: Tuning, validation: Sample | None
) -> tuple[int, Fit]:
    if tuning.by == "validation" and validation is None:
        raise InputError("Tuning by validation needs validation rows.")
    X, y = validation if validation and tuning.by == "validation" else (problem.X, problem.y)
    best, lowest = None, np.inf
    for index, (fit, fitted) in enumerate(_predictions(fits, X)):
        if tuning.by == "validation":
            score = check_loss(y - fitted, problem.tau)
        else:
            score = _criterion(fit, y - fitted, problem, tuning)
        if score < lowest * (1 - 1e-9):
            best, lowest = (index, fit), score
    if best is None:
        raise InputError(f"No candidate has a finite {tuning.by} score. Widen the grid, or tune by cv.")
    return best


def _criterion(fit: Fit, residual: Array, problem: Problem, tuning: Tuning) -> float:
    """GACV (Yuan, 2006), or the exponential of SIC. Neither is defined from df = n on."""
    n, tiny = len(residual), 1e-6 * np.abs(problem.y - problem.y.mean()).mean()
    elbow = np.abs(residual) <= tiny
    if tuning.df == "elbow":
        df = int(elbow.sum())
    elif fit.coef is None:
        raise InputError(f"{tuning.by} counts nonzero coefficients, and this method has none. Tune by cv.")
    else:
        df = int(np.count_nonzero(fit.coef))
    if df >= n:
        return np.inf
    loss = 0.0 if elbow.all() else check_loss(residual, problem.tau, problem.weights)
    return loss / (n - df) if tuning.by == "gacv" else loss / n * n ** (df / (2 * n))


def _grid_end(name: str, value: Any, grid: list[Any]) -> list[str]:
    if len(grid) < 3 or value == 0 or not all(isinstance(point, (int, float)) for point in grid):
        return []  # no interior to speak of, nothing beyond zero, or no order
    return [f"{name} {end}" for end, edge in (("low", min(grid)), ("high", max(grid))) if value == edge]
