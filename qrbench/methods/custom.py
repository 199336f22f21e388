"""A user's method: a function `fit(X, y, tau, **options)` in Python or R, or a scikit-learn style class."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from qrbench.arrays.boundary import Array
from qrbench.errors import InputError, SettingError, suggest
from qrbench.methods.custom_fits import (  # noqa: F401  (released pickles find the first two here)
    CustomFit,
    _linear_predictions,
    as_fit,
    one_for_each,
)
from qrbench.methods.registry import Method
from qrbench.solvers.fits import Fit
from qrbench.solvers.problem import Problem
from qrbench.system.signatures import Signature
from qrbench.system.usercode import UserCode, global_streams

QUANTILE_KEY = "quantile_parameter"
_QUANTILE_NAMES = ("quantile", "tau", "q")
_SEED_NAMES = ("seed", "random_state")
_LEADING = 3  # the arguments X, y and tau


class TrainingRows(NamedTuple):
    """What is known of the rows besides X and y: the `names` of X's columns, and a frame of all the variables."""

    names: Sequence[str] | None = None
    data: Any = None

    def take(self, rows: Array) -> "TrainingRows":
        if self.data is None:
            return self
        return self._replace(data=self.data[rows].reset_index(drop=True))


@dataclass(frozen=True, kw_only=True)
class CustomMethod(Method):
    """A user's function or estimator class in Python, as a method.

    Its options go to the user's code as they are. `given` names those that are set or tuned.
    """

    code: UserCode
    given: frozenset[str]

    @classmethod
    def of(cls, code: UserCode, given: set[str]) -> "CustomMethod":
        is_function = not code.signature.is_class
        third_parameter = code.signature.names[2] if len(code.signature.names) > 2 else None
        takes_all_taus = is_function and third_parameter == "taus" and "taus" not in given
        return cls(
            code.label,
            summary="",
            foreign=True,
            joint=takes_all_taus,
            code=code,
            given=frozenset(given),
        )

    @property
    def solve(self) -> Callable[..., Any]:
        return self._fit_all if self.joint else self._fit_one

    @property
    def asks_for_data(self) -> bool:
        signature = self.code.signature
        return not signature.is_class and "data" not in self.given and signature.asks_for("data", _LEADING)

    def check_options(self, options: dict[str, Any]) -> dict[str, Any]:
        signature = self.code.signature
        if signature.is_class:
            signature.check(options.keys() - {QUANTILE_KEY}, positional=0, also=[QUANTILE_KEY])
        else:
            signature.check(options, _LEADING)
        return options

    def check_can_be_called(self, options: dict[str, Any]) -> None:
        """Refuse, before any work, code that could not be called as a method."""
        target = self.code.load()
        if not inspect.isclass(target):
            keywords = {"taus": "taus"} if self.joint else {}
            positional = ["X", "y"] if self.joint else ["X", "y", "tau"]
            try:
                inspect.signature(target).bind_partial(*positional, **keywords)
            except TypeError:
                raise SettingError(("method",), f"{self.target} must take (X, y, tau) first.") from None
            return
        if not (hasattr(target, "fit") and hasattr(target, "predict")):
            raise SettingError(
                ("method",), f"{self.target} is a class, so it needs fit(X, y) and predict(X)."
            )
        name = _quantile_name(self.code.signature, options)
        if name in options:
            raise SettingError((name,), "is set to each τ by the run. Remove it.")

    def _fit_one(self, problem: Problem, **options: Any) -> Fit:
        return self._fit_all(problem, [problem.tau], **options)[0]

    def _fit_all(
        self,
        problem: Problem,
        taus: Sequence[float],
        *,
        stream_seed: int = 0,
        training_rows: TrainingRows | None = None,
        **options: Any,
    ) -> list[Fit]:
        """The user's code gets the τ in rising order."""
        signature = self.code.signature
        rows = training_rows or TrainingRows()
        # A recipe puts these three into the problem, as it does for our own methods.
        options |= {name: getattr(problem, name) for name in self.given & {"l1", "l2", "intercept"}}
        if not options.keys() & _SEED_NAMES:
            known = signature.keywords(0 if signature.is_class else _LEADING)
            options |= {name: self._as_seed(stream_seed) for name in _SEED_NAMES if name in known}
        if self.asks_for_data:
            if rows.data is None:
                raise InputError(f"{self.target} asks for data, but only X and y are known here.")
            options["data"] = rows.data.copy()
        rising = sorted(set(taus))
        fits = self._call(problem, rising, options, rows.names, stream_seed)
        return [fits[rising.index(tau)] for tau in taus]

    def _as_seed(self, seed: int) -> int:
        return seed

    def _call(
        self,
        problem: Problem,
        taus: list[float],
        options: dict[str, Any],
        names: Sequence[str] | None,
        seed: int,
    ) -> list[Fit]:
        target = self.code.load()
        X = problem.X.copy()
        y = problem.y.copy()
        with global_streams(seed), self.code.among_its_files():
            if self.joint:
                results = one_for_each(target(X, y, taus=list(taus), **options), taus)
            elif inspect.isclass(target):
                options[_quantile_name(self.code.signature, options)] = taus[0]
                options.pop(QUANTILE_KEY, None)
                results = [target(**options)]
                results[0].fit(X, y)
            else:
                results = [target(X, y, taus[0], **options)]
        return [as_fit(result, tau, X.shape[1]) for result, tau in zip(results, taus, strict=True)]


def _quantile_name(signature: Signature, options: dict[str, Any]) -> str:
    """The parameter of an estimator class that takes τ."""
    known = signature.names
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
    if not isinstance(given, str) or not (given in known or signature.takes_any):
        raise SettingError(
            (QUANTILE_KEY,), f'"{given}" is not a parameter of the class. {suggest(given, known)}'
        )
    return given
