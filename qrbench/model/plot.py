"""A model's figures: each coefficient against τ, and the quantile curves over the data."""

import math
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.dates import ConciseDateFormatter

from qrbench.arrays.boundary import Array
from qrbench.data.kinds import Column, Columns, absent, is_factor
from qrbench.display.charts import GREY, Chart, colour_of, grid, short
from qrbench.errors import FitWarning, InputError, listing, suggest

if TYPE_CHECKING:
    from qrbench.model.model import Model

MOST_TERMS = 40
_MOST_PANELS = 24
_MOST_PANELS_UNASKED = 6
_CURVE_POINTS = 200
_FEW_VALUES = 30  # of a predictor, whose curve then joins those values alone


def chart_of(model: "Model", x: str | None, by: str | None) -> Chart:
    if x:
        return curve_chart(model, x, by)
    if by:
        raise InputError(
            "Panels are for the quantile curves, so name the predictor to draw them against too."
        )
    return coefficient_chart(model)


def coefficient_chart(model: "Model") -> Chart:
    terms = model.shown_terms[:MOST_TERMS]
    coefficients = model.planes()[:, model.shown]
    if not terms:
        raise InputError("The model has only fixed effects, so there is no term to draw.")
    colour = colour_of(model.method)
    across = min(len(terms), 3 if len(terms) <= 9 else 4)
    height = 3.0 if len(terms) <= 3 else 2.1
    figure, axes = grid(math.ceil(len(terms) / across), across, height, measured=True)
    for j, (term, panel) in enumerate(zip(terms, axes.flat, strict=False)):
        if model.inference:
            _draw_band(panel, model.taus, model.inference.lower[:, j], model.inference.upper[:, j], colour)
        panel.plot(model.taus, coefficients[:, j], color=colour, marker="o", markersize=3, linewidth=1.2)
        bottom, top = panel.get_ylim()
        if bottom < 0 < top:
            panel.axhline(0, color=GREY, linewidth=0.8)
        panel.set(title=short(term), xlabel="τ", xlim=(0, 1))
    for spare in axes.flat[len(terms) :]:
        spare.remove()

    caption = f"Coefficients for {short(model.response)}"
    if model.inference:
        caption += f", with {100 * model.uncertainty.level:g}% intervals"
    figure.suptitle(caption)
    return Chart("coefficients", caption, figure)


def _draw_band(panel: Any, taus: list[float], lower: Array, upper: Array, colour: Any) -> None:
    """A band along τ, or a bar at a single τ. An infinite bound leaves a gap."""
    lower = np.where(np.isfinite(lower), lower, np.nan)
    upper = np.where(np.isfinite(upper), upper, np.nan)
    if len(taus) > 1:
        panel.fill_between(taus, lower, upper, color=colour, alpha=0.15, linewidth=0)
    else:
        panel.vlines(taus, lower, upper, color=colour, alpha=0.3, linewidth=6)


def curve_chart(model: "Model", name: str, by: str | None = None) -> Chart:
    """The other predictors are at their medians, or their commonest levels."""
    sample = model.plot_sample
    if sample is None or not sample.columns:
        raise InputError(
            "This model keeps no data to draw: it has very many predictors or none, or 0.1 stored it."
        )
    columns = sample.columns
    _check_names(columns, name, by)
    by = by or _default_panels(model, columns, name)
    labels = columns[by] if by else np.zeros(len(sample.response))
    groups = pd.Categorical(labels).remove_unused_categories()
    count = len(groups.categories)
    if count > _MOST_PANELS:
        raise InputError(f'"{by}" has {count:,} levels, and a chart at most {_MOST_PANELS} panels.')
    held = {other: _typical(column) for other, column in columns.items() if other not in (name, by)}

    across = min(count, 2 if count == 4 else 3)
    height = 5.0 if count == 1 else 3.6
    figure, axes = grid(math.ceil(count / across), across, height, measured=True, sharex=True, sharey=True)
    for level, panel in zip(groups.categories, axes.flat, strict=False):
        rows = np.asarray(groups == level) & ~absent(columns[name])
        _draw_points(panel, columns[name][rows], sample.response[rows])
        settings = dict(held)
        if by:
            settings[by] = level
            panel.set_title(short(f"{by} = {level}"))
        _draw_curves(panel, model, name, _curve_points(columns[name][rows]), settings)
        panel.set_xlabel(short(name))
        panel.xaxis.set_tick_params(labelbottom=True)
        if columns[name].dtype.kind == "M":
            panel.xaxis.set_major_formatter(ConciseDateFormatter(panel.xaxis.get_major_locator()))
    for panel in axes[:, 0]:
        panel.set_ylabel(short(model.response))
    for spare in axes.flat[count:]:
        spare.remove()

    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside right center")
    caption = f"Quantiles of {short(model.response)} by {short(name)}"
    if held:
        caption += f", with {listing([short(other) for other in held], 3)} at typical values"
    figure.suptitle(caption)
    return Chart("curves", caption, figure)


def _check_names(columns: Columns, name: str, by: str | None) -> None:
    for asked in (name, by):
        if asked and asked not in columns:
            raise InputError(f'"{asked}" is not a predictor of the model. {suggest(asked, columns)}')
    if _is_grouping(columns[name]) or by == name:
        raise InputError(f'"{name}" is a factor. Draw against a number, with a panel for each of its levels.')


def _draw_points(panel: Any, x: Column, y: Array) -> None:
    values = np.asarray(x, float) if x.dtype.kind in "if" else np.asarray(x)
    opacity = float(np.clip(12 / np.sqrt(len(y)), 0.2, 0.7))
    panel.scatter(values, y, s=7, c=GREY, alpha=opacity, linewidths=0)


def _draw_curves(panel: Any, model: "Model", name: str, points: Any, settings: dict[str, Any]) -> None:
    """The quantiles along the `points` of one predictor, with the others at their `settings`."""
    design = model.design
    of_factors = {name for names in design.factor_groups.values() for name in names}
    if any(design.names[j] not in of_factors for j in model.result.fits[0].dropped):
        # A collinear predictor cannot be held while others move, so the curves are those of the model without it.
        model = replace(model, result=replace(model.result, collinearity=None))
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        curves = model.predict(pd.DataFrame({name: points} | settings)).to_numpy()
    colours = colormaps["viridis"](np.linspace(0, 0.8, len(model.taus)))
    for place, tau in reversed(list(enumerate(model.taus))):  # so that the legend is in the curves' order
        width = 2.0 if tau == 0.5 else 1.3
        panel.plot(
            np.asarray(points), curves[:, place], color=colours[place], linewidth=width, label=f"τ = {tau:g}"
        )


def _is_grouping(column: Column) -> bool:
    return is_factor(column) or column.dtype.kind == "b"


def _default_panels(model: "Model", columns: Columns, name: str) -> str | None:
    """The factor of a smooth of this column, or else the model's only factor if it has few levels."""
    smooths_by_factor = {smooth.label for smooth in model.design.smooths if smooth.levels}
    for expression in model.design.states:
        if expression.label in smooths_by_factor and name in expression.columns[:-1]:
            return expression.columns[-1]
    factors = [other for other, column in columns.items() if _is_grouping(column)]
    if len(factors) == 1 and len(pd.unique(columns[factors[0]])) <= _MOST_PANELS_UNASKED:
        return factors[0]
    return None


def _typical(column: Column) -> Any:
    """The commonest level or the median, and so always a value that the column has."""
    values = pd.Series(column).dropna()
    if _is_grouping(column):
        return values.mode().iloc[0]
    return values.sort_values().iloc[len(values) // 2]


def _curve_points(column: Column) -> Any:
    """Even steps along a continuous predictor, and otherwise some of its own values."""
    values = pd.Series(column).drop_duplicates().sort_values()
    if len(values) > _FEW_VALUES and column.dtype.kind == "f":
        return np.linspace(values.iloc[0], values.iloc[-1], _CURVE_POINTS)
    places = np.unique(np.linspace(0, len(values) - 1, 5 * _CURVE_POINTS).astype(int))
    return values.iloc[places].array
