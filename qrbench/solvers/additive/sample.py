"""The rows that an additive model is fitted to, with the response standardised."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.grouping import Grouping

_ATOM_SHARE = 0.03  # of the weight, which one value of the response must hold to be an atom
_FEWEST_AT_ATOM = 5  # rows
_ATOM_PROMINENCE = 3  # An atom holds this many times the weight of the values next to it.
FEWEST_OFF_ATOMS = 10  # rows, for the noise to be measured on them alone

# Equal rows are copies, and not chance ties, if x has many values and few responses at each.
_FEWEST_VALUES_FOR_COPIES = 40
_MOST_RESPONSES_PER_VALUE = 2  # on average
_SAME = 1e-12  # of the response's scale


@dataclass(frozen=True, kw_only=True)
class Sample:
    """The weights add up to the effective number of rows."""

    X: Array
    y: Array
    weights: Array
    grouping: Grouping

    @cached_property
    def has_ties(self) -> bool:
        return not np.diff(np.sort(self.y)).all()

    @cached_property
    def noise_weights(self) -> Array:
        """The weights without the rows at an atom, whose residuals say nothing of the noise in the others."""
        if np.count_nonzero(~self.at_atom) < FEWEST_OFF_ATOMS:
            return self.weights
        return self.weights * ~self.at_atom

    @cached_property
    def at_atom(self) -> Array:
        """Which rows have a response that is far commoner than its neighbours, as zero or a cap can be."""
        if not self.has_ties:
            return np.zeros(len(self.y), bool)
        _, codes, counts = np.unique(self.y, return_inverse=True, return_counts=True)
        totals = np.bincount(codes, self.weights)
        padded = np.pad(totals, 1)
        neighbours = np.maximum(padded[:-2], padded[2:])
        is_common = (totals >= _ATOM_SHARE * totals.sum()) & (counts >= _FEWEST_AT_ATOM)
        return (is_common & (totals >= _ATOM_PROMINENCE * neighbours))[codes]


def without_copies(x: Array, response: Array, weights: Array) -> tuple[Array, Array]:
    """The rows in the order of x and then the response, and their weights.

    The copies of a row are merged with it, or they would look like a feature of the curve that has no noise.
    """
    rows = np.lexsort((response, x))
    is_new_value = np.diff(x[rows], prepend=-np.inf) > 0
    is_new_row = is_new_value | (np.diff(response[rows], prepend=-np.inf) > _SAME)
    values = np.count_nonzero(is_new_value)
    if (
        values < _FEWEST_VALUES_FOR_COPIES
        or np.count_nonzero(is_new_row) > _MOST_RESPONSES_PER_VALUE * values
    ):
        return rows, weights[rows]
    return rows[is_new_row], np.add.reduceat(weights[rows], np.flatnonzero(is_new_row))
