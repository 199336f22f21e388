"""How the methods of one run compare: each metric's spread, and accuracy against time."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from qrbench.display.charts import GREY, Chart, grid, legend, logarithmic, short
from qrbench.experiment.storage.store import Run
from qrbench.report.figures.palette import Palette
from qrbench.report.tables.cells import Cell, Key, cells_of, tabled_metrics
from qrbench.report.tables.numbers import Style

_MOST_PANELS = 4  # in one row
_TAU_STEP = 0.26  # the distance between the boxes of one method, where methods are 1 apart
_LOG_RATIO = 10  # An axis is logarithmic if the means differ by more than this factor.


def spreads(run: Run, palette: Palette) -> Iterator[Chart]:
    cells = {key: cell for key, cell in cells_of(run).items() if cell.reps}
    for number, scenario in enumerate(run.config.scenario_names, 1):
        of_scenario = {key: cell for key, cell in cells.items() if key.scenario == scenario}
        present = {key.metric for key in of_scenario}
        metrics = [name for name in tabled_metrics(run) if name in present and not name.startswith("coef_")]
        if not metrics:
            continue
        labels = list(dict.fromkeys(key.method for key in of_scenario))
        taus = some_taus(run, scenario)
        rows = math.ceil(len(metrics) / _MOST_PANELS)
        columns = math.ceil(len(metrics) / rows)
        height = 0.9 + (0.1 + 0.07 * len(taus)) * len(labels)
        figure, axes = grid(rows, columns, height, sharey=True)
        middle = (len(taus) - 1) / 2
        for metric, panel in zip(metrics, axes.flat, strict=False):
            boxes = {
                key: cell for key, cell in of_scenario.items() if key.metric == metric and key.tau in taus
            }
            places = [labels.index(key.method) + _TAU_STEP * (taus.index(key.tau) - middle) for key in boxes]
            colours = [palette.colour(run, key.method) for key in boxes]
            _spread(panel, metric, boxes, places, colours)
        for spare in axes.flat[len(metrics) :]:
            spare.remove()
        for panel in axes[:, 1:].flat:
            panel.yaxis.set_visible(False)  # Drawing its ticks would take as long as all the rest.
        axes[0, 0].set_yticks(range(len(labels)), [short(label) for label in labels])
        axes[0, 0].set_ylim(len(labels) - 0.4, -0.6)
        caption = "Spread over replications: the median, the middle half and the middle 90%, at τ = "
        caption += ", ".join(f"{tau:g}" for tau in taus)
        if len(taus) > 1:
            caption += " from top to bottom"
        yield Chart(f"spread-{number}", _titled(scenario, f"{caption}."), figure)


def against_time(run: Run, palette: Palette) -> Iterator[Chart]:
    cells = {key: cell for key, cell in cells_of(run).items() if cell.reps}
    for number, scenario in enumerate(run.config.scenario_names, 1):
        of_scenario = {key: cell for key, cell in cells.items() if key.scenario == scenario}
        metric = "mad" if any(key.metric == "mad" for key in of_scenario) else "check_loss"
        errors = {key: cell for key, cell in of_scenario.items() if key.metric == metric}
        looks = {key.method: palette.look(run, key.method) for key in errors}
        if len(looks) < 2:
            continue
        taus = some_taus(run, scenario)
        figure, axes = grid(1, len(taus), max(2.8, 0.21 * len(looks)), sharex=True, sharey=True)
        for tau, panel in zip(taus, axes.flat, strict=True):
            shown = {key: cell for key, cell in errors.items() if key.tau == tau}
            times = [1e3 * of_scenario[key._replace(metric="seconds")].mean for key in shown]
            means = np.array([cell.mean for cell in shown.values()])
            half_widths = np.array([2 * cell.se for cell in shown.values()])
            colours = [looks[key.method]["color"] for key in shown]
            panel.vlines(times, means - half_widths, means + half_widths, colours)
            for key, time, mean in zip(shown, times, means, strict=True):
                panel.plot(time, mean, markersize=5, **looks[key.method])
            panel.set(title=f"τ = {tau:g}", xlabel="Time of a fit (ms)")
        logarithmic(axes[0, 0], "x")
        _scale(axes[0, 0], "y", list(errors.values()))
        axes[0, 0].set_ylabel(Style.suiting(metric, []).heading)
        legend(figure, looks)
        caption = "Accuracy against time, with two standard errors. Lower left is better."
        yield Chart(f"accuracy-time-{number}", _titled(scenario, caption), figure)


def some_taus(run: Run, scenario: str) -> list[float]:
    """All of up to three, or else the outer two and the middle one."""
    taus = sorted(run.config.taus_of(scenario))
    return sorted({taus[0], taus[len(taus) // 2], taus[-1]})


def _spread(axes: Any, metric: str, cells: dict[Key, Cell], places: list[float], colours: list[str]) -> None:
    """A box for each cell, at its place on the y axis."""
    if not cells:
        return
    percentiles = np.array([np.percentile(cell.values, [5, 25, 50, 75, 95]) for cell in cells.values()])
    heading = Style.suiting(metric, []).heading
    if metric == "seconds":
        percentiles = 1e3 * percentiles
        heading = "Time (ms)"
    elif metric == "coverage":
        percentiles = percentiles - [[key.tau] for key in cells]
        heading = f"{heading} − τ"
        axes.axvline(0, color=GREY, linewidth=0.8)
    low, first, median, third, high = percentiles.T
    axes.hlines(places, low, high, colors=colours, linewidth=0.8)
    axes.hlines(places, first, third, colors=colours, linewidth=4)
    axes.scatter(median, places, s=12, c="white", edgecolors=colours, linewidths=0.8, zorder=3)
    axes.set_xlabel(heading)
    axes.yaxis.grid(False)
    if metric != "coverage":
        _scale(axes, "x", list(cells.values()))


def _scale(axes: Any, which: str, cells: list[Cell]) -> None:
    """Logarithmic where the methods lie far apart."""
    means = [cell.mean for cell in cells]
    if min(cell.values.min() for cell in cells) > 0 and max(means) > _LOG_RATIO * min(means):
        logarithmic(axes, which)
    else:
        getattr(axes, f"{which}axis").set_major_locator(MaxNLocator(5))


def _titled(scenario: str, caption: str) -> str:
    return f"{scenario}. {caption}" if scenario else caption
