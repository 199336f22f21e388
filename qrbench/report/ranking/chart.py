"""The picture of a ranking: each method's loss relative to the best, overall and by scenario."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm

from qrbench.display.charts import Chart, grid, logarithmic, short
from qrbench.report.figures.palette import Palette
from qrbench.report.ranking.summary import Standings

# The most names that fit along each side of the heat map, with its values.
_MOST_ACROSS = 12
_MOST_DOWN = 40
_MOST_METHODS_ACROSS = 8  # where the heat map has a row for each scenario
_DARKEST = 2.0  # the ratio to the best at which the heat map is dark
_LOG_RATIO = 5  # The axis of ratios is logarithmic if one is larger than this.


def ranking_chart(result: Standings, palette: Palette) -> Chart:
    frame = result.frame
    by_scenario = result.by_scenario
    scenarios_down = _MOST_ACROSS < len(by_scenario) <= _MOST_DOWN and len(frame) <= _MOST_METHODS_ACROSS
    if scenarios_down:
        table = by_scenario
        height = 1.5 + 0.2 * len(by_scenario)
    else:
        table = by_scenario.T
        height = 1.5 + 0.25 * len(frame)
    figure, axes = grid(1, 2, height, measured=True, sharey=not scenarios_down, width_ratios=[2, 3])
    overall, heat_map = axes[0]
    for place, row in enumerate(frame.itertuples()):
        look = palette.look(*result.origins[row.method])
        overall.hlines(place, row.lower, row.upper, color=look["color"], linewidth=1.5)
        overall.plot(row.relative, place, markersize=5, **look)
    overall.axvline(1, color="black", linewidth=0.8)
    if frame["relative"].max() > _LOG_RATIO:
        logarithmic(overall, "x")
    overall.set(title="All scenarios", xlabel=f"{result.metric.heading} over the best")
    _heat_map(heat_map, table, label_rows=scenarios_down)
    overall.set_yticks(range(len(frame)), [short(name) for name in frame["method"]])
    overall.set_ylim(len(frame) - 0.5, -0.5)
    caption = "Each method over each problem's best: the geometric mean and its 95% interval, by mean rank."
    return Chart("ranking", caption, figure)


def _heat_map(axes: Any, table: pd.DataFrame, label_rows: bool) -> None:
    values = table.to_numpy()
    norm = LogNorm(1, _DARKEST**1.4, clip=True)
    axes.imshow(values, cmap="Oranges", norm=norm, aspect="auto", interpolation="nearest")
    axes.set(title="By scenario", xticks=[])
    axes.grid(False)
    if label_rows:
        axes.set_yticks(range(len(table)), [short(name) for name in table.index])
    if len(table.columns) > _MOST_ACROSS:
        return
    names = [short(name) for name in table.columns]
    axes.set_xticks(range(len(names)), names, rotation=35, ha="right")
    for (row, column), value in np.ndenumerate(values):
        colour = "white" if value > 0.9 * _DARKEST else "black"
        axes.text(column, row, _ratio_text(value), ha="center", va="center", fontsize=8, color=colour)


def _ratio_text(value: float) -> str:
    if np.isnan(value):
        return ""
    return f"{value:.2f}" if value < 10 else f"{value:.3g}"
