"""Fitting the candidates of a tuning search, by the quickest means that the method has."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

from qrbench.errors import Crash, NotInstalled
from qrbench.methods.api import solve_all
from qrbench.methods.options import takes
from qrbench.methods.registry import Method
from qrbench.solvers.fits import Fit
from qrbench.solvers.problem import Problem

Setting = dict[str, Any]
Attempt = list[Fit] | Exception


def is_fatal(error: Exception) -> bool:
    """Whether no other setting could do better. Ctrl-C comes out of compiled code as a SystemError."""
    return isinstance(error, (NotInstalled, Crash, SystemError))


@dataclass
class Candidates:
    """A candidate is a setting's fits at `taus`. `seconds` adds up the fits that time themselves."""

    method: Method
    taus: Sequence[float]
    seconds: float = 0.0
    _paths: dict[tuple[int, float], Any] = field(default_factory=dict)

    def keep_path(self, problem: Problem) -> Any:
        """The whole path in l1, which later fits of the same rows and l2 then come from."""
        assert self.method.path
        path = self.method.path(replace(problem, l1=0.0))
        self._paths[id(problem.X), problem.l2] = path
        return path

    def fits(self, problem: Problem, options: Setting, settings: Sequence[Setting]) -> Iterator[list[Fit]]:
        """Each setting's candidate in turn. Neighbours that differ only in l1 are fitted together."""
        for others, group in groupby(settings, key=_apart_from_l1):
            solver_options = options | others
            l2 = float(solver_options.pop("l2", problem.l2))
            l1s = [float(setting.get("l1", problem.l1)) for setting in group]
            for candidate in self._along_l1(replace(problem, l2=l2), solver_options, l1s):
                self.seconds += candidate[0].seconds or 0.0
                yield candidate

    def attempts(self, problem: Problem, options: Setting, settings: Sequence[Setting]) -> Iterator[Attempt]:
        """As `fits`, but a setting whose fit raises gives its exception, and the others are still tried."""
        done = 0
        try:
            for candidate in self.fits(problem, options, settings):
                done += 1
                yield candidate
        except Exception as error:
            if is_fatal(error):
                raise
            if len(settings) == 1:
                yield error
                return
            # Several settings may have been fitted in one call, so each is tried alone to find those at fault.
            for setting in settings[done:]:
                yield from self.attempts(problem, options, [setting])

    def _along_l1(self, problem: Problem, options: Setting, l1s: list[float]) -> Iterable[list[Fit]]:
        method = self.method
        if method.path:
            path = self._paths.get((id(problem.X), problem.l2))
            if not path:
                path = method.path(replace(problem, l1=min(l1s)))
            fit_at = path.candidate if len(l1s) > 1 else path.at  # only the chosen fit needs a certificate
            for l1 in l1s:
                yield [fit_at(l1)]
        elif method.sweep:
            for fit in method.sweep(problem, l1s, **options):
                yield [fit]
        else:
            for l1 in l1s:
                candidate = solve_all(method, replace(problem, l1=l1), self.taus, options)
                if takes(method, "start"):
                    options = options | {"start": candidate[0]}
                yield candidate


def _apart_from_l1(setting: Setting) -> Setting:
    return {name: value for name, value in setting.items() if name != "l1"}
