"""A model's figures: each coefficient against τ, and the quantile curves over the data."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.dates import ConciseDateFormatter

from qrbench.data.kinds import Column, absent, is_factor
from qrbench.display.charts import GREY, Chart, colour_of, grid, short
from qrbench.errors import FitWarning, InputError, listing, suggest
from qrbench.model.fitted import Fitted

MOST_TERMS = 40
_MOST_PANELS = 24
_MOST_UNASKED = 6
_POINTS, _FEW_VALUES = 200, 30  # along a curve, unless the data has few values


def chart_of(model: Fitted, x: str | None, by: str | None) -> Chart:
    if by and not x:
        raise InputError(
            "Panels are for the quantile curves, so name the predictor to draw them against too."
        )
    return curve_chart(model, x, by) if x else coefficient_chart(model)


def coefficient_chart(model: Fitted) -> Chart:
    terms = model.shown_terms[:MOST_TERMS]
    taus = model.taus
    errors = model.inference
    planes = model.planes()[:, model.shown]
    if not terms:
        raise InputError("The model has only fixed effects, so there is no term to draw.")
    bounds = np.stack([errors.lower, errors.upper], axis=1) if errors else np.empty(0)
    bounds = np.where(np.isfinite(bounds), bounds, np.nan)
    colour = colour_of(model.method)
    columns = min(len(terms), 3 if len(terms) <= 9 else 4)
    figure, axes = grid(-(-len(terms) // columns), columns, 3.0 if len(terms) <= 3 else 2.1, measured=True)
    for j, (term, panel) in enumerate(zip(terms, axes.flat, strict=False)):
        if len(bounds) > 1:
            panel.fill_between(taus, bounds[:, 0, j], bounds[:, 1, j], color=colour, alpha=0.15, linewidth=0)
        elif len(bounds):
            panel.vlines(taus, bounds[:, 0, j], bounds[:, 1, j], color=colour, alpha=0.3, linewidth=6)
        panel.plot(taus, planes[:, j], color=colour, marker="o", markersize=3, linewidth=1.2)
        if np.prod(panel.get_ylim()) < 0:
            panel.axhline(0, color=GREY, linewidth=0.8)
        panel.set(title=short(term), xlabel="τ", xlim=(0, 1))
    for spare in axes.flat[len(terms) :]:
        spare.remove()
    bands = f", with {100 * model.uncertainty.level:g}% intervals" if len(bounds) else ""
    caption = f"Coefficients for {short(model.response)}{bands}"
    figure.suptitle(caption)
    return Chart("coefficients", caption, figure)


def curve_chart(model: Fitted, name: str, by: str | None = None) -> Chart:
    """The other predictors are at their medians, or their commonest levels."""
    if not (model.glimpse and model.glimpse.columns):
        raise InputError(
            "This model keeps no data to draw: it has very many predictors or none, or 0.1 stored it."
        )
    columns, y = model.glimpse[1:]
    for each in filter(None, (name, by)):
        if each not in columns:
            raise InputError(f'"{each}" is not a predictor of the model. {suggest(each, columns)}')
    if _is_grouping(columns[name]) or by == name:
        raise InputError(f'"{name}" is a factor. Draw against a number, with a panel for each of its levels.')
    by = by or _panels_by(model, name)
    x = np.asarray(columns[name], float if columns[name].dtype.kind in "if" else None)
    groups = pd.Categorical(columns[by] if by else np.zeros(len(y))).remove_unused_categories()
    if len(groups.categories) > _MOST_PANELS:
        raise InputError(
            f'"{by}" has {len(groups.categories):,} levels, and a chart at most {_MOST_PANELS} panels.'
        )
    others = {other: _typical(own) for other, own in columns.items() if other not in (name, by)}
    count = len(groups.categories)
    across = min(count, 2 if count == 4 else 3)
    figure, axes = grid(
        -(-count // across), across, 5.0 if count == 1 else 3.6, measured=True, sharex=True, sharey=True
    )
    colours = colormaps["viridis"](np.linspace(0, 0.8, len(model.taus)))
    for level, panel in zip(groups.categories, axes.flat, strict=False):
        rows = np.asarray(groups == level) & ~absent(columns[name])
        along = _along(columns[name][rows])
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            curves = model.predict(pd.DataFrame({name: along} | others | ({by: level} if by else {})))
        panel.scatter(
            x[rows], y[rows], 7, GREY, alpha=float(np.clip(12 / np.sqrt(rows.sum()), 0.2, 0.7)), linewidths=0
        )
        for tau, colour, curve in list(zip(model.taus, colours, curves.to_numpy().T, strict=True))[::-1]:
            panel.plot(
                np.asarray(along),
                curve,
                color=colour,
                linewidth=2.0 if tau == 0.5 else 1.3,
                label=f"τ = {tau:g}",
            )
        panel.set(title=short(f"{by} = {level}") if by else "", xlabel=short(name))
        panel.xaxis.set_tick_params(labelbottom=True)
        if columns[name].dtype.kind == "M":
            panel.xaxis.set_major_formatter(ConciseDateFormatter(panel.xaxis.get_major_locator()))
    for panel in axes[:, 0]:
        panel.set_ylabel(short(model.response))
    for spare in axes.flat[count:]:
        spare.remove()
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside right center")
    held = f", with {listing([short(each) for each in others], 3)} at typical values" * bool(others)
    caption = f"Quantiles of {short(model.response)} by {short(name)}{held}"
    figure.suptitle(caption)
    return Chart("curves", caption, figure)


def _is_grouping(column: Column) -> bool:
    return is_factor(column) or column.dtype.kind == "b"


def _panels_by(model: Fitted, name: str) -> str | None:
    """The factor of a smooth of this column, or else the model's only factor if it has few levels."""
    assert model.glimpse
    labels = {each.label for each in model.design.smooths if each.levels}
    columns = model.glimpse.columns
    for each in model.design.states:
        if each.label in labels and name in each.columns[:-1]:
            return each.columns[-1]
    factors = [other for other, own in columns.items() if _is_grouping(own)]
    return factors[0] if len(factors) == 1 and len(pd.unique(columns[factors[0]])) <= _MOST_UNASKED else None


def _typical(column: Column) -> Any:
    """A value that the column has."""
    values = pd.Series(column).dropna()
    return values.mode().iloc[0] if _is_grouping(column) else values.sort_values().iloc[len(values) // 2]


def _along(column: Column) -> Any:
    values = pd.Series(column).drop_duplicates().sort_values()
    if len(values) > _FEW_VALUES and column.dtype.kind == "f":
        return np.linspace(values.iloc[0], values.iloc[-1], _POINTS)
    return values.iloc[np.unique(np.linspace(0, len(values) - 1, 5 * _POINTS).astype(int))].array
