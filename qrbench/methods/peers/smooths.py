"""Peers for additive quantile curves. Each takes a smooth of every column."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.methods.peers import require
from qrbench.methods.peers.r import call_r
from qrbench.methods.timing import median_time
from qrbench.solvers.fits import Fit
from qrbench.solvers.problem import Problem
from qrbench.solvers.types import Count, NonNegative

_POINTS = 4000


@dataclass(frozen=True, kw_only=True, eq=False)
class BrokenLines(Fit):
    """A constant plus a broken line in each column, through its `knots` and `heights`, which goes on beyond them."""

    intercept: float
    knots: list[Array] = field(repr=False)
    heights: list[Array] = field(repr=False)

    def _predict(self, X: Array) -> Array:
        from scipy.interpolate import make_interp_spline

        lines = zip(self.knots, self.heights, X.T, strict=True)
        return self.intercept + np.sum(
            [make_interp_spline(knots, heights, 1)(x) for knots, heights, x in lines], axis=0
        )


def rqss(problem: Problem, *, min_time: NonNegative = 0.0) -> BrokenLines:
    """Its curves are broken lines, and one λ serves all the standardised columns."""
    X = problem.X
    n, p = problem.X.shape
    scaled = (X - X.mean(axis=0)) / X.std(axis=0)
    answer = call_r("quantreg", "rqss", scaled, problem.y, np.array([[problem.tau, 0.0]]), 0, min_time)[0]
    distinct = [np.unique(x, return_index=True) for x in X.T]
    return BrokenLines(
        tau=problem.tau,
        n_features=p,
        seconds=answer[0],
        converged=bool(answer[1]),
        intercept=answer[2],
        knots=[knots for knots, _ in distinct],
        heights=[own[rows] for own, (_, rows) in zip(answer[3:].reshape(p, n), distinct, strict=True)],
    )


def mgcv_rust(
    problem: Problem,
    *,
    k: Count = 20,
    preset: Literal["quality_oos", "fast_oos"] = "quality_oos",
    min_time: NonNegative = 0.0,
) -> BrokenLines:
    """Its model cannot be pickled, so each curve is read off at many points, about the first row."""
    library = require("mgcv_rust", "mgcv-rust")
    X = np.array(problem.X, order="C")
    model, seconds = median_time(
        lambda: library.fit_quantile(X, problem.y.copy(), problem.tau, [k] * X.shape[1], preset=preset)[0],
        min_time,
    )
    knots = np.linspace(X.min(axis=0), X.max(axis=0), _POINTS).T
    first = float(model.predict(X[:1])[0])
    rows = [
        np.where(own, along[:, None], X[0])
        for own, along in zip(np.eye(len(knots), dtype=bool), knots, strict=True)
    ]
    return BrokenLines(
        tau=problem.tau,
        n_features=len(knots),
        converged=True,
        seconds=seconds,
        intercept=first,
        knots=list(knots),
        heights=[model.predict(own) - first for own in rows],
    )
