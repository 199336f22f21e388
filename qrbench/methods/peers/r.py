"""Peers from R. The script fit.R calls and times them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, Literal

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.matrices import Matrix, is_sparse
from qrbench.errors import InputError, NotInstalled
from qrbench.methods.peers import design_of, peer_fit, sparse_design_of
from qrbench.solvers.fits import LinearFit
from qrbench.solvers.kernels import KernelFit, default_width, rbf, require_memory
from qrbench.solvers.problem import Problem, check_loss
from qrbench.solvers.types import NonNegative, Positive
from qrbench.system.r.process import Script, advice_on, shared


def quantreg(
    problem: Problem,
    taus: Sequence[float],
    *,
    algorithm: Literal["br", "fn", "pfn", "pfnb", "sfn", "lasso"] = "br",
    seed: int = 0,
    min_time: NonNegative = 0.0,
) -> list[LinearFit]:
    """Fit by R's quantreg. Its pfnb fits all τ in one call, and each fit then carries the time of that call."""
    problems = [replace(problem, tau=tau) for tau in taus]
    return _linear(problems, "quantreg", algorithm, seed, min_time)


def quantreg_sweep(problem: Problem, l1s: Sequence[float], **options: Any) -> list[LinearFit]:
    problems = [replace(problem, l1=l1) for l1 in l1s]
    algorithm = options.get("algorithm", "br")
    return _linear(problems, "quantreg", algorithm, seed=0, min_time=options.get("min_time", 0.0))


def conquer(problem: Problem, taus: Sequence[float], *, min_time: NonNegative = 0.0) -> list[LinearFit]:
    """Fit by R's conquer.

    With l1 or l2 it is conquer.reg, which puts the penalty on standardised columns.
    """
    algorithm = "conquer.reg" if problem.l1 or problem.l2 else "conquer"
    problems = [replace(problem, tau=tau) for tau in taus]
    return _linear(problems, "conquer", algorithm, seed=0, min_time=min_time)


def kernlab(
    problem: Problem,
    taus: Sequence[float],
    *,
    C: Positive = 1.0,
    sigma: Positive | None = None,
    min_time: NonNegative = 0.0,
) -> list[KernelFit]:
    """The problem of `svm` with the RBF kernel, and with the same objective."""
    X = problem.X.copy()
    y = problem.y
    require_memory(len(y), copies=8)
    if not sigma:
        sigma = default_width(X)
    jobs = np.array([[tau, C, 0.5 / sigma**2] for tau in taus])
    answers = call_r("kernlab", "kqr", X, y, jobs, seed=0, min_time=min_time)
    K = rbf(X, X, sigma)
    fits = []
    for tau, answer in zip(taus, answers, strict=True):
        seconds, converged, intercept = answer[:3]
        coef = answer[3:]
        loss = check_loss(y - intercept - K @ coef, tau)
        penalty = coef @ K @ coef / (2 * C)
        fit = KernelFit(
            tau=tau,
            n_features=X.shape[1],
            seconds=seconds,
            converged=bool(converged),
            intercept=intercept,
            coef=coef,
            objective=loss + penalty,
            centres=X,
            sigma=sigma,
        )
        fits.append(fit)
    return fits


def _linear(
    problems: list[Problem], package: str, algorithm: str, seed: int, min_time: float
) -> list[LinearFit]:
    first = problems[0]
    if algorithm not in ("lasso", "sfn", "conquer.reg") and any(problem.l1 for problem in problems):
        raise InputError(f"R's {algorithm} cannot honour l1. Set algorithm to lasso.")
    if algorithm == "sfn" and any(problem.l1 != first.l1 for problem in problems):
        return [_linear([problem], package, algorithm, seed, min_time)[0] for problem in problems]
    if algorithm == "lasso":  # It halves its λ, and takes one for each column.
        is_slope = np.ones(first.X.shape[1])
        if first.intercept:
            is_slope = np.append(0.0, is_slope)
        jobs = np.array([[problem.tau, *(2 * problem.l1 * is_slope)] for problem in problems])
    else:
        jobs = np.array([[problem.tau, problem.l1, problem.l2] for problem in problems])
    if algorithm == "sfn":
        X, y = _with_penalty_rows(first)
    else:
        X = design_of(first)
        y = first.y
    answers = call_r(package, algorithm, X, y, jobs, seed, min_time)
    return [
        peer_fit(problem, coef=answer[2:], seconds=answer[0], converged=answer[1] == 1)
        for problem, answer in zip(problems, answers, strict=True)
    ]


def _with_penalty_rows(problem: Problem) -> tuple[Matrix, Array]:
    """A sparse design and its response. The check losses of the two rows ±l1·b add up to l1·|b|."""
    from scipy import sparse

    design = sparse_design_of(problem)
    if problem.l1:
        p = problem.X.shape[1]
        penalty_rows = problem.l1 * sparse.eye_array(p, design.shape[1], k=int(problem.intercept))
        design = sparse.vstack([design, penalty_rows, -penalty_rows], "csr")
    return design, np.pad(problem.y, (0, design.shape[0] - len(problem.y)))


def _for_r(X: Matrix) -> Array | dict[str, Any]:
    """A sparse design goes as its parts. R counts from 1."""
    if is_sparse(X):
        return {"values": X.data, "columns": X.indices + 1.0, "starts": X.indptr + 1.0, "shape": X.shape}
    return X


def call_r(
    package: str, algorithm: str, X: Matrix, y: Array, jobs: Array, seed: int, min_time: float
) -> Array:
    """A row of (seconds, converged, coefficients) for each row of `jobs`, which is τ and then parameters."""
    try:
        process = shared()
    except NotInstalled as error:
        raise NotInstalled(f"{error}. Then install {package}. {advice_on(package)}") from None
    arguments = [package, algorithm, _for_r(X), y, jobs, seed % 2**31, min_time]
    answers = process.call("solve_jobs", arguments, script=_script(), quiet=True).value
    return answers.reshape(len(jobs), -1)


@cache
def _script() -> Script:
    return Script.of_ours(Path(__file__).with_name("fit.R"))
