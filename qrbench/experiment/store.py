"""Reading stored runs."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from qrbench.errors import InputError
from qrbench.experiment.config import Config
from qrbench.experiment.records import read_records

FORMAT = 1
MANIFEST, RECORDS, TABLES, FIGURES = "manifest.json", "records.csv", "tables.md", "figures.json"


@dataclass(frozen=True, eq=False)
class Run:
    manifest: dict[str, Any]
    config: Config
    records: pd.DataFrame
    figures: list[dict[str, Any]] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.manifest["name"]


def find_runs(path: Path) -> list[Path]:
    """The folders of the runs at `path`, which is one run's folder or a folder of runs."""
    if not path.is_dir():
        raise InputError(f"{path} is not a folder. Give a run's folder, such as results/sim2, or results.")
    folders = [path] if _holds_run(path) else sorted(filter(_holds_run, path.iterdir()))
    if not folders:
        raise InputError(f"{path} holds no runs. Make one with: qrbench run sim2 --out {path}")
    return folders


def _holds_run(folder: Path) -> bool:
    return (folder / MANIFEST).is_file() or (folder / RECORDS).is_file()


def read_run(folder: Path) -> Run:
    try:
        manifest = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        records = read_records(folder / RECORDS)
        figures = json.loads((folder / FIGURES).read_bytes()) if (folder / FIGURES).exists() else []
        return Run(manifest, Config.parse(manifest["config"]), records, figures)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder} is damaged: {error}") from None
