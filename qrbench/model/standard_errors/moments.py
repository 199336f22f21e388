"""The standard errors of quantiles via moments, from each row's influence on the estimates."""

from typing import Any

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.grouping import Grouping
from qrbench.arrays.score_sums import ScoreSums
from qrbench.data.rows import Rows
from qrbench.errors import FitWarning, listing, warn, worded
from qrbench.model.inference import dependence, reliability
from qrbench.model.inference.covariances import (
    Covariance,
    Spreads,
    TwoWayCovariance,
    standard_errors_of,
)
from qrbench.model.inference.inference import Inference, critical_value
from qrbench.model.inference.uncertainty import Uncertainty
from qrbench.model.influence import Influence
from qrbench.model.panel import Panel, PanelFit
from qrbench.model.standard_errors.base import StandardErrors

# With T rows in a level, about this over T of the slopes' distance from the location is lost (measured).
_BIAS_FACTOR = 1.2
_MOST_SHORTFALL = 1.05  # the exact error over Stata's, up to which Stata's is kept
_LARGE_BIAS = 0.75  # standard errors, at which a 95% interval covers 88%
_FEWEST_BEYOND = 10  # rows that are expected beyond the quantile


class MomentErrors(StandardErrors):
    """They are those of Stata's mmqreg. Unless `as_in_stata`, exact ones replace those if they are clearly larger."""

    summary = (
        "For the method moments: as in Stata's mmqreg, unless the exact influence functions give clearly more"
    )
    takes_clusters = True

    def __init__(self, over_time: bool = False, as_in_stata: bool = False) -> None:
        self.needs_time = over_time
        self.as_in_stata = as_in_stata

    def infer(self, rows: Rows, result: Any, uncertainty: Uncertainty) -> Inference | None:
        if not len(result.shown):
            return None
        panel, fit = result.workings
        if not fit.whole.has_scale.any():
            warn("The fit is exact: every residual is zero, so there are no standard errors.", FitWarning)
            return None
        counts = panel.weights if uncertainty.frequencies else np.ones(len(panel.y))
        n = int(counts @ fit.whole.has_scale)
        influence = Influence.of(panel, fit, result.taus, n)
        grouping = self.used(panel.grouping)
        sums = ScoreSums.for_scores(grouping, [influence.values], signs=False)
        if grouping:
            df = sums.df
            added = _condensed(sums.added(influence.values))
        else:
            df = max(int(counts.sum()) - panel.effect_count - int(fit.whole.kept.sum()), 1)
            per_observation = (
                influence.values / np.sqrt(counts)[:, None] if uncertainty.frequencies else influence.values
            )
            added = _condensed(per_observation) * np.sqrt(1.0 if self.as_in_stata else n / df)
        removed = _condensed(sums.removed(influence.values)) if sums.is_two_way else None

        picks = (result.shown[:, None] == np.append(0, 1 + panel.slopes)).astype(float)
        of_stata, exact = (
            _covariance(
                added, removed, influence.to_taus(picks, result.scale[result.shown], result.noise, is_exact)
            )
            for is_exact in (False, True)
        )
        tau_count = len(result.taus)
        is_too_small = _MOST_SHORTFALL * standard_errors_of(of_stata, tau_count) < standard_errors_of(
            exact, tau_count
        )
        uses_exact = bool(is_too_small.any()) and not self.as_in_stata
        covariance = exact if uses_exact else of_stata
        se = _known(standard_errors_of(covariance, tau_count), grouping)
        of_equations = _covariance(added, removed, influence.to_equations(picks))
        location_se, scale_se = _known(standard_errors_of(of_equations, 2), grouping)

        messages = _of_groups(sums, panel, fit, rows.design.names) + _of_tails(result.taus, n)
        if result.effects and not result.jackknife:
            messages += _of_bias(result, se, scale_se, counts.sum() / panel.effect_count)
        for message in messages:
            warn(message, FitWarning)

        coefficients = result.coefficients()[:, result.shown]
        margins = critical_value(df, uncertainty.level) * se
        return Inference(
            uncertainty=uncertainty,
            covariance=covariance,
            unknown=np.isnan(se),
            se=se,
            lower=coefficients - margins,
            upper=coefficients + margins,
            df=df,
            rows=int(counts.sum()),
            equation_se={"location": location_se, "scale": scale_se},
            exact_influence=uses_exact,
            **dependence.counts_of(grouping),
        )

    def describe(self, inference: Inference) -> str:
        allowance = dependence.described(inference) or "robust to heteroscedasticity"
        if not inference.exact_influence:
            return f"Standard errors are from the influence functions, {allowance}."
        return (
            f"Standard errors are from the exact influence functions, {allowance}. "
            "Those of Stata's mmqreg would be too small, since the scales vary widely."
        )


def _condensed(sums: Array) -> Array:
    return Spreads([sums]).condensed().deviations[0]


def _known(se: Array, grouping: Grouping) -> Array:
    """NaN for a dropped term, and for all if there is a single cluster or period."""
    return np.where((se == 0) | (1 in dependence.group_counts(grouping)), np.nan, se)


def _covariance(added: Array, removed: Array | None, derivatives: list[Array]) -> Covariance:
    def spreads(sums: Array) -> Spreads:
        return Spreads([sums @ derivative.T for derivative in derivatives])

    if removed is None:
        return spreads(added)
    return TwoWayCovariance(spreads(added), spreads(removed))


def _of_groups(sums: ScoreSums, panel: Panel, fit: PanelFit, names: list[str]) -> list[str]:
    if not sums.grouping:
        return []
    terms = [names[j] for j in panel.slopes[fit.whole.kept]]
    leverage = panel.weights * (fit.whole.inverse_gram @ fit.whole.within) ** 2
    return dependence.warnings_of(sums, panel.weights, dict(zip(terms, leverage, strict=True)))


def _of_tails(taus: list[float], n: int) -> list[str]:
    cause = f"under {_FEWEST_BEYOND} rows lie beyond this quantile, so its intervals cannot be trusted."
    causes = [cause if n * min(tau, 1 - tau) < _FEWEST_BEYOND - 1e-6 else None for tau in taus]
    return reliability.grouped_by_tau(taus, causes)


def _of_bias(result: Any, se: Array, scale_se: Array, rows_per_effect: float) -> list[str]:
    """Warn of the incidental-parameter bias, in slopes that clearly change with τ."""
    terms = [result.terms[j] for j in result.shown]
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
