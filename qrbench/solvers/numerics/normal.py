"""The normal equations S′ΘS·x = b of a sparse design S, for one set of row weights Θ after another.

Columns that share no row, as a factor's levels do, have a diagonal block. The largest such set is found and
eliminated, and the rest is factored as a dense matrix. If the rest is large and stays sparse, SuperLU takes it all.
A ridge on more columns than rows is solved through the normal equations of the rows.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from qrbench.arrays.boundary import Array
from qrbench.arrays.matrices import Matrix, with_values
from qrbench.solvers.numerics.compiled import kernel
from qrbench.solvers.numerics.sparse_columns import diagonal_block, places

_FIRST_SHIFT = 2e-15  # of the diagonal
_SHIFT_GROWTH = 16  # the factor by which the shift is raised whenever a factor does not exist
_HELD = 1e60  # on the diagonal, which keeps a coefficient at zero
_DEPENDENT = 1e-10  # a pivot that is under this share of its diagonal is rounding
_STIFFEST = 1e8  # the most for a row's weight times its diagonal in TD⁻¹T′ (measured: 1e7 to 1e9 serve alike)

# These change only the time, and are set by counting operations.
_ALWAYS_DENSE = 1000  # columns in the rest
_NEVER_DENSE = 12_000
_SUPERLU_SLOWER = 20  # than LAPACK, for each operation
_FEW_NEIGHBOURS = 8  # of the average column, with which even a random pattern fills in little
_FULL_LINKS = 0.25  # the share of nonzeros from which a dense product beats a sparse one


class Normal(ABC):
    """The weighted normal equations of a sparse design.

    `held` marks the columns that are left out: `solve` gives them zero.
    """

    def __init__(self, design: Matrix) -> None:
        self.design = design
        self.held = np.zeros(design.shape[1], bool)
        self.shift = _FIRST_SHIFT
        self.diagonal = np.empty(0)

    def factor(self, weights: Array) -> None:
        while not self._factor(weights):
            if self.shift > 1:
                raise FloatingPointError("The normal equations are not finite.")
            self.shift *= _SHIFT_GROWTH

    def dependent(self) -> Array:
        """Which columns, not yet held, the last factor found to be combinations of others."""
        noise = _DEPENDENT * self.diagonal + 8 * self.shift * self.diagonal[~self.held].sum()
        return ~self.held & ((self._pivots() <= noise) | (self.diagonal == 0))

    def hold_dependent(self, weights: Array) -> None:
        """Factor, with as many columns held as leave the others independent."""
        self.factor(weights)
        dependent = self.dependent()
        if dependent.any():
            self.held |= dependent
            self.factor(weights)

    def fitted(self, columns: Array, weights: Array) -> Array:
        """The least squares coefficients of each of the dense `columns`, by the last factor's `weights`."""
        coef = self.solve(self.design.T @ (columns * weights).T)
        # One step of iterative refinement.
        residual = columns.T - self.design @ coef
        return coef + self.solve(self.design.T @ (residual * weights[:, None]))

    def limit(self, weights: Array) -> None:
        """Lower in place any weights that `solve` could not bear."""
        return

    def _additions(self) -> Array:
        """What is added to the diagonal."""
        return np.where(self.held | (self.diagonal == 0), _HELD, self.shift * self.diagonal)

    @abstractmethod
    def solve(self, right: Array) -> Array:
        """Solve for a matrix that has a column for each right side."""

    @abstractmethod
    def _factor(self, weights: Array) -> bool:
        """Factor at the present shift, and say whether the factor exists."""

    @abstractmethod
    def _pivots(self) -> Array:
        """Each column's pivot in the last factor, or infinity where there is none to judge it by."""


def normal_equations(design: Matrix) -> Normal:
    eliminated = _Eliminated(design)
    if eliminated.stays_sparse():
        return _General(design)
    return eliminated


class _Eliminated(Normal):
    """S = [B, R] with B′ΘB diagonal. `links` is B′ΘR, and the Schur complement R′ΘR − links′(B′ΘB)⁻¹links is dense."""

    def __init__(self, design: Matrix) -> None:
        super().__init__(design)
        inside = diagonal_block(design)
        self.block = np.flatnonzero(inside)
        self.others = np.flatnonzero(~inside)
        self.levels = design[:, self.block]
        self.rest = design[:, self.others]
        self.links = (_pattern(self.levels).T.tocsr() @ _pattern(self.rest)).astype(float)
        self.links.sort_indices()
        by_level = self.levels.tocsc()
        self.slots = _slots(*places(by_level), *places(self.rest), *places(self.links), len(self.others))
        self.schur = np.empty((0, 0))
        self.block_diagonal = np.empty(0)

    def stays_sparse(self) -> bool:
        """Whether the Schur complement is so large and sparse that SuperLU would be quicker."""
        count = len(self.others)
        if count > _NEVER_DENSE:
            return True
        if count <= _ALWAYS_DENSE:
            return False
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        rows = sparse.vstack(
            [_pattern(self.rest), _pattern(self.links), sparse.eye_array(count, dtype=bool)], "csr"
        )
        pattern = rows.T.tocsr() @ rows
        if pattern.nnz * np.sqrt(3 * _SUPERLU_SLOWER) > 2 * count**2:
            return False
        place = np.argsort(reverse_cuthill_mckee(pattern, symmetric_mode=True))
        # In that order, a row of the factor fills in no farther back than its first nonzero.
        first_nonzero = np.minimum.reduceat(place[pattern.indices], pattern.indptr[:-1])
        reach = (place - first_nonzero).astype(float)
        if pattern.nnz <= (1 + _FEW_NEIGHBOURS) * count:
            return True
        return bool(_SUPERLU_SLOWER * reach @ reach < count**3 / 3)

    def _factor(self, weights: Array) -> bool:
        count = len(self.others)
        links = self.links
        if len(self.schur) != count:
            self.schur = np.empty((count, count))
        self.schur[:] = 0.0
        links.data[:] = 0.0
        block_diagonal = np.zeros(len(self.block))
        add_products(*places(self.rest), self.rest.data, weights, self.schur)
        rest_starts, _ = places(self.rest)
        _add_links(
            *places(self.levels),
            self.levels.data,
            rest_starts,
            self.rest.data,
            self.slots,
            weights,
            block_diagonal,
            links.data,
        )
        self.diagonal = np.empty(len(self.held))
        self.diagonal[self.block] = block_diagonal
        self.diagonal[self.others] = self.schur.diagonal()
        additions = self._additions()
        self.block_diagonal = block_diagonal + additions[self.block]
        if not count:
            return True
        self.schur.flat[:: count + 1] += additions[self.others]
        if links.nnz > _FULL_LINKS * len(block_diagonal) * count:
            scaled = links.toarray() / np.sqrt(self.block_diagonal)[:, None]
            blas.dsyrk(-1.0, scaled.T, 1.0, self.schur.T, overwrite_c=True)
        else:
            add_products(*places(links), links.data, -1 / self.block_diagonal, self.schur)
        _, info = lapack.dpotrf(self.schur.T, overwrite_a=True, clean=False)
        return bool(info == 0)

    def solve(self, right: Array) -> Array:
        solution = np.empty(right.shape)
        of_block = right[self.block] / self.block_diagonal[:, None]
        if len(self.others):
            of_rest, _ = lapack.dpotrs(self.schur.T, right[self.others] - self.links.T @ of_block)
            solution[self.others] = of_rest
            of_block -= self.links @ of_rest / self.block_diagonal[:, None]
        solution[self.block] = of_block
        return solution

    def _pivots(self) -> Array:
        pivots = np.full(len(self.held), np.inf)
        pivots[self.others] = self.schur.diagonal() ** 2
        return pivots


class _General(Normal):
    """Normal equations that SuperLU factors whole."""

    def __init__(self, design: Matrix) -> None:
        super().__init__(design)
        self.transposed = design.T.tocsr()

    def _factor(self, weights: Array) -> bool:
        from scipy.sparse.linalg import splu

        weighted = with_values(self.transposed, self.transposed.data * weights[self.transposed.indices])
        gram = weighted @ self.design
        self.diagonal = gram.diagonal()
        shifted = (gram + sparse.diags_array(self._additions())).tocsc()
        try:
            self.lu = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        except RuntimeError:  # a pivot of exactly zero
            return False
        return bool((self._pivots() > 0).all())

    def solve(self, right: Array) -> Array:
        return self.lu.solve(right)

    def _pivots(self) -> Array:
        return self.lu.U.diagonal()[self.lu.perm_c]


class ByRows(Normal):
    """Normal equations that are solved through the rows.

    For S = [T; U], where T has fewer rows than columns and U is a unit row for each, all of positive weight.

    With U's weights as D, Woodbury's identity needs only Θ⁻¹ + TD⁻¹T′, which is T's rows square. It cancels where
    Θ is large, so Θ is limited, which only damps a Newton step, and each solution is refined once.
    """

    def __init__(self, design: Matrix, rows: int) -> None:
        super().__init__(design)
        self.top = design[:rows]
        self.squares = self.top * self.top
        self.inner = normal_equations(sparse.vstack([self.top.T, sparse.eye_array(rows)], "csr"))

    def limit(self, weights: Array) -> None:
        theta = weights[: self.top.shape[0]]
        unit_weights = weights[-len(self.held) :]
        stiffness = theta * (self.squares @ (1 / unit_weights))
        theta /= np.maximum(stiffness / _STIFFEST, 1.0)

    def _factor(self, weights: Array) -> bool:
        self.theta = weights[: self.top.shape[0]]
        self.diagonal = weights[-len(self.held) :]
        self.inner.factor(1 / np.append(self.diagonal, self.theta))
        return True

    def solve(self, right: Array) -> Array:
        top = self.top
        diagonal = self.diagonal[:, None]

        def roughly(side: Array) -> Array:
            return (side - top.T @ self.inner.solve(top @ (side / diagonal))) / diagonal

        solution = roughly(right)
        residual = right - diagonal * solution - top.T @ (self.theta[:, None] * (top @ solution))
        return solution + roughly(residual)

    def _pivots(self) -> Array:
        return np.full(len(self.held), np.inf)


def _pattern(matrix: Matrix) -> Matrix:
    return with_values(matrix, np.ones(matrix.nnz, bool))


@kernel
def _slots(
    level_starts: Array,
    level_rows: Array,
    starts: Array,
    columns: Array,
    link_starts: Array,
    link_columns: Array,
    count: int,
) -> Array:
    """Index the links' entries.

    For each entry of the rest that is in a level's row, the entry of the links that it adds to.
    """
    slots = np.zeros(len(columns), np.uint32)
    slot_of = np.zeros(count, np.uint32)
    for level in range(len(level_starts) - 1):
        for at in range(link_starts[level], link_starts[level + 1]):
            slot_of[link_columns[at]] = at
        for row in level_rows[level_starts[level] : level_starts[level + 1]]:
            for at in range(starts[row], starts[row + 1]):
                slots[at] = slot_of[columns[at]]
    return slots


@kernel
def add_products(starts: Array, columns: Array, values: Array, weights: Array, gram: Array) -> None:
    """Add each row's weighted outer product to the lower triangle."""
    for i in range(len(weights)):
        first = np.uintp(starts[i])
        last = np.uintp(starts[i + 1])
        for at in range(first, last):
            column = columns[at]
            factor = weights[i] * values[at]
            for other in range(first, at + np.uintp(1)):
                gram[column, columns[other]] += factor * values[other]


@kernel
def _add_links(
    level_starts: Array,
    levels: Array,
    level_values: Array,
    starts: Array,
    values: Array,
    slots: Array,
    weights: Array,
    block_diagonal: Array,
    links: Array,
) -> None:
    """Add up the diagonal of B′ΘB in `block_diagonal`, and B′ΘR in `links`. A row has at most one entry in B."""
    for i in range(len(weights)):
        entry = level_starts[i]
        if entry < level_starts[i + 1]:
            factor = weights[i] * level_values[entry]
            block_diagonal[levels[entry]] += factor * level_values[entry]
            for at in range(np.uintp(starts[i]), np.uintp(starts[i + 1])):
                links[slots[at]] += factor * values[at]
