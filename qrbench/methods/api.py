"""The front door for fitting from Python."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from qrbench.errors import CollinearityWarning, InputError
from qrbench.methods.inputs import as_problem, as_taus
from qrbench.methods.options import check_options, refusal, takes
from qrbench.methods.registry import Method, lookup
from qrbench.settings import inside
from qrbench.solvers.fits import Fit
from qrbench.solvers.problem import Problem

if TYPE_CHECKING:
    from qrbench.solvers.drqr import L1Path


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
    method's own (see docs/methods.md). Look at `converged` on the result before you trust it.
    """
    chosen = lookup(method)
    problem = as_problem(X, y, tau, weights, l1, l2, intercept, not chosen.checks_x)
    options = _admit(method, chosen, problem, options)
    result = solve_all(chosen, problem, [problem.tau], options)[0]
    warn_of_dropped(result, getattr(X, "columns", None))
    return result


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
    problem = as_problem(X, y, 0.5, weights, l1, l2, intercept)
    if taus is not None:
        fits = _at_each(chosen, problem, as_taus(taus), _admit(name, chosen, problem, options))
    elif method in ("auto", "simplex") and not options and not problem.l2:
        from qrbench.solvers.process import whole

        fits = whole(problem)
    else:
        raise InputError("The whole process comes from the simplex method, with no l2 or options. Give taus.")
    warn_of_dropped(fits[0], getattr(X, "columns", None))
    return fits


def path(
    X: Any, y: Any, tau: float = 0.5, l2: float = 0.0, weights: Any = None, intercept: bool = True
) -> "L1Path":
    """The exact solution for every l1 ≥ 0: `.l1` has its breakpoints, and `.at(l1)` gives a fit."""
    from qrbench.solvers import drqr

    return drqr.path(as_problem(X, y, tau, weights, 0.0, l2, intercept))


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


def warn_of_dropped(result: Fit, names: Sequence[Any] | None) -> None:
    dropped = getattr(result, "dropped", ())
    if dropped:
        listed = ", ".join(str(j if names is None else names[j]) for j in dropped[:20])
        more = f" and {len(dropped) - 20} more" if len(dropped) > 20 else ""
        numbered = " (counting from 0)" if names is None else ""
        warnings.warn(
            f"Dropped column{'s' * (len(dropped) > 1)} {listed}{more}{numbered}: "
            "constant, or a combination of earlier columns. A dropped column's coefficient is 0.",
            CollinearityWarning,
            stacklevel=3,
        )
