"""The radial basis kernel, and fits of the form b₀ + Σ coefᵢ K(x, xᵢ)."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.errors import InputError, worded
from qrbench.solvers.fits import Fit
from qrbench.system.machine import memory_allowance, workers

_BLOCK = 2**18  # kernel values held at once
_CANDIDATES = 10  # rows that the landmarks are drawn from, for each landmark
_FEWEST_CANDIDATES = 2000
_SPANNED = 1e-9  # of the kernel's diagonal: a row with less left is as good as spanned by the landmarks


def require_memory(n: int, copies: int, rank: int | None = None) -> None:
    """Refuse at once a solver that would need `copies` kernel matrices, n × n or n × rank, and cannot have them."""
    width = min(n, rank or n)
    size = 8 * n * width
    available = memory_allowance()
    if copies * size > available:
        whose = "this process"
        fewer = "fewer rows"
        if workers() > 1:
            whose = f"each of this run's {workers()} workers"
            fewer += ", fewer workers"
        low_rank = worded("rank=300", "--option rank=300", "rank: 300")
        remedy = "a lower rank" if rank else f"a low-rank kernel ({low_rank}, for svm or newton)"
        raise InputError(
            f"A {n:,} × {width:,} kernel matrix takes {size / 2**30:,.1f} GiB and the solver needs {copies} of "
            f"that size, but {whose} may use {available / 2**30:,.1f} GiB. "
            f"Use {remedy}, {fewer} or a linear fit."
        )


def check_rank(kernel: str, rank: int | None) -> None:
    if rank and kernel != "rbf":
        raise InputError("rank approximates an RBF kernel, so it needs the option kernel to be rbf.")


def default_width(X: Array) -> float:
    """The σ at which two typical rows have a kernel value of exp(−1)."""
    return float(np.sqrt(X.var(axis=0).sum())) or 1.0


def rbf(X: Array, centres: Array, sigma: float) -> Array:
    """exp(−‖x − c‖²/2σ²) for each row x and centre c."""
    origin = centres.mean(axis=0)  # the expansion below loses digits far from the origin
    left = (X - origin) / sigma
    right = (centres - origin) / sigma
    exponent = left @ right.T
    exponent -= 0.5 * (left * left).sum(axis=1)[:, None]
    exponent -= 0.5 * (right * right).sum(axis=1)
    return np.exp(np.minimum(exponent, 0.0, out=exponent), out=exponent)


def landmarks(X: Array, sigma: float, rank: int) -> tuple[Array, Array]:
    """Up to `rank` rows that nearly span the kernel, and the Cholesky factor of their own kernel matrix.

    It is randomly pivoted Cholesky: each row is drawn in proportion to what the earlier ones leave of its diagonal.
    The seed is fixed, so that the same rows always give the same fit.
    """
    random = np.random.default_rng(0)
    count = max(_CANDIDATES * rank, _FEWEST_CANDIDATES)
    rows = X if len(X) <= count else X[np.sort(random.choice(len(X), count, replace=False))]
    scaled = (rows - rows.mean(axis=0)) / sigma
    factor = np.empty((min(rank, len(rows)), len(rows)))
    left = np.ones(len(rows))
    chosen = []
    for k in range(len(factor)):
        totals = np.cumsum(np.where(left > _SPANNED, left, 0.0))
        if not totals[-1]:
            break
        row = int(np.searchsorted(totals, random.random() * totals[-1], "right"))
        offsets = scaled - scaled[row]
        column = np.exp(-0.5 * np.einsum("ij,ij->i", offsets, offsets)) - factor[:k, row] @ factor[:k]
        factor[k] = column / np.sqrt(left[row])
        left -= factor[k] ** 2
        chosen.append(row)
    return rows[chosen], np.tril(factor[: len(chosen), chosen].T)


def kernel_blocks(X: Array, centres: Array, sigma: float) -> Iterator[tuple[slice, Array]]:
    """K(X, centres), a few rows at a time."""
    rows = max(1, _BLOCK // len(centres))
    for at in range(0, max(len(X), 1), rows):
        yield slice(at, at + rows), rbf(X[at : at + rows], centres, sigma)


@dataclass(frozen=True, kw_only=True, eq=False)
class KernelFit(Fit):
    """A fit in a reproducing kernel Hilbert space.

    `coef` has one entry for each of the `centres`: all the training rows, or the landmarks of a low-rank fit.
    """

    intercept: float
    coef: Array = field(repr=False)
    centres: Array = field(repr=False)
    sigma: float

    @property
    def slopes(self) -> None:
        """Its coefficients belong to rows, not to predictors."""

    def expand(self, X: Array, coef: Array) -> Array:
        """K(X, centres) @ coef, for one vector of coefficients or a column for each of several."""
        return np.concatenate([block @ coef for _, block in kernel_blocks(X, self.centres, self.sigma)])

    def _predict(self, X: Array) -> Array:
        return self.intercept + self.expand(X, self.coef)
