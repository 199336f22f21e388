"""A design is a NumPy array or, if it is large and mostly zeros, a SciPy CSR array with sorted, nonzero entries."""

from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qrbench.errors import InputError

Matrix = Any

MAX_CELLS = 10**9  # of a dense design: 8 GB of float64, five times the largest benchmark

# About where the dense and the sparse solver's times cross. benchmarks/sweep.py checks them.
_FEWEST_COLUMNS = 100  # a narrower design is quicker dense
_ALWAYS_COLUMNS = 200  # from here on, even a design with few rows is quicker sparse
_LEAST_WORK = 2 * 10**7  # operations in a dense step
_MOST_FILLED = 0.1  # the share of nonzeros up to which a design or a column counts as sparse
_BULKY = 10**8  # values beyond which even a narrow design stays sparse, as memory counts for more than time
_LONG = 10_000  # rows, under which a copy is not worth sparing

_DEPENDENT = 1e-10  # A column is dependent if the earlier ones leave under this share of its sum of squares.
_PROJECTED_OUT = (
    1e-13  # The same for a projection, which keeps more digits. Single precision leaves about this.
)


def is_sparse(X: Any) -> bool:
    return hasattr(X, "tocsr")


def as_sparse(X: Any) -> Matrix:
    """The caller's own storage is shared if it is in order, and never changed."""
    from scipy import sparse

    X = sparse.csr_array(X, dtype=np.float64)
    if not (X.has_canonical_format and X.data.all()):
        X = X.copy()
        X.sum_duplicates()
        X.eliminate_zeros()
    if max(X.nnz, *X.shape) >= 2**31:
        raise InputError(f"X has {X.nnz:,} nonzeros in the shape {X.shape}. Each must be under 2³¹.")
    indices = X.indices.astype(np.int32, copy=False)
    indptr = X.indptr.astype(np.int32, copy=False)
    return sparse.csr_array((X.data, indices, indptr), shape=X.shape)


def as_dense(X: Matrix) -> NDArray[Any]:
    if not is_sparse(X):
        return X
    if X.shape[0] * X.shape[-1] > MAX_CELLS and X.ndim == 2:
        raise InputError(
            f"X is sparse, and this needs it dense: {X.shape[0]:,} rows by {X.shape[1]:,} columns, over the limit of "
            f"{MAX_CELLS:,} values. The method auto keeps it sparse."
        )
    return X.toarray()


def compact(X: Matrix, lasso: bool = False) -> Matrix:
    """X in the form in which it is quicker to fit, with an L1 penalty or without."""
    n, p = X.shape
    if p < _FEWEST_COLUMNS and type(X) is np.ndarray:
        return X
    if not is_sparse(X) or n * p <= _BULKY:
        small = p < _ALWAYS_COLUMNS and n * p * p < _LEAST_WORK
        small_wide_lasso = lasso and n < p and n * p < _LEAST_WORK
        if p < _FEWEST_COLUMNS or small or small_wide_lasso:
            return as_dense(X)
    if is_sparse(X):
        mostly_zero = np.count_nonzero(column_counts(X) <= _MOST_FILLED * n)
        if 2 * mostly_zero >= p or n * p > MAX_CELLS:
            return X
        return X.toarray()
    some_rows = X[:: 1 + n // 32]  # which rule out most dense designs quickly
    if _is_mostly_zero(some_rows) and _is_mostly_zero(X):
        return as_sparse(X)
    return X


def _is_mostly_zero(X: NDArray[Any]) -> bool:
    return bool(np.count_nonzero(X) <= _MOST_FILLED * X.size)


def column_counts(X: Matrix) -> NDArray[Any]:
    """The nonzeros in each column of a sparse X."""
    return np.bincount(X.indices, minlength=X.shape[1])


def with_values(X: Matrix, values: NDArray[Any]) -> Matrix:
    """A sparse X with other values in the same places."""
    return type(X)((values, X.indices, X.indptr), shape=X.shape)


def moments(X: Matrix, ddof: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """Each column's mean and variance."""
    if not is_sparse(X):
        return X.mean(axis=0), X.var(axis=0, ddof=ddof)
    n, p = X.shape
    counts = column_counts(X)
    means = np.bincount(X.indices, X.data, p) / n
    squares = np.bincount(X.indices, (X.data - means[X.indices]) ** 2, p) + (n - counts) * means**2
    return means, squares / (n - ddof)


def bytes_of(X: Matrix) -> int:
    if is_sparse(X):
        return X.data.nbytes + X.indices.nbytes + X.indptr.nbytes
    return X.nbytes


def rescaled(X: Matrix, centre: Any, scale: Any) -> Matrix:
    """(X − centre)/scale. In a sparse X, a column with a centre becomes full."""
    if not is_sparse(X):
        return (X - centre) / scale
    centre = np.broadcast_to(centre, X.shape[1])
    scale = np.broadcast_to(scale, X.shape[1])
    X = X - as_sparse(np.ones((X.shape[0], 1))) @ as_sparse(centre[None])
    return as_sparse(with_values(X, X.data / scale[X.indices]))


def side_by_side(parts: list[Matrix]) -> Matrix:
    """Sparse if any part is."""
    if not any(map(is_sparse, parts)):
        return np.hstack(parts)
    from scipy import sparse

    return as_sparse(sparse.hstack([as_sparse(part) for part in parts], "csr"))


def without_columns(X: Matrix, columns: tuple[int, ...]) -> Matrix:
    """X with zeros in these columns."""
    if not columns:
        return X
    zeroed = X * ~np.isin(np.arange(X.shape[1]), columns)
    return as_sparse(zeroed) if is_sparse(zeroed) else zeroed


def independent_columns(gram: NDArray[Any], sizes: NDArray[Any] | None = None) -> NDArray[Any]:
    """Which columns are no combination of earlier ones.

    If something has been projected out of the columns already, `sizes` has their sums of squares before that.
    """
    least = _DEPENDENT * gram.diagonal()
    if sizes is not None:
        least = np.maximum(least, _PROJECTED_OUT * sizes)
    left = gram.copy()
    kept = np.zeros(len(gram), bool)
    for j in range(len(gram)):
        if left[j, j] > least[j]:
            kept[j] = True
            left[j:, j:] -= np.outer(left[j:, j], left[j:, j] / left[j, j])
    return kept


def one_under_another(parts: list[Matrix]) -> Matrix:
    """The rows of designs that are all dense or all sparse."""
    if len(parts) == 1:
        return parts[0]
    if not is_sparse(parts[0]):
        return np.vstack(parts)
    from scipy import sparse

    return as_sparse(sparse.vstack(parts, "csr"))


def joined(columns: list[Any]) -> NDArray[Any] | None:
    """A read-only view of long float columns as one matrix, if each starts in memory where the last one ends."""
    if not columns or not all(map(_is_long_and_contiguous, columns)):
        return None
    first = columns[0]
    if any(each.ctypes.data != first.ctypes.data + j * first.nbytes for j, each in enumerate(columns)):
        return None
    described = first.__array_interface__ | {
        "shape": (len(first), len(columns)),
        "strides": (8, first.nbytes),
        "data": (first.ctypes.data, True),
    }
    # The view holds on to this object, which keeps every column alive.
    holder = SimpleNamespace(__array_interface__=described, owners=columns)
    return np.asarray(holder)


def _is_long_and_contiguous(column: Any) -> bool:
    is_floats = type(column) is np.ndarray and column.dtype == float
    return is_floats and column.strides == (8,) and len(column) >= _LONG
