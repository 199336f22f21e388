"""A user's method: a function `fit(X, y, tau, **options)`, or a scikit-learn style estimator class."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.errors import InputError, SettingError, suggest
from qrbench.methods.registry import Method
from qrbench.solvers.fits import Fit
from qrbench.solvers.problem import Problem
from qrbench.system.usercode import UserCode, check_keywords, global_streams, keywords_of, takes_any_keyword

QUANTILE_KEY = "quantile_parameter"
_QUANTILE_NAMES = ("quantile", "tau", "q")
_SEED_NAMES = ("seed", "random_state")


@dataclass(frozen=True, kw_only=True, eq=False)
class CustomFit(Fit):
    predictor: Callable[[Array], Any] = field(repr=False)

    def _predict(self, X: Array) -> Array:
        predicted = np.asarray(self.predictor(X.copy()), dtype=float)
        if predicted.size != len(X):
            raise InputError(f"The method predicted an array of shape {predicted.shape} for {len(X)} rows.")
        return predicted.reshape(len(X))


@dataclass(frozen=True, kw_only=True)
class CustomMethod(Method):
    """A user's function or estimator class, as a method.

    Its options go to the user's code as they are. `passed` are those of l1, l2 and intercept that were set.
    """

    code: UserCode
    passed: tuple[str, ...]

    @classmethod
    def of(cls, code: UserCode, given: set[str]) -> "CustomMethod":
        passed = tuple(given & {"l1", "l2", "intercept"})
        return cls(code.label, summary="", foreign=True, code=code, passed=passed)

    @property
    def solve(self) -> Callable[..., Any]:
        return self._fit

    def check(self, options: dict[str, Any]) -> dict[str, Any]:
        target = self.code.load()
        if inspect.isclass(target):
            check_keywords(target, options.keys() - {QUANTILE_KEY}, positional=0, also=[QUANTILE_KEY])
        else:
            check_keywords(target, options, positional=3)
        return options

    def check_form(self, options: dict[str, Any]) -> None:
        """Refuse, before any work, code that could not be called as a method."""
        target = self.code.load()
        if not inspect.isclass(target):
            try:
                inspect.signature(target).bind_partial("X", "y", "tau")
            except TypeError:
                raise SettingError(("method",), f"{self.target} must take (X, y, tau) first.") from None
            return
        if not (hasattr(target, "fit") and hasattr(target, "predict")):
            raise SettingError(
                ("method",), f"{self.target} is a class, so it needs fit(X, y) and predict(X)."
            )
        name = _quantile_name(target, options)
        if name in options:
            raise SettingError((name,), "is set to each τ by the run. Remove it.")

    def _fit(self, problem: Problem, *, stream_seed: int = 0, **options: Any) -> Fit:
        target = self.code.load()
        is_class = inspect.isclass(target)
        options |= {name: getattr(problem, name) for name in self.passed}
        if not options.keys() & _SEED_NAMES:
            known = keywords_of(target, 0 if is_class else 3)
            options |= {name: stream_seed for name in _SEED_NAMES if name in known}
        X = problem.X.copy()
        y = problem.y.copy()
        with global_streams(stream_seed):
            if not is_class:
                return _as_fit(target(X, y, problem.tau, **options), problem)
            options[_quantile_name(target, options)] = problem.tau
            options.pop(QUANTILE_KEY, None)
            model = target(**options)
            model.fit(X, y)
        return _as_fit(model, problem)


def _quantile_name(estimator: type, options: dict[str, Any]) -> str:
    """The parameter of an estimator class that takes τ."""
    known = keywords_of(estimator, 0)
    given = options.get(QUANTILE_KEY)
    if given is None:
        for name in _QUANTILE_NAMES:
            if name in known:
                return name
        raise SettingError(
            (),
            f"must name the parameter that takes τ, as in {QUANTILE_KEY}: alpha. "
            "Set its loss too, as in loss: quantile or objective: quantile, or it will fit the mean.",
        )
    if not isinstance(given, str) or not (given in known or takes_any_keyword(estimator)):
        raise SettingError(
            (QUANTILE_KEY,), f'"{given}" is not a parameter of the class. {suggest(given, known)}'
        )
    return given


def _as_fit(result: Any, problem: Problem) -> Fit:
    """A fit from what the user's code returned: one of ours, a model, a function, or coefficients."""
    if isinstance(result, Fit):
        return result
    p = problem.X.shape[1]
    predictor = getattr(result, "predict", result)
    if callable(predictor):
        intercept = _attribute(result, "intercept")
        coef = _attribute(result, "coef")
    else:
        intercept, coef = _coefficients(result, p)
        predictor = partial(_linear_predictions, intercept, coef)

    iterations = _attribute(result, "n_iter", "iterations")
    converged = _attribute(result, "converged")
    fit = CustomFit(
        tau=problem.tau,
        n_features=p,
        converged=converged is None or bool(converged),
        iterations=int(iterations) if isinstance(iterations, (int, np.integer)) else None,
        predictor=predictor,
    )
    if coef is None or np.size(coef) != p:
        return fit
    if intercept is None:
        intercept = 0.0
    return replace(fit, intercept=float(np.ravel(intercept)[0]), coef=np.ravel(coef).astype(float))


def _linear_predictions(intercept: float, coef: Array, X: Array) -> Array:
    return intercept + X @ coef


def _attribute(model: Any, *names: str) -> Any:
    """The first of these that the model has, with or without scikit-learn's trailing underscore."""
    for name in names:
        for spelling in (f"{name}_", name):
            value = getattr(model, spelling, None)
            if value is not None:
                return value
    return None


def _coefficients(result: Any, p: int) -> tuple[float, Array]:
    try:
        values = np.hstack(list(result)).astype(float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != (p + 1,):
        raise InputError(
            f"The method returned {type(result).__name__} with {values.size} numbers. It must return a model with "
            f"predict(X), a function of X, or {p + 1} coefficients with the intercept first."
        )
    return values[0], values[1:]
