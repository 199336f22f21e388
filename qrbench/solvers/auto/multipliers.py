"""Rough fits, which show the columns that an exact lasso will use, or the rows that a vertex will.

It is the method of multipliers, with coordinate descent inside: a row's dual is clip(d + r/γ), where d is its last
value. It needs no γ → 0, and runs in single precision, on columns of unit length, since only the time rests on it.

Coordinate descent crawls when the columns share factors. So with X = E + UV′, where U holds those, it fits Eb + Ut with
t unpenalised, and keeps t = V′b by one more row for each factor, whose dual has no bounds.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.matrices import Matrix, is_sparse, with_values
from qrbench.solvers.lp.program import Program, Solution
from qrbench.solvers.numerics.compiled import simd_kernel
from qrbench.solvers.numerics.sparse_columns import places
from qrbench.solvers.problem import Problem, quantile

# Measured on the wide shapes of benchmarks/sweep.py.
_SWEEPS, _MOST_ROUNDS = 25, 40  # over the columns in use, and then looks at all
_NEARLY = 0.85  # of l1: a column with such a subgradient is swept too
_SETTLED = 0.02  # of l1: by how much a subgradient may miss it
_SPARSE_SETTLED, _SPARSE_ROUNDS = 3e-4, 12  # sweeps of sparse columns are far cheaper than a second exact fit
_FACTORING, _MOST_SWEEPS = 1300, 1000  # a round costs 2% of that fit with columns³/(this × nonzeros) sweeps
_SOFTNESS = 1.5  # γ, in median residuals
_MOST_VERTEX_ROUNDS = 10
_CHANGING, _ASTRAY = (
    0.1,
    0.3,
)  # of the columns: rows that still join or leave the fit, and that it has too few or many
_PROBED = 64  # columns, in which factors are sought
_OUTSTANDING = 2.0  # times the largest eigenvalue that independent columns would have


class Screened(NamedTuple):
    """A rough lasso fit, whose `subgradient` is |X′d|."""

    intercept: float
    coef: Array
    dual: Array
    subgradient: Array


def screen(problem: Problem, coef: Array, most_used: float) -> Screened | None:
    """From these slopes. None if over `most_used` columns are in use, or single precision cannot hold the problem."""
    n, p = problem.X.shape
    tau = problem.tau
    weights = problem.row_weights()
    sparse = is_sparse(problem.X)
    constant = quantile(problem.y, tau, problem.weights) * problem.intercept
    deviations = np.abs(problem.y - constant)[weights > 0]
    gamma = np.median(deviations) or deviations.mean() or 1.0
    unit = weights.mean()
    roots = np.sqrt(weights / unit)  # in the columns, after which a weight only widens its row's bounds
    rounds, settled = (_SPARSE_ROUNDS, _SPARSE_SETTLED) if sparse else (_MOST_ROUNDS, _SETTLED)
    with np.errstate(all="ignore"):
        columns, means, lengths, loadings = (_sparse_columns if sparse else _dense_columns)(problem, roots)
        descend = (
            partial(_descend_sparse, *places(columns), columns.data) if sparse else partial(_descend, columns)
        )
        penalised = np.arange(len(lengths)) < p
        free = np.full(loadings.shape[1], np.inf)
        l1 = penalised * problem.l1 / unit / lengths
        l2 = penalised * problem.l2 * gamma / unit / lengths**2
        scaled = np.concatenate([coef, [0.0] * problem.intercept, coef @ loadings]) * lengths / gamma
        lower, upper, residual = np.array(
            [
                np.append((tau - 1) * roots, -free),
                np.append(tau * roots, free),
                np.append(roots * (problem.y - constant) / gamma, np.zeros(len(free))),
            ],
            np.float32,
        )
        if coef.any():
            residual -= scaled.astype(np.float32) @ columns
        dual = np.zeros_like(residual)
        used = np.arange(len(lengths))
        for turn in range(rounds):
            sweeps = _sparse_sweeps(columns, used, n) if sparse else _SWEEPS
            descend(used, l1, l2, lower, upper, scaled, residual, dual, sweeps if turn else 1)
            subgradient = np.abs(columns @ dual)
            miss = ((subgradient - l2 * np.abs(scaled)) / l1 - 1)[:p]
            if not np.isfinite(miss.sum()) or (turn and np.count_nonzero(scaled) > most_used):
                return None
            if turn and np.where(scaled[:p] != 0, np.abs(miss), miss).max() < settled:
                break
            used = np.flatnonzero((scaled != 0) | (subgradient >= _NEARLY * l1))
    slopes, intercept = np.split((scaled * gamma / lengths)[: p + problem.intercept], [p])
    return Screened(
        constant + intercept.sum() - means @ slopes,
        slopes,
        dual[:n] * roots * unit,
        (subgradient * lengths * unit)[:p],
    )


def _sparse_sweeps(columns: Matrix, used: Array, n: int) -> int:
    nonzeros = n + np.diff(columns.indptr)[used].sum()
    return int(np.clip(min(len(used), 1.5 * n) ** 3 / (_FACTORING * nonzeros), _SWEEPS, _MOST_SWEEPS))


def near_vertex(program: Program, coef: Array, tail: float) -> Solution | None:
    """The same method on a program's orthogonal columns, until the rows on the fit settle. None if they do not."""
    m, n = program.columns.shape
    unit = np.median(program.upper - program.lower)
    with np.errstate(all="ignore"):
        columns = np.multiply(program.columns, n**-0.5, dtype=np.float32, casting="same_kind")
        lower, upper = np.array([program.lower / unit, program.upper / unit], np.float32)
        residual = program.y - coef @ program.columns
        gamma = _SOFTNESS * np.median(np.abs(residual))
        scaled = coef * n**0.5 / gamma
        residual = (residual / gamma).astype(np.float32)
        dual = np.zeros(n, np.float32)
        on_fit = np.zeros(n, bool)
        none = np.zeros(m)
        for turn in range(_MOST_VERTEX_ROUNDS):
            _descend(columns, np.arange(m), none, none, lower, upper, scaled, residual, dual, _SWEEPS)
            before = on_fit
            on_fit = (lower < dual) & (dual < upper)
            if not np.isfinite(scaled.sum()) or (turn > 1 and abs(on_fit.sum() - m) > _ASTRAY * m):
                return None
            if turn > 1 and np.count_nonzero(on_fit != before) < _CHANGING * m:
                return Solution(scaled * gamma / n**0.5, dual * unit, turn + 1, True)
            if turn == 0:  # the residuals are now those of about the right quantile
                change = _SOFTNESS * np.median(np.abs(residual)) / max(2 * tail, m / n) ** 0.5
                scaled = scaled / change
                residual = residual / np.float32(change)
                gamma = gamma * change
    return None


class _Columns(NamedTuple):
    """A row of unit length for each slope, the intercept and each factor. `loadings` is V."""

    columns: Matrix
    means: Array
    lengths: Array
    loadings: Array


def _dense_columns(problem: Problem, roots: Array) -> _Columns:
    n, p = problem.X.shape
    weights = roots**2
    means = (weights @ problem.X / weights.sum()) * problem.intercept
    columns = np.ones((p + problem.intercept, n), np.float32)
    np.subtract(problem.X.T, means[:, None], out=columns[:p], casting="same_kind")
    if problem.weights is not None:
        columns *= roots.astype(np.float32)
    lengths = _normalise(columns)
    factors = _shared_factors(columns[:p])
    if not len(factors):
        return _Columns(columns, means, lengths, np.empty((p, 0)))
    loadings = columns @ factors.T
    loadings[p:] = 0.0
    strengths = np.einsum("jk,jk->k", loadings, loadings)
    count = len(columns)
    # Each new row is as strong as an average direction of what is left.
    ties = np.sqrt(max(p - strengths.sum(), 1e-3 * p) / min(n, p) / strengths)
    deflated = np.empty((count + len(factors), n + len(factors)), np.float32)
    np.subtract(columns, np.dot(loadings, factors), out=deflated[:count, :n])
    deflated[:count, n:], deflated[count:, :n], deflated[count:, n:] = (
        loadings * ties,
        factors,
        -np.diag(ties),
    )
    scales = _normalise(deflated) * np.append(lengths, np.ones(len(factors)))
    return _Columns(deflated, means, scales, (loadings * lengths[:, None])[:p])


def _normalise(columns: Array) -> Array:
    lengths = np.sqrt(np.einsum("ji,ji->j", columns, columns)).astype(float)
    lengths[lengths == 0] = 1.0
    columns *= (1 / lengths).astype(np.float32)[:, None]
    return lengths


def _shared_factors(columns: Array) -> Array:
    """Orthonormal rows that span the principal components that stand out, among columns of unit length."""
    p, n = columns.shape
    probe = columns[
        np.arange(_PROBED) * 104_729 % p
    ]  # a prime step, so that no regular layout hides a factor
    gram = probe @ probe.T
    if not (gram**2).sum() > 1.25 * _PROBED * (1 + _PROBED / n):  # which is about what independent ones give
        return probe[:0]
    sizes, directions = np.linalg.eigh(gram)
    factors = directions[:, sizes > _OUTSTANDING * np.median(sizes) * (1 + np.sqrt(_PROBED / n)) ** 2]
    factors = factors[:, -min(_PROBED, n) // 3 :].T @ probe
    return np.linalg.qr(columns.T @ (columns @ factors.T))[0].T if len(factors) else factors


def _sparse_columns(problem: Problem, roots: Array) -> _Columns:
    from scipy import sparse

    n, p = problem.X.shape
    columns = problem.X.T.tocsr()
    if problem.intercept:
        columns = sparse.vstack([columns, sparse.csr_array(np.ones((1, n)))], "csr")
    values = columns.data * roots[columns.indices]
    owners = np.repeat(np.arange(columns.shape[0]), np.diff(columns.indptr))
    lengths = np.sqrt(np.bincount(owners, values**2, columns.shape[0]))
    lengths[lengths == 0] = 1.0
    scaled = with_values(columns, (values / lengths[owners]).astype(np.float32))
    return _Columns(scaled, np.zeros(p), lengths, np.empty((p, 0)))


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
            column = columns[j]
            subgradient = np.float32(0.0)
            for i in range(n):
                subgradient += column[i] * min(max(trial[i], lower[i]), upper[i])
            aim = coef[j] + subgradient
            moved = np.sign(aim) * max(abs(aim) - l1[j], 0.0) / (1.0 + l2[j])
            if moved != coef[j]:
                step = np.float32(moved - coef[j])
                coef[j] = moved
                for i in range(n):
                    trial[i] -= step * column[i]
        for i in range(n):
            residual[i], dual[i] = trial[i] - dual[i], min(max(trial[i], lower[i]), upper[i])


@simd_kernel
def _descend_sparse(
    starts: Array,
    rows: Array,
    values: Array,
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
            dual[i], residual[i] = min(max(trial[i], lower[i]), upper[i]), dual[i]
        for j in used:
            first = np.uintp(starts[j])
            last = np.uintp(starts[j + 1])
            subgradient = np.float32(0.0)
            for at in range(first, last):
                subgradient += values[at] * dual[rows[at]]
            aim = coef[j] + subgradient
            moved = np.sign(aim) * max(abs(aim) - l1[j], 0.0) / (1.0 + l2[j])
            if moved != coef[j]:
                step = np.float32(moved - coef[j])
                coef[j] = moved
                for at in range(first, last):
                    row = rows[at]
                    trial[row] -= step * values[at]
                    dual[row] = min(max(trial[row], lower[row]), upper[row])
        for i in range(n):  # meanwhile `residual` has held the last duals
            residual[i] = trial[i] - residual[i]
