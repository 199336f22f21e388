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
    """How to call a method. Each target is "module:function", and is imported when first used."""

    target: str
    summary: str
    honours: tuple[str, ...] = ()
    joint: bool = False  # it takes all τ at once, and returns a fit for each
    tuned_jointly: bool = False  # and one choice of its parameters must serve them all
    shrinks: bool = False  # or ties τ together, even with no penalty, so plain standard errors do not apply
    in_units: bool = False  # its default settings suit only a standardised response
    foreign: bool = False  # a user's own, which may not be a quantile method at all
    checks_x: bool = False  # for NaN and infinity, in a pass that it makes anyway
    sparse: bool = False  # it takes a sparse X as it is
    tabular: bool = (
        False  # it takes a factor as codes and a missing value as NaN, with the option `categorical`
    )
    packages: tuple[str, ...] = ()  # on PyPI, whose versions its results depend on
    sweep_target: str | None = None  # fits a list of l1 values faster than one at a time
    path_target: str | None = None  # gives the whole path in l1

    @cached_property
    def solve(self) -> Callable[..., Any]:
        return _load(self.target)

    @cached_property
    def sweep(self) -> Callable[..., Any] | None:
        return _load(self.sweep_target) if self.sweep_target else None

    @cached_property
    def path(self) -> Callable[..., Any] | None:
        return _load(self.path_target) if self.path_target else None


def _load(target: str) -> Callable[..., Any]:
    module, function = target.split(":")
    return getattr(import_module(f"qrbench.{module}"), function)


def _booster(function: str, summary: str, packages: tuple[str, ...]) -> Method:
    return Method(
        f"methods.peers.boosters:{function}",
        f"Peer: {summary}",
        ("weights",),
        shrinks=True,
        packages=packages,
    )


def _tabular(target: str, summary: str, package: str) -> Method:
    return Method(
        target,
        summary,
        ("weights",),
        joint=True,
        tuned_jointly=True,
        shrinks=True,
        tabular=True,
        packages=(package,),
    )


DEFAULT_SOLVERS = ("auto", "process")  # whose small fits need not wait for the compiler

_LP = ("l1", "weights", "intercept")

METHODS = {
    "auto": Method(
        "solvers.auto:solve",
        "The fastest route for the shape (exact)",
        (*_LP, "l2"),
        checks_x=True,
        sparse=True,
    ),
    "process": Method(
        "solvers.process:solve",
        "auto for all τ at once, warm-started (exact)",
        (*_LP, "l2"),
        joint=True,
        sparse=True,
    ),
    "simplex": Method("solvers.simplex:solve", "Barrodale and Roberts's simplex (exact)", _LP),
    "interior": Method("solvers.interior:solve", "Primal-dual interior point (exact)", (*_LP, "l2")),
    "smoothing": Method("solvers.smoothing:solve", "Chen's finite smoothing (exact)", _LP),
    "mm": Method("solvers.mm:solve", "Majorize-minimize", _LP),
    "newton": Method(
        "solvers.newton:solve",
        "Generalized Newton on the penalised dual",
        _LP,
        in_units=True,
        sweep_target="solvers.newton:sweep",
    ),
    "drqr": Method(
        "solvers.drqr:solve", "The path in l1 (exact)", (*_LP, "l2"), path_target="solvers.drqr:path"
    ),
    "composite": Method(
        "solvers.composite:solve",
        "One slope vector for all τ (exact)",
        ("l1", "l2", "weights"),
        joint=True,
        tuned_jointly=True,
        shrinks=True,
    ),
    "gradient": Method(
        "solvers.gradient:solve", "Gradient descent on a smoothed loss", ("intercept",), in_units=True
    ),
    "boost": Method(
        "solvers.boost:solve", "Boosting of lines or stumps on a smoothed loss", shrinks=True, in_units=True
    ),
    "svm": Method("solvers.svm:solve", "Support vector quantile regression", ("weights",), shrinks=True),
    "additive": Method(
        "solvers.additive:solve", "A penalised spline of each numeric predictor", ("weights",), shrinks=True
    ),
    "forest": Method(
        "solvers.forest:solve",
        "Quantile regression forest",
        ("weights",),
        joint=True,
        tuned_jointly=True,
        shrinks=True,
    ),
    "blend": _tabular("methods.blend:solve", "A stack of trees, a kernel and an additive model", "lightgbm"),
    "r-quantreg": Method(
        "methods.peers.r:quantreg",
        "Peer: R's quantreg (exact)",
        ("l1", "intercept"),
        joint=True,
        sparse=True,
        sweep_target="methods.peers.r:quantreg_sweep",
    ),
    "r-conquer": Method(
        "methods.peers.r:conquer", "Peer: R's conquer (approximate)", ("l1", "l2"), joint=True
    ),
    "r-kernlab": Method(
        "methods.peers.r:kernlab", "Peer: R's kqr, with an RBF kernel", joint=True, shrinks=True
    ),
    "r-rqss": Method(
        "methods.peers.smooths:rqss", "Peer: R's rqss, tuned by Schwarz's criterion", shrinks=True
    ),
    "mgcv-rust": Method(
        "methods.peers.smooths:mgcv_rust",
        "Peer: mgcv-rust's fit_quantile",
        shrinks=True,
        packages=("mgcv-rust",),
    ),
    "statsmodels": Method(
        "methods.peers.python:statsmodels",
        "Peer: QuantReg (approximate)",
        ("intercept",),
        packages=("statsmodels",),
    ),
    "sklearn": Method(
        "methods.peers.python:sklearn", "Peer: QuantileRegressor, on HiGHS (exact)", _LP, sparse=True
    ),
    "highs": Method(
        "methods.peers.python:highs", "Peer: HiGHS on the dual program (exact)", _LP, sparse=True
    ),
    "skglm": Method(
        "methods.peers.python:skglm",
        "Peer: skglm's smoothed lasso (approximate)",
        ("l1", "intercept"),
        packages=("skglm",),
    ),
    "pyqreg": Method(
        "methods.peers.python:pyqreg", "Peer: pyqreg2 (exact)", ("intercept",), packages=("pyqreg2",)
    ),
    "pinball": Method(
        "methods.peers.python:pinball", "Peer: pinball-qr (exact)", ("intercept",), packages=("pinball-qr",)
    ),
    "lightgbm": _booster("lightgbm", "LightGBM's boosted trees", ("lightgbm",)),
    "xgboost": _booster("xgboost", "XGBoost's boosted trees", ("xgboost", "xgboost-cpu")),
    "sklearn-boost": _booster("sklearn", "scikit-learn's histogram booster", ()),
    "catboost": _tabular("methods.peers.tables:catboost", "Peer: CatBoost's MultiQuantile", "catboost"),
    "chimeraboost": _tabular(
        "methods.peers.tables:chimeraboost", "Peer: ChimeraBoost's quantiles", "chimeraboost"
    ),
}


def lookup(name: str) -> Method:
    if not isinstance(name, str) or name not in METHODS:
        raise SettingError(("method",), f'"{name}" is unknown. {suggest(name, METHODS)}')
    return METHODS[name]
