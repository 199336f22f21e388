"""Choosing one or two of a method's parameters. It sees training and validation rows, never test rows."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice, product
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import ConfigDict, Field, model_validator

from qrbench.arrays.boundary import Array
from qrbench.arrays.spread import mean_deviation
from qrbench.errors import InputError, SettingError
from qrbench.methods.custom import CustomMethod
from qrbench.methods.estimate import Estimate
from qrbench.methods.predictions import predict_all
from qrbench.methods.registry import Method
from qrbench.methods.tuning.candidates import Candidates, Setting
from qrbench.methods.tuning.criteria import criterion
from qrbench.methods.tuning.grids import HAVE_DEFAULTS, beyond, default_grid
from qrbench.solvers.fits import Fit
from qrbench.solvers.problem import Problem, check_loss
from qrbench.validation import Section

XAndY = tuple[Array, Array]

_BATCH = 64  # candidates that are scored together
_EQUAL = 1e-9  # relative: of two scores this close, the earlier wins
_FALLING = (
    1e-3  # the share of the score that the last step to a grid's end must gain, for the search to go on
)
_MOST_WIDENINGS = 4
_COUNTS = ("leaf_size", "features", "trees")  # options that cannot go under 1
_SCALING = {"l1": 1, "l2": 1, "C": -1}  # the power of the number of rows that keeps a penalty's strength


class Tuning(Section):
    """Any other key names a parameter, and gives its grid: a list, "auto", or for l1 "path"."""

    model_config = ConfigDict(extra="allow")

    by: Literal["validation", "cv", "gacv", "sic"] = "cv"
    points: Annotated[int, Field(ge=2, le=1000)] = 20
    folds: Annotated[int, Field(ge=2)] = 5
    df: Literal["nonzeros", "elbow"] = "nonzeros"
    widen: bool = True

    @property
    def grids(self) -> dict[str, Any]:
        return self.model_extra or {}

    @model_validator(mode="after")
    def _check_grids(self) -> Self:
        if not 1 <= len(self.grids) <= 2:
            raise SettingError((), "must name one or two parameters, as in {by: cv, l1: auto}.")
        for name, grid in self.grids.items():
            words = ["auto"] * (name in HAVE_DEFAULTS) + ["path"] * (name == "l1")
            if not (isinstance(grid, list) and grid) and grid not in words:
                automatic = "".join(f' or "{word}"' for word in words)
                raise SettingError((name,), f"must be a list of values{automatic}, not {grid!r}.")
        return self


def tune(
    method: Method,
    problem: Problem,
    taus: Sequence[float],
    options: Setting,
    tuning: Tuning,
    validation: XAndY | None,
    seed: int,
) -> list[Estimate]:
    """The fits whose scores, summed over `taus`, are lowest. A tie goes to the earlier, simpler candidate."""
    candidates = Candidates(method, taus)
    grids = {
        name: default_grid(name, problem, options, tuning.points) if grid == "auto" else grid
        for name, grid in tuning.grids.items()
    }
    automatic = [name for name, grid in tuning.grids.items() if grid == "auto" and tuning.widen]
    if "l1" in automatic and method.tuned_jointly:  # the losses of all τ pull on the one slope vector
        grids["l1"] = [len(taus) * value for value in grids["l1"]]
    search = _Search(candidates, problem, options, tuning, validation, seed)
    search.score(_settings(grids, candidates, problem))
    for _ in range(_MOST_WIDENINGS):
        if not (falling := [name for name in automatic if search.is_falling(name, grids[name])]):
            break
        for name in falling:
            fresh = beyond(grids[name], search.chosen[name])
            search.score(_settings(grids | {name: fresh}, candidates, problem))
            grids[name] = sorted(grids[name] + fresh, reverse=grids[name][0] > grids[name][-1])
    chosen = search.chosen
    open_ended = [name for name in grids if name not in automatic or search.is_falling(name, grids[name])]
    ends = [end for name in open_ended for end in _grid_end(name, chosen[name], grids[name])]
    return [Estimate(fit, chosen, tuple(ends), candidates.seconds) for fit in search.winners()]


@dataclass
class _Search:
    """The settings that have been tried, with their scores. Of the fits, it keeps the best alone."""

    candidates: Candidates
    problem: Problem
    options: Setting
    tuning: Tuning
    validation: XAndY | None
    seed: int
    scored: list[tuple[Setting, float]] = field(default_factory=list)
    chosen: Setting = field(default_factory=dict)
    lowest: float = np.inf
    fits: list[Fit] = field(default_factory=list)

    def score(self, settings: list[Setting]) -> None:
        tuning = self.tuning
        problem = self.problem
        results: Iterable[tuple[float, list[Fit]]]
        if tuning.by == "cv":
            losses = _cross_validate(
                self.candidates, problem, self.options, settings, tuning.folds, self.seed
            )
            results = [(loss, []) for loss in losses]
            self.chosen = self.chosen or settings[0]
        else:
            results = _scores(
                self.candidates.fits(problem, self.options, settings), problem, tuning, self.validation
            )
        for setting, (score, fits) in zip(settings, results, strict=True):
            self.scored.append((setting, score))
            if score < self.lowest * (1 - _EQUAL * (tuning.by != "cv")):
                self.chosen = setting
                self.lowest = score
                self.fits = fits
        if not self.chosen:
            raise InputError(f"No candidate has a finite {tuning.by} score. Widen the grid, or tune by cv.")

    def is_falling(self, name: str, grid: list[float]) -> bool:
        """Whether the choice is an end of the grid, and clearly better than any with the value next to it."""
        if self.chosen[name] not in (grid[0], grid[-1]):
            return False
        inner = grid[1] if self.chosen[name] == grid[0] else grid[-2]
        rival = min(score for setting, score in self.scored if setting[name] == inner)
        no_slopes = name == "l1" and inner < self.chosen[name] and self.options.get("kernel") != "rbf"
        return bool(self.lowest < (1 - _FALLING) * rival) and not no_slopes

    def winners(self) -> list[Fit]:
        return self.fits or next(self.candidates.fits(self.problem, self.options, [self.chosen]))


def _settings(grids: dict[str, Any], candidates: Candidates, problem: Problem) -> list[Setting]:
    """Every combination. l1 changes fastest and downwards, which suits warm starts."""
    others = {name: grid for name, grid in grids.items() if name != "l1"}
    settings = [dict(zip(others, values, strict=True)) for values in product(*others.values())]
    if "l1" not in grids:
        return settings

    def l1s(setting: Setting) -> list[float]:
        if grids["l1"] == "path":
            return candidates.keep_path(replace(problem, l2=setting.get("l2", problem.l2))).l1.tolist()
        return sorted(grids["l1"], reverse=True)

    return [setting | {"l1": l1} for setting in settings for l1 in l1s(setting)]


def _residuals(candidates: Iterator[list[Fit]], X: Array, y: Array) -> Iterator[list[tuple[Fit, Array]]]:
    """Each candidate's fits, with their residuals on these rows."""
    while batch := list(islice(candidates, _BATCH)):
        residuals = iter(y - predict_all([fit for fits in batch for fit in fits], X))
        yield from ([(fit, next(residuals)) for fit in fits] for fits in batch)


def _cross_validate(
    candidates: Candidates, problem: Problem, options: Setting, settings: list[Setting], folds: int, seed: int
) -> Array:
    n = len(problem.y)
    if folds > n:
        raise InputError(f"{folds}-fold cross-validation needs at least {folds} rows, but there are {n}.")
    fold_of = np.random.default_rng(seed).permutation(n) % folds
    losses = np.zeros(len(settings))
    for fold in range(folds):
        train = problem.take(fold_of != fold)
        held = problem.take(fold_of == fold)
        # The loss is a sum over rows, so a penalty shrinks with the fold to mean the same.
        # How a user's method scales its own is not known.
        share = 1.0 if isinstance(candidates.method, CustomMethod) else len(train.y) / n
        train = replace(train, l1=train.l1 * share, l2=train.l2 * share)
        fits = candidates.fits(train, _rescale(options, share), [_rescale(each, share) for each in settings])
        losses += [
            sum(check_loss(residual, fit.tau, held.weights) for fit, residual in candidate)
            for candidate in _residuals(fits, held.X, held.y)
        ]
    return np.nan_to_num(losses, nan=np.inf)


def _rescale(setting: Setting, share: float) -> Setting:
    return {
        name: value * share ** _SCALING[name] if name in _SCALING and share < 1 else value
        for name, value in setting.items()
    }


def _scores(
    candidates: Iterator[list[Fit]], problem: Problem, tuning: Tuning, validation: XAndY | None
) -> Iterator[tuple[float, list[Fit]]]:
    if tuning.by == "validation" and validation is None:
        raise InputError("Tuning by validation needs validation rows.")
    X, y = validation if validation and tuning.by == "validation" else (problem.X, problem.y)
    spread = mean_deviation(problem.y)
    for candidate in _residuals(candidates, X, y):
        score = sum(
            check_loss(residual, fit.tau)
            if tuning.by == "validation"
            else criterion(tuning.by, tuning.df, fit, residual, problem, spread)
            for fit, residual in candidate
        )
        yield float(np.nan_to_num(score, nan=np.inf, posinf=np.inf)), [fit for fit, _ in candidate]


def _grid_end(name: str, value: Any, grid: list[Any]) -> list[str]:
    if (
        len(grid) < 3
        or value == 0
        or (value == 1 == min(grid) and name in _COUNTS)
        or not all(isinstance(point, (int, float)) for point in grid)
    ):
        return []  # no interior to speak of, nothing beyond zero, or no order
    return [f"{name} {end}" for end, edge in (("low", min(grid)), ("high", max(grid))) if value == edge]
