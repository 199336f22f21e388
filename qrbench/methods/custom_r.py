"""A user's method in R. Its fits carry the time that the function took inside R."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from qrbench.errors import SettingError
from qrbench.methods.custom import CustomMethod
from qrbench.methods.custom_fits import as_fit
from qrbench.solvers.fits import Fit
from qrbench.solvers.problem import Problem
from qrbench.system.r.code import RCode
from qrbench.system.r.process import Script
from qrbench.system.r.values import Vector

_CHECKED_ROWS = 50  # on which a model's predictions are held to its fitted values and its coefficients


@dataclass(frozen=True, kw_only=True)
class RMethod(CustomMethod):
    code: RCode
    times_itself: bool = True

    def check_form(self, options: dict[str, Any]) -> None:
        signature = self.code.signature
        if len(signature.names) < 3 and not signature.takes_any:
            raise SettingError(("method",), f"{self.target} must take (X, y, tau) first.")
        for name in signature.positional(3):
            if name in options:
                raise SettingError((name,), "is set by the run. Remove it.")

    def _as_seed(self, seed: int) -> int:
        """R's seeds have 31 bits."""
        return seed % 2**31

    def _call(
        self,
        problem: Problem,
        taus: list[float],
        options: dict[str, Any],
        names: Sequence[str] | None,
        seed: int,
    ) -> list[Fit]:
        code = self.code
        p = problem.X.shape[1]
        dimnames = {"dimnames": [None, list(names or [f"x{j + 1}" for j in range(p)]) or None]}
        leading = [Vector(problem.X, dimnames), problem.y, np.array(taus)]
        result, seconds = code.call(leading, options, seed, keep=True)

        process = code.load()
        arguments = {
            "result": result,
            "rows": Vector(problem.X[:_CHECKED_ROWS], dimnames),
            "count": len(taus),
            "script": process.load(code.script),
            "design_name": next(iter(code.signature.positional(1)), "X"),
        }
        described = process.call(
            "described_fits", named=arguments, script=_script(), seed=seed, near=code.script
        ).value
        fits = []
        for tau, parts in zip(taus, described, strict=True):
            fit: Any = as_fit(parts, tau, p)
            fits.append(replace(fit, model=parts["model"], seconds=seconds))
        return fits


@cache
def _script() -> Script:
    return Script.of_ours(Path(__file__).with_name("custom_fits.R"))
