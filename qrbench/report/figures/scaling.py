"""Time against the size of the problem, for runs whose scenarios differ in size."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from qrbench.display.charts import Chart, grid, legend, logarithmic, short
from qrbench.experiment.storage.store import Run
from qrbench.report.figures.palette import Palette
from qrbench.report.tables.cells import POOLED, Key, cells_of


def time_against_size(run: Run, palette: Palette) -> Iterator[Chart]:
    """Time depends on both rows and columns, so the problems are listed, not put on one numeric axis."""
    shapes = {
        name: (entry.others["train"], entry.others.get("predictors"))
        for name, entry in run.config.scenarios.items()
        if "model" in entry.others
    }
    row_counts = {rows for rows, _ in shapes.values()}
    if len(row_counts) < 3 or run.config.grid or not run.config.shows("seconds"):
        return
    cells = cells_of(run, pool_taus=True)
    names = list(shapes)
    widths = [predictors for _, predictors in shapes.values()]
    # Neighbouring problems with the same number of predictors are joined by a line.
    series = [list(group) for _, group in groupby(range(len(names)), key=lambda at: widths[at])]
    figure, axes = grid(1, 1, 4.2, measured=True)
    panel = axes[0, 0]
    looks = {}
    for label in run.config.methods:
        time_cells = [cells.get(Key(name, label, POOLED, "seconds")) for name in names]
        times = np.array([1e3 * cell.mean if cell else np.nan for cell in time_cells])
        if not np.isnan(times).all():
            looks[label] = palette.look(run, label)
            for places in series:
                panel.plot(places, times[places], linewidth=0.9, markersize=5, **looks[label])
    if looks:
        logarithmic(panel, "y")
        panel.set_xticks(range(len(names)), [short(name) for name in names], rotation=30, ha="right")
        panel.set(ylabel="Time of a fit (ms)")
        legend(figure, looks)
        caption = "Time against problem size. A line joins problems that differ only in their rows."
        yield Chart("time-size", caption, figure)
