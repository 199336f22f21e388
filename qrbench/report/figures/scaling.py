"""Time against the size of the problem, for runs whose scenarios differ in size."""

from collections.abc import Iterator

from qrbench.experiment.store import Run
from qrbench.report.cells import POOLED, Key, cells_of
from qrbench.report.figures.style import Chart, Palette, grid, legend, logarithmic, short


def time_against_size(run: Run, palette: Palette) -> Iterator[Chart]:
    """Time depends on both rows and columns, so the sizes are listed in order, not put on one axis."""
    sizes = {
        name: (entry.others.get("predictors") or 1) * entry.others["train"]
        for name, entry in run.config.scenarios.items()
        if "model" in entry.others
    }
    if len(set(sizes.values())) < 3 or not run.config.shows("seconds"):
        return
    cells, scenarios = cells_of(run, pool_taus=True), sorted(sizes, key=lambda name: sizes[name])
    figure, axes = grid(1, 1, 4.2)
    panel, looks = axes[0, 0], {}
    for label in run.config.methods:
        found = {at: cells.get(Key(name, label, POOLED, "seconds")) for at, name in enumerate(scenarios)}
        times = {at: 1e3 * cell.mean for at, cell in found.items() if cell and cell.reps}
        if times:
            looks[label] = palette.look(run, label)
            panel.plot(list(times), list(times.values()), linewidth=0.9, markersize=5, **looks[label])
    if looks:
        logarithmic(panel, "y")
        panel.set_xticks(range(len(scenarios)), [short(name) for name in scenarios], rotation=30, ha="right")
        panel.set(xlabel="Problems, by the size of X", ylabel="Time of a fit (ms)")
        legend(figure, looks)
        yield Chart("time-size", "Time against problem size, averaged over replications and τ.", figure)
