"""The figures that a config asks for, from the curves in figures.json."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from qrbench.display.charts import GREY, Chart, grid, legend, short
from qrbench.experiment.storage.store import Run
from qrbench.report.figures.palette import Palette

_DASHES = ("-", "--", ":", "-.")
_LABELLED = 8  # curves of a path that get their names


def stored_figures(run: Run, palette: Palette) -> Iterator[Chart]:
    for number, stored in enumerate(run.figures, 1):
        panels = stored["panels"]
        if stored["kind"] == "coefficients":
            figure = _bars(run, panels, palette)
        else:
            columns = stored["columns"]
            figure, axes = grid(len(panels) // columns, columns, 2.9)
            for panel, subplot in zip(panels, axes.flat, strict=True):
                colour = palette.colour(run, panel["method"]) if panel["method"] else GREY
                _lines(subplot, panel, colour)
        yield Chart(f"figure-{number}", stored["title"], figure)


def _lines(axes: Any, panel: dict[str, Any], colour: str) -> None:
    series = panel["series"]
    x = panel["x"]
    has_legend = not panel["method"] and len(series) > 1
    width = 1.0 if len(series) > 4 else 1.6
    for index, (name, values) in enumerate(series.items()):
        dashes = _DASHES[index % len(_DASHES)] if has_legend else "-"
        axes.plot(x, values, dashes, color=colour, linewidth=width, label=name)
    axes.set(title=short(panel["title"]), xlabel=panel["x_label"], ylabel=panel["y_label"])
    if x[0] > x[-1]:  # a penalty falls from left to right, as the model grows
        axes.invert_xaxis()
    if has_legend:
        axes.legend()
    elif len(series) > 1:
        _name_ends(axes, x[-1], {name: values[-1] for name, values in series.items()})


def _name_ends(axes: Any, x: float, ends: dict[str, float]) -> None:
    """Name the largest curves, leaving out any name that would overprint another."""
    room = 0.05 * np.ptp(axes.get_ylim())
    placed: list[float] = []
    for name in sorted(ends, key=lambda name: -abs(ends[name]))[:_LABELLED]:
        if abs(ends[name]) > room and all(abs(ends[name] - other) > room for other in placed):
            placed.append(ends[name])
            axes.annotate(
                short(name), (x, ends[name]), (3, 0), textcoords="offset points", va="center", fontsize=8
            )


def _bars(run: Run, panels: list[dict[str, Any]], palette: Palette) -> Any:
    """A panel for each τ, with a row for each predictor and a mark for each method."""
    names = panels[0]["x"]
    figure, axes = grid(1, len(panels), 1 + 0.24 * len(names), sharex=True, sharey=True)
    for panel, subplot in zip(panels, axes.flat, strict=True):
        subplot.axvline(0, color=GREY, linewidth=0.8)
        for index, (label, values) in enumerate(panel["series"].items()):
            rows = np.arange(len(names)) + 0.6 * ((index + 0.5) / len(panel["series"]) - 0.5)
            look = palette.look(run, label)
            subplot.hlines(rows, 0, values, color=look["color"], linewidth=1)
            nonzero = np.where(np.equal(values, 0), np.nan, values)
            subplot.plot(nonzero, rows, linestyle="none", markersize=4, **look)
        subplot.set(title=panel["title"], xlabel=panel["y_label"])
    axes[0, 0].set_yticks(range(len(names)), [short(name) for name in names])
    axes[0, 0].invert_yaxis()
    legend(figure, {label: palette.look(run, label) for label in panels[0]["series"]})
    return figure
