"""The residuals that a ridge regression would have without each group of rows, from its fit to them all."""

from collections.abc import Iterator

import numpy as np

from qrbench.arrays.boundary import Array

_LEAST_FREE = 1e-9  # of 1 less a leverage
_BATCH_ROWS = 2000  # of equal groups, which are solved together


def left_out_residuals(basis: Array, shrinkage: Array, residuals: Array, groups: Array) -> Array:
    """Each group's are (I − H)⁻¹ times its residuals, where H is its block of the hat matrix.

    The hat matrix is basis·diag(shrinkage)·basis′. `shrinkage` and `residuals` have a column for each penalty. The
    basis and the residuals carry the roots of the rows' weights.
    """
    left_out = np.empty_like(residuals)
    for rows in _equal_groups(groups):
        solve = _by_rows if rows.shape[1] <= basis.shape[1] else _by_columns
        left_out[rows] = solve(basis[rows], shrinkage, residuals[rows])
    return left_out


def _equal_groups(groups: Array) -> Iterator[Array]:
    """Batches of groups of one size, as tables with a group's rows in each line."""
    sizes = np.bincount(groups)[groups]
    order = np.lexsort((groups, sizes))
    for size in np.unique(sizes):
        table = order[sizes[order] == size].reshape(-1, size)
        batch = max(1, _BATCH_ROWS // size)
        for start in range(0, len(table), batch):
            yield table[start : start + batch]


def _by_rows(basis: Array, shrinkage: Array, residuals: Array) -> Array:
    identity = (1 + _LEAST_FREE) * np.eye(basis.shape[1])
    left_out = []
    for penalty, factors in enumerate(shrinkage.T):
        scaled = basis * np.sqrt(factors)
        hat = scaled @ scaled.mT
        left_out.append(np.linalg.solve(identity - hat, residuals[:, :, [penalty]]))
    return np.concatenate(left_out, axis=2)


def _by_columns(basis: Array, shrinkage: Array, residuals: Array) -> Array:
    """The same by Woodbury's identity, for groups that have more rows than the basis has columns."""
    gram = basis.mT @ basis
    moments = basis.mT @ residuals
    changes = []
    for penalty, factors in enumerate(shrinkage.T):
        without_group = np.diag((1 + _LEAST_FREE) / factors) - gram
        changes.append(np.linalg.solve(without_group, moments[:, :, [penalty]]))
    return residuals + basis @ np.concatenate(changes, axis=2)
