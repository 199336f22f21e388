"""Choosing each curve's penalty in a normal working model, by Fellner and Schall's update.

See Wood and Fasiolo (2017, "A generalized Fellner-Schall method for smoothing parameter optimization with application
to Tweedie location, scale and shape models", Biometrics).
"""

import math
from dataclasses import dataclass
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


@dataclass
class _Strength:
    """One curve's penalty over its roughness, with its bounds. It is updated in plain floats, for speed.

    `wanted` is the degrees of freedom that the penalised coordinates must have, if that is fixed.
    """

    value: float
    weakest: float
    strongest: float
    wanted: float | None
    tolerance: float
    used: float = math.inf

    @classmethod
    def of(cls, design: Design, index: int, gram: Array, last: Posterior | None, fixed: bool) -> "_Strength":
        spline, places = design.curves[index]
        rough = design.rough_places[index]
        roughness = design.roughness[rough].tolist()
        # This over a direction's roughness is the strength that would shrink it by half.
        precision = sorted(gram.diagonal()[rough].tolist())[len(roughness) // 2]
        if last is None:  # Start from too rough a curve, since one that is too smooth can be a local optimum.
            value = precision / roughness[len(roughness) // 3]
        else:
            value = min(float(last.penalty[rough.start]), precision / roughness[0])
        wanted = None
        tolerance = _SETTLED if fixed else _SETTLED_FIRST
        if fixed and spline.smooth.df:
            unpenalised = len(places) - len(roughness)
            wanted = max(spline.smooth.df - unpenalised, 1e-9)
            tolerance = _SETTLED_FIXED
        return cls(
            value=value,
            weakest=_LOOSEST * precision / roughness[-1],
            strongest=_STIFFEST * precision / roughness[0],
            wanted=wanted,
            tolerance=tolerance,
        )

    def update(self, used: float, paid: float, design_effect: float) -> bool:
        """Take a step from the degrees of freedom used and the penalty paid. Returns whether they had settled."""
        used = max(used, 1e-12)
        if self.wanted is None:
            factor = (design_effect * used / max(paid, 1e-100)) ** _OVER_RELAXATION
        else:
            least_power, most_power = _FIXED_POWER_BOUNDS
            factor = (used / self.wanted) ** min(max(self.wanted, least_power), most_power)
        factor = min(max(factor, 1 / _MOST_FACTOR), _MOST_FACTOR)
        self.value = min(max(self.value * factor, self.weakest), self.strongest)
        is_settled = abs(used - self.used) < self.tolerance
        self.used = used
        return is_settled


def select(
    design: Design,
    gram: Array,
    moments: Array,
    last: Posterior | None,
    fixed: bool = False,
    design_effects: Array | None = None,
    most_penalty: Array | None = None,
) -> Posterior:
    """Maximise the marginal likelihood of a model whose log likelihood is moments′b − b′·gram·b/2.

    With `fixed`, a curve that has a `df` gets the penalty that gives it that. A curve's design effect says how many
    times noisier it is than that likelihood says. No other curve's penalty is over `most_penalty` times that effect.
    """
    strengths = [_Strength.of(design, index, gram, last, fixed) for index in range(len(design.curves))]
    effects = [1.0] * len(strengths) if design_effects is None else design_effects.tolist()
    if most_penalty is not None:
        for strength, rough, effect in zip(strengths, design.rough_places, effects, strict=False):
            if strength.wanted is None:
                strength.strongest = min(strength.strongest, effect * float(most_penalty[rough.start]))
    precision = gram.copy()
    diagonal = precision.reshape(-1)[:: len(gram) + 1]  # a view
    penalty = np.zeros(len(gram))
    for _ in range(_MOST_UPDATES):
        for strength, rough in zip(strengths, design.rough_places, strict=True):
            penalty[rough] = strength.value * design.roughness[rough]
        np.add(gram.diagonal(), penalty, out=diagonal)
        root = _inverse_root(precision)
        coef = root @ (moments @ root)
        shrinkage = penalty * (root * root).sum(axis=1)
        paid = penalty * coef * coef
        are_settled = []
        for strength, rough, effect in zip(strengths, design.rough_places, effects, strict=False):
            used = rough.stop - rough.start - float(shrinkage[rough].sum())
            are_settled.append(strength.update(used, float(paid[rough].sum()), effect))
        if all(are_settled):
            break
    return Posterior(penalty, coef, root @ root.T, 1 - shrinkage)
