"""What rows that belong together do to an additive model: they tell less than their number says."""

from typing import NamedTuple

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.grouping import Grouping, count_of
from qrbench.arrays.score_sums import ScoreSums, sums_by, two_way_variance
from qrbench.solvers.additive.design import Design
from qrbench.solvers.additive.smoothness import Posterior

_JACKKNIFE_STEPS = 2  # terms of the series in the leverage


class Dependence(NamedTuple):
    """The variance of the scores in the design's coordinates, with how it was summed.

    `design_effects` says how many times that is the variance for independent rows, for each curve and then for the
    level.
    """

    variance: Array
    design_effects: Array
    sums: ScoreSums

    @classmethod
    def of(
        cls,
        design: Design,
        grouping: Grouping,
        scores: Array,
        curvature: Array,
        expected: Array,
        posterior: Posterior,
    ) -> "Dependence":
        """`scores` and `curvature` are the loss's derivatives in each row.

        `expected` is the variance without groups.
        """
        sums = ScoreSums.for_scores(grouping, [scores[:, None]])
        in_basis = design.rows * _without_own_group(design, sums, scores, curvature, posterior)[:, None]
        added = sums.added(in_basis) @ design.transform
        variance = added.T @ added
        if sums.is_two_way:
            removed = sums.removed(in_basis) @ design.transform
            variance = two_way_variance(variance, removed.T @ removed)

        ratios = variance.diagonal() / np.maximum(expected.diagonal(), 1e-300)
        effects = [
            np.average(ratios[places], weights=posterior.degrees[places].clip(1e-6))
            for _, places in design.curves
        ]
        return cls(variance, np.maximum([*effects, ratios[0]], 1.0), sums)


def _without_own_group(
    design: Design, sums: ScoreSums, scores: Array, curvature: Array, posterior: Posterior
) -> Array:
    """About the scores that each cluster, or block of time, would have in a fit without it, as in a jackknife."""
    groups = min((way for way in (*sums.clusterings, sums.blocks()) if way is not None), key=count_of)
    entries = design.rows.tocoo()
    left_out = scores
    for _ in range(_JACKKNIFE_STEPS):
        pulls = sums_by(groups, design.rows * left_out[:, None]) @ design.transform
        moves = (
            pulls @ posterior.covariance @ design.transform.T
        )  # how far each group has drawn the fit to itself
        moved = np.bincount(entries.row, entries.data * moves[groups[entries.row], entries.col], len(scores))
        left_out = scores + curvature * moved
    return left_out
