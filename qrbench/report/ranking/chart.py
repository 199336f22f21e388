"""The picture of a ranking: each method's loss relative to the best, overall and by scenario."""

import numpy as np
from matplotlib.colors import LogNorm

from qrbench.display.charts import Chart, grid, logarithmic, short
from qrbench.report.figures.palette import Palette
from qrbench.report.ranking.summary import Standings

_MOST_ACROSS, _MOST_DOWN = 12, 40  # names that fit along each side of the heat map, with its values
_DARKEST = 2.0  # times the best


def ranking_chart(result: Standings, palette: Palette) -> Chart:
    frame = result.frame
    by_scenario = result.by_scenario
    down = _MOST_ACROSS < len(by_scenario) <= _MOST_DOWN and len(frame) <= 8
    height = 1.5 + (0.2 * len(by_scenario) if down else 0.25 * len(frame))
    figure, ((overall, each),) = grid(1, 2, height, measured=True, sharey=not down, width_ratios=[2, 3])
    for place, row in enumerate(frame.itertuples()):
        look = palette.look(*result.origins[row.method])
        overall.hlines(place, row.lower, row.upper, color=look["color"], linewidth=1.5)
        overall.plot(row.relative, place, markersize=5, **look)
    overall.axvline(1, color="black", linewidth=0.8)
    if frame["relative"].max() > 5:
        logarithmic(overall, "x")
    overall.set(title="All scenarios", xlabel=f"{result.metric.heading} over the best")
    table = by_scenario if down else by_scenario.T
    values = table.to_numpy()
    each.imshow(
        values,
        cmap="Oranges",
        norm=LogNorm(1, _DARKEST**1.4, clip=True),
        aspect="auto",
        interpolation="nearest",
    )
    each.set(title="By scenario", xticks=[])
    each.grid(False)
    if down:
        each.set_yticks(range(len(table)), [short(name) for name in table.index])
    if len(table.columns) <= _MOST_ACROSS:
        each.set_xticks(
            range(len(table.columns)), [short(name) for name in table.columns], rotation=35, ha="right"
        )
        for (row, column), value in np.ndenumerate(values):
            text = "" if np.isnan(value) else f"{value:.2f}" if value < 10 else f"{value:.3g}"
            each.text(
                column,
                row,
                text,
                ha="center",
                va="center",
                fontsize=8,
                color="white" if value > 0.9 * _DARKEST else "black",
            )
    overall.set_yticks(range(len(frame)), [short(name) for name in frame["method"]])
    overall.set_ylim(len(frame) - 0.5, -0.5)
    caption = "Each method over each problem's best: the geometric mean and its 95% interval, by mean rank."
    return Chart("ranking", caption, figure)
