"""Turning a frame into a design matrix, by rules that are learned from some rows and applied to any."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from qrbench.data.draws import Array


@dataclass(frozen=True)
class Design:
    """Numeric columns, standardised or not, in the frame's order, and then their squares.

    An indicator (a column of zeros and ones) is neither standardised nor squared.
    """

    columns: list[str]
    centre: Array
    scale: Array
    squared: Array

    @classmethod
    def learn(cls, frame: pd.DataFrame, standardise: bool = False, squares: bool = False) -> "Design":
        X = frame.to_numpy(dtype=float)
        continuous = ~((X == 0) | (X == 1)).all(axis=0)
        centre, scale = np.zeros(X.shape[1]), np.ones(X.shape[1])
        if standardise:
            centre[continuous], scale[continuous] = centre_and_scale(X[:, continuous])
        return cls(list(frame.columns), centre, scale, np.flatnonzero(continuous & squares))

    @property
    def names(self) -> list[str]:
        return self.columns + [f"{self.columns[j]}²" for j in self.squared]

    def apply(self, frame: pd.DataFrame) -> Array:
        X = (frame[self.columns].to_numpy(dtype=float) - self.centre) / self.scale
        return np.hstack([X, X[:, self.squared] ** 2]) if len(self.squared) else X


def centre_and_scale(values: Array) -> tuple[Array, Array]:
    """Means and standard deviations down the rows. A constant has scale 1."""
    deviation = values.std(axis=0, ddof=min(1, len(values) - 1))
    return values.mean(axis=0), np.where(np.ptp(values, axis=0) > 0, deviation, 1.0)
