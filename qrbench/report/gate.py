"""`qrbench check`: what in a run should stop a build."""

import math
from collections.abc import Iterator

from scipy.special import stdtrit

from qrbench.experiment.catalogue import describe
from qrbench.experiment.store import Run
from qrbench.report.cells import Key
from qrbench.report.verdicts import DIFFERS, NEAR_SHARE, Comparison, compare

_FALSE_ALARM = 1e-6  # for one cell of a short run, so about one run in a thousand over all the papers


def objections(run: Run) -> Iterator[str]:
    """A line for each group of failed fits, and for each cell that differs with no reason on record."""
    failed = run.records[run.records["status"] == "failed"]
    for (scenario, method, tau), fits in failed.groupby(["scenario", "method", "tau"], sort=False):
        place, first = _place(run, Key(scenario, method, tau, "")), fits.iloc[0]
        yield f"{place}: {len(fits)} failed, first in replication {first['rep']}: {first['message']}"
    for comparison in compare(run):
        if comparison.verdict == DIFFERS and not comparison.reason and not could_be_noise(comparison):
            published = comparison.published
            yield (
                f"{_place(run, published.key)}: ours is {comparison.cell.mean:.4g}, and Table "
                f"{published.table} has {published.mean}. It is not under known_differences."
            )


def could_be_noise(comparison: Comparison) -> bool:
    """Whether a run shorter than the paper's leaves it open that the full run would be near.

    A few replications can show a spread far too small, so this takes the larger of the two sides', or
    Student's t where there is only ours.
    """
    published, cell, reps = comparison.published, comparison.cell, comparison.paper_reps
    if cell.reps >= reps:
        return False
    metric = describe(published.key.metric)
    floor = 0.5 if metric and metric.decimals is not None else 0.0  # counts often agree by chance
    sd = max(value for value in (floor, cell.sd, published.sd(reps)) if not math.isnan(value))
    allowed = -stdtrit(reps - 1 if published.spread else cell.reps - 1, _FALSE_ALARM / 2)
    excess = abs(cell.mean - published.value) - NEAR_SHARE * abs(published.value)
    return excess <= allowed * sd * math.sqrt(1 / cell.reps + 1 / reps)


def _place(run: Run, key: Key) -> str:
    return ", ".join(filter(None, [run.name, key.scenario, key.method, f"τ = {key.tau:g}", key.metric]))
