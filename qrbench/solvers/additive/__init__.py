"""Additive quantile regression: penalised splines on Zheng's smoothed check loss, which choose their own smoothness.

docs/smooths.md has the method.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.matrices import as_dense
from qrbench.arrays.smooths import Smooth
from qrbench.arrays.spread import robust_centre_and_scale
from qrbench.errors import InputError
from qrbench.solvers.additive.design import Basis, Design
from qrbench.solvers.additive.estimation import estimate
from qrbench.solvers.fits import Fit
from qrbench.solvers.numerics.tiles import blocks
from qrbench.solvers.problem import Problem, check_loss
from qrbench.solvers.types import Count, Positive

Shape = Literal["increasing", "decreasing", "convex", "concave"]

_FEWEST_VALUES = 10  # of a column that is smoothed without being asked for
_FEWEST_BEYOND, _BEYOND_A_DEGREE = 20, 2  # rows that are expected beyond the quantile, for bands to cover 90%
_SATURATED = 0.9  # of a spline's basis functions, as degrees of freedom


@dataclass(frozen=True, kw_only=True, eq=False)
class AdditiveFit(Fit):
    """The fit is `basis.rows(X) @ parameters`, and `covariance` is their Bayesian one.

    `edf` has each curve's effective degrees of freedom, by its name. `dropped` lists the linear columns that were left
    out as collinear, and `doubt` says why the bands cannot be trusted, if there is a reason.
    """

    basis: Basis = field(repr=False)
    parameters: Array = field(repr=False)
    covariance: Array = field(repr=False)
    edf: dict[str, float]
    dropped: tuple[int, ...] = field(default=(), repr=False)
    doubt: str | None = field(default=None, repr=False)

    def _predict(self, X: Array) -> Array:
        return np.concatenate([self.basis.rows(X[rows]) @ self.parameters for rows in blocks(max(len(X), 1))])

    def standard_errors(self, X: Array) -> Array:
        """Those of the quantile at each row."""
        parts = (self.basis.rows(X[rows]) for rows in blocks(len(X)))
        return np.sqrt(
            np.concatenate([(part * (part @ self.covariance)).sum(axis=1) for part in parts]).clip(0)
        )

    def linear_part(self) -> tuple[Array, Array]:
        """The intercept and the linear columns' slopes in the data's units, and their covariance."""
        to_terms = np.diag(np.append(1.0, 1 / self.basis.scale))
        to_terms[0, 1:], count = -self.basis.centre / self.basis.scale, len(to_terms)
        return to_terms @ self.parameters[:count], to_terms @ self.covariance[:count, :count] @ to_terms.T


def solve(
    problem: Problem,
    *,
    df: Positive | None = None,
    k: Count | None = None,
    shape: Shape | list[Shape] | None = None,
) -> AdditiveFit:
    """A smooth of each column that has enough distinct values. The others stay linear."""
    labels = [f"column {j}" for j in range(problem.X.shape[1])]
    return fit_smooths(problem, of_every_number(problem, labels, df=df, k=k, shape=shape))


def of_every_number(problem: Problem, labels: Sequence[str], **options: Any) -> list[Smooth]:
    X = as_dense(problem.without_zero_weights().X)
    try:
        smooth = Smooth.of(**options)
    except ValueError as error:
        raise InputError(f"additive: {error}.") from None
    return [
        replace(smooth, label=f"s({label})", column=j)
        for j, label in enumerate(labels)
        if any(len(np.unique(X[:count, j])) >= _FEWEST_VALUES for count in (100, None))
    ]


def fit_smooths(problem: Problem, smooths: Sequence[Smooth], frequencies: bool = False) -> AdditiveFit:
    """Any other column is linear. Weights are sampling weights, unless they are `frequencies`."""
    problem = problem.without_zero_weights()
    X = as_dense(problem.X)
    weights = problem.row_weights()
    centre, unit = robust_centre_and_scale(problem.y)
    weights = weights if frequencies else weights * (weights.sum() / (weights @ weights))
    design = Design.of(X, smooths, weights)
    found = estimate(design, (problem.y - centre) / unit, weights, problem.tau)
    parameters = unit * (design.transform @ found.coef)
    parameters[0] += centre
    edf = {each.spline.label: float(found.degrees[each.places].sum()) for each in design.curves}
    return AdditiveFit(
        tau=problem.tau,
        n_features=X.shape[1],
        converged=found.converged,
        iterations=found.steps,
        objective=check_loss(problem.y - design.rows @ parameters, problem.tau, problem.weights),
        basis=design.basis,
        parameters=parameters,
        covariance=unit**2 * design.transform @ found.covariance @ design.transform.T,
        edf=edf,
        dropped=design.dropped,
        doubt=_doubt(design, edf, weights.sum() * problem.tail, found.degrees.sum()),
    )


def _doubt(design: Design, edf: dict[str, float], beyond: float, degrees: float) -> str | None:
    if beyond < max(_FEWEST_BEYOND, _BEYOND_A_DEGREE * degrees):
        return (
            f"too few rows lie beyond this quantile (about {beyond:.0f}) for {degrees:.0f} degrees of freedom, so "
            "its bands and intervals cannot be trusted. Take a τ nearer the median, or get more rows."
        )
    for spline in design.basis.splines:
        if spline.could_grow and not spline.smooth.df and edf[spline.label] > _SATURATED * (spline.size - 1):
            return (
                f"{spline.label} uses nearly all of its {spline.size} basis functions, so it may be too smooth and "
                "its bands too narrow. Raise k."
            )
    return None
