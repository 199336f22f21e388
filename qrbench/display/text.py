"""Tables for a terminal."""

import textwrap

from tabulate import SEPARATING_LINE, tabulate

from qrbench.display.table import BEST, TIED, Table

WIDTH = 100
_SIGNS = {BEST: "*", TIED: "~"}


def plain(text: str) -> str:
    """One line, without the control characters that a terminal would obey."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return " ".join(printable.split())


def heading(text: str) -> str:
    lines = textwrap.wrap(plain(text), WIDTH)
    return "\n".join([*lines, "=" * max(map(len, lines))])


def notes(texts: list[str]) -> str:
    return "\n".join(textwrap.fill(plain(text), WIDTH, subsequent_indent="  ") for text in texts)


def table(table: Table) -> str:
    """A table that is too wide continues below, with its row labels repeated."""
    parts = []
    columns: list[int] = []
    for column in range(table.stubs, len(table.header)):
        if columns and _width(_draw(table, [*columns, column])) > WIDTH:
            parts.append(_draw(table, columns))
            columns = []
        columns.append(column)
    body = "\n\n".join([*parts, _draw(table, columns)])
    return "\n".join(filter(None, [notes([table.title]), body, notes(table.footnotes("*", "~"))]))


def _width(text: str) -> int:
    return max(map(len, text.splitlines()))


def _draw(table: Table, columns: list[int]) -> str:
    columns = [*range(table.stubs), *columns]
    rows: list = []
    for block in table.blocks:
        if rows and len(table.rows) > len(table.blocks):
            rows.append(SEPARATING_LINE)
        for row in block:
            rows.append([plain(row[at].text) + _SIGNS.get(row[at].mark, "") for at in columns])
    header = [plain(table.header[at]) for at in columns]
    lines = tabulate(rows, header, disable_numparse=True).splitlines()
    return "\n".join(line.rstrip() for line in lines)
