"""The front door for fitting from Python."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from qrbench.arrays.boundary import Names, column_names, warn_of_misalignment
from qrbench.errors import FitWarning, InputError, interruptible, warn
from qrbench.methods.diagnostics import warn_about
from qrbench.methods.inputs import as_problem, as_taus
from qrbench.methods.options import check_options, refusal, takes
from qrbench.methods.registry import Method, lookup
from qrbench.solvers.fits import Fit
from qrbench.solvers.problem import Problem
from qrbench.validation import inside

if TYPE_CHECKING:
    from qrbench.solvers.drqr import L1Path


@interruptible
def fit(
    X: Any,
    y: Any,
    tau: float = 0.5,
    method: str = "auto",
    l1: float = 0.0,
    l2: float = 0.0,
    weights: Any = None,
    intercept: bool = True,
    **options: Any,
) -> Fit:
    """Fit the τ-th conditional quantile of y given X.

    The linear methods minimise Σ wᵢ ρ_τ(yᵢ − b₀ − xᵢ′b) + l1·‖b‖₁ + (l2/2)·‖b‖². `options` are the
    method's own (see docs/methods.md). A fit that may mislead comes with a `FitWarning`.
    """
    chosen = lookup(method)
    problem = as_problem(X, y, tau, weights, l1, l2, intercept, not chosen.checks_x, chosen.sparse)
    options = _admit(method, chosen, problem, options)
    names = _names(X, y, weights)
    return _handed_over(solve_all(chosen, problem, [problem.tau], options), problem, chosen, names)[0]


@interruptible
def process(
    X: Any,
    y: Any,
    taus: Iterable[float] | None = None,
    method: str = "auto",
    l1: float = 0.0,
    l2: float = 0.0,
    weights: Any = None,
    intercept: bool = True,
    **options: Any,
) -> Sequence[Fit]:
    """A fit for each of `taus`, in their order, each started from its neighbour where the method can.

    With no `taus`, the simplex method gives the whole quantile process: a sequence of fits with its
    `breakpoints` in τ, and `at(tau)`.
    """
    name = "simplex" if taus is None else "process" if method == "auto" and not options else method
    chosen = lookup(name)
    problem = as_problem(X, y, 0.5, weights, l1, l2, intercept, sparse=chosen.sparse)
    names = _names(X, y, weights)
    if taus is not None:
        fits = _at_each(chosen, problem, as_taus(taus), _admit(name, chosen, problem, options))
        return _handed_over(fits, problem, chosen, names)
    if method not in ("auto", "simplex") or options or problem.l2:
        raise InputError("The whole process comes from the simplex method, with no l2 or options. Give taus.")
    from qrbench.solvers.process import whole

    found = whole(problem)
    return replace(found, fits=_handed_over(found.fits, problem, chosen, names))  # type: ignore[arg-type]


@interruptible
def path(
    X: Any, y: Any, tau: float = 0.5, l2: float = 0.0, weights: Any = None, intercept: bool = True
) -> "L1Path":
    """The exact solution for every l1 ≥ 0: `.l1` has its breakpoints, and `.at(l1)` gives a fit."""
    from qrbench.solvers import drqr

    problem = as_problem(X, y, tau, weights, 0.0, l2, intercept)
    return replace(drqr.path(problem), feature_names=_names(X, y, weights))


def _at_each(method: Method, problem: Problem, taus: list[float], options: dict[str, Any]) -> Sequence[Fit]:
    if method.joint:
        return solve_all(method, problem, taus, options)
    fits = {}
    for tau in sorted(set(taus)):
        fits[tau] = method.solve(replace(problem, tau=tau), **options)
        if takes(method, "start"):
            options = options | {"start": fits[tau]}
    return [fits[tau] for tau in taus]


def solve_all(method: Method, problem: Problem, taus: Sequence[float], options: dict[str, Any]) -> list[Fit]:
    """A joint method's fits at `taus`, or another method's one fit at the problem's τ."""
    return method.solve(problem, taus, **options) if method.joint else [method.solve(problem, **options)]


def _admit(name: str, method: Method, problem: Problem, options: dict[str, Any]) -> dict[str, Any]:
    """The validated options, once the method is known to honour the whole problem."""
    for part, asked in (
        ("l1", problem.l1),
        ("l2", problem.l2),
        ("weights", problem.weights is not None),
        ("intercept", not problem.intercept),
    ):
        if asked and part not in method.honours:
            raise refusal(part).under(name)
    if not options:
        return options
    with inside(name):
        return check_options(method, options)


def _names(X: Any, y: Any, weights: Any) -> Names | None:
    """X's column names, if it has any. This is also where rows are checked for labels that disagree."""
    if type(X) is type(y) is np.ndarray:
        return None
    warn_of_misalignment(X=X, y=y, weights=weights)
    return column_names(X)


def _handed_over(fits: Sequence[Fit], problem: Problem, method: Method, names: Names | None) -> Sequence[Fit]:
    """The fits with their column names, after any warnings about them."""
    if stopped := [each for each in fits if not each.converged]:
        warn(
            f"The fit at τ = {stopped[0].tau:g} did not converge, so it may be far from the optimum. "
            "Standardise the data, raise max_iter, or use another method.",
            FitWarning,
        )
    warn_about(fits, problem, method, names)
    return fits if names is None else [replace(each, feature_names=names) for each in fits]
