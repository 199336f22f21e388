"""Warnings about a fit that may mislead, from how it does on its own training rows."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.matrices import is_sparse
from qrbench.arrays.spread import robust_centre_and_scale, without_outliers
from qrbench.errors import CollinearityWarning, FitWarning, option, warn, worded
from qrbench.methods.predictions import predict_all
from qrbench.methods.registry import METHODS, Method
from qrbench.solvers.fits import Fit, LinearFit
from qrbench.solvers.problem import Problem, check_loss, quantile

_MOST_ROWS = 2000  # that a fit other than a linear fit is tried on
_CLEARLY_WORSE = 0.1  # of a constant's loss
_FAR_COVERAGE = 0.1
_ON_THE_FIT = 1e-3  # of y's scale: a row that is this near may count as on either side
_BALANCED = 0.1  # the mean residual over the mean absolute one, under which a fit looks like least squares

_SET_THE_LOSS = "If it is fitting the mean, set its loss too, as in loss: quantile or objective: quantile."


def warn_about(fits: Sequence[Fit], problem: Problem, method: Method, names: Sequence[Any] | None) -> None:
    """Warn of fits that are miscalibrated, worse than a constant or collinear.

    `fits` are one method's at one or more τ. A certified fit is no worse than a constant, and is not tried.
    Nor is a blend, which is calibrated out of fold.
    """
    if method is METHODS["blend"]:
        return
    if unproven := [fit for fit in fits if fit.unique is None or not fit.converged]:
        for diagnostic in _diagnostics(unproven, problem, method):
            warn(diagnostic, FitWarning)
    if dropped := getattr(fits[0], "dropped", ()):
        listed = ", ".join(str(j if names is None else names[j]) for j in dropped[:20])
        more = f" and {len(dropped) - 20} more" if len(dropped) > 20 else ""
        numbered = " (counting from 0)" if names is None else ""
        warn(
            f"Dropped column{'s' * (len(dropped) > 1)} {listed}{more}{numbered}: "
            f"constant, or a combination of {'other' if is_sparse(problem.X) else 'earlier'} columns. "
            "A dropped column's coefficient is 0.",
            CollinearityWarning,
        )


def _diagnostics(fits: Sequence[Fit], problem: Problem, method: Method) -> Iterator[str]:
    rows = problem.without_zero_weights()
    if len(rows.y) > _MOST_ROWS and not isinstance(fits[0], LinearFit):
        rows = rows.take(np.random.default_rng(0).choice(len(rows.y), _MOST_ROWS, replace=False))
    for fit, fitted in zip(fits, predict_all(fits, rows.X), strict=True):
        residual = rows.y - fitted
        constant = quantile(problem.y, fit.tau, problem.weights) * problem.intercept
        own = _SET_THE_LOSS if method.foreign else _remedy(method)
        if problem.intercept and (share := _stray_coverage(residual, rows, fit.tau)) is not None:
            yield (
                f"The fit is miscalibrated: at τ = {fit.tau:g}, {share:.0%} of its training rows lie below it. {own}"
            )
        excess = _excess_loss(residual, rows, fit.tau, constant)
        if not excess <= _CLEARLY_WORSE:
            amount = f"{excess:,.0%} above" if excess < 10 else "many times"
            yield (
                f"The fit is worse than a constant: at τ = {fit.tau:g}, its training loss is {amount} a "
                f"constant's. {own}"
            )


def _remedy(method: Method) -> str:
    exact = f"use {option('method', 'auto')}"
    if not method.in_units:
        return f"Check its options, or {exact}."
    how = worded("in quantreg, standardise=True", "--standardise", "standardise_response: robust")
    return (
        f"Its settings are in the data's units, so standardise X and y ({how}). If they are standardised, lower "
        f"alpha or epsilon, or {exact}."
    )


def _excess_loss(residual: Array, rows: Problem, tau: float, constant: float) -> float:
    """Relative to the constant's loss. An outlier adds alike to both losses, so it is left out of that."""
    excess = check_loss(residual, tau, rows.weights) - check_loss(rows.y - constant, tau, rows.weights)
    usual = check_loss(without_outliers(rows.y) - constant, tau, rows.weights)
    return excess / max(usual, 1e-3 * rows.row_weights().sum() * (not usual) * (abs(constant) or 1.0))


def _stray_coverage(residual: Array, rows: Problem, tau: float) -> float | None:
    """The share of rows below the fit, if that is far from τ and the fit shows little sign of heeding τ.

    A flexible fit follows its training rows, so its share strays. But it still goes most of the way from the
    middle to τ, and its residuals are lopsided, unlike those of a fit to the mean.
    """
    weights = rows.row_weights()
    near = _ON_THE_FIT * robust_centre_and_scale(rows.y)[1]
    least, most = (weights @ (residual < edge) / weights.sum() for edge in (-near, near))
    share = min(max(tau, least), most)
    effective_rows = weights.sum() ** 2 / (weights @ weights)
    if abs(share - tau) <= max(_FAR_COVERAGE, 3 * math.sqrt(tau * (1 - tau) / effective_rows)):
        return None
    under_half_way = (share - 0.5) * (tau - 0.5) < (tau - 0.5) ** 2 / 2
    balanced = abs(weights @ residual) < _BALANCED * (weights @ np.abs(residual))
    return float(share) if under_half_way or balanced else None
