"""A table in a form that every output format can draw."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

BEST = "best"
TIED = "tied"


class WithLatex(str):
    """Text that has a form of its own in LaTeX. Whatever is made from it is plain text again."""

    latex: str = ""

    @classmethod
    def of(cls, text: str, latex: str) -> "WithLatex":
        made = cls(text)
        made.latex = latex
        return made


class Entry(NamedTuple):
    """The text of one place in a table, and its `mark` from the ranking."""

    text: str
    mark: str = ""


@dataclass(frozen=True)
class Table:
    """A table to print, in any format.

    `blocks` are groups of rows. The first `stubs` columns label a row; the others hold numbers.
    `levels` has the heading of each of those in parts, from the widest to the narrowest, for a format whose headings
    can span columns. `label` is the name that a manuscript refers to it by.
    """

    title: str
    header: list[str]
    stubs: int
    blocks: list[list[list[Entry]]]
    legend: str
    notes: list[str]
    tie_tests: str = "paired t and sign tests"
    levels: Sequence[Sequence[str]] = ()
    label: str = ""

    @property
    def rows(self) -> list[list[Entry]]:
        return [row for block in self.blocks for row in block]

    def footnotes(self, best: str, tied: str) -> list[str]:
        """The legend and the notes. `best` and `tied` are how a format shows those marks."""
        marks = {entry.mark for row in self.rows for entry in row}
        key = ""
        if BEST in marks:
            key += f" {best} best."
        if TIED in marks:
            key += f" {tied} cannot be told from the best ({self.tie_tests}, 5%)."
        legend = self.legend + key
        if isinstance(self.legend, WithLatex):
            legend = WithLatex.of(legend, self.legend.latex + key.replace("%", r"\%"))
        return [line for line in (legend, *self.notes) if line]
