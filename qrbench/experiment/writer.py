"""Writing a finished run to its folder."""

import json
from pathlib import Path

from qrbench.experiment.records import records_csv
from qrbench.experiment.store import FIGURES, MANIFEST, RECORDS, TABLES, Run


def write_run(folder: Path, run: Run, tables: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    manifest = json.dumps(run.manifest, indent=1, ensure_ascii=False) + "\n"
    for name, text in ((RECORDS, records_csv(run.records)), (TABLES, tables), (MANIFEST, manifest)):
        (folder / name).write_bytes(text.encode())
    if run.figures:
        (folder / FIGURES).write_text(json.dumps(run.figures))
