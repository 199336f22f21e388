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
from qrbench.system.r.frames import as_data_frame
from qrbench.system.r.process import Script, Sequel
from qrbench.system.r.values import Vector


@dataclass(frozen=True, kw_only=True)
class RMethod(CustomMethod):
    code: RCode
    times_itself: bool = True

    def check_can_be_called(self, options: dict[str, Any]) -> None:
        signature = self.code.signature
        is_swapped = [name.lower() for name in signature.positional(2)] == ["y", "x"]
        if is_swapped or not signature.has_room_for(3):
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
        if names is None:
            names = [f"x{j + 1}" for j in range(p)]
        dimnames = {"dimnames": [None, list(names)]} if p else {}
        leading = [Vector(problem.X, dimnames), problem.y, np.array(taus)]
        if self.asks_for_data:
            options["data"] = as_data_frame(options["data"])
        settings = {"n_taus": len(taus), "design_name": next(iter(code.signature.positional(1)), "X")}
        described, seconds = code.call(
            leading, options, seed, Sequel(_describing_script(), "described_fits", settings)
        )
        fits = []
        for tau, parts in zip(taus, described, strict=True):
            fit: Any = as_fit(parts, tau, p)
            fits.append(replace(fit, model=parts["model"], seconds=seconds))
        return fits


@cache
def _describing_script() -> Script:
    return Script.of_ours(Path(__file__).with_name("custom_fits.R"))
