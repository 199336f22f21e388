"""The program of a sparse problem: its sparse columns as they are, and a border of the intercept and the full ones.

The border is made orthogonal to the sparse columns and to itself, so it is as well conditioned as a dense program.
A column that depends on others is dropped, and a full one before a sparse one: a slope that does not vary within the
levels of a factor cannot be estimated, and must not seem to be.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from qrbench.arrays.boundary import Array
from qrbench.arrays.matrices import column_counts, with_values
from qrbench.solvers.lp.conditioning import independent_transform, standardise
from qrbench.solvers.numerics.linalg import combine, correlate, gram_buffer, weighted_gram
from qrbench.solvers.numerics.normal import ByRows, Normal, normal_equations
from qrbench.solvers.numerics.sparse_columns import add_combined, add_correlated, add_crossed, places
from qrbench.solvers.numerics.tiles import RowSource
from qrbench.solvers.problem import Problem
from qrbench.solvers.types import EPSILON

_FULL = 0.25  # the share of nonzeros from which a column is in the border (by judgement)
# What may be left of a column that the sparse ones span, in units of the rounding of its values.
_PROJECTION_ROUNDING = 1e4
_SPANNED = 1e-7  # the most that is left of a column of ones, if they span it
_IN_SPAN = 1e-3  # of the largest coefficient: a column with a smaller one has no part in spanning the ones
_SINGULAR = 1e-11  # a smaller eigenvalue of the border's scaled Schur complement is rounding


class Bordered:
    """A = [border′, sparse_part], with its normal equations. The coefficients are in that order."""

    def __init__(self, border: Array, normal: Normal) -> None:
        self.border = border
        self.normal = normal
        self.sparse_part = normal.design
        self.entries = (*places(self.sparse_part), self.sparse_part.data)
        self.buffer = gram_buffer(border) if len(border) else border

    def combine(self, coef: Array) -> Array:
        fitted = np.empty(self.sparse_part.shape[0])
        combine(self.border, coef[: len(self.border)], fitted)
        add_combined(*self.entries, coef[len(self.border) :], fitted)
        return fitted

    def correlate(self, vector: Array) -> Array:
        products = np.zeros(len(self.border) + self.sparse_part.shape[1])
        correlate(self.border, vector, products)
        add_correlated(*self.entries, vector, products[len(self.border) :])
        return products

    def factor(self, weights: Array) -> None:
        """The sparse columns are eliminated, and the border's Schur complement is inverted where it is not rounding."""
        self.normal.factor(weights)
        if not len(self.border):
            return
        gram = np.zeros((len(self.border), len(self.border)))
        weighted_gram(self.border, weights, self.buffer, gram)
        self.links = np.zeros((self.sparse_part.shape[1], len(gram)))
        add_crossed(*self.entries, weights, self.border, self.links)
        self.leaning = self.normal.solve(self.links)
        self.roots = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
        schur = gram - self.links.T @ self.leaning
        self.sizes, self.directions = np.linalg.eigh(schur / np.outer(self.roots, self.roots))

    def solve(self, right: Array) -> Array:
        count = len(self.border)
        sparse_part = self.normal.solve(right[count:, None])[:, 0]
        if not count:
            return sparse_part
        along = (right[:count] - sparse_part @ self.links) / self.roots @ self.directions
        border_part = self.directions @ (along / np.maximum(np.abs(self.sizes), 16 * EPSILON)) / self.roots
        return np.append(border_part, sparse_part - self.leaning @ border_part)

    def has_full_rank(self, rows: Array) -> bool:
        """Whether the rows that are marked fix every coefficient."""
        if np.count_nonzero(rows) < len(self.border) + np.count_nonzero(~self.normal.held):
            return False
        self.factor(rows.astype(float))
        if self.normal.dependent().any():
            return False
        return not (len(self.border) and self.sizes[0] < _SINGULAR)


@dataclass(frozen=True)
class SparseProgram:
    """The linear program of a sparse X.

    It is like a `Program`. With a penalty, a unit row for each column follows the data's rows, in the columns' `order`.

    Only the rows that have bounds are in `lower` and `upper`. `stiffness` is the ridge's weight on each unit row.
    The border is `transform` @ (the standardised full columns − `leaning`′ @ the sparse ones).
    """

    design: Bordered
    y: Array
    lower: Array
    upper: Array
    stiffness: Array
    order: Array
    centre: Array
    scale: Array
    transform: Array
    leaning: Array
    dropped: tuple[int, ...]

    def scaled(self, coef: Array) -> Array:
        """The coefficients of the standardised columns in their `order`, after the intercept's if there is one."""
        full = coef[: len(self.transform)] @ self.transform
        sparse_part = coef[len(self.transform) :] - self.leaning @ full
        return np.append(full, np.where(self.design.normal.held, 0.0, sparse_part))


def prepare(problem: Problem) -> SparseProgram:
    """The program of a sparse problem whose weights are all positive and whose X is finite."""
    X = problem.X
    n, p = problem.X.shape
    weights = problem.row_weights()
    counts = column_counts(X)
    first = int(problem.intercept)
    penalised = bool(problem.l1 or problem.l2)
    full = np.flatnonzero(counts > _FULL * n)
    sparse_part = np.flatnonzero(counts <= _FULL * n)
    ridge = problem.l2 / weights.sum()
    source = RowSource.of(replace(problem, X=X[:, full].toarray()))
    unit_rows = len(full) if penalised else 0
    border, y, border_centre, border_scale = standardise(
        source.flat,
        source.row_step,
        source.column_step,
        source.y,
        len(full),
        problem.intercept,
        ridge,
        unit_rows,
    )
    centre = np.zeros(p + 1)
    scale = np.ones(p + 1)
    centre[np.append(full, p)] = border_centre
    scale[np.append(full, p)] = border_scale

    # A sparse column is not centred, and is scaled by the mean size of its nonzeros.
    rest = X[:, sparse_part]
    totals = np.bincount(rest.indices, np.abs(rest.data), len(sparse_part))
    sizes = totals / np.maximum(counts[sparse_part], 1)
    scale[sparse_part] = np.maximum(np.where(sizes > 0, sizes, 1.0), np.sqrt(ridge * scale[p]))
    rest = with_values(rest, rest.data / scale[sparse_part][rest.indices])
    if penalised:
        rest = sparse.vstack([rest, sparse.eye_array(p, len(sparse_part), k=-len(full))], "csr")
        border = np.pad(border, [(0, 0), (0, len(sparse_part))])
        y = np.pad(y, (0, len(sparse_part)))

    is_wide_ridge = problem.l2 > 0 and len(sparse_part) > n
    normal = ByRows(rest, n) if is_wide_ridge else normal_equations(rest)
    offsets = np.append(np.zeros(first), np.abs(border_centre / border_scale)[:-1])
    border, transform, leaning, lost = _orthogonal(border, normal, offsets, problem.intercept, penalised)
    dropped_full = [int(full[j - first]) for j in lost if j >= first]
    dropped = sorted(dropped_full + sparse_part[normal.held].tolist())

    order = np.append(full, sparse_part)
    bound = np.empty(0)
    if problem.l1:
        # A bound above Σw|x| holds the coefficient at zero, so a larger one would only cost precision.
        reach = np.append(np.full(len(full), n), counts[sparse_part] + 1) * 2 * weights.max()
        bound = np.minimum(problem.l1 / scale[order], reach)
    stiffness = np.empty(0)
    if problem.l2:
        stiffness = problem.l2 * scale[p] / scale[order] / scale[order]
    return SparseProgram(
        Bordered(border, normal),
        y,
        lower=np.append((problem.tau - 1) * weights, -bound),
        upper=np.append(problem.tau * weights, bound),
        stiffness=stiffness,
        order=order,
        centre=centre,
        scale=scale,
        transform=transform,
        leaning=leaning,
        dropped=tuple(dropped),
    )


def _orthogonal(
    border: Array, normal: Normal, offsets: Array, intercept: bool, penalised: bool
) -> tuple[Array, Array, Array, list[int]]:
    """The new border, its transform and leaning, and the columns that it lost. Dependent sparse columns become held."""
    ones = np.ones(border.shape[1])
    if penalised:
        normal.factor(ones)
    else:
        normal.hold_dependent(ones)
    if not len(border):
        return border, np.empty((0, 0)), np.empty((len(normal.held), 0)), []
    if intercept and not penalised:
        shares = normal.fitted(border[:1], ones)[:, 0]
        if np.abs(1 - normal.design @ shares).max() < _SPANNED:
            # A factor has all its levels, so its last one is dropped.
            levels = np.flatnonzero(np.abs(shares) > _IN_SPAN * np.abs(shares).max())
            normal.held[levels[-1]] = True
            normal.factor(ones)
    leaning = normal.fitted(border, ones)
    left = np.ascontiguousarray(border - (normal.design @ leaning).T)
    if penalised:  # A penalised column is never redundant, since its unit row sets it apart.
        rounding = np.zeros(len(border))
    else:
        root_mean_square = np.sqrt(np.einsum("ji,ji->j", border, border) / len(ones))
        rounding = offsets + _PROJECTION_ROUNDING * root_mean_square
    transform, lost = independent_transform(left, rounding)
    return transform @ left, transform, leaning, lost
