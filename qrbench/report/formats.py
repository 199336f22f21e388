"""The output of `qrbench table`, in each format."""

import json
import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from qrbench.experiment.records import spreadsheet_safe
from qrbench.experiment.store import Run
from qrbench.report import latex, markdown, text
from qrbench.report.cells import cells_of
from qrbench.report.tables import tables_of

_WRITERS: dict[str, Any] = {"text": text, "markdown": markdown, "latex": latex}
_COLUMNS = ["experiment", "scenario", "method", "tau", "metric", "mean", "sd", "reps"]


def render(runs: Sequence[Run], form: str) -> str:
    if form == "csv":
        frame = pd.DataFrame([row for run in runs for row in _rows(run)], columns=_COLUMNS)
        return spreadsheet_safe(frame).to_csv(index=False, lineterminator="\n")
    if form == "json":
        rows = [{name: _json(value) for name, value in row.items()} for run in runs for row in _rows(run)]
        return json.dumps(rows, indent=1, ensure_ascii=False) + "\n"
    writer = _WRITERS[form]
    parts = ["% Needs \\usepackage{booktabs,graphicx}"] if form == "latex" else []
    for run in runs:
        parts += [
            writer.heading(title_of(run)),
            *map(writer.table, tables_of(run)),
            writer.notes(run.config.notes),
        ]
    return "\n\n".join(filter(None, parts)) + "\n"


def title_of(run: Run) -> str:
    return f"{run.name}: {run.config.title}" if run.config.title else run.name


def _rows(run: Run) -> list[dict[str, Any]]:
    """A row for each cell that has values, or that a table shows and that lacks them for want of fits."""
    shown = {name for table in run.config.tables for name in table.metrics}
    return [
        {"experiment": run.name, **key._asdict(), "mean": cell.mean, "sd": cell.sd, "reps": cell.reps}
        | {"not_converged": cell.not_converged, "failed": cell.failed, "skipped": cell.skipped}
        for key, cell in cells_of(run).items()
        if cell.reps or (key.metric in shown and (cell.failed or cell.skipped))
    ]


def _json(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value
