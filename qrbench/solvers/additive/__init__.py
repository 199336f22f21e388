"""Additive quantile regression: penalised splines on Zheng's smoothed check loss, which choose their own smoothness.

The method is our own, and docs/smooths.md describes it. It builds on the loss of Zheng (2011, "Gradient descent
algorithms for quantile regression with smooth approximation") and on qgam (Fasiolo, Wood, Zaffran, Nedellec and Goude,
2021, "Fast calibrated additive quantile regression", Journal of the American Statistical Association).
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
from qrbench.solvers.additive.design import AdditiveBasis, Design
from qrbench.solvers.additive.doubts import doubt_about
from qrbench.solvers.additive.refinement import fit_and_refine
from qrbench.solvers.additive.sample import Sample
from qrbench.solvers.fits import Fit
from qrbench.solvers.grouped import grouping_of
from qrbench.solvers.numerics.tiles import blocks
from qrbench.solvers.problem import Problem, check_loss
from qrbench.solvers.types import Count, Positive

Shape = Literal["increasing", "decreasing", "convex", "concave"]

_FEWEST_VALUES = 10  # distinct values of a column that is smoothed without being asked for
_FIRST_LOOK_ROWS = 100  # Most columns show that many values in this many rows, which spares sorting them all.


@dataclass(frozen=True, kw_only=True, eq=False)
class AdditiveFit(Fit):
    """The fit is `basis.rows(X) @ parameters`, and `covariance` is their Bayesian one.

    `edf` has each curve's effective degrees of freedom, by its name. `doubt` says why the bands cannot be trusted, if
    there is a reason.
    """

    basis: AdditiveBasis = field(repr=False)
    parameters: Array = field(repr=False)
    covariance: Array = field(repr=False)
    edf: dict[str, float]
    doubt: str | None = field(default=None, repr=False)
    # For rows that belong together, the number of cosines behind the covariance, and whether even those are too many.
    cosines: int = field(default=0, repr=False)
    too_persistent: bool = field(default=False, repr=False)

    def _predict(self, X: Array) -> Array:
        return np.concatenate([self.basis.rows(X[rows]) @ self.parameters for rows in blocks(max(len(X), 1))])

    def standard_errors(self, X: Array) -> Array:
        """The standard error of the quantile at each row."""
        variances = []
        for rows in blocks(len(X)):
            design = self.basis.rows(X[rows])
            variances.append((design * (design @ self.covariance)).sum(axis=1))
        return np.sqrt(np.concatenate(variances).clip(0))

    def linear_part(self) -> tuple[Array, Array]:
        """The intercept and the linear columns' slopes in the data's units, and their covariance."""
        to_terms = np.diag(np.append(1.0, 1 / self.basis.scale))
        to_terms[0, 1:] = -self.basis.centre / self.basis.scale
        count = len(to_terms)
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
        if _has_enough_values(X[:, j])
    ]


def _has_enough_values(column: Array) -> bool:
    if len(np.unique(column[:_FIRST_LOOK_ROWS])) >= _FEWEST_VALUES:
        return True
    return len(np.unique(column)) >= _FEWEST_VALUES


def fit_smooths(problem: Problem, smooths: Sequence[Smooth], frequencies: bool = False) -> AdditiveFit:
    """Fit the smooths, and a slope for each other column. Weights are sampling weights, unless `frequencies`."""
    problem = problem.without_zero_weights()
    X = as_dense(problem.X)
    weights = problem.row_weights()
    centre, unit = robust_centre_and_scale(problem.y)
    if not frequencies:  # Sampling weights are scaled to add up to the effective number of rows.
        weights = weights * (weights.sum() / (weights @ weights))
    sample = Sample(X=X, y=(problem.y - centre) / unit, weights=weights, grouping=grouping_of(problem))
    refined = fit_and_refine(Design.of(X, smooths, weights), sample, problem.tau)
    design = refined.design
    fitted = refined.estimate
    parameters = unit * (design.transform @ fitted.coef)
    parameters[0] += centre
    edf = {curve.spline.label: float(fitted.degrees[curve.places].sum()) for curve in design.curves}
    return AdditiveFit(
        tau=problem.tau,
        n_features=X.shape[1],
        converged=fitted.converged,
        iterations=fitted.steps,
        objective=check_loss(problem.y - design.rows @ parameters, problem.tau, problem.weights),
        basis=design.basis,
        parameters=parameters,
        covariance=unit**2 * design.transform @ fitted.covariance @ design.transform.T,
        edf=edf,
        dropped=design.dropped,
        cosines=fitted.sums.cosines if fitted.sums else 0,
        too_persistent=bool(fitted.sums and fitted.sums.too_persistent),
        doubt=doubt_about(refined, sample, problem.tau, unit),
    )
