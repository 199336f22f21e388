"""The picture of a ranking: each method's loss relative to the best, overall and by scenario."""

import numpy as np
from matplotlib.colors import LogNorm

from qrbench.display.charts import Chart, grid, logarithmic, short
from qrbench.report.figures.palette import Palette
from qrbench.report.ranking.summary import Standings

_MOST_WRITTEN = 12  # scenarios whose names and values fit
_DARKEST = 2.0  # times the best


def ranking_chart(result: Standings, palette: Palette) -> Chart:
    frame, by_scenario = result.frame, result.by_scenario
    figure, ((overall, each),) = grid(
        1, 2, 1.5 + 0.25 * len(frame), measured=True, sharey=True, width_ratios=[2, 3]
    )
    for place, row in enumerate(frame.itertuples()):
        look = palette.look(*result.origins[row.method])
        overall.hlines(place, row.lower, row.upper, color=look["color"], linewidth=1.5)
        overall.plot(row.relative, place, markersize=5, **look)
    overall.axvline(1, color="black", linewidth=0.8)
    if frame["relative"].max() > 5:
        logarithmic(overall, "x")
    overall.set(title="All scenarios", xlabel=f"{result.metric.heading} over the best")
    values = by_scenario.to_numpy().T
    each.imshow(
        values,
        cmap="Oranges",
        norm=LogNorm(1, _DARKEST**1.4, clip=True),
        aspect="auto",
        interpolation="nearest",
    )
    each.set(title="By scenario", xticks=[])
    each.grid(False)
    if len(by_scenario) <= _MOST_WRITTEN:
        each.set_xticks(
            range(len(by_scenario)), [short(name) for name in by_scenario.index], rotation=35, ha="right"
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
