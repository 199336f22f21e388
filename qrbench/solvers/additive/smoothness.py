"""Choosing each curve's penalty in a normal working model, by Fellner and Schall's update."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from qrbench.arrays.boundary import Array
from qrbench.solvers.additive.design import Design

_MOST_UPDATES, _SETTLED = 200, 0.003  # the change in any curve's degrees of freedom
_STIFFEST, _LOOSEST = (
    1e6,
    1e-7,
)  # a penalty over the data's precision, in a curve's smoothest and roughest direction


class Posterior(NamedTuple):
    """`penalty` is the diagonal of the prior's precision, and `degrees` has each coordinate's degrees of freedom."""

    penalty: Array
    coef: Array
    covariance: Array
    degrees: Array


def inverse_of(matrix: Array) -> Array:
    """Of a positive definite matrix. Where rounding has spoilt that, its diagonal is raised a little."""
    for shift in (0.0, *np.geomspace(1e-13, 1, 14)):
        factor, failed = lapack.dpotrf(matrix + np.diag(shift * matrix.diagonal()) if shift else matrix)
        if not failed:
            root = lapack.dtrtri(factor)[0]
            return root @ root.T
    raise FloatingPointError("The additive model's equations are not finite.")


def select(
    design: Design, gram: Array, moments: Array, last: Posterior | None, fixed: bool = False
) -> Posterior:
    """Maximise the marginal likelihood of a model whose log likelihood is moments′b − b′·gram·b/2.

    With `fixed`, a curve that has a `df` gets the penalty that gives it that.
    """
    roughness = design.roughness
    curves = design.curves
    owners = np.full(len(gram), len(curves))
    strengths = np.zeros((3, len(curves) + 1))
    wanted = np.full(len(curves) + 1, np.nan)
    for at, (spline, places) in enumerate(curves):
        rough = places[roughness[places] > 0]
        halving = (
            np.median(gram.diagonal()[rough]) / roughness[rough]
        )  # the strengths that halve each direction
        # It starts from too rough a curve, since one that is too smooth can be a local optimum.
        start = halving[len(rough) // 3] if last is None else min(last.penalty[rough[0]], halving[0])
        owners[rough], strengths[:, at] = at, (start, _LOOSEST * halving[-1], _STIFFEST * halving[0])
        if fixed and spline.smooth.df:
            wanted[at] = max(spline.smooth.df - (len(places) - len(rough)), 1e-9)
    strength = strengths[0]
    before = np.full(len(wanted), np.inf)
    is_free = np.isnan(wanted)
    for _ in range(_MOST_UPDATES):
        penalty = strength[owners] * roughness
        covariance = inverse_of(gram + np.diag(penalty))
        coef = covariance @ moments
        degrees = 1 - penalty * covariance.diagonal()
        used = np.maximum(np.bincount(owners, degrees, len(wanted)), 1e-12)
        if (np.abs(used - before) < np.where(is_free, _SETTLED, _SETTLED / 30)).all():
            break
        spent = np.maximum(np.bincount(owners, penalty * coef**2, len(wanted)), 1e-100)
        factor = np.where(is_free, (used / spent) ** 1.3, (used / wanted) ** np.clip(wanted, 1, 4))
        strength = np.clip(strength * factor.clip(1e-3, 1e3), *strengths[1:])
        before = used
    return Posterior(penalty, coef, covariance, degrees)
