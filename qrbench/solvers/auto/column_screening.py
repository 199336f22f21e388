"""A rough lasso or elastic net, which shows the columns that the exact one will use.

It is the method of multipliers, with coordinate descent inside: a row's dual is clip(d + r/γ), where d is its last
value. It needs no γ → 0, and runs in single precision, on columns of unit length, since only the time rests on it.
"""

from typing import NamedTuple

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.solvers.numerics.compiled import simd_kernel
from qrbench.solvers.problem import Problem, quantile

# Measured on the wide shapes of benchmarks/sweep.py.
_SWEEPS, _MOST_ROUNDS = 25, 40  # over the columns in use, and then looks at all
_NEARLY = 0.85  # of l1: a column with such a subgradient is swept too
_SETTLED = 0.02  # of l1: by how much a subgradient may miss it


class Screened(NamedTuple):
    """A rough lasso fit, whose `subgradient` is |X′d|."""

    intercept: float
    coef: Array
    dual: Array
    subgradient: Array


def screen(problem: Problem, coef: Array, most_used: float) -> Screened | None:
    """From these slopes. None if over `most_used` columns are in use, or single precision cannot hold the problem."""
    (n, p), tau, weights = problem.X.shape, problem.tau, problem.row_weights()
    constant = quantile(problem.y, tau, problem.weights) * problem.intercept
    deviations = np.abs(problem.y - constant)[weights > 0]
    gamma, unit = np.median(deviations) or deviations.mean() or 1.0, weights.mean()
    weights, means = weights / unit, (weights @ problem.X / weights.sum()) * problem.intercept
    with np.errstate(all="ignore"):
        columns = np.ones((p + problem.intercept, n), np.float32)
        np.subtract(problem.X.T, means[:, None], out=columns[:p], casting="same_kind")
        columns *= np.sqrt(weights, dtype=np.float32)  # after which a weight only widens its row's bounds
        lengths = np.sqrt(np.einsum("ji,ji->j", columns, columns)).astype(float)
        lengths[lengths == 0] = 1.0
        columns *= (1 / lengths).astype(np.float32)[:, None]
        penalised = np.arange(len(columns)) < p
        l1, l2 = penalised * problem.l1 / unit / lengths, penalised * problem.l2 * gamma / unit / lengths**2
        scaled = np.append(coef, [0.0] * problem.intercept) * lengths / gamma
        roots = np.sqrt(weights)
        start = roots * (problem.y - constant) / gamma - scaled.astype(np.float32) @ columns
        lower, upper, residual = np.array([(tau - 1) * roots, tau * roots, start], np.float32)
        dual, used = np.zeros(n, np.float32), np.arange(len(columns))
        for turn in range(_MOST_ROUNDS):
            _descend(columns, used, l1, l2, lower, upper, scaled, residual, dual, _SWEEPS if turn else 1)
            subgradient = np.abs(columns @ dual)
            miss = ((subgradient - l2 * np.abs(scaled)) / l1 - 1)[:p]
            if not np.isfinite(miss.sum()) or (turn and np.count_nonzero(scaled) > most_used):
                return None
            if turn and np.where(scaled[:p] != 0, np.abs(miss), miss).max() < _SETTLED:
                break
            used = np.flatnonzero((scaled != 0) | (subgradient >= _NEARLY * l1))
    coefficients = scaled * gamma / lengths
    intercept = constant + coefficients[p:].sum() - means @ coefficients[:p]
    return Screened(intercept, coefficients[:p], dual * roots * unit, (subgradient * lengths * unit)[:p])


@simd_kernel
def _descend(
    columns: Array,
    used: Array,
    l1: Array,
    l2: Array,
    lower: Array,
    upper: Array,
    coef: Array,
    residual: Array,
    dual: Array,
    sweeps: int,
) -> None:
    n = len(dual)
    trial = np.empty(n, np.float32)
    for _ in range(sweeps):
        for i in range(n):
            trial[i] = dual[i] + residual[i]
        for j in used:
            column, subgradient = columns[j], np.float32(0.0)
            for i in range(n):
                subgradient += column[i] * min(max(trial[i], lower[i]), upper[i])
            aim = coef[j] + subgradient
            moved = np.sign(aim) * max(abs(aim) - l1[j], 0.0) / (1.0 + l2[j])
            if moved != coef[j]:
                step, coef[j] = np.float32(moved - coef[j]), moved
                for i in range(n):
                    trial[i] -= step * column[i]
        for i in range(n):
            residual[i], dual[i] = trial[i] - dual[i], min(max(trial[i], lower[i]), upper[i])
