"""The standard errors of quantiles via moments, from each row's influence on the location, the scale and q(τ).

They are those of Rios-Avila, Siles and Canavire-Bacarreza, as in Stata's mmqreg.
"""

from typing import Any

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.score_sums import ScoreSums
from qrbench.data.rows import Rows
from qrbench.errors import FitWarning, listing, warn, worded
from qrbench.model.inference import dependence, reliability
from qrbench.model.inference.covariances import (
    Covariance,
    Spreads,
    TwoWayCovariance,
    bandwidth,
    standard_errors_of,
)
from qrbench.model.inference.inference import Inference, critical_value
from qrbench.model.inference.uncertainty import Uncertainty
from qrbench.model.panel import Panel, PanelFit
from qrbench.model.standard_errors.base import StandardErrors
from qrbench.solvers.moments import LocationScale

# With T rows in a level, about this over T of the slopes' distance from the location is lost (measured).
_BIAS_FACTOR = 1.2
_LARGE_BIAS = 0.75  # standard errors, at which a 95% interval covers 88%
_FEWEST_BEYOND = 10  # rows that are expected beyond the quantile


class MomentErrors(StandardErrors):
    summary = "From the influence functions of the location, the scale and the noise's quantile"
    takes_clusters = True

    def __init__(self, over_time: bool = False) -> None:
        self.needs_time = over_time

    def infer(self, rows: Rows, result: Any, uncertainty: Uncertainty) -> Inference | None:
        if not len(result.shown):
            return None
        panel, fit = result.workings
        counts = panel.weights if uncertainty.frequencies else np.ones(len(panel.y))
        n = int(counts.sum())
        if not fit.whole.has_scale.any():
            warn("The fit is exact: every residual is zero, so there are no standard errors.", FitWarning)
            return None
        influence = _influence(panel, fit, result.taus, n)
        grouping = self.used(panel.grouping)
        sums = ScoreSums.for_scores(grouping, [influence])
        if grouping:
            df = sums.df
            added = sums.added(influence)
            removed = sums.removed(influence) if sums.is_two_way else None
        else:
            df = max(n - panel.effect_count - int(fit.whole.kept.sum()), 1)
            added = influence * np.sqrt(n / df / counts)[:, None]
            removed = None

        to_equations = _to_equations(panel, result)
        to_taus = _to_taus(to_equations, result)
        covariance = _covariance(added, removed, to_taus)
        se = standard_errors_of(covariance, len(to_taus))
        equation_se = standard_errors_of(_covariance(added, removed, to_equations), 2)
        has_one_group = bool(grouping) and min(dependence.group_counts(grouping)) == 1
        unknown = (se == 0) | has_one_group
        se[unknown] = np.nan
        equation_se[(equation_se == 0) | has_one_group] = np.nan

        terms = [result.terms[j] for j in result.shown]
        kept_terms = [rows.design.names[j] for j in panel.slopes[fit.whole.kept]]
        leverage = panel.weights * (fit.whole.inverse_gram @ fit.whole.within) ** 2 if grouping else []
        messages = dependence.warnings_of(sums, panel.weights, dict(zip(kept_terms, leverage, strict=False)))
        messages += _of_tails(result.taus, n)
        if result.effects and not result.jackknife:
            messages += _of_bias(result, se, equation_se[1], terms, n / panel.effect_count)
        for message in messages:
            warn(message, FitWarning)

        coefficients = result.coefficients()[:, result.shown]
        margins = critical_value(df, uncertainty.level) * se
        return Inference(
            uncertainty=uncertainty,
            covariance=covariance,
            unknown=unknown,
            se=se,
            lower=coefficients - margins,
            upper=coefficients + margins,
            df=df,
            rows=n,
            equation_se={"location": equation_se[0], "scale": equation_se[1]},
            **dependence.counts_of(grouping),
        )

    def describe(self, inference: Inference) -> str:
        allowance = dependence.described(inference) or "robust to heteroscedasticity"
        return f"Standard errors are from the influence functions, {allowance}."


def _influence(panel: Panel, fit: PanelFit, taus: list[float], n: int) -> Array:
    """Each row's share in the error of each estimate: the location's coefficients, the scale's, and each q(τ).

    Each equation's coefficients start with its intercept.
    """
    influence = _of_one_fit(fit.whole, panel, taus, n)
    if not fit.halves:
        return influence
    width = 1 + len(panel.slopes)
    is_corrected = np.concatenate([np.zeros(width + 1, bool), fit.is_corrected, np.ones(len(taus), bool)])
    corrected = 2 * influence
    for rows, half in fit.halves:
        corrected[rows] -= _of_one_fit(half, panel, taus, max(n * len(rows) // len(panel.y), 1)) / 2
    return np.where(is_corrected, corrected, influence)


def _of_one_fit(fit: LocationScale, panel: Panel, taus: list[float], n: int) -> Array:
    weights = fit.weights
    total = weights.sum()
    width = 1 + len(fit.kept)
    residuals = fit.residuals
    # This is |r|, with an allowance for the location's having been estimated.
    share_above = weights @ (residuals > 0) / max(weights @ (residuals != 0), 1e-300)
    scale_residuals = 2 * residuals * ((residuals > 0) - share_above) - fit.scales

    influence = np.zeros((len(weights), 2 * width + len(taus)), order="F")
    to_slopes = fit.inverse_gram @ fit.within
    slopes = 1 + np.flatnonzero(fit.kept)
    for start, scores in ((0, weights * residuals), (width, weights * scale_residuals)):
        for j, to_slope in zip(slopes, to_slopes, strict=True):
            np.multiply(to_slope, scores, out=influence[:, start + j])
        if not panel.sets:
            means = np.array([effects[0][0] for effects in fit.column_effects])
            influence[:, start] = scores / total - influence[:, start + 1 : start + width] @ means

    rows = fit.has_scale
    if not rows.any():
        return influence
    shares = weights * rows / (weights @ rows)
    standardised = np.divide(residuals, fit.scales, out=np.zeros(len(rows)), where=rows)
    mean_scale = shares @ fit.scales
    widths = np.array([bandwidth(tau, n) for tau in taus])
    levels = np.array(taus) + np.outer([-1, 0, 1], widths)
    lows, noises, highs = fit.noise_quantiles(levels.ravel()).reshape(3, -1)
    sparsities = (highs - lows) / (2 * widths)
    for place, (tau, noise, sparsity) in enumerate(zip(taus, noises, sparsities, strict=True)):
        of_quantile = sparsity * (tau - (standardised <= noise))
        of_equations = (residuals + noise * scale_residuals) / mean_scale
        influence[:, 2 * width + place] = shares * (of_quantile - of_equations)
    return influence


def _to_equations(panel: Panel, result: Any) -> list[Array]:
    """For the location and the scale, the matrix that picks the shown terms from the columns of the influence."""
    terms = np.append(0, 1 + panel.slopes)
    picks = (result.shown[:, None] == terms).astype(float)
    of_noise = np.zeros((len(picks), len(result.taus)))
    return [np.hstack([picks, 0 * picks, of_noise]), np.hstack([0 * picks, picks, of_noise])]


def _to_taus(to_equations: list[Array], result: Any) -> list[Array]:
    """For each τ, the derivative of location + q·scale."""
    to_location, to_scale = to_equations
    derivatives = []
    for place, noise in enumerate(result.noise):
        derivative = to_location + noise * to_scale
        derivative[:, place - len(result.noise)] = result.scale[result.shown]
        derivatives.append(derivative)
    return derivatives


def _covariance(added: Array, removed: Array | None, derivatives: list[Array]) -> Covariance:
    def spreads(sums: Array) -> Spreads:
        root = Spreads([sums]).condensed().deviations[0]
        return Spreads([root @ derivative.T for derivative in derivatives])

    if removed is None:
        return spreads(added)
    return TwoWayCovariance(spreads(added), spreads(removed))


def _of_tails(taus: list[float], n: int) -> list[str]:
    cause = f"under {_FEWEST_BEYOND} rows lie beyond this quantile, so its intervals cannot be trusted."
    causes = [cause if n * min(tau, 1 - tau) < _FEWEST_BEYOND - 1e-6 else None for tau in taus]
    return reliability.grouped_by_tau(taus, causes)


def _of_bias(result: Any, se: Array, scale_se: Array, terms: list[str], rows_per_effect: float) -> list[str]:
    """Warn of the incidental-parameter bias, in slopes that clearly change with τ."""
    scale = result.scale[result.shown]
    is_clear = np.abs(scale) > 2 * scale_se
    remedy = worded(
        "jackknife=True and time", "--option jackknife=true and --time", "jackknife: true and time"
    )
    causes = []
    for noise, errors in zip(result.noise, se, strict=True):
        is_large = _BIAS_FACTOR * np.abs(noise * scale) / rows_per_effect > _LARGE_BIAS * errors
        biased = [terms[j] for j in np.flatnonzero(is_clear & is_large)]
        cause = (
            f"the intervals of {listing(biased, 5)} cannot be trusted. With about {rows_per_effect:.0f} rows for "
            f"each effect, the slopes are biased towards the location. Give {remedy} to correct that."
        )
        causes.append(cause if biased else None)
    return reliability.grouped_by_tau(result.taus, causes)
