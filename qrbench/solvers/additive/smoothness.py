"""Choosing each curve's penalty in a normal working model, by Fellner and Schall's update.

See Wood and Fasiolo (2017, "A generalized Fellner-Schall method for smoothing parameter optimization with application
to Tweedie location, scale and shape models", Biometrics).
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from qrbench.arrays.boundary import Array
from qrbench.solvers.additive.design import Design

_MOST_UPDATES = 200
_SETTLED = 0.003  # The updates stop when no curve's degrees of freedom change by this much.
_SETTLED_FIXED = _SETTLED / 30  # the same, for a curve that has a df
_SETTLED_FIRST = 0.05  # the same, in the first fit
_OVER_RELAXATION = 1.3  # the power to which the update's factor is raised
_FIXED_POWER_BOUNDS = (1, 4)  # For a curve that has a df, that power is the df, within these.
_MOST_FACTOR = 1e3  # by which one update raises or lowers a penalty

# Bounds on a penalty over the data's precision.
_STIFFEST = 1e6  # in a curve's smoothest direction
_LOOSEST = 1e-7  # in its roughest direction

_SHIFTS = (0.0, *np.geomspace(1e-13, 1, 14))  # of a diagonal, which are tried in turn


class Posterior(NamedTuple):
    """`penalty` is the diagonal of the prior's precision, and `degrees` has each coordinate's degrees of freedom."""

    penalty: Array
    coef: Array
    covariance: Array
    degrees: Array


def inverse_of(matrix: Array) -> Array:
    """The inverse of a positive definite matrix."""
    root = _inverse_root(matrix)
    return root @ root.T


def _inverse_root(matrix: Array) -> Array:
    """A triangular R such that RR′ is the inverse of a positive definite matrix.

    If rounding has made it indefinite, its diagonal is raised a little.
    """
    for shift in _SHIFTS:
        shifted = matrix + np.diag(shift * matrix.diagonal()) if shift else matrix
        factor, failed = lapack.dpotrf(shifted)
        if not failed:
            return lapack.dtrtri(factor, overwrite_c=True)[0]
    raise FloatingPointError("The additive model's equations are not finite.")


def select(
    design: Design,
    gram: Array,
    moments: Array,
    last: Posterior | None,
    fixed: bool = False,
    design_effects: Array | float = 1.0,
) -> Posterior:
    """Maximise the marginal likelihood of a model whose log likelihood is moments′b − b′·gram·b/2.

    With `fixed`, a curve that has a `df` gets the penalty that gives it that. A curve's design effect says how many
    times noisier it is than that likelihood says.
    """
    roughness = design.roughness
    curves = design.curves
    # Each curve has a strength, and one more stands for the coordinates that have no penalty.
    count = len(curves) + 1
    owners = np.full(len(gram), len(curves))
    strength = np.zeros(count)
    weakest = np.zeros(count)
    strongest = np.zeros(count)
    wanted = np.full(count, np.nan)  # degrees of freedom, in the penalised coordinates
    for index, (spline, places) in enumerate(curves):
        rough = places[roughness[places] > 0]
        owners[rough] = index
        # These are the strengths that would shrink each direction by half.
        precisions = np.sort(gram.diagonal()[rough])
        halving = precisions[len(rough) // 2] / roughness[rough]
        weakest[index] = _LOOSEST * halving[-1]
        strongest[index] = _STIFFEST * halving[0]
        if last is None:  # Start from too rough a curve, since one that is too smooth can be a local optimum.
            strength[index] = halving[len(rough) // 3]
        else:
            strength[index] = min(last.penalty[rough[0]], halving[0])
        if fixed and spline.smooth.df:
            unpenalised = len(places) - len(rough)
            wanted[index] = max(spline.smooth.df - unpenalised, 1e-9)

    is_free = np.isnan(wanted)
    tolerance = np.where(is_free, _SETTLED if fixed else _SETTLED_FIRST, _SETTLED_FIXED)
    used_before = np.full(count, np.inf)
    has_fixed = not is_free.all()
    precision = gram.copy()
    for _ in range(_MOST_UPDATES):
        penalty = strength[owners] * roughness
        np.fill_diagonal(precision, gram.diagonal() + penalty)
        root = _inverse_root(precision)
        coef = root @ (moments @ root)
        degrees = 1 - penalty * np.einsum("jk,jk->j", root, root)
        used = np.maximum(np.bincount(owners, degrees, minlength=count), 1e-12)
        if (np.abs(used - used_before) < tolerance).all():
            break
        curve_penalties = np.maximum(np.bincount(owners, penalty * coef**2, minlength=count), 1e-100)
        factor = (design_effects * used / curve_penalties) ** _OVER_RELAXATION
        if has_fixed:
            fixed_factor = (used / wanted) ** np.clip(wanted, *_FIXED_POWER_BOUNDS)
            factor = np.where(is_free, factor, fixed_factor)
        factor = np.minimum(np.maximum(factor, 1 / _MOST_FACTOR), _MOST_FACTOR)
        strength = np.minimum(np.maximum(strength * factor, weakest), strongest)
        used_before = used
    return Posterior(penalty, coef, root @ root.T, degrees)
