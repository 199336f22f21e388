"""Finding predictors that give the response away, as its logarithm does, or the parts of which it is the sum."""

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.matrices import Matrix, as_dense
from qrbench.errors import listing

_FEWEST_ROWS = 20  # with little noise, fewer rows may be in the response's order by chance
_SCREENED = 64  # rows for a first look, which clears nearly every design
_MOST_CANDIDATES = 50  # columns that pass the first look and are checked in every row
_ENOUGH_VALUES = 50  # a monotone column needs this many distinct values, or as many as the response has
_MOST_CELLS = 10**7  # of the rows on which an exact fit is confirmed
_MOST_COLUMNS = 300  # of a design that is tried for an exact fit
_EXACT = 1e-6  # of the response's range: what float32 rounds off


def leak(X: Matrix, y: Array, names: list[str], response: str) -> str | None:
    """A warning if one column is a monotone function of y, or some columns fit it exactly."""
    if len(y) < 4 or not np.ptp(y) or not X.shape[1]:
        return None
    places = _monotone_in(X, y) or _fitting_exactly(X, y)
    if not places:
        return None
    listed = listing([names[j] for j in places], 5)
    if len(places) == 1:
        opening = f"The predictor {listed} determines the response. If it"
    else:
        opening = f"The predictors {listed} determine the response. If one"
    return f'{opening} was computed from "{response}", that is target leakage: leave it out.'


def _monotone_in(X: Matrix, y: Array) -> list[int]:
    """The place of the first column that is a monotone function of y, in a list that is empty if none is."""
    if len(y) < _FEWEST_ROWS:
        return []
    rows = np.linspace(0, len(y) - 1, min(len(y), _SCREENED)).astype(int)
    rows = rows[np.argsort(y[rows])]
    steps = np.diff(as_dense(X[rows]), axis=0)[np.diff(y[rows]) > 0]
    rising = (steps > 0).any(axis=0)
    falling = (steps < 0).any(axis=0)
    for j in np.flatnonzero(rising != falling)[:_MOST_CANDIDATES]:
        direction = 1 if rising[j] else -1
        x = as_dense(X[:, [j]])[:, 0] * direction
        enough_values = min(_ENOUGH_VALUES, len(np.unique(y)))
        if len(np.unique(x)) < max(3, enough_values):
            continue
        order = np.lexsort((x, y))
        x_steps = np.diff(x[order])
        if (x_steps < 0).any():
            continue
        # Rows with one response can be put in any order, so only the steps that both take are evidence.
        shared_steps = np.count_nonzero((x_steps > 0) & (np.diff(y[order]) > 0))
        if 1 + shared_steps < enough_values:
            continue
        # A series that only grows is in the order of its time, and of every other such series. So the order
        # proves nothing there, and only the response's logarithm counts as a leak.
        is_series = (np.diff(y) >= 0).all() or (np.diff(y) <= 0).all()
        if not is_series or _is_logarithm(x, y):
            return [int(j)]
    return []


def _is_logarithm(x: Array, y: Array) -> bool:
    return y.min() > 0 and np.corrcoef(x, np.log(y))[0, 1] > 1 - 1e-9


def _fitting_exactly(X: Matrix, y: Array) -> list[int]:
    """The columns with which least squares fits y exactly, first on a few rows and then on many."""
    n, p = X.shape
    if p > _MOST_COLUMNS or n < p + 4:
        return []
    for count in sorted({min(n, p + _SCREENED), min(n, _MOST_CELLS // p)}):
        rows = np.linspace(0, n - 1, count).astype(int)
        A = as_dense(X[rows])
        b = y[rows] - y[rows].mean()
        A = (A - A.mean(axis=0)) / np.maximum(np.ptp(A, axis=0), 1e-300)
        gram = A.T @ A
        coef = np.linalg.solve(gram + 1e-11 * np.eye(p), A.T @ b)
        if np.abs(b - A @ coef).max() > _EXACT * np.ptp(b):
            return []
    return np.flatnonzero(np.abs(coef) > 100 * _EXACT * np.ptp(b)).tolist()
