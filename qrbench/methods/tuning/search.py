"""Choosing one or two of a method's parameters. It sees training and validation rows, never test rows."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice, product
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import ConfigDict, Field, model_validator

from qrbench.arrays.boundary import Array
from qrbench.arrays.spread import mean_deviation
from qrbench.errors import FitWarning, InputError, SettingError, shortened, warn
from qrbench.methods.estimate import Estimate
from qrbench.methods.predictions import predict_all
from qrbench.methods.registry import Method
from qrbench.methods.tuning.candidates import Attempt, Candidates, Setting, is_fatal
from qrbench.methods.tuning.criteria import criterion
from qrbench.methods.tuning.grids import HAVE_DEFAULTS, beyond, default_grid
from qrbench.solvers.fits import Fit
from qrbench.solvers.grouped import grouping_of
from qrbench.solvers.problem import Problem, check_loss
from qrbench.validation import Section

XAndY = tuple[Array, Array]

_BATCH = 64  # candidates that are scored together
_EQUAL = 1e-9  # relative: of two scores this close, the earlier wins
_FALLING = 1e-3  # the share of the score that the step to a grid's end must gain, to search on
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
            words = []
            if name in HAVE_DEFAULTS:
                words.append("auto")
            if name == "l1":
                words.append("path")
            is_list = isinstance(grid, list) and len(grid) > 0
            if not is_list and grid not in words:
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
    grids = dict(tuning.grids)
    automatic = [name for name, grid in grids.items() if grid == "auto"]
    for name in automatic:
        grids[name] = default_grid(name, problem, options, tuning.points, method)
    widened = automatic if tuning.widen else []
    if "l1" in widened and method.tuned_jointly:  # the losses of all τ pull on the one slope vector
        grids["l1"] = [len(taus) * value for value in grids["l1"]]

    search = _Search(candidates, problem, options, tuning, validation, seed)
    search.score(_settings(grids, candidates, problem))
    for _ in range(_MOST_WIDENINGS):
        falling = [name for name in widened if search.is_falling(name, grids[name])]
        if not falling:
            break
        for name in falling:
            further = beyond(grids[name], search.chosen[name])
            search.score(_settings(grids | {name: further}, candidates, problem))
            is_descending = grids[name][0] > grids[name][-1]
            grids[name] = sorted(grids[name] + further, reverse=is_descending)

    search.warn_of_failures()
    ends = []
    for name, grid in grids.items():
        if name not in widened or search.is_falling(name, grid):
            ends += _grid_ends(name, search.chosen[name], grid)
    return [Estimate(fit, search.chosen, tuple(ends), candidates.seconds) for fit in search.winners()]


class _Outcome(NamedTuple):
    """A setting's score, with its fits to all the rows if those were made, or else the error that stopped it."""

    score: float
    fits: list[Fit]
    error: Exception | None = None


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
    failures: list[tuple[Setting, Exception]] = field(default_factory=list)

    def score(self, settings: list[Setting]) -> None:
        """Try these settings too."""
        tuning = self.tuning
        outcomes: Iterable[_Outcome]
        if tuning.by == "cv":
            outcomes = _cross_validate(
                self.candidates, self.problem, self.options, settings, tuning.folds, self.seed
            )
            margin = 0.0
        else:
            attempts = self.candidates.attempts(self.problem, self.options, settings)
            outcomes = _scores(attempts, self.problem, tuning, self.validation)
            margin = _EQUAL
        for setting, outcome in zip(settings, outcomes, strict=True):
            self.scored.append((setting, outcome.score))
            if outcome.error is not None:
                self.failures.append((setting, outcome.error))
            elif outcome.score < self.lowest * (1 - margin) or (tuning.by == "cv" and not self.chosen):
                self.chosen = setting
                self.lowest = outcome.score
                self.fits = outcome.fits
        if len(self.failures) == len(self.scored):
            raise self.failures[0][1]
        if not self.chosen:
            raise InputError(f"No candidate has a finite {tuning.by} score. Widen the grid, or tune by cv.")

    def warn_of_failures(self) -> None:
        if not self.failures:
            return
        setting, error = self.failures[0]
        values = ", ".join(f"{name}={value}" for name, value in setting.items())
        warn(
            f"Tuning skipped {len(self.failures)} of {len(self.scored)} settings, whose fits failed. "
            f"At {values}: {type(error).__name__}: {shortened(str(error), 200)}",
            FitWarning,
        )

    def is_falling(self, name: str, grid: list[float]) -> bool:
        """Whether the choice is an end of the grid, and clearly better than any with the value next to it."""
        value = self.chosen[name]
        if value not in (grid[0], grid[-1]):
            return False
        neighbour = grid[1] if value == grid[0] else grid[-2]
        if name == "l1" and value > neighbour and self.options.get("kernel") != "rbf":
            return False  # every slope is zero already, so a larger l1 changes nothing
        neighbours_score = min(score for setting, score in self.scored if setting[name] == neighbour)
        return bool(self.lowest < (1 - _FALLING) * neighbours_score)

    def winners(self) -> list[Fit]:
        """The chosen setting's fits to all the training rows."""
        if self.fits:
            return self.fits
        return next(self.candidates.fits(self.problem, self.options, [self.chosen]))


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


def _residuals(
    attempts: Iterator[Attempt], X: Array, y: Array
) -> Iterator[list[tuple[Fit, Array]] | Exception]:
    """Each candidate's fits with their residuals on these rows, or the error of its fit or its predictions."""
    while batch := list(islice(attempts, _BATCH)):
        yield from _residuals_of_batch(batch, X, y)


def _residuals_of_batch(
    batch: list[Attempt], X: Array, y: Array
) -> list[list[tuple[Fit, Array]] | Exception]:
    fits = [fit for attempt in batch if not isinstance(attempt, Exception) for fit in attempt]
    try:
        residuals = iter(y - predict_all(fits, X) if fits else ())
    except Exception as error:
        if is_fatal(error):
            raise
        if len(batch) == 1:
            return [error]
        return [_residuals_of_batch([attempt], X, y)[0] for attempt in batch]
    return [
        attempt if isinstance(attempt, Exception) else [(fit, next(residuals)) for fit in attempt]
        for attempt in batch
    ]


def _cross_validate(
    candidates: Candidates, problem: Problem, options: Setting, settings: list[Setting], folds: int, seed: int
) -> list[_Outcome]:
    """Each setting's check loss on the held-out rows, summed over the folds and τ."""
    n = len(problem.y)
    if folds > n:
        raise InputError(f"{folds}-fold cross-validation needs at least {folds} rows, but there are {n}.")
    fold_of_row = grouping_of(problem).folds(n, folds, np.random.default_rng(seed))
    losses = np.zeros(len(settings))
    errors: dict[int, Exception] = {}
    for fold in range(folds):
        train = problem.take(fold_of_row != fold)
        held_out = problem.take(fold_of_row == fold)
        # The loss is a sum over rows, so a penalty shrinks with the fold to mean the same.
        # How a user's method scales its own is not known.
        share = 1.0 if candidates.method.foreign else len(train.y) / n
        train = replace(train, l1=train.l1 * share, l2=train.l2 * share)
        rescaled = [_rescale(setting, share) for setting in settings]
        fold_options = _rescale(options, share)
        if options.get("training_rows"):  # which only a user's method has
            fold_options["training_rows"] = options["training_rows"].take(fold_of_row != fold)
        attempts = candidates.attempts(train, fold_options, rescaled)
        for place, candidate in enumerate(_residuals(attempts, held_out.X, held_out.y)):
            if isinstance(candidate, Exception):
                errors[place] = candidate
                losses[place] = np.inf
            else:
                losses[place] += sum(
                    check_loss(residual, fit.tau, held_out.weights) for fit, residual in candidate
                )
    losses[np.isnan(losses)] = np.inf
    return [_Outcome(loss, [], errors.get(place)) for place, loss in enumerate(losses)]


def _rescale(setting: Setting, share: float) -> Setting:
    """The setting whose penalties are as strong on this share of the rows."""
    rescaled = dict(setting)
    if share < 1:
        for name in setting.keys() & _SCALING.keys():
            rescaled[name] = setting[name] * share ** _SCALING[name]
    return rescaled


def _scores(
    attempts: Iterator[Attempt], problem: Problem, tuning: Tuning, validation: XAndY | None
) -> Iterator[_Outcome]:
    """Each candidate's loss on the validation rows, or its criterion on the training rows, with its fits."""
    rows = (problem.X, problem.y)
    if tuning.by == "validation":
        if validation is None:
            raise InputError("Tuning by validation needs validation rows.")
        rows = validation
    spread = mean_deviation(problem.y)

    def score_of(fit: Fit, residual: Array) -> float:
        if tuning.by == "validation":
            return check_loss(residual, fit.tau)
        return criterion(tuning.by, tuning.df, fit, residual, problem, spread)

    for candidate in _residuals(attempts, *rows):
        if isinstance(candidate, Exception):
            yield _Outcome(np.inf, [], candidate)
            continue
        score = sum(score_of(fit, residual) for fit, residual in candidate)
        yield _Outcome(np.inf if np.isnan(score) else float(score), [fit for fit, _ in candidate])


def _grid_ends(name: str, value: Any, grid: list[Any]) -> list[str]:
    """Name the end of the grid that the chosen value is at, if a wider grid could do better."""
    has_interior = len(grid) >= 3
    is_ordered = all(isinstance(point, (int, float)) for point in grid)
    if not (has_interior and is_ordered):
        return []
    is_lowest_possible = value == 0 or (name in _COUNTS and value == 1 == min(grid))
    if is_lowest_possible:
        return []
    edges = {"low": min(grid), "high": max(grid)}
    return [f"{name} {end}" for end, edge in edges.items() if value == edge]
