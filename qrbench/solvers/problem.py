"""The problem that every solver is given."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.matrices import Matrix, without_columns


@dataclass(frozen=True, slots=True)
class Problem:
    """Minimise Σ wᵢ ρ_τ(yᵢ − b₀ − xᵢ′b) + l1·‖b‖₁ + (l2/2)·‖b‖².

    The arrays are float64 and contiguous (X in either order). They may be the caller's own, so
    nothing writes to them. X is sparse only for a method that says that it takes that.
    """

    X: Matrix
    y: Array
    tau: float
    weights: Array | None = None
    l1: float = 0.0
    l2: float = 0.0
    intercept: bool = True

    @property
    def tail(self) -> float:
        """The share of rows on the quantile's thinner side."""
        return min(self.tau, 1 - self.tau)

    def objective(self, intercept: float, coef: Array) -> float:
        loss = check_loss(self.y - intercept - self.X @ coef, self.tau, self.weights)
        return loss + self.penalty(coef)

    def penalty(self, coef: Array) -> float:
        lasso = self.l1 * float(np.abs(coef).sum()) if self.l1 else 0.0
        ridge = self.l2 / 2 * float(coef @ coef) if self.l2 else 0.0
        return lasso + ridge

    def row_weights(self) -> Array:
        return np.ones(len(self.y)) if self.weights is None else self.weights

    def without_zero_weights(self) -> "Problem":
        return self if self.weights is None else self.take(np.flatnonzero(self.weights))

    def with_zeros_in(self, columns: tuple[int, ...]) -> "Problem":
        """Zero the columns that one fit dropped, so that every further fit drops the same ones."""
        if not columns:
            return self
        return replace(self, X=without_columns(self.X, columns))

    def take(self, rows: Array) -> "Problem":
        """The same problem on some of its rows."""
        weights = None if self.weights is None else self.weights[rows]
        by_row = type(self.X) is np.ndarray and self.X.flags.c_contiguous and rows.dtype != bool
        # `take` is quicker than indexing, but would copy an X that has another layout.
        X = self.X.take(rows, axis=0) if by_row else self.X[rows]
        return Problem(X, self.y[rows], self.tau, weights, self.l1, self.l2, self.intercept)


def check_loss(residual: Array, tau: float, weights: Array | None = None) -> float:
    """Σ wᵢ ρ_τ(rᵢ)."""
    losses = tau - (residual < 0)
    losses *= residual
    return float(losses.sum() if weights is None else losses @ weights)


def quantile(values: Array, tau: float | Array, weights: Array | None = None) -> Any:
    """The lowest constant that minimises the check loss of `values`."""
    return np.quantile(values, tau, weights=weights, method="inverted_cdf")
