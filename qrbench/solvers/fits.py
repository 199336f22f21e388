"""What a solver returns."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from qrbench.arrays.boundary import Array, Names, as_design, as_numbers, incomplete_rows, matched
from qrbench.errors import InputError
from qrbench.solvers.problem import Problem
from qrbench.solvers.types import Start


@dataclass(frozen=True, kw_only=True, eq=False)
class Fit:
    """A fitted conditional quantile. A field that does not apply to a method is None."""

    tau: float
    converged: bool
    n_features: int
    objective: float | None = None
    iterations: int | None = None
    intercept: float | None = None
    coef: Array | None = None
    gap: float | None = None
    seconds: float | None = None  # set by a peer that times itself
    unique: bool | None = None  # of an exact fit: False if other coefficients may reach the same objective
    feature_names: Names | None = field(default=None, repr=False)  # if X had labelled columns
    keeps_sparse: ClassVar[bool] = False

    def predict(self, X: Any) -> Array:
        """The fitted quantile at each row of X, and NaN at a row with missing values. Labelled columns go by name."""
        rows = self._rows(X if self.feature_names is None else matched(X, self.feature_names))
        absent = incomplete_rows("X", rows)
        if absent is None:
            return self._predict(rows)
        predicted = np.full(len(absent), np.nan)
        if not absent.all():
            predicted[~absent] = self._predict(rows[~absent])
        return predicted

    def _rows(self, X: Any) -> Array:
        rows = given = (as_design if self.keeps_sparse else as_numbers)("X", X)
        if rows.ndim == 1:
            rows = rows[:, None] if self.n_features == 1 else rows[None, :]
        if rows.ndim != 2 or rows.shape[1] != self.n_features:
            raise InputError(f"X has shape {given.shape}, but the fit has {self.n_features} columns.")
        return rows

    def _predict(self, X: Array) -> Array:
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True, eq=False)
class LinearFit(Fit):
    """The fit `intercept + X @ coef`.

    `dual` is the certificate behind `gap`, one value a row. `dropped` lists the columns that were
    left out as collinear. `history` holds (intercept, coef) at each iteration, where it was asked for.
    """

    intercept: float
    coef: Array
    objective: float
    dual: Array | None = field(default=None, repr=False)
    dropped: tuple[int, ...] = field(default=(), repr=False)
    history: Array | None = field(default=None, repr=False)
    keeps_sparse: ClassVar[bool] = True

    @classmethod
    def of(
        cls, problem: Problem, intercept: float, coef: Array, iterations: int | None, **fields: Any
    ) -> "LinearFit":
        return cls(
            tau=problem.tau,
            n_features=len(coef),
            intercept=float(intercept),
            coef=coef,
            objective=problem.objective(intercept, coef),
            iterations=iterations,
            **fields,
        )

    def _predict(self, X: Array) -> Array:
        return self.intercept + X @ self.coef


def starting_coefficients(problem: Problem, start: Start) -> tuple[float, Array]:
    """The intercept and slopes that a `start` option stands for."""
    p = problem.X.shape[1]
    if isinstance(start, LinearFit):
        start = np.append(start.intercept, start.coef) if problem.intercept else start.coef
    try:
        values = np.asarray(start, dtype=np.float64)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != (p + problem.intercept,) or not np.isfinite(values).all():
        order = ", the intercept first" if problem.intercept else ""
        raise InputError(f"start must be a linear fit or {p + problem.intercept} finite numbers{order}.")
    return (float(values[0]), values[1:]) if problem.intercept else (0.0, values)
