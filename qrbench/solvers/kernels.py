"""The radial basis kernel, and fits of the form b₀ + Σ coefᵢ K(x, xᵢ)."""

import os
from dataclasses import dataclass, field

import numpy as np

from qrbench.errors import InputError
from qrbench.solvers.fits import Fit
from qrbench.solvers.types import Array

_BLOCK = 2**18  # kernel values held at once when predicting
_ASSUMED_MEMORY = 16 * 2**30  # where the system does not say


def require_memory(n: int, copies: int) -> None:
    """Refuse at once a solver that would need `copies` n × n matrices and cannot have them."""
    try:
        available = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        available = _ASSUMED_MEMORY
    size = 8 * n * n
    if copies * size > available:
        raise InputError(
            f"A {n:,} × {n:,} kernel matrix takes {size / 2**30:,.1f} GiB and the solver needs {copies} of "
            f"that size, but this machine has {available / 2**30:,.1f} GiB. Use fewer rows or a linear fit."
        )


def default_width(X: Array) -> float:
    """The σ at which two typical rows have a kernel value of exp(−1)."""
    return float(np.sqrt(X.var(axis=0).sum())) or 1.0


def rbf(X: Array, centres: Array, sigma: float) -> Array:
    """exp(−‖x − c‖²/2σ²) for each row x and centre c."""
    origin = centres.mean(axis=0)  # the expansion below loses digits far from the origin
    left, right = (X - origin) / sigma, (centres - origin) / sigma
    exponent = left @ right.T
    exponent -= 0.5 * (left * left).sum(axis=1)[:, None]
    exponent -= 0.5 * (right * right).sum(axis=1)
    return np.exp(np.minimum(exponent, 0.0, out=exponent), out=exponent)


@dataclass(frozen=True, kw_only=True, eq=False)
class KernelFit(Fit):
    """`coef` has one entry for each training row, and those rows are the `centres`."""

    intercept: float
    coef: Array = field(repr=False)
    centres: Array = field(repr=False)
    sigma: float

    def expand(self, X: Array, coef: Array) -> Array:
        """K(X, centres) @ coef, for one vector of coefficients or a column for each of several."""
        rows = max(1, _BLOCK // len(self.centres))
        blocks = range(0, max(len(X), 1), rows)
        return np.concatenate([rbf(X[at : at + rows], self.centres, self.sigma) @ coef for at in blocks])

    def _predict(self, X: Array) -> Array:
        return self.intercept + self.expand(X, self.coef)
