"""A fit to standardised data, in the data's own units."""

from dataclasses import replace
from typing import Any

import numpy as np

from qrbench.data.scaling import Scaling
from qrbench.solvers.boost import StumpFit
from qrbench.solvers.fits import Fit


def in_response_units(fit: Any, scaling: Scaling) -> Fit:
    """Undo the response's scaling in a linear fit, a kernel fit or stumps."""
    if scaling.changes_nothing:
        return fit
    centre, scale = scaling
    fit = replace(fit, objective=fit.objective * scale)
    if isinstance(fit, StumpFit):
        # A stump is (column, base, jump, cut). One more stump, with no jump, adds the centre.
        stumps = np.vstack([fit.stumps * [1, scale, scale, 1], [0.0, centre, 0.0, 0.0]])
        return replace(fit, stumps=stumps)
    return replace(fit, intercept=centre + scale * fit.intercept, coef=scale * fit.coef)


def in_column_units(fit: Any, scaling: Scaling) -> Any:
    """Undo the columns' scaling in a linear fit."""
    if scaling.changes_nothing:
        return fit
    slopes = fit.coef / scaling.scale
    return replace(fit, intercept=fit.intercept - np.sum(scaling.centre * slopes), coef=slopes)
