"""`qrbench table --out`: a LaTeX file for each table, for a manuscript to input."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from qrbench.display import latex
from qrbench.display.table import Table
from qrbench.errors import InputError
from qrbench.experiment.storage.store import Run
from qrbench.report.papers.comparison import comparison_tables
from qrbench.report.papers.verdicts import compare
from qrbench.report.tables.layout import tables_of
from qrbench.system.files import write_atomically

_FIRST_LINE = b"% Made by qrbench table, which will overwrite it. Needs \\usepackage{booktabs,graphicx}"


def write_tables(runs: Sequence[Run], folder: Path, with_papers: bool, spread: str | None) -> list[Path]:
    """Write all the files or none, and return their paths."""
    contents: dict[Path, str] = {}
    runs_by_name: dict[str, Run] = {}  # in lower case, since some file systems tell no other case from it
    for run in runs:
        for table in _tables(run, with_papers, spread):
            name = re.sub(r"[:.]", "-", table.label.removeprefix("tab:")).strip("-") + ".tex"
            if name.lower() in runs_by_name:
                other = runs_by_name[name.lower()]
                raise InputError(
                    f"A table of {other.name} and one of {run.name} would both be {name}. "
                    "Give each its own label, or each run its own folder."
                )
            runs_by_name[name.lower()] = run
            contents[folder / name] = latex.floating_table(table)
    if not contents:
        raise InputError(
            "No published table mirrors these runs." if with_papers else "These runs have no tables."
        )
    for path in contents:
        if path.exists() and not (path.is_file() and path.read_bytes().startswith(_FIRST_LINE)):
            raise InputError(
                f"{path} was not made by qrbench, and would be overwritten. Choose another folder."
            )
    folder.mkdir(parents=True, exist_ok=True)
    for path, content in contents.items():
        write_atomically(path, _FIRST_LINE + f"\n{content}\n".encode())
    return list(contents)


def _tables(run: Run, with_papers: bool, spread: str | None) -> list[Table]:
    """A table without a title has the run's for its caption."""
    if with_papers:
        tables = comparison_tables(run, compare(run), spread, with_advice=False)
    else:
        tables = tables_of(run, spread, with_advice=False)
    notes = [f"This is a {run.unfinished}."] if run.unfinished else []
    caption = run.config.title or run.name
    return [replace(table, title=table.title or caption, notes=[*table.notes, *notes]) for table in tables]
