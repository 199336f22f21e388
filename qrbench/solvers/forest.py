"""Quantile regression forests (Meinshausen, 2006), grown by the quantile-forest package."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qrbench.solvers.fits import Fit
from qrbench.solvers.problem import Problem
from qrbench.solvers.types import Array, Count


@dataclass(frozen=True, kw_only=True, eq=False)
class ForestFit(Fit):
    forest: Any = field(repr=False)

    def quantiles(self, X: Array, taus: Sequence[float]) -> Array:
        """A column for each τ. Each tree spreads a unit of weight over the rows in the leaf of x."""
        return self.forest.predict(X, list(taus), weighted_leaves=True).reshape(len(X), len(taus))

    def _predict(self, X: Array) -> Array:
        return self.quantiles(X, [self.tau])[:, 0]


def solve(
    problem: Problem,
    taus: Sequence[float],
    *,
    trees: Count = 200,
    leaf_size: Count = 5,
    features: Count | None = None,
    seed: int = 0,
) -> list[ForestFit]:
    """One forest for all τ. Nodes of over `leaf_size` rows are split on the best of `features` columns."""
    from quantile_forest import RandomForestQuantileRegressor  # slow, and not needed to check a config

    p = problem.X.shape[1]
    forest = RandomForestQuantileRegressor(
        n_estimators=trees,
        min_samples_split=leaf_size + 1,
        max_features=min(features or max(1, p // 3), p),
        max_samples_leaf=None,
        random_state=seed % 2**32,
    ).fit(np.asarray(problem.X), problem.y)
    return [ForestFit(tau=tau, converged=True, n_features=p, forest=forest) for tau in taus]
