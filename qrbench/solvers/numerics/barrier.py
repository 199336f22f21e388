"""The variables of the primal-dual interior point method, one of each for each row, whatever holds the design.

The method and the names follow SAS's QUANTREG, after Lustig, Marsten and Shanno (1992). With d the program's
dual vector, z = d − lower and v = upper − d are its distances from the bounds, and w and s are the positive
and negative parts of the residual. The central path has zs = vw = μ and r = w − s, and leads to the optimum
as μ falls to zero.
"""

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.solvers.numerics.compiled import kernel, simd_kernel
from qrbench.solvers.numerics.linalg import add_scaled

KAPPA = 0.99995  # the share of the way to a bound that a step goes
_FAR = 1e3  # in units of y's spread: a residual beyond this does not loosen the tolerance

# The rows of the state array: the variables, their steps, and the work vectors.
Z, V, S, W, DZ, DS, DW, RESIDUAL, INVERSE_THETA, RIGHT, WORK = range(11)


@simd_kernel
def initialise(state: Array, lower: Array, upper: Array) -> float:
    """Start at d = 0, which is feasible, with s and w lifted off zero. Returns the total weight."""
    n = len(lower)
    loss = weight = 0.0
    for i in range(n):
        loss += max(lower[i] * state[RESIDUAL, i], upper[i] * state[RESIDUAL, i])
        weight += upper[i] - lower[i]
    for i in range(n):
        product = 0.5 * loss / n if loss > 0.0 else weight / n
        lift = product / (upper[i] - lower[i])
        state[Z, i] = -lower[i]
        state[V, i] = upper[i]
        state[S, i] = max(-state[RESIDUAL, i], 0.0) + lift
        state[W, i] = max(state[RESIDUAL, i], 0.0) + lift
    return weight


def move_near(state: Array, lower: Array, upper: Array, dual: Array, set_back: float) -> None:
    """After `initialise`, go on to a nearly optimal dual, but for the share `set_back` of the way."""
    target = set_back * (state[Z] @ state[S] + state[V] @ state[W]) / (2 * len(dual))
    near = (1 - set_back) * dual
    state[Z] = near - lower
    state[V] = upper - near
    lift = target / np.maximum(state[Z], state[V])
    state[S] = np.maximum(-state[RESIDUAL], 0.0) + lift
    state[W] = np.maximum(state[RESIDUAL], 0.0) + lift


@simd_kernel
def measure(state: Array, lower: Array, upper: Array, dual: Array) -> tuple[float, float, float]:
    """The objective with far residuals capped, the gap and the complementarity. Also sets d and Θ⁻¹."""
    objective = gap = complementarity = 0.0
    for i in range(len(dual)):
        z = state[Z, i]
        v = state[V, i]
        s = state[S, i]
        w = state[W, i]
        residual = state[RESIDUAL, i]
        capped = min(max(residual, -_FAR), _FAR)
        objective += max(lower[i] * capped, upper[i] * capped)
        gap += max(-z * residual, v * residual)
        complementarity += z * s + v * w
        dual[i] = lower[i] + z if z < v else upper[i] - v
        state[INVERSE_THETA, i] = z * v / (s * v + w * z)
    return objective, gap, complementarity


@simd_kernel
def aim(state: Array, target: float, correct: float) -> None:
    """Leave in DS and DW the parts of their steps that do not depend on Δz, and set the right side."""
    for i in range(state.shape[1]):
        change = correct * state[DZ, i]
        state[DS, i] = (target - change * state[DS, i]) / state[Z, i]
        state[DW, i] = (target + change * state[DW, i]) / state[V, i]
    for i in range(state.shape[1]):
        state[RIGHT, i] = state[RESIDUAL, i] + (state[DS, i] - state[DW, i])


@kernel
def aim_corrector(state: Array, complementarity: float, kappa: float) -> None:
    """Aim the corrector. Its target depends on how far the affine direction in DZ, which aimed at μ = 0, gets."""
    dual_step, primal_step = step_lengths(state, kappa)
    affine = _complementarity_after(state, dual_step, primal_step)
    target = (affine / complementarity) ** 3 * affine / (2 * state.shape[1])
    aim(state, target=target, correct=1.0)


@simd_kernel
def step_lengths(state: Array, kappa: float) -> tuple[float, float]:
    """Complete Δs and Δw. Returns the step lengths for (z, v) and for (b, s, w)."""
    z = state[Z]
    v = state[V]
    s = state[S]
    w = state[W]
    dz = state[DZ]
    ds = state[DS]
    dw = state[DW]
    for i in range(len(z)):
        ds[i] -= s[i] + s[i] * dz[i] / z[i]
    for i in range(len(z)):
        dw[i] -= w[i] - w[i] * dz[i] / v[i]
    dual_reach = primal_reach = kappa  # the reciprocal of the longest step, times κ
    for i in range(len(z)):
        if -dz[i] > dual_reach * z[i] or dz[i] > dual_reach * v[i]:
            dual_reach = max(-dz[i] / z[i], dz[i] / v[i])
        if -ds[i] > primal_reach * s[i] or -dw[i] > primal_reach * w[i]:
            primal_reach = max(-ds[i] / s[i], -dw[i] / w[i])
    return kappa / dual_reach, kappa / primal_reach


@simd_kernel
def _complementarity_after(state: Array, dual_step: float, primal_step: float) -> float:
    total = 0.0
    for i in range(state.shape[1]):
        change = dual_step * state[DZ, i]
        total += (state[Z, i] + change) * (state[S, i] + primal_step * state[DS, i])
        total += (state[V, i] - change) * (state[W, i] + primal_step * state[DW, i])
    return total


@kernel
def advance(state: Array, dual_step: float, primal_step: float) -> None:
    """Take the step. WORK holds the change in the fitted values."""
    add_scaled(state[Z], dual_step, state[DZ])
    add_scaled(state[V], -dual_step, state[DZ])
    add_scaled(state[S], primal_step, state[DS])
    add_scaled(state[W], primal_step, state[DW])
    add_scaled(state[RESIDUAL], -primal_step, state[WORK])
