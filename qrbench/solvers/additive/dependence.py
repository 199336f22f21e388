"""What rows that belong together do to an additive model: they tell less than their number says."""

from typing import NamedTuple

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.grouping import Grouping, count_of
from qrbench.arrays.score_sums import ScoreSums, sums_by, two_way_variance
from qrbench.solvers.additive.design import Design
from qrbench.solvers.additive.smoothness import Posterior

_LEAST_FREE_SHARE = 0.25  # of the clusters, which the fit is taken to leave unexplained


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
        in_basis = design.rows * scores[:, None]
        added = sums.added(in_basis) @ design.transform
        variance = added.T @ added
        if sums.is_two_way:
            removed = sums.removed(in_basis) @ design.transform
            variance = two_way_variance(variance, removed.T @ removed)
        variance /= _free_share(design, sums, curvature, posterior)

        ratios = variance.diagonal() / np.maximum(expected.diagonal(), 1e-300)
        effects = [
            np.average(ratios[places], weights=posterior.degrees[places].clip(1e-6))
            for _, places in design.curves
        ]
        return cls(variance, np.maximum([*effects, ratios[0]], 1.0), sums)


def _free_share(design: Design, sums: ScoreSums, curvature: Array, posterior: Posterior) -> float:
    """One less the mean leverage of the clusters, or of blocks of time. A fit takes that much from their scores."""
    ways = [groups for groups in (*sums.clusterings, sums.blocks()) if groups is not None]
    groups = min(ways, key=count_of)
    totals = sums_by(groups, design.rows * curvature[:, None]) @ design.transform
    leverages = np.einsum("gj,gj->g", totals @ posterior.covariance, totals) / np.bincount(groups, curvature)
    return max(1 - leverages.mean(), _LEAST_FREE_SHARE)
