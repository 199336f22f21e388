"""Predicting with many fits of one training set, sharing the work that they have in common."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.matrices import Matrix, as_dense
from qrbench.methods.tabular import TableFit
from qrbench.solvers.fits import Fit, LinearFit
from qrbench.solvers.forest import ForestFit
from qrbench.solvers.kernels import KernelFit


def predict_all(fits: Sequence[Any], X: Matrix) -> Array:
    """A row of predictions for each fit. Fits that share nothing, as a new kind of fit does, predict one by one."""
    first = fits[0]
    if all(isinstance(fit, LinearFit) for fit in fits):
        return _plus_intercepts(np.array([fit.coef for fit in fits]) @ X.T, fits)
    if all(_shares_kernel(fit, first) for fit in fits):
        coef = np.array([fit.coef for fit in fits])
        return _plus_intercepts(first.expand(as_dense(X), coef.T).T, fits)
    if all(isinstance(fit, TableFit) and fit.model is first.model for fit in fits):
        return first.predict_together(X).T[[fit.place for fit in fits]]
    if all(isinstance(fit, ForestFit) and fit.forest is first.forest for fit in fits):
        return first.quantiles(as_dense(X), [fit.tau for fit in fits]).T
    return np.array([fit.predict(X) for fit in fits])


def _plus_intercepts(predictions: Array, fits: Sequence[Fit]) -> Array:
    predictions += np.array([[fit.intercept] for fit in fits])
    return predictions


def _shares_kernel(fit: Fit, first: KernelFit) -> bool:
    if not isinstance(fit, KernelFit):
        return False
    return fit.sigma == first.sigma and np.array_equal(fit.centres, first.centres)
