"""One entry of a config's `methods`: a method with its options and tuning, ready to fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from qrbench.errors import SettingError
from qrbench.methods.api import solve_all
from qrbench.methods.inputs import as_problem
from qrbench.methods.options import check_options, options_model, takes
from qrbench.methods.registry import Method, lookup
from qrbench.methods.timing import median_time
from qrbench.methods.tuning import Sample, Tuned, Tuning, tune
from qrbench.settings import inside


@dataclass(frozen=True)
class Recipe:
    name: str
    options: dict[str, Any]
    tuning: Tuning | None = None

    @classmethod
    def parse(cls, name: str, options: dict[str, Any], tuning: dict[str, Any] | None) -> "Recipe":
        method = lookup(name)
        options = check_options(method, options)
        if tuning is None:
            return cls(name, options)
        with inside("tune"):
            parsed = Tuning.parse(tuning)
            for key, grid in parsed.grids.items():
                if key in options:
                    raise SettingError((key,), "is also given a fixed value. Keep one of the two.")
                if grid == "path" and not method.path_target:
                    raise SettingError((key,), f'cannot be "path", as {name} has none. Use "auto", or drqr.')
                for value in grid if isinstance(grid, list) else [1.0]:
                    check_options(method, {key: value})
        return cls(name, options, parsed)

    @property
    def method(self) -> Method:
        return lookup(self.name)

    @property
    def joint(self) -> bool:
        """Whether one call fits all τ. Most methods are tuned for one τ at a time."""
        return self.method.joint and (self.tuning is None or self.method.tuned_jointly)

    def resolved(self) -> dict[str, Any]:
        """The entry with every default written out."""
        defaults = {name: field.default for name, field in options_model(self.method).model_fields.items()}
        left_open = {"seed", "min_time", *(self.tuning.grids if self.tuning else ())}
        entry = {"method": self.name} | {
            key: value for key, value in defaults.items() if key not in left_open
        }
        return entry | self.options | ({"tune": self.tuning.model_dump()} if self.tuning else {})

    def fit(
        self,
        train: Sample,
        taus: Sequence[float],
        validation: Sample | None,
        seed: int,
        min_time: float = 0.0,
    ) -> list[Tuned]:
        """The fits at `taus`, of which there is one unless the recipe is joint, each with its seconds."""
        options = {
            name: value
            for name, value in (("seed", seed), ("min_time", min_time))
            if takes(self.method, name)
        }
        if "min_time" in options:  # a peer repeats and times itself
            return self._fit(train, taus, validation, seed, options | self.options)
        results, seconds = median_time(
            lambda: self._fit(train, taus, validation, seed, options | self.options), min_time
        )
        return [replace(result, seconds=seconds) for result in results]

    def _fit(
        self,
        train: Sample,
        taus: Sequence[float],
        validation: Sample | None,
        seed: int,
        options: dict[str, Any],
    ) -> list[Tuned]:
        method = self.method
        l1, l2, intercept = options.pop("l1", 0.0), options.pop("l2", 0.0), options.pop("intercept", True)
        problem = as_problem(
            *train, taus[0], None, l1, l2, intercept, bool(self.tuning) or not method.checks_x
        )
        if self.tuning:
            return tune(method, problem, taus, options, self.tuning, validation, seed)
        return [Tuned(fit, {}, [], fit.seconds or 0.0) for fit in solve_all(method, problem, taus, options)]
