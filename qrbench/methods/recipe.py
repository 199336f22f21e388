"""One entry of a config's `methods`: a method with its options and tuning, ready to fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from qrbench.errors import SettingError, blaming, interruptible
from qrbench.methods.api import solve_all
from qrbench.methods.custom import CustomMethod
from qrbench.methods.diagnostics import warn_about
from qrbench.methods.inputs import as_problem
from qrbench.methods.options import check_options, defaults, refusal, takes
from qrbench.methods.registry import Method, lookup
from qrbench.methods.tabular import by_position
from qrbench.methods.timing import median_time
from qrbench.methods.tuning.search import Tuned, Tuning, XAndY, tune
from qrbench.solvers.fits import Fit
from qrbench.solvers.problem import Problem
from qrbench.system.machine import versions_of
from qrbench.system.usercode import UserCode, is_reference
from qrbench.validation import inside


@dataclass(frozen=True)
class Recipe:
    name: str
    options: dict[str, Any]
    tuning: Tuning | None = None
    code: UserCode | None = None

    @classmethod
    def parse(
        cls,
        name: str,
        options: dict[str, Any],
        tuning: dict[str, Any] | None,
        folder: Path = Path(),
        code: UserCode | None = None,
    ) -> "Recipe":
        """A user's file is looked for relative to `folder`, unless the `code` is given."""
        with blaming("method"):
            code = code or (UserCode.find(name, folder) if is_reference(name) else None)
        with inside("tune"):
            recipe = cls(
                code.label if code else name, options, None if tuning is None else Tuning.parse(tuning), code
            )
        method = recipe.method
        if isinstance(method, CustomMethod):
            method.check_form(options)
        options = check_options(method, options)
        with inside("tune"):
            for key, grid in recipe.tuned.items():
                if key in options:
                    raise SettingError((key,), "is also given a fixed value. Keep one of the two.")
                if grid == "path" and not method.path_target:
                    raise SettingError((key,), f'cannot be "path", as {name} has none. Use "auto", or drqr.')
                for value in grid if isinstance(grid, list) else [1.0]:
                    check_options(method, {key: value})
        return replace(recipe, options=options)

    @classmethod
    def of_request(cls, name: str, options: dict[str, Any]) -> "Recipe":
        """Make the recipe of one model, where an option whose value is "cv" is tuned by cross-validation."""
        tuned = {key: "auto" for key, value in options.items() if isinstance(value, str) and value == "cv"}
        tuning = {"by": "cv", "points": 20 // len(tuned), **tuned} if tuned else None
        try:
            return cls.parse(name, {key: value for key, value in options.items() if key not in tuned}, tuning)
        except SettingError as error:
            raise (error if error.path == ("method",) else error.under(name)) from None

    @property
    def tuned(self) -> dict[str, Any]:
        return self.tuning.grids if self.tuning else {}

    @property
    def method(self) -> Method:
        return CustomMethod.of(self.code, {*self.options, *self.tuned}) if self.code else lookup(self.name)

    @property
    def is_plain(self) -> bool:
        """Whether it estimates linear quantile regression, and shrinks nothing."""
        changed = any(self.options.get(name) for name in ("l1", "l2"))
        return not (
            self.code or self.tuning or self.method.shrinks or changed or self.options.get("kernel") == "rbf"
        )

    def checksums(self) -> dict[str, str]:
        """What its results depend on, besides qrbench and its libraries: a user's code, or a peer's version."""
        return self.code.checksums() if self.code else versions_of(self.method.packages)

    def without_intercept(self) -> "Recipe":
        if "intercept" not in self.method.honours:
            raise refusal("intercept").under(self.name)
        return replace(self, options=self.options | {"intercept": False})

    def for_table(self, names: list[str] | None, count: int, factors: Sequence[int]) -> "Recipe":
        """A tabular method's recipe for a design of `count` columns."""
        return replace(self, options=by_position(self.options, names, count, factors))

    @property
    def is_joint(self) -> bool:
        """Whether it takes all τ at once, as a joint method does unless each is to be tuned by itself."""
        method = self.method
        return method.joint and (self.tuning is None or method.tuned_jointly)

    def groups(self, taus: Sequence[float]) -> list[tuple[float, ...]]:
        """The τ of each call."""
        return [tuple(taus)] if self.is_joint else [(tau,) for tau in taus]

    def resolved(self) -> dict[str, Any]:
        """The entry with every default written out."""
        left_open = {
            "seed",
            "min_time",
            "rank",
            *self.tuned,
        }  # 0.1 had no rank, and its runs must still match
        entry = {"method": self.name} | {
            key: value for key, value in defaults(self.method).items() if key not in left_open
        }
        return entry | self.options | ({"tune": self.tuning.model_dump()} if self.tuning else {})

    def warn_about(
        self, fits: Sequence[Fit], train: XAndY, names: list[str] | None, weights: Any = None
    ) -> None:
        problem = Problem(*train, fits[0].tau, weights, intercept=self.options.get("intercept") is not False)
        warn_about(fits, problem, self.method, names)

    @interruptible
    def fit(
        self,
        train: XAndY,
        taus: Sequence[float],
        validation: XAndY | None,
        seed: int,
        min_time: float = 0.0,
        weights: Any = None,
    ) -> list[Tuned]:
        """The fits for one of the `groups`, each with its seconds."""
        method = self.method
        if weights is not None and "weights" not in method.honours:
            raise refusal("weights").under(self.name)
        ours = {
            name: value for name, value in (("seed", seed), ("min_time", min_time)) if takes(method, name)
        }
        options = ours | self.options | ({"stream_seed": seed} if self.code else {})
        l1 = options.pop("l1", 0.0)
        l2 = options.pop("l2", 0.0)
        intercept = options.pop("intercept", True)

        def call() -> list[Tuned]:
            problem = as_problem(
                *train,
                taus[0],
                weights,
                l1,
                l2,
                intercept,
                not method.tabular and (bool(self.tuning) or not method.checks_x),
                method.sparse,
            )
            if self.tuning:
                return tune(method, problem, taus, options, self.tuning, validation, seed)
            return [
                Tuned(fit, {}, [], fit.seconds or 0.0) for fit in solve_all(method, problem, taus, options)
            ]

        if "min_time" in ours:  # a peer repeats and times itself
            return call()
        results, seconds = median_time(call, min_time)
        return [replace(result, seconds=seconds) for result in results]
