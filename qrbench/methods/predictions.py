"""Predicting with many fits of one training set, sharing the work that they have in common."""

from collections.abc import Sequence

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.matrices import as_dense
from qrbench.methods.tabular import TableFit
from qrbench.solvers.fits import Fit, LinearFit
from qrbench.solvers.kernels import KernelFit


def predict_all(fits: Sequence[Fit], X: Array) -> Array:
    """A row of predictions for each fit."""
    first = fits[0]
    if all(isinstance(fit, LinearFit) for fit in fits) or (
        isinstance(first, KernelFit) and all(_shares_kernel(fit, first) for fit in fits)
    ):
        coef = np.array([fit.coef for fit in fits])
        slopes = first.expand(as_dense(X), coef.T).T if isinstance(first, KernelFit) else coef @ X.T
        slopes += np.array([[fit.intercept] for fit in fits])
        return slopes
    if isinstance(first, TableFit) and all(getattr(fit, "model", None) is first.model for fit in fits):
        return first.predict_together(X).T[[fit.place for fit in fits]]  # type: ignore[attr-defined]
    forest = getattr(first, "forest", None)
    if forest is not None and all(getattr(fit, "forest", None) is forest for fit in fits):
        return first.quantiles(as_dense(X), [fit.tau for fit in fits]).T  # type: ignore[attr-defined]
    return np.array([fit.predict(X) for fit in fits])


def _shares_kernel(fit: Fit, first: KernelFit) -> bool:
    return (
        isinstance(fit, KernelFit) and fit.sigma == first.sigma and np.array_equal(fit.centres, first.centres)
    )
