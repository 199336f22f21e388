"""The radial basis kernel, and fits of the form b₀ + Σ coefᵢ K(x, xᵢ)."""

from dataclasses import dataclass, field

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.errors import InputError
from qrbench.solvers.fits import Fit
from qrbench.system.machine import memory_allowance, workers

_BLOCK = 2**18  # kernel values held at once when predicting


def require_memory(n: int, copies: int) -> None:
    """Refuse at once a solver that would need `copies` n × n matrices and cannot have them."""
    size, available = 8 * n * n, memory_allowance()
    if copies * size > available:
        shared = workers() > 1
        whose = f"each of this run's {workers()} workers" if shared else "this process"
        raise InputError(
            f"A {n:,} × {n:,} kernel matrix takes {size / 2**30:,.1f} GiB and the solver needs {copies} of "
            f"that size, but {whose} may use {available / 2**30:,.1f} GiB. "
            f"Use fewer rows{', fewer workers' * shared} or a linear fit."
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
    """A fit in a reproducing kernel Hilbert space.

    `coef` has one entry for each training row, and those rows are the `centres`.
    """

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
