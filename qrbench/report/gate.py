"""`qrbench check`: what in a run should stop a build, and what in its config is out of date."""

import math
from collections.abc import Iterator

from scipy.special import stdtrit

from qrbench.experiment.storage.store import Run
from qrbench.report.claims.judging import surprises
from qrbench.report.papers.published import published_for
from qrbench.report.papers.verdicts import DIFFERS, NEAR_SHARE, NOT_COMPARABLE, Comparison, compare
from qrbench.report.papers.waivers import FALSE_ALARM, as_entry, covers, key_of, least_spread, moved_from
from qrbench.report.tables.cells import Key, describe_place


def objections(run: Run) -> Iterator[str]:
    """A line for each group of bad fits, turned verdict, and cell that differs with no reason or has moved."""
    comparisons = [comparison for comparison in compare(run) if comparison.verdict != NOT_COMPARABLE]
    yield from _bad_fits(run, mirrors_paper=bool(comparisons))
    yield from surprises(run)
    for comparison in comparisons:
        published = comparison.published
        cell = comparison.cell
        ours = f"{describe_place(run, published.key)}: ours is {cell.mean:.4g}"
        for recorded in moved_from(run, published.key, cell):
            yield f"{ours}, but known_differences records {recorded:.4g}."
        if comparison.verdict == DIFFERS and not comparison.reason and not could_be_noise(comparison):
            table = "the paper" if published.is_users else f"Table {published.table}"
            yield (
                f"{ours}, and {table} has {published.mean}. It is not under known_differences, "
                f"where it would be {as_entry(published.key, cell)}"
            )


def _bad_fits(run: Run, mirrors_paper: bool) -> Iterator[str]:
    """Failed fits. A paper's cell must not rest on an exact fit that lacks its certificate, either."""
    records = run.records
    bad = records["status"] == "failed"
    if mirrors_paper and "gap" in records:
        bad |= (records["status"] == "not_converged") & records["gap"].notna()
    groups = records[bad].groupby(["scenario", "method", "tau", "status"], sort=False)
    for (scenario, method, tau, status), fits in groups:
        place = describe_place(run, Key(scenario, method, tau, ""))
        first = fits.iloc[0]
        outcome = "failed" if status == "failed" else "did not converge"
        yield f"{place}: {len(fits)} {outcome}, first in replication {first['rep']}: {first['message']}"


def could_be_noise(comparison: Comparison) -> bool:
    """Whether a run shorter than the paper's leaves it open that the full run would be near.

    A few replications can show a spread far too small, so this takes the larger of the two sides', or
    Student's t where there is only ours.
    """
    published = comparison.published
    cell = comparison.cell
    reps = comparison.paper_reps
    if cell.reps >= reps:
        return False
    spreads = (least_spread(published.key.metric), cell.sd, published.sd(reps))
    sd = max(value for value in spreads if not math.isnan(value))
    degrees_of_freedom = reps - 1 if published.spread else cell.reps - 1
    critical = -stdtrit(degrees_of_freedom, FALSE_ALARM / 2)
    excess = abs(cell.mean - published.value) - NEAR_SHARE * abs(published.value)
    return excess <= critical * sd * math.sqrt(1 / cell.reps + 1 / reps)


def remarks(run: Run) -> Iterator[str]:
    """A line for each known difference that has nothing left to cover, or no bound.

    A cell that differs from a user's own value, but passes because the run is short, gets one too.
    """
    comparisons = {comparison.published.key: comparison for comparison in compare(run)}
    published = [cell.key for cell in published_for(run)]

    for key, comparison in comparisons.items():
        is_unexplained = comparison.verdict == DIFFERS and not comparison.reason
        if comparison.published.is_users and is_unexplained and could_be_noise(comparison):
            yield (
                f"{describe_place(run, key)}: it differs, but that fails only a run with the paper's "
                f"{comparison.paper_reps} replications."
            )

    def may_differ(key: Key) -> bool:
        comparison = comparisons.get(key)
        if comparison is None or run.manifest.get("changed_from_shipped"):  # this run cannot tell
            return key in published
        return comparison.verdict == DIFFERS or comparison.cell.reps < comparison.paper_reps

    for index, entry in enumerate(run.config.known_differences):
        name = f"{run.name}: known_differences[{index}]"
        if not any(may_differ(key) for key in published if covers(entry, key)):
            yield f"{name} has nothing left to cover: none of its cells differs. Remove it."
        elif not entry.cells:
            yield f'{name} has no bound, so any value passes. List its "cells" with our values.'
        else:
            for key in map(key_of, entry.cells):
                if not may_differ(key):
                    yield f"{describe_place(run, key)}: it does not differ. Remove it from known_differences."
