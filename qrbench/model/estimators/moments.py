"""Quantiles via moments (Machado and Santos Silva, 2019), for panels with few periods.

solvers/moments.py has the steps.
"""

from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.grouping import count_of
from qrbench.data.rows import Rows
from qrbench.errors import FitWarning, InputError, listing, option, plural, warn
from qrbench.methods.diagnostics import warn_of_collinearity
from qrbench.methods.estimate import Estimate
from qrbench.methods.timing import median_time
from qrbench.model.absorption import in_order_of_priority, not_merely_collinear, warn_of_absorbed
from qrbench.model.estimators.base import Estimator
from qrbench.model.inference.inference import Inference
from qrbench.model.inference.reliability import FEWEST_PERIODS
from qrbench.model.panel import Panel, PanelFit
from qrbench.model.request import Request
from qrbench.model.result import Result
from qrbench.model.standard_errors.moments import MomentErrors
from qrbench.solvers.fits import LinearFit
from qrbench.solvers.moments import Equation
from qrbench.solvers.problem import Problem

# Two rows of a level have residuals of one size, which say nothing of how the scale changes.
_FEWEST_ROWS_PER_EFFECT = 2.5


@dataclass(frozen=True, kw_only=True)
class MomentsResult(Result):
    """The coefficients at each τ are `location` + `noise`·`scale`. Each of the two starts with the intercept.

    `workings` serve the standard errors, and a model does not keep them.
    """

    location: Array
    scale: Array
    noise: Array
    jackknife: bool
    workings: tuple[Panel, PanelFit] | None

    def at(self, place: int) -> "MomentsResult":
        return replace(super().at(place), noise=self.noise[place : place + 1])

    def for_keeping(self) -> "MomentsResult":
        return replace(self, workings=None)

    def equations(self) -> dict[str, Array]:
        return {"location": self.location, "scale": self.scale}

    def taus_that_settle(self, places: list[int]) -> list[int]:
        """The coefficients lie on a line, so what holds at the outer two τ holds at all."""
        return sorted({places[0], places[-1]})

    def notes(self, errors_asked: bool) -> list[str]:
        values = ", ".join(f"{noise:.4g}" for noise in self.noise)
        notes = [f"The coefficients are the location plus q(τ) times the scale, with q = {values}."]
        if self.jackknife:
            notes.append("The scale and q are corrected by the split-panel jackknife.")
        return notes

    def json_fields(self, place: int) -> dict[str, Any]:
        return {"q": float(self.noise[place])}


class MomentsEstimator(Estimator):
    """Least squares does not depend on units, so it has no use for `standardise`."""

    standard_errors = MappingProxyType(
        {
            "influence": MomentErrors(),
            "sandwich": MomentErrors(as_in_stata=True),
            "hac": MomentErrors(over_time=True),
        }
    )

    def check(self, request: Request) -> None:
        if request.recipe.tuning:
            raise InputError("The method moments has nothing to tune.")
        if _has_jackknife(request) and not request.timed:
            raise InputError(
                f"The jackknife fits each half of the periods, so it needs {option('time', ...)}."
            )
        super().check(request)

    def fit(self, rows: Rows, request: Request) -> MomentsResult:
        def work() -> tuple[Panel, PanelFit]:
            panel = Panel.of(rows)
            return panel, PanelFit.of(panel, request.taus, _has_jackknife(request))

        (panel, fit), seconds = median_time(work, request.min_time)
        width = rows.X.shape[1]
        location = _in_design(fit.whole.location, panel, width)
        scale = _in_design(fit.scale, panel, width)
        lost = np.sort(panel.slopes[~fit.whole.kept])
        estimates = []
        for tau, noise in zip(request.taus, fit.noise, strict=True):
            plane = location + noise * scale
            problem = Problem(rows.X, rows.y, tau, rows.weights)
            linear = LinearFit.of(
                problem,
                plane[0],
                plane[1:],
                iterations=None,
                converged=fit.converged,
                dropped=tuple(lost.tolist()),
            )
            estimates.append(Estimate(linear, seconds=seconds, plane=plane))
        _, predictors = in_order_of_priority(rows.design, panel.slopes)
        weights = np.ones(len(rows.y)) if rows.weights is None else rows.weights
        groups = rows.design.groups
        return MomentsResult(
            design=rows.design,
            estimates=estimates,
            effects={term: groups[term] for term in panel.sets},
            absorbed=not_merely_collinear(lost, predictors, rows.X, weights),
            location=location,
            scale=scale,
            noise=fit.noise,
            jackknife=bool(fit.halves),
            workings=(panel, fit),
        )

    def warn_about(self, rows: Rows, request: Request, result: Any) -> None:
        panel, fit = result.workings
        warn_of_absorbed(result)
        warn_of_collinearity(result.unexplained_drops, rows.design.names, sparse=False)
        for message in (_of_short_panel(panel, fit), _of_scales(fit), _of_uncorrected(panel, fit, rows)):
            if message:
                warn(message, FitWarning)

    def infer(self, rows: Rows, request: Request, result: Result) -> Inference | None:
        """In a short panel the times serve the jackknife, and are too few for the default to be hac."""
        periods = rows.grouping.periods
        if periods is not None and result.effects and count_of(periods) < FEWEST_PERIODS:
            request = replace(request, timed=False)
        return super().infer(rows, request, result)


def _has_jackknife(request: Request) -> bool:
    return bool(request.recipe.options.get("jackknife"))


def _in_design(equation: Equation, panel: Panel, width: int) -> Array:
    """The intercept and a coefficient for each column of the design. Each effect is measured from its first level's."""
    coefficients = np.zeros(1 + width)
    coefficients[1 + panel.slopes] = equation.slopes
    coefficients[0] = sum(effects[0] for effects in equation.effects)
    for effects, levels in zip(equation.effects, panel.sets.values(), strict=False):
        coefficients[1 + levels.columns[1:]] = effects[1:] - effects[0]
    return coefficients


def _of_scales(fit: PanelFit) -> str | None:
    whole = fit.whole
    count = np.count_nonzero(whole.scales < 0)
    if not count:
        return None
    return (
        f"The fitted scale is not positive in {count:,} of {len(whole.scales):,} {plural(len(whole.scales), 'row')}, "
        "whose quantiles therefore fall as τ rises. A few such rows are to be expected in a short panel. If they are "
        "many, the scale is not linear in these terms: transform the response, or change the terms."
    )


def _of_short_panel(panel: Panel, fit: PanelFit) -> str | None:
    """The panel, or the jackknife's half of it, has too few rows in a level to show how the scale changes."""
    if not panel.sets:
        return None
    sizes = np.bincount(max((effects.levels for effects in panel.sets.values()), key=count_of))
    if sizes.max() == 1:
        return "Every row is alone in its level, so the effects fit it exactly."
    usual = sizes[sizes > 1].mean()
    if usual < _FEWEST_ROWS_PER_EFFECT:
        return (
            f"With about {usual:.0f} rows in a level, the scale cannot be estimated, so the slopes are nearly those "
            "of least squares at every τ. That takes three rows or more."
        )
    if fit.halves and usual / 2 < _FEWEST_ROWS_PER_EFFECT:
        return (
            f"With about {usual:.0f} rows in a level, each half is too short to estimate the scale, so the jackknife "
            "can overcorrect it. That takes six rows or more."
        )
    return None


def _of_uncorrected(panel: Panel, fit: PanelFit, rows: Rows) -> str | None:
    names = [rows.design.names[j] for j in panel.slopes[fit.whole.kept & ~fit.is_corrected]]
    if not (fit.halves and names):
        return None
    return (
        f"The jackknife leaves the scale of {listing(names, 5)} as it is, "
        "since a half of the periods cannot estimate it."
    )


ESTIMATOR = MomentsEstimator()
