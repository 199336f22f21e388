"""Reading stored runs, finished or partial. docs/runs.md describes their files."""

import json
import re
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from qrbench.errors import InputError
from qrbench.experiment.config.schema import Config
from qrbench.experiment.storage.journal import JOURNAL, read_journal
from qrbench.experiment.storage.records import FIXED, KEYS, STATUSES, as_frame, read_records

FORMAT = 1
MANIFEST = "manifest.json"
RECORDS = "records.csv"
TABLES = "tables.md"
FIGURES = "figures.json"
PARTIAL = ".partial"
ARCHIVE = ".archive"


@dataclass(frozen=True, eq=False)
class Run:
    """A stored run.

    `unfinished` is empty for a finished run, and otherwise says how far it got.
    """

    manifest: dict[str, Any]
    config: Config
    records: pd.DataFrame
    figures: list[dict[str, Any]] = field(default_factory=list)
    unfinished: str = ""

    @property
    def name(self) -> str:
        return self.manifest["name"]

    @property
    def cautions(self) -> list[str]:
        """What is wrong with its data. Earlier releases did not look."""
        return self.manifest.get("cautions", [])


def holds_run(folder: Path) -> bool:
    return (folder / MANIFEST).is_file() or (folder / RECORDS).is_file()


def partial_runs(out: Path, name: str | None = None) -> list[Path]:
    """The folders of runs that were begun under `out`, with this name if one is given."""
    folders = sorted(journal.parent for journal in (out / PARTIAL).glob(f"*/{JOURNAL}"))
    return [folder for folder in folders if name in (None, _name_of(folder))]


def _name_of(partial: Path) -> str:
    return re.sub(r"-[0-9a-f]+$", "", partial.name)


def find_runs(path: Path) -> list[Path]:
    """The runs at `path`, which is one run's folder or a folder of runs.

    A partial run is among them unless a run of its name was finished after it stopped.
    """
    if holds_run(path) or not path.is_dir():
        finished = [path] if holds_run(path) else []
        partial = partial_runs(path.parent, path.name)
    else:
        finished = sorted(filter(holds_run, path.iterdir()))
        partial = partial_runs(path)
    ended = {folder.name: folder.stat().st_mtime for folder in finished}
    folders = list(finished)
    for folder in partial:
        stopped = (folder / JOURNAL).stat().st_mtime
        if stopped > ended.get(_name_of(folder), 0):
            folders.append(folder)
    if not folders and not path.is_dir():
        raise InputError(f"{path} is not a folder. Give a run's folder, such as results/sim2, or results.")
    if not folders:
        raise InputError(f"{path} holds no runs. Make one with: qrbench run sim2 --out {path}")
    return folders


def read_run(folder: Path) -> Run:
    reading = MANIFEST
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        if manifest["format"] <= FORMAT:
            config = Config.parse(manifest["config"])
            if not isinstance(manifest["name"], str):
                raise ValueError("the name is not text")
            if (folder / JOURNAL).exists():
                reading = JOURNAL
                return _partial_run(folder, manifest, config)
            reading = RECORDS
            records = _whole_records(folder / RECORDS, config)
            reading = FIGURES
            figures = []
            if (folder / FIGURES).exists():
                figures = json.loads((folder / FIGURES).read_bytes())
            return Run(manifest, config, records, figures)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder} is damaged. {reading}: {_cause(error)}.") from None
    raise InputError(
        f"{folder} has format {manifest['format']}, from a newer qrbench. This one reads up to {FORMAT}. Upgrade it."
    )


def _cause(error: Exception) -> str:
    if isinstance(error, KeyError):
        cause = f"it lacks {error}"
    elif isinstance(error, OSError) and error.strerror:
        cause = error.strerror
    else:
        cause = str(error)
    return cause.strip().rstrip(".")


def _partial_run(folder: Path, manifest: dict[str, Any], config: Config) -> Run:
    finished, _ = read_journal(folder)
    records = as_frame((record for entry in finished.values() for record in entry.records), config)
    total = config.reps * len(config.scenario_names)
    return Run(manifest, config, records, unfinished=f"partial run: {len(finished)} of {total} replications")


def _whole_records(path: Path, config: Config) -> pd.DataFrame:
    """The records, if they are exactly the rows that the config calls for."""
    if not path.read_bytes().endswith(b"\n"):
        raise ValueError("it is cut short")
    records = read_records(path)
    found = set(records[FIXED][KEYS].itertuples(index=False, name=None))
    wanted: set[tuple] = set()
    for scenario in config.scenario_names:
        taus = config.taus_of(scenario)
        wanted.update(product([scenario], range(config.reps), taus, config.methods_of(scenario)))
    if found != wanted or len(records) != len(wanted) or not records["status"].isin(STATUSES).all():
        raise ValueError(f"its {len(records)} rows are not the {len(wanted)} that the config calls for")
    return records
