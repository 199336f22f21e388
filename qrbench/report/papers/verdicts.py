"""A verdict on each published cell that a run has a counterpart of."""

import math
from dataclasses import dataclass

from qrbench.experiment.config.catalogue import describe
from qrbench.experiment.storage.store import Run
from qrbench.report.papers.published import Published, published_for
from qrbench.report.papers.waivers import covers
from qrbench.report.tables.cells import Cell, cells_of

MATCH = "match"
NEAR = "near"
DIFFERS = "differs"
NOT_COMPARABLE = "not comparable"
VERDICTS = (MATCH, NEAR, DIFFERS, NOT_COMPARABLE)
STANDARD_ERRORS = 3  # A match lies within this many standard errors of the published value.
NEAR_SHARE = 0.10  # A cell that is no match is near if it lies within this share of the published value.
_USUAL_REPS = 20  # assumed where a paper gives no number, as in its other studies


@dataclass(frozen=True)
class Comparison:
    """Our cell beside the published one.

    `reason` says why a cell is not comparable, or why it is known to differ.
    """

    published: Published
    cell: Cell
    verdict: str
    reason: str = ""

    @property
    def paper_reps(self) -> int:
        return self.published.reps or _USUAL_REPS

    @property
    def tolerance(self) -> float:
        """How far ours may lie from the published value, and still match."""
        if self.verdict == NOT_COMPARABLE:
            return math.nan
        return STANDARD_ERRORS * standard_error(self.published, self.cell)

    @property
    def is_loose(self) -> bool:
        """A match that only its wide tolerance makes one."""
        distance = abs(self.cell.mean - self.published.value)
        return self.verdict == MATCH and distance > NEAR_SHARE * abs(self.published.value)

    @property
    def reading(self) -> str:
        """Any reading of the paper that a match rests on, and that was taken from the cell's own table."""
        return self.published.reading if self.verdict == MATCH else ""


def standard_error(published: Published, cell: Cell) -> float:
    """The standard error of our mean less the published one.

    A side without a spread borrows the other's.
    """
    reps = published.reps or _USUAL_REPS
    theirs = published.sd(reps)
    ours = cell.sd
    metric = describe(published.key.metric)
    if ours == 0 and metric and metric.is_rate:  # A few replications often all cover, or all miss.
        ours = math.sqrt(max(published.value * (1 - published.value), 0))
    if math.isnan(theirs):
        theirs = ours
    if math.isnan(ours):
        ours = theirs
    return math.sqrt(ours**2 / cell.reps + theirs**2 / reps + published.rounding**2)


def judge(published: Published, cell: Cell) -> Comparison:
    if published.key.metric == "seconds":
        return Comparison(published, cell, NOT_COMPARABLE, "The paper's times are from other hardware.")
    if published.reps == 1:
        return Comparison(published, cell, NOT_COMPARABLE, "The paper shows a single random draw.")
    if not (cell.reps or cell.failed or cell.skipped):
        return Comparison(published, cell, NOT_COMPARABLE, "This metric does not apply to our method.")
    if not cell.reps or (cell.reps == 1 and not published.spread):
        return Comparison(published, cell, NOT_COMPARABLE, "This run has too few fits to tell.")
    distance = abs(cell.mean - published.value)
    if distance <= STANDARD_ERRORS * standard_error(published, cell):
        return Comparison(published, cell, MATCH)
    if distance <= NEAR_SHARE * abs(published.value):
        return Comparison(published, cell, NEAR)
    return Comparison(published, cell, DIFFERS)


def compare(run: Run) -> list[Comparison]:
    wanted = published_for(run)
    if not wanted:
        return []
    cells = cells_of(run)
    changes = run.manifest.get("changed_from_shipped")
    comparisons = []
    for published in wanted:
        if published.key not in cells:
            continue
        comparison = judge(published, cells[published.key])
        if changes and comparison.verdict != NOT_COMPARABLE:
            original = "its config file" if published.is_users else "the shipped config"
            reason = f"The run differs from {original} in {', '.join(changes)}."
            comparison = Comparison(published, comparison.cell, NOT_COMPARABLE, reason)
        elif comparison.verdict == DIFFERS:
            known = (entry.reason for entry in run.config.known_differences if covers(entry, published.key))
            comparison = Comparison(published, comparison.cell, DIFFERS, next(known, ""))
        comparisons.append(comparison)
    return comparisons
