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
_OVER_RELAXATION = 1.3  # the power to which the update's factor is raised
_FIXED_POWER_BOUNDS = (1, 4)  # For a curve that has a df, that power is the df, within these.
_FACTOR_BOUNDS = (1e-3, 1e3)  # of one update

# Bounds on a penalty over the data's precision.
_STIFFEST = 1e6  # in a curve's smoothest direction
_LOOSEST = 1e-7  # in its roughest direction


class Posterior(NamedTuple):
    """`penalty` is the diagonal of the prior's precision, and `degrees` has each coordinate's degrees of freedom."""

    penalty: Array
    coef: Array
    covariance: Array
    degrees: Array


def inverse_of(matrix: Array) -> Array:
    """The inverse of a positive definite matrix.

    If rounding has made it indefinite, its diagonal is raised a little.
    """
    for shift in (0.0, *np.geomspace(1e-13, 1, 14)):
        shifted = matrix + np.diag(shift * matrix.diagonal()) if shift else matrix
        factor, failed = lapack.dpotrf(shifted)
        if not failed:
            root = lapack.dtrtri(factor)[0]
            return root @ root.T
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
        halving = np.median(gram.diagonal()[rough]) / roughness[rough]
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
    tolerance = np.where(is_free, _SETTLED, _SETTLED_FIXED)
    used_before = np.full(count, np.inf)
    for _ in range(_MOST_UPDATES):
        penalty = strength[owners] * roughness
        covariance = inverse_of(gram + np.diag(penalty))
        coef = covariance @ moments
        degrees = 1 - penalty * covariance.diagonal()
        used = np.maximum(np.bincount(owners, degrees, minlength=count), 1e-12)
        if (np.abs(used - used_before) < tolerance).all():
            break
        curve_penalties = np.maximum(np.bincount(owners, penalty * coef**2, minlength=count), 1e-100)
        free_factor = (design_effects * used / curve_penalties) ** _OVER_RELAXATION
        fixed_factor = (used / wanted) ** np.clip(wanted, *_FIXED_POWER_BOUNDS)
        factor = np.where(is_free, free_factor, fixed_factor).clip(*_FACTOR_BOUNDS)
        strength = np.clip(strength * factor, weakest, strongest)
        used_before = used
    return Posterior(penalty, coef, covariance, degrees)
