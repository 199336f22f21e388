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
    """`spread` overrides what the brackets hold. In CSV, "se" adds a column, and "iqr" or a table of medians two."""
    if form in WRITERS:
        return _document(runs, WRITERS[form], with_papers, spread)
    rows = [row for run in runs for row in _rows(run, with_papers)]
    if form == "json":
        return as_json(rows)
    columns = list(_COLUMNS)
    if with_papers:
        columns += ["published", "verdict"]
    if spread == "se":
        columns.append("se")
    if spread == "iqr" or any(table.statistic == "median" for run in runs for table in run.config.tables):
        columns += ["median", "iqr"]
    return as_csv(pd.DataFrame(rows, columns=columns))


def title_of(run: Run) -> str:
    name = f"{run.name} ({run.unfinished})" if run.unfinished else run.name
    return f"{name}: {run.config.title}" if run.config.title else name


def _document(runs: Sequence[Run], writer: Any, with_papers: bool, spread: str | None) -> str:
    parts = ["% Needs \\usepackage{booktabs,graphicx}"] if writer is latex else []
    all_comparisons: list[Comparison] = []
    for run in runs:
        comparisons = compare(run) if with_papers else []
        all_comparisons += comparisons
        if not with_papers:
            body = [writer.table(table) for table in tables_of(run, spread)]
            body.append(writer.notes([*run.cautions, *run.config.notes]))
            if writer is text:
                standings = standings_if_any(run)
                if standings:
                    body.append(text.table(standings.table()))
        elif comparisons:
            body = [writer.table(table) for table in comparison_tables(run, comparisons, spread)]
            body.append(writer.notes(run.config.notes))
        else:
            body = [writer.notes(["No published table mirrors this run."])]
        parts += [writer.heading(title_of(run)), *body]
    if all_comparisons:
        parts += [writer.heading("All runs"), writer.table(counts_by_paper(all_comparisons, runs))]
    return "\n\n".join(filter(None, parts)) + "\n"


def _rows(run: Run, with_papers: bool) -> list[dict[str, Any]]:
    """A row for each cell that has values, or that a table shows and that lacks them for want of fits."""
    compared = {}
    if with_papers:
        compared = {comparison.published.key: comparison for comparison in compare(run)}
    rows = []
    for key, cell in cells_of(run).items():
        lacks_fits = cell.failed or cell.skipped
        if not (cell.reps or key in compared or (lacks_fits and run.config.shows(key.metric))):
            continue
        row = {
            "experiment": run.name,
            **key._asdict(),
            "mean": cell.mean,
            "sd": cell.sd,
            "reps": cell.reps,
            "se": cell.se,
            "not_converged": cell.not_converged,
            "failed": cell.failed,
            "skipped": cell.skipped,
            "partial": bool(run.unfinished),
            "median": cell.median,
            "iqr": cell.iqr,
        }
        if with_papers:
            row |= _paper_fields(compared.get(key))
        rows.append(row)
    return rows


def _paper_fields(comparison: Comparison | None) -> dict[str, Any]:
    if comparison is None:
        return dict.fromkeys(["published", "verdict", "reason", "tolerance", "loose", "reading"])
    return {
        "published": comparison.published.value,
        "verdict": comparison.verdict,
        "reason": comparison.reason,
        "tolerance": comparison.tolerance,
        "loose": comparison.is_loose,
        "reading": comparison.reading,
    }
