"""The `qrbench fit` command for a study's best method on a user's file."""

import csv
import io
import json
import os
import shlex
from pathlib import Path
from typing import Any

from qrbench.data.reader.options import ReadOptions
from qrbench.experiment.config.plan import Plan
from qrbench.experiment.storage.store import Run
from qrbench.report.ranking.summary import standings_if_any
from qrbench.report.tables.marks import FEWEST_REPS

_FLAGGED = ("l1", "l2")


def advice(run: Run, plan: Plan) -> str | None:
    """Name the method that ranks first, with the command that fits it.

    None unless the run is of one file, with a design that the command can make.
    """
    data = run.config.data
    if run.config.scenarios or "file" not in data or data["squares"] or not (result := standings_if_any(run)):
        return None
    if any("target leakage" in caution for caution in run.cautions):
        return "No method is recommended, since the predictors determine the response."
    best, second = (result.frame.iloc[at] for at in (0, 1))
    method = plan.config.methods[best.method].method
    recipe = plan.recipes[best.method]
    if data.get("exclude"):  # the command has no such flag, so it names the others
        if data.get("formula"):
            return None
        data = data | {"predictors": plan.sources[""].terms.columns[1:]}  # type: ignore[attr-defined]
    words = ["qrbench", "fit", _from_here(plan.config.data["file"], plan.folder)]
    for key in ("formula", "response", "predictors", *ReadOptions.model_fields):
        if data.get(key) is True:
            words.append(f"--{key.replace('_', '-')}")
        elif data.get(key) not in (None, []):
            words += _flag(
                key.replace("_", "-"), _listed(data[key]) if isinstance(data[key], list) else data[key]
            )
    words += _flag("tau", ",".join(f"{tau:g}" for tau in run.config.taus))
    words += _flag("method", _from_here(method, plan.folder) if ".py:" in method else method)
    for name, value in (recipe.options | _tuned(run, best.method, recipe.tuned)).items():
        text = value if isinstance(value, str) else json.dumps(value)
        words += _flag(name, text) if name in _FLAGGED else _flag("option", f"{name}={text}")
    words += ["--standardise"] * (data["standardise"] != "none")
    if run.config.reps < FEWEST_REPS:
        verdict = (
            f'"{best.method}" ranks first, but it takes {FEWEST_REPS} replications to tell methods apart.'
        )
    elif not second.lower > best.upper:
        verdict = f'"{best.method}" ranks first, but "{second.method}" cannot be told from it.'
    else:
        verdict = f'The best method here is "{best.method}".'
    return f"{verdict} To fit it to all the rows:\n  {shlex.join(words)}"


def _from_here(path: str, folder: Path) -> str:
    whole = os.path.normpath(folder / Path(path).expanduser())
    return path if path == "-" else os.path.join(".", whole) if whole.startswith("-") else whole


def _flag(name: str, value: Any) -> list[str]:
    return [f"--{name}={value}"] if str(value).startswith("-") else [f"--{name}", str(value)]


def _listed(names: list[str]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(names)
    return line.getvalue()


def _tuned(run: Run, label: str, grids: dict[str, Any]) -> dict[str, Any]:
    """An automatic grid is searched again, and of a list the value that won most often is taken."""
    records = run.records[run.records["method"] == label]
    chosen = dict.fromkeys(grids, "cv")
    for name, grid in grids.items():
        if isinstance(grid, list):
            won = records[f"chosen_{name}"].tolist()
            chosen[name] = max(grid, key=won.count)
    return chosen
