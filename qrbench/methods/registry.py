"""The table of method names. A solver's keyword-only parameters are its options."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import Any

from qrbench.errors import SettingError, suggest

# Parts of the problem that a method may or may not honour, with the values that ask for nothing.
PROBLEM_DEFAULTS: dict[str, Any] = {"l1": 0.0, "l2": 0.0, "weights": None, "intercept": True}


@dataclass(frozen=True)
class Method:
    """`target` is "module:function". A `joint` solver takes all τ at once and returns a fit for each."""

    target: str
    summary: str
    honours: tuple[str, ...] = ()
    joint: bool = False
    checks_x: bool = False  # for NaN and infinity, in a pass that it makes anyway
    sweep_target: str | None = None

    @cached_property
    def solve(self) -> Callable[..., Any]:
        return _load(self.target)

    @cached_property
    def sweep(self) -> Callable[..., Any] | None:
        """Fits for a list of l1 values, where one call can do better than a call for each."""
        return _load(self.sweep_target) if self.sweep_target else None


def _load(target: str) -> Callable[..., Any]:
    module, function = target.split(":")
    return getattr(import_module(f"qrbench.{module}"), function)


_LP = ("l1", "weights", "intercept")

METHODS = {
    "auto": Method(
        "solvers.auto:solve", "The fastest route for the shape (exact)", (*_LP, "l2"), checks_x=True
    ),
    "process": Method(
        "solvers.process:solve", "auto for all τ at once, warm-started (exact)", (*_LP, "l2"), joint=True
    ),
    "simplex": Method("solvers.simplex:solve", "Barrodale and Roberts's simplex (exact)", _LP),
    "interior": Method("solvers.interior:solve", "Primal-dual interior point (exact)", (*_LP, "l2")),
    "smoothing": Method("solvers.smoothing:solve", "Chen's finite smoothing (exact)", _LP),
    "mm": Method("solvers.mm:solve", "Majorize-minimize", _LP),
    "gradient": Method("solvers.gradient:solve", "Gradient descent on a smoothed loss", ("intercept",)),
    "boost": Method("solvers.boost:solve", "Boosting of lines or stumps on a smoothed loss"),
    "svm": Method("solvers.svm:solve", "Support vector quantile regression", ("weights",)),
    "forest": Method("solvers.forest:solve", "Quantile regression forest", joint=True),
    "r-quantreg": Method(
        "methods.peers.r:quantreg",
        "Peer: R's quantreg (exact)",
        ("l1", "intercept"),
        joint=True,
        sweep_target="methods.peers.r:quantreg_sweep",
    ),
    "r-conquer": Method("methods.peers.r:conquer", "Peer: R's conquer (approximate)", joint=True),
    "statsmodels": Method("methods.peers.python:statsmodels", "Peer: QuantReg (approximate)", ("intercept",)),
    "sklearn": Method("methods.peers.python:sklearn", "Peer: QuantileRegressor, on HiGHS (exact)", _LP),
    "pyqreg": Method("methods.peers.python:pyqreg", "Peer: pyqreg2 (exact)", ("intercept",)),
    "pinball": Method("methods.peers.python:pinball", "Peer: pinball-qr (exact)", ("intercept",)),
}


def lookup(name: str) -> Method:
    if not isinstance(name, str) or name not in METHODS:
        raise SettingError(("method",), f'"{name}" is unknown. {suggest(name, METHODS)}')
    return METHODS[name]
