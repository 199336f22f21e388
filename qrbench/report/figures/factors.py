"""Each metric along each numeric key of a grid."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from qrbench.display.charts import GREY, Chart, grid, legend, logarithmic, short
from qrbench.experiment.config.grid import Point, factors_of, label_of
from qrbench.experiment.storage.store import Run
from qrbench.report.figures.accuracy import some_taus
from qrbench.report.figures.palette import Palette
from qrbench.report.tables.cells import Cell, Key, cells_of, tabled_metrics
from qrbench.report.tables.numbers import Style

_MOST_PANELS = 4  # in one row. If the other keys have more combinations, these are averaged.
_LOG_RATIO = 8  # The x axis is logarithmic if a key's values differ by more than this factor.
_MOST_TICKS = 7


def along_factors(run: Run, palette: Palette) -> Iterator[Chart]:
    """A key with two values is drawn along only if none has more."""
    numeric = []
    for factor, values in run.config.grid.items():
        if len(values) > 1 and all(type(value) in (int, float) for value in values):
            numeric.append(factor)
    if not numeric:
        return
    cells = {key: cell for key, cell in cells_of(run).items() if cell.reps}
    points = factors_of(run.config)
    present = {key.metric for key in cells}
    metrics = [name for name in tabled_metrics(run) if name in present]
    with_more_values = [factor for factor in numeric if len(run.config.grid[factor]) > 2]
    for factor in with_more_values or numeric:
        for metric in metrics:
            of_metric = {key: cell for key, cell in cells.items() if key.metric == metric}
            yield _chart(run, palette, of_metric, points, factor)


def _chart(
    run: Run, palette: Palette, cells: dict[Key, Cell], points: dict[str, Point], factor: str
) -> Chart:
    panels = {name: _panel_title(point, factor) for name, point in points.items()}
    averaged = len(set(panels.values())) > _MOST_PANELS
    if averaged:
        panels = dict.fromkeys(panels, "")
    metric = next(iter(cells)).metric
    titles = list(dict.fromkeys(panels.values()))
    taus = some_taus(run, next(iter(points)))
    lines: dict[tuple, dict[float, list[Cell]]] = defaultdict(lambda: defaultdict(list))
    for key, cell in cells.items():
        x = points[key.scenario][factor]
        lines[key.tau, panels[key.scenario], key.method][x].append(cell)
    looks = {label: palette.look(run, label) for label in dict.fromkeys(key.method for key in cells)}
    if len(titles) > 1:
        rows = len(taus)
        columns = len(titles)
    else:
        rows = 1
        columns = len(taus)
    height = max(2.5, 0.22 * len(looks) / rows)
    sharey = False if metric == "coverage" else "row"
    figure, axes = grid(rows, columns, height, sharex=True, sharey=sharey)
    heading = Style.suiting(metric, [1.0]).heading
    for (tau, title), panel in zip(product(taus, titles), axes.flat, strict=True):
        for label, look in looks.items():
            _line(panel, lines.get((tau, title, label), {}), look)
        if metric == "coverage":
            panel.axhline(tau, color=GREY, linewidth=0.8)
        if metric == "ci_coverage":
            levels = {entry.others.get("level") for entry in run.config.methods.values()} - {None}
            for level in levels:
                panel.axhline(level, color=GREY, linewidth=0.8)
        y_label = short(heading)
        if title:
            panel.set_title(short(title), fontsize=8)
            y_label += f", τ = {tau:g}"
        else:
            panel.set_title(f"τ = {tau:g}", fontsize=8)
        if panel.get_subplotspec().is_first_col():
            panel.set_ylabel(y_label)
    values = sorted(run.config.grid[factor])
    if values[0] > 0 and values[-1] > _LOG_RATIO * values[0]:
        logarithmic(axes[0, 0], "x")
    if len(values) <= _MOST_TICKS:
        axes[0, 0].set_xticks(values, [*map(label_of, values)])
    for panel in axes[-1]:
        panel.set_xlabel(short(factor))
    legend(figure, looks)
    caption = f"{heading} along {factor}, with two standard errors"
    if averaged:
        caption += ", averaged over the grid's other keys"
    return Chart(f"{metric}-along-{factor}", f"{caption}.", figure)


def _panel_title(point: Point, factor: str) -> str:
    named = (f"{key}={label_of(value)}" for key, value in point.items() if key not in (factor, "scenario"))
    return ", ".join(filter(None, [point["scenario"], *named]))


def _line(axes: Any, cells: dict[float, list[Cell]], look: dict[str, Any]) -> None:
    x = sorted(cells)
    means = np.array([np.mean([cell.mean for cell in cells[at]]) for at in x])
    errors = [2 * np.linalg.norm([cell.se for cell in cells[at]]) / len(cells[at]) for at in x]
    finite = np.isfinite(means)
    y = np.where(finite, means, np.nan)
    axes.errorbar(x, y, np.nan_to_num(errors) * finite, linewidth=1, markersize=4, **look)
