"""The output of `qrbench table`, in each format."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from qrbench.display import latex, text
from qrbench.display.formats import WRITERS, as_csv, as_json
from qrbench.experiment.storage.store import Run
from qrbench.report.papers.comparison import comparison_tables, counts_by_paper
from qrbench.report.papers.verdicts import Comparison, compare
from qrbench.report.ranking.summary import standings_if_any
from qrbench.report.tables.cells import cells_of
from qrbench.report.tables.layout import tables_of

_COLUMNS = ["experiment", "scenario", "method", "tau", "metric", "mean", "sd", "reps"]


def render(runs: Sequence[Run], form: str, with_papers: bool = False, spread: str | None = None) -> str:
    """`spread` overrides what the brackets hold. In CSV, "se" adds a column."""
    if form in WRITERS:
        return _document(runs, WRITERS[form], with_papers, spread)
    rows = [row for run in runs for row in _rows(run, with_papers)]
    if form == "json":
        return as_json(rows)
    frame = pd.DataFrame(
        rows,
        columns=_COLUMNS + ["published", "verdict"] * with_papers + ["se"] * (spread == "se"),
    )
    return as_csv(frame)


def title_of(run: Run) -> str:
    name = f"{run.name} ({run.unfinished})" if run.unfinished else run.name
    return f"{name}: {run.config.title}" if run.config.title else name


def _document(runs: Sequence[Run], writer: Any, with_papers: bool, spread: str | None) -> str:
    parts = ["% Needs \\usepackage{booktabs,graphicx}"] if writer is latex else []
    everything: list[Comparison] = []
    for run in runs:
        comparisons = compare(run) if with_papers else []
        everything += comparisons
        if not with_papers:
            body = [
                *map(writer.table, tables_of(run, spread)),
                writer.notes([*run.cautions, *run.config.notes]),
            ]
            if writer is text and (ranked := standings_if_any(run)):
                body.append(text.table(ranked.table()))
        elif comparisons:
            body = [
                *map(writer.table, comparison_tables(run, comparisons, spread)),
                writer.notes(run.config.notes),
            ]
        else:
            body = [writer.notes(["No published table mirrors this run."])]
        parts += [writer.heading(title_of(run)), *body]
    if everything:
        parts += [writer.heading("All runs"), writer.table(counts_by_paper(everything))]
    return "\n\n".join(filter(None, parts)) + "\n"


def _rows(run: Run, with_papers: bool) -> list[dict[str, Any]]:
    """A row for each cell that has values, or that a table shows and that lacks them for want of fits."""
    compared = {comparison.published.key: comparison for comparison in compare(run)} if with_papers else {}
    rows = []
    for key, cell in cells_of(run).items():
        if not (
            cell.reps or key in compared or (run.config.shows(key.metric) and (cell.failed or cell.skipped))
        ):
            continue
        row = {"experiment": run.name, **key._asdict(), "mean": cell.mean, "sd": cell.sd, "reps": cell.reps}
        row |= {
            "se": cell.se,
            "not_converged": cell.not_converged,
            "failed": cell.failed,
            "skipped": cell.skipped,
        }
        row["partial"] = bool(run.unfinished)
        if with_papers:
            found = compared.get(key)
            row |= {"published": found and found.published.value, "verdict": found and found.verdict}
            row |= {"reason": found and found.reason, "tolerance": found and found.tolerance}
            row |= {"loose": found and found.is_loose, "reading": found and found.reading}
        rows.append(row)
    return rows
