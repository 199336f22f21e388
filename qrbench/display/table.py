"""A table in a form that every output format can draw."""

from dataclasses import dataclass
from typing import NamedTuple

BEST = "best"
TIED = "tied"


class Entry(NamedTuple):
    """The text of one place in a table, and its `mark` from the ranking."""

    text: str
    mark: str = ""


@dataclass(frozen=True)
class Table:
    """A table to print, in any format.

    `blocks` are groups of rows. The first `stubs` columns label a row; the others hold numbers.
    """

    title: str
    header: list[str]
    stubs: int
    blocks: list[list[list[Entry]]]
    legend: str
    notes: list[str]
    tie_tests: str = "paired t and sign tests"

    @property
    def rows(self) -> list[list[Entry]]:
        return [row for block in self.blocks for row in block]

    def footnotes(self, best: str, tied: str) -> list[str]:
        """The legend and the notes. `best` and `tied` are how a format shows those marks."""
        marks = {entry.mark for row in self.rows for entry in row}
        legend = self.legend
        if BEST in marks:
            legend += f" {best} best."
        if TIED in marks:
            legend += f" {tied} cannot be told from the best ({self.tie_tests}, 5%)."
        return [line for line in (legend, *self.notes) if line]
