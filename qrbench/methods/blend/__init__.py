"""`blend`: one model of all τ for a table, stacked from cross-fitted members. docs/blend.md describes it."""

from collections.abc import Sequence

import numpy as np

from qrbench.arrays.boundary import incomplete_rows
from qrbench.errors import INTERFACE, FitWarning, warn
from qrbench.methods.tabular import Categorical, Monotone, TableFit, fits_of
from qrbench.solvers.problem import Problem

_QUIET_SECONDS = 10
_FEWEST_BEYOND = 2.5  # rows beyond τ


def solve(
    problem: Problem,
    taus: Sequence[float],
    *,
    monotone: Monotone = None,
    categorical: Categorical = None,
    progress: bool | None = None,
    seed: int = 0,
) -> list[TableFit]:
    """By default, progress is shown on stderr once a fit has taken some seconds, except in a run."""
    from threadpoolctl import threadpool_limits

    from qrbench.methods.blend.ensemble import fit_blend  # slow, and not needed to check a config
    from qrbench.methods.blend.progress import Progress

    incomplete_rows("X", problem.X)  # which refuses an infinity
    problem, levels, p = problem.without_zero_weights(), np.unique(taus), problem.X.shape[1]
    signs = np.array([monotone.get(j, 0) if isinstance(monotone, dict) else 0 for j in range(p)], int)
    shown = INTERFACE.get() != "config" if progress is None else progress
    with Progress(shown, 0 if progress else _QUIET_SECONDS) as bar, threadpool_limits(1):
        blend = fit_blend(problem, levels, {int(j) for j in categorical or ()}, signs, seed % 2**63, bar)
    weights = problem.row_weights() / problem.row_weights().max()
    rows = weights.sum() ** 2 / (weights @ weights)
    tau = max(levels, key=lambda tau: abs(tau - 0.5))
    if blend.reason:
        warn(f"The fit is the response's own quantiles, whatever the predictors: {blend.reason}.", FitWarning)
    elif rows * min(tau, 1 - tau) < _FEWEST_BEYOND:
        warn(
            f"At τ = {tau:g}, only about {rows * min(tau, 1 - tau):.2g} of {rows:,.0f} effective rows lie beyond the "
            "quantile, so it is probably not extreme enough. Use a τ nearer 0.5, or more rows.",
            FitWarning,
        )
    return fits_of(blend, levels, taus, p)
