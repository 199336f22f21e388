"""Functional gradient descent on the smoothed check loss: BS-QReg.

The source is Algorithm 4 of Zheng (2011), "Gradient descent algorithms for quantile regression with smooth
approximation".

Each iteration fits one base learner to the negative gradient by least squares and takes a step along
it. A learner is a line in one predictor, with an intercept, or a stump. Either is held as
(column, a, b, cut): the line a + b·x, or the stump a + b·[x > cut].
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.errors import InputError
from qrbench.solvers.fits import Fit, LinearFit
from qrbench.solvers.numerics.compiled import kernel
from qrbench.solvers.numerics.linalg import add_scaled, correlate
from qrbench.solvers.numerics.logistic import LOSS_COST, golden_section, mean_loss, scores
from qrbench.solvers.numerics.native import heed_signals
from qrbench.solvers.problem import Problem, check_loss, quantile
from qrbench.solvers.types import Count, NonNegative, Positive


@dataclass(frozen=True, kw_only=True, eq=False)
class StumpFit(Fit):
    """A sum of stumps, one row of (column, a, b, cut) for each iteration."""

    stumps: Array = field(repr=False)

    def _predict(self, X: Array) -> Array:
        column, base, jump, cut = self.stumps[np.argsort(self.stumps[:, 3])].T
        fitted = np.full(len(X), base.sum())
        for j in np.unique(column):  # the stumps on one column add up to a step function
            levels = np.append(0.0, np.cumsum(jump[column == j]))
            fitted += levels[np.searchsorted(cut[column == j], X[:, int(j)])]
        return fitted


def solve(
    problem: Problem,
    *,
    learner: Literal["linear", "stump"] = "linear",
    alpha: Positive = 0.2,
    step: Positive | Literal["golden"] = 0.1,
    max_step: Positive = 20.0,
    step_tol: Positive = 1e-3,
    threshold: NonNegative = 1e-4,
    max_iter: Count = 10_000,
    initial: Literal["zero", "quantile"] = "zero",
    backward: bool = False,
    history: bool = False,
) -> Fit:
    """Boost until an iteration lowers the mean smoothed loss by less than `threshold`."""
    if backward and learner == "stump":
        raise InputError("Backward steps delete a slope, so they need the learner linear.")
    n, p = problem.X.shape
    # With no predictors, a column of zeros leaves each learner its constant.
    columns = np.array(problem.X.T, order="C") if p else np.zeros((1, n))
    means = columns.mean(axis=1)
    if learner == "stump":
        order = np.argsort(columns, axis=1, kind="stable")
    else:
        order = np.empty((0, 0), np.intp)
        constant = np.ptp(columns, axis=1) == 0
        columns -= np.where(constant, columns[:, 0], means)[:, None]
    first_fit = float(quantile(problem.y, problem.tau)) if initial == "quantile" else 0.0
    residual = problem.y - first_fit
    fixed_step = 0.0 if isinstance(step, str) else step  # Zero asks for a golden-section search.

    def forward(candidates: Array, residual: Array) -> tuple[Array, bool]:
        """Boost among the `candidates` columns. It updates `residual` in place."""
        learners = np.empty((max_iter, 4))
        count, converged = _boost(
            candidates,
            order,
            residual,
            tau=problem.tau,
            alpha=alpha,
            fixed_step=fixed_step,
            max_step=max_step,
            step_tol=step_tol,
            threshold=threshold,
            learners=learners,
        )
        return learners[:count].copy(), converged

    learners, converged = forward(columns, residual)
    if backward and converged:
        learners = _step_back(columns, residual, learners, problem.tau, forward)
    if learner == "linear":
        return _linear_fit(problem, learners, means, first_fit, converged=converged, history=history)
    stumps = learners
    if first_fit:  # The start is one more stump, with no jump.
        stumps = np.vstack([learners, [0.0, first_fit, 0.0, 0.0]])
    return StumpFit(
        tau=problem.tau,
        n_features=p,
        objective=check_loss(residual, problem.tau),
        iterations=len(learners),
        converged=converged,
        stumps=stumps,
    )


def _linear_fit(
    problem: Problem, learners: Array, means: Array, first_fit: float, *, converged: bool, history: bool
) -> LinearFit:
    """The sum of lines that were fitted to columns centred on their `means`."""
    p = problem.X.shape[1]
    iterations = len(learners)
    column = learners[:, 0].astype(np.intp)
    slopes = learners[:, 2]
    intercepts = learners[:, 1] - slopes * means[column]
    visited = None
    if history:
        moves = np.zeros((iterations + 1, len(means) + 1))
        moves[0, 0] = first_fit
        moves[1:, 0] = intercepts
        moves[np.arange(1, iterations + 1), column + 1] = slopes
        visited = np.cumsum(moves, axis=0)[:, : p + 1]
    intercept = first_fit + intercepts.sum()
    coef = np.bincount(column, slopes, minlength=p)[:p].astype(np.float64)
    return LinearFit.of(problem, intercept, coef, iterations, converged=converged, history=visited)


def _step_back(
    columns: Array,
    residual: Array,
    learners: Array,
    tau: float,
    forward: Callable[[Array, Array], tuple[Array, bool]],
) -> Array:
    """The paper's proposed next step, in a form of our own. A deletion is one more learner, which undoes a slope.

    Delete the slope that is missed least, and boost on among the others. Keep that and go on, so long as Schwarz's
    criterion, log(check loss) + slopes·log(n)/2n, falls.
    """
    n = len(residual)
    while True:
        coef = np.bincount(learners[:, 0].astype(np.intp), learners[:, 2], minlength=len(columns))
        used = np.flatnonzero(coef)
        if not len(used):
            return learners
        j = min(used, key=lambda k: check_loss(residual + coef[k] * columns[k], tau))
        trial = residual + coef[j] * columns[j]
        kept = used[used != j]
        if len(kept):
            more, converged = forward(columns[kept], trial)
            more[:, 0] = kept[more[:, 0].astype(np.intp)]
        else:  # Only the intercept is left to fit.
            more, converged = forward(np.zeros((1, n)), trial)
            more[:, 0] = j
        allowed_loss = check_loss(residual, tau) * n ** (1 / (2 * n))
        if not converged or check_loss(trial, tau) > allowed_loss:
            return learners
        deletion = np.array([j, 0.0, -coef[j], 0.0])
        learners = np.vstack([learners, deletion, more])
        residual = trial


@kernel
def _boost(
    columns: Array,
    order: Array,
    residual: Array,
    tau: float,
    alpha: float,
    fixed_step: float,
    max_step: float,
    step_tol: float,
    threshold: float,
    learners: Array,
) -> tuple[int, bool]:
    p, n = columns.shape
    score = np.empty(n)
    change = np.zeros(n)
    products = np.empty(p)
    squares = np.zeros(p)
    for j in range(p):
        for i in range(n):
            squares[j] += columns[j, i] ** 2
    loss = mean_loss(residual, change, 0.0, tau, alpha)
    for iteration in range(len(learners)):
        heed_signals(iteration, (p + LOSS_COST) * n)
        scores(residual, tau, alpha, score)
        mean = 0.0
        for i in range(n):
            mean += score[i] / n
        if len(order):
            column, a, b, cut = _best_stump(columns, order, score, mean)
            for i in range(n):
                change[i] = a + (b if columns[column, i] > cut else 0.0)
        else:
            column, b = _best_line(columns, squares, score, products)
            a = mean
            cut = 0.0
            for i in range(n):
                change[i] = a + b * columns[column, i]
        step = fixed_step
        if not step:
            step = golden_section(residual, change, tau, alpha, max_step, step_tol)
        previous = loss
        loss = mean_loss(residual, change, step, tau, alpha)
        if loss > previous:  # the step is too long for this width, unless the rise is within the threshold
            return iteration, loss - previous <= max(threshold, 1e-12 * loss)
        add_scaled(residual, -step, change)
        learner = learners[iteration]
        learner[0] = column
        learner[1] = step * a
        learner[2] = step * b
        learner[3] = cut
        if previous - loss < threshold:
            return iteration + 1, True
    return len(learners), False


@kernel
def _best_line(centred: Array, squares: Array, score: Array, products: Array) -> tuple[int, float]:
    """The column whose least squares line explains most of `score`, and the line's slope."""
    correlate(centred, score, products)
    best = 0
    most = 0.0
    slope = 0.0
    for j in range(len(centred)):
        if products[j] ** 2 > most * squares[j]:
            slope = products[j] / squares[j]
            best = j
            most = slope * products[j]
    return best, slope


@kernel
def _best_stump(columns: Array, order: Array, score: Array, mean: float) -> tuple[int, float, float, float]:
    """The least squares stump, cut midway between two distinct values of a column."""
    p, n = columns.shape
    best = 0
    most = 0.0
    a = mean
    b = 0.0
    cut = 0.0
    for j in range(p):
        below = 0.0
        for k in range(1, n):
            below += score[order[j, k - 1]] - mean
            if below * below > most * (k * (n - k)):
                left = columns[j, order[j, k - 1]]
                right = columns[j, order[j, k]]
                if left < right:
                    # Two columns can cut the rows alike. The margin lets the first win, not rounding.
                    best = j
                    most = (1.0 + 1e-10) * below * below / (k * (n - k))
                    a = mean + below / k
                    b = -below / k - below / (n - k)
                    middle = (left + right) / 2.0
                    cut = middle if middle < right else left
    return best, a, b, cut
