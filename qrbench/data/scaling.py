"""The one scaler, for a design's columns and for a response."""

from typing import Any, NamedTuple

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.matrices import Matrix, column_counts, is_sparse, moments, rescaled
from qrbench.arrays.spread import robust_centre_and_scale

_ROUNDING = 1e-14  # a standard deviation under this share of the mean is rounding error


class Scaling(NamedTuple):
    """A centre and a scale, of the response or of each column. Without an intercept nothing is centred."""

    centre: Any = 0.0
    scale: Any = 1.0

    @classmethod
    def of_columns(cls, X: Matrix, intercept: bool) -> "Scaling":
        """A column of zeros and ones stays as it is, and a sparse X's zeros mostly do."""
        continuous = is_continuous(X)
        n = X.shape[0]
        if is_sparse(X):
            centred = continuous & (column_counts(X) > n / 2)
        else:
            centred = continuous
            X = np.asfortranarray(X)  # so that NumPy sums each column pairwise, whatever the caller's layout
        means, variances = moments(X, ddof=min(1, n - 1))
        varies = continuous & (variances > (_ROUNDING * means) ** 2)
        return cls(means * centred * intercept, np.where(varies, np.sqrt(variances), 1.0))

    @classmethod
    def of_response(cls, y: Array, intercept: bool, robust: bool = True) -> "Scaling":
        """A constant has scale 1."""
        if robust:
            centre, scale = robust_centre_and_scale(y)
        else:
            centre = y.mean()
            scale = y.std(ddof=1) if np.ptp(y) else 1.0
        return cls(centre * intercept, scale)

    @property
    def changes_nothing(self) -> bool:
        return not (np.any(self.centre) or np.any(self.scale != 1))

    def take(self, columns: list[int]) -> "Scaling":
        return Scaling(self.centre[columns], self.scale[columns])

    def with_unscaled(self, count: int) -> "Scaling":
        """For a design with that many more columns, which stay as they are."""
        return Scaling(np.append(self.centre, np.zeros(count)), np.append(self.scale, np.ones(count)))

    def apply(self, values: Matrix) -> Matrix:
        return values if self.changes_nothing else rescaled(values, self.centre, self.scale)


def is_continuous(X: Matrix) -> Array:
    """Which columns have other values than 0 and 1."""
    if is_sparse(X):
        return np.bincount(X.indices, X.data != 1, X.shape[1]) > 0
    return np.asarray(~((X == 0) | (X == 1)).all(axis=0))
