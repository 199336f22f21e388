"""Each metric along each numeric key of a grid."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from qrbench.display.charts import GREY, Chart, grid, legend, logarithmic, short
from qrbench.experiment.config.grid import Point, factors_of, label_of
from qrbench.experiment.storage.store import Run
from qrbench.report.figures.accuracy import some_taus
from qrbench.report.figures.palette import Palette
from qrbench.report.tables.cells import Cell, Key, cells_of
from qrbench.report.tables.numbers import Style

_MOST_PANELS = 4  # across. With more combinations of the other keys, they are averaged
_MOST_TICKS = 7


def along_factors(run: Run, palette: Palette) -> Iterator[Chart]:
    """A key with two values is drawn along only if none has more."""
    numeric = {
        key: own
        for key, own in run.config.grid.items()
        if len(own) > 1 and all(type(each) in (int, float) for each in own)
    }
    if not numeric:
        return
    cells = {key: cell for key, cell in cells_of(run).items() if cell.reps}
    points = factors_of(run.config)
    present = {key.metric for key in cells}
    metrics = [
        name
        for name in dict.fromkeys(name for table in run.config.tables for name in table.metrics)
        if name in present
    ]
    for factor in [key for key, own in numeric.items() if len(own) > 2] or numeric:
        for metric in metrics:
            yield _chart(
                run,
                palette,
                {key: cell for key, cell in cells.items() if key.metric == metric},
                points,
                factor,
            )


def _chart(
    run: Run, palette: Palette, cells: dict[Key, Cell], points: dict[str, Point], factor: str
) -> Chart:
    panels = {name: _others(point, factor) for name, point in points.items()}
    averaged = len(set(panels.values())) > _MOST_PANELS
    panels = dict.fromkeys(panels, "") if averaged else panels
    metric = next(iter(cells)).metric
    titles = list(dict.fromkeys(panels.values()))
    taus = some_taus(run, next(iter(points)))
    lines: dict[tuple, dict[float, list[Cell]]] = defaultdict(lambda: defaultdict(list))
    for key, cell in cells.items():
        lines[key.tau, panels[key.scenario], key.method][points[key.scenario][factor]].append(cell)
    looks = {label: palette.look(run, label) for label in dict.fromkeys(key.method for key in cells)}
    shape = (len(taus), len(titles)) if len(titles) > 1 else (1, len(taus))
    figure, axes = grid(
        *shape,
        max(2.5, 0.22 * len(looks) / shape[0]),
        sharex=True,
        sharey="row" if metric != "coverage" else False,
    )
    heading = Style.suiting(metric, [1.0]).heading
    values = sorted(run.config.grid[factor])
    for (tau, title), panel in zip(
        [(tau, title) for tau in taus for title in titles], axes.flat, strict=True
    ):
        for label, look in looks.items():
            _line(panel, lines.get((tau, title, label), {}), look)
        if metric == "coverage":
            panel.axhline(tau, color=GREY, linewidth=0.8)
        levels = {entry.others.get("level") for entry in run.config.methods.values()} - {None}
        for level in levels if metric == "ci_coverage" else ():
            panel.axhline(level, color=GREY, linewidth=0.8)
        panel.set_title(short(title) if title else f"τ = {tau:g}", fontsize=8)
        if panel.get_subplotspec().is_first_col():
            panel.set_ylabel(f"{short(heading)}, τ = {tau:g}" if title else short(heading))
    if values[0] > 0 and values[-1] > 8 * values[0]:
        logarithmic(axes[0, 0], "x")
    if len(values) <= _MOST_TICKS:
        axes[0, 0].set_xticks(values, [*map(label_of, values)])
    for panel in axes[-1]:
        panel.set_xlabel(short(factor))
    legend(figure, looks)
    caption = (
        f"{heading} along {factor}, with two standard errors"
        + ", averaged over the grid's other keys" * averaged
    )
    return Chart(f"{metric}-along-{factor}", f"{caption}.", figure)


def _others(point: Point, factor: str) -> str:
    named = (f"{key}={label_of(value)}" for key, value in point.items() if key not in (factor, "scenario"))
    return ", ".join(filter(None, [point["scenario"], *named]))


def _line(axes: Any, cells: dict[float, list[Cell]], look: dict[str, Any]) -> None:
    x = sorted(cells)
    means = np.array([np.mean([cell.mean for cell in cells[at]]) for at in x])
    errors = [2 * np.linalg.norm([cell.se for cell in cells[at]]) / len(cells[at]) for at in x]
    finite = np.isfinite(means)
    axes.errorbar(
        x, np.where(finite, means, np.nan), np.nan_to_num(errors) * finite, linewidth=1, markersize=4, **look
    )
