"""The baseline `least-squares`: a fit of the mean, shifted to the τ-quantile of its residuals.

It is right only where the noise is the same in every row. With `l1` it is Tibshirani's (1996) lasso, from
scikit-learn, and minimises ½ Σ wᵢrᵢ² + l1·‖b‖₁.
"""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.solvers.fits import LinearFit
from qrbench.solvers.problem import Problem, quantile
from qrbench.solvers.types import Count

_COLLINEAR = 1e-7  # the share of a column's length that earlier columns must leave, as in R's lm


def solve(problem: Problem, *, max_iter: Count = 10_000) -> LinearFit:
    return next(sweep(problem, [problem.l1], max_iter=max_iter))


def sweep(problem: Problem, l1s: Sequence[float], *, max_iter: Count = 10_000) -> Iterator[LinearFit]:
    """A fit for each penalty. Each lasso starts from the one before it."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import Lasso

    X, y = _centred(problem)
    lasso = Lasso(fit_intercept=False, max_iter=max_iter, warm_start=True, precompute=X.shape[0] > X.shape[1])
    for l1 in l1s:
        if not (l1 and X.shape[1]):
            slopes, dropped = _ordinary(X, y)
            yield _shifted(problem, slopes, iterations=None, converged=True, dropped=dropped)
            continue
        lasso.set_params(alpha=l1 / len(y))  # scikit-learn's loss is a mean over the rows
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            lasso.fit(X, y)
        yield _shifted(
            replace(problem, l1=l1),
            lasso.coef_.copy(),
            iterations=lasso.n_iter_,
            converged=lasso.n_iter_ < max_iter,
        )


def largest_l1(problem: Problem) -> float:
    """The least penalty at which every slope is zero."""
    X, y = _centred(problem)
    return float(np.abs(y @ X).max(initial=0.0)) or 1.0


def _centred(problem: Problem) -> tuple[Array, Array]:
    """X and y less their weighted means, times the roots of the weights. Their fit needs no intercept."""
    weights = problem.row_weights()
    roots = np.sqrt(weights)
    X = (problem.X - weights @ problem.X / weights.sum()) * roots[:, None]
    X[:, np.ptp(problem.X[weights > 0], axis=0) == 0] = 0.0  # centring leaves only rounding of a constant
    y = (problem.y - weights @ problem.y / weights.sum()) * roots
    return np.asfortranarray(X), y


def _ordinary(X: Array, y: Array) -> tuple[Array, tuple[int, ...]]:
    """The slopes, and the columns that are left out as combinations of earlier ones."""
    lengths = np.linalg.norm(X, axis=0)
    scaled = X / np.where(lengths > 0, lengths, 1.0)
    kept = _independent_columns(scaled)
    slopes = np.zeros(X.shape[1])
    slopes[kept] = np.linalg.lstsq(scaled[:, kept], y)[0] / lengths[kept]
    return slopes, tuple(np.setdiff1d(np.arange(X.shape[1]), kept).tolist())


def _independent_columns(X: Array) -> list[int]:
    """Of columns of length 1 or 0, those that earlier ones do not span."""
    triangle = np.asarray(np.linalg.qr(X, mode="r"))
    if len(triangle) == X.shape[1] and (np.abs(triangle.diagonal()) > _COLLINEAR).all():
        return list(range(X.shape[1]))
    kept: list[int] = []
    basis = np.empty((len(triangle), len(triangle)))
    for j, column in enumerate(triangle.T):
        spanned = basis[: len(kept)]
        for _ in range(2):  # Gram–Schmidt needs a second pass to be accurate
            column = column - (spanned @ column) @ spanned
        length = np.linalg.norm(column)
        if length > _COLLINEAR:
            basis[len(kept)] = column / length
            kept.append(j)
    return kept


def _shifted(problem: Problem, slopes: Array, iterations: int | None, **fields: object) -> LinearFit:
    intercept = quantile(problem.y - problem.X @ slopes, problem.tau, problem.weights)
    return LinearFit.of(problem, intercept, slopes, iterations, **fields)
