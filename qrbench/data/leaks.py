"""Finding predictors that give the response away, as its logarithm does, or the parts of which it is the sum."""

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.matrices import Matrix, as_dense
from qrbench.errors import listing

_FEWEST_ROWS = 20  # that must be in one order. Fewer may be by chance, where the noise is small
_SCREENED = 64  # rows, which clear nearly every design
_MOST_COLUMNS = 300  # of a design that is tried for an exact fit
_EXACT = 1e-6  # of the response's range: what float32 rounds off


def leak(X: Matrix, y: Array, names: list[str], response: str) -> str | None:
    """A warning if one column is a monotone function of y, or some columns fit it exactly."""
    if len(y) < 4 or not np.ptp(y) or not X.shape[1]:
        return None
    places = _monotone_in(X, y) or _fitting_exactly(X, y)
    if not places:
        return None
    one = len(places) == 1
    return (
        f"The predictor{'s' * (not one)} {listing([names[j] for j in places], 5)} determine{'s' * one} the response. "
        f'If {"it" if one else "one"} was computed from "{response}", that is target leakage: leave it out.'
    )


def _monotone_in(X: Matrix, y: Array) -> list[int]:
    """A series that only grows is in the order of its time, and of every other such series, so it proves nothing."""
    if len(y) < _FEWEST_ROWS:
        return []
    some = np.linspace(0, len(y) - 1, min(len(y), _SCREENED)).astype(int)
    some = some[np.argsort(y[some])]
    steps = np.diff(as_dense(X[some]), axis=0)[np.diff(y[some]) > 0]
    rising = (steps > 0).any(axis=0)
    falling = (steps < 0).any(axis=0)
    for j in np.flatnonzero(rising != falling)[:50]:
        x = as_dense(X[:, [j]])[:, 0] * (1 if rising[j] else -1)
        if (
            len(np.unique(x)) < max(3, min(50, len(np.unique(y))))
            or (np.diff(x[np.lexsort((x, y))]) < 0).any()
        ):
            continue
        series = (np.diff(y) >= 0).all() or (np.diff(y) <= 0).all()
        if not series or (y.min() > 0 and np.corrcoef(x, np.log(y))[0, 1] > 1 - 1e-9):
            return [int(j)]
    return []


def _fitting_exactly(X: Matrix, y: Array) -> list[int]:
    n, p = X.shape
    if p > _MOST_COLUMNS or n < p + 4:
        return []
    for count in sorted({min(n, p + _SCREENED), min(n, 10**7 // p)}):
        rows = np.linspace(0, n - 1, count).astype(int)
        A = as_dense(X[rows])
        b = y[rows] - y[rows].mean()
        A = (A - A.mean(axis=0)) / np.maximum(np.ptp(A, axis=0), 1e-300)
        gram = A.T @ A
        coef = np.linalg.solve(gram + 1e-11 * np.eye(p), A.T @ b)
        if np.abs(b - A @ coef).max() > _EXACT * np.ptp(b):
            return []
    return np.flatnonzero(np.abs(coef) > 100 * _EXACT * np.ptp(b)).tolist()
