"""The report's figures, drawn from stored runs alone."""

from collections.abc import Iterator

from qrbench.display.charts import Chart
from qrbench.experiment.storage.store import Run
from qrbench.report.figures import accuracy, agreement, curves, factors, scaling
from qrbench.report.figures.palette import Palette
from qrbench.report.papers.verdicts import Comparison

_MOST_SCENARIOS = 6  # With more scenarios than this, they do not each get figures of their own.


def charts_of(run: Run, comparisons: list[Comparison], palette: Palette) -> Iterator[Chart]:
    yield from curves.stored_figures(run, palette)
    yield from agreement.by_method(run, comparisons, palette)
    yield from scaling.time_against_size(run, palette)
    yield from factors.along_factors(run, palette)
    if not (run.config.benchmark.min_time or len(run.config.scenarios) > _MOST_SCENARIOS):
        yield from accuracy.spreads(run, palette)
        yield from accuracy.against_time(run, palette)
