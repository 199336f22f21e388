"""Tables in GitHub's Markdown."""

import re

from tabulate import tabulate

from qrbench.display.table import BEST, TIED, Entry, Table
from qrbench.display.text import plain

_WRAPPERS = {BEST: "**", TIED: "*"}


def escape(text: str) -> str:
    text = plain(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"([\\`*_\[\]|~$#])", r"\\\1", text)


def heading(text: str) -> str:
    return f"## {escape(text)}"


def notes(texts: list[str]) -> str:
    # A leading "-", "+" or "1." would start a list of its own.
    return "\n".join("- " + re.sub(r"^(\d*)([-+.)])(?= |-)", r"\1\\\2", escape(text)) for text in texts)


def _entry(entry: Entry) -> str:
    wrapper = _WRAPPERS.get(entry.mark, "")
    return f"{wrapper}{escape(entry.text)}{wrapper}"


def table(table: Table) -> str:
    header = [escape(text) for text in table.header]
    rows = [[_entry(entry) for entry in row] for row in table.rows]
    alignment = ["left"] * table.stubs + ["right"] * (len(table.header) - table.stubs)
    body = tabulate(rows, header, tablefmt="pipe", disable_numparse=True, colalign=alignment)
    title = f"### {escape(table.title)}" if table.title else ""
    return "\n\n".join(filter(None, [title, body, notes(table.footnotes("Bold:", "Italic:"))]))
