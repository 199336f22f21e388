"""The problems that methods are ranked on. A problem is one scenario at one τ.

Runs that have the same seed and data share their draws, so their methods meet on the same problems.
"""

import json
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qrbench.data.draws import same_draws
from qrbench.errors import FitWarning, InputError, suggest, warn
from qrbench.experiment.config.catalogue import METRICS, Metric
from qrbench.experiment.storage.records import DIGEST
from qrbench.experiment.storage.store import Run
from qrbench.report.tables.relative import with_relative_metrics

_UNRANKED = ("ci_coverage", "interval_coverage", "bias")  # neither end of these is better


class Scenario(NamedTuple):
    """One scenario's results, for ranking.

    `values` and `seconds` run by τ, replication and method, with NaN where a method has none.
    """

    name: str
    taus: list[float]
    values: np.ndarray
    seconds: np.ndarray


def usual_metric(runs: Sequence[Run]) -> str | None:
    """The MAD if every scenario has it, and else the check loss."""

    def has_mad_everywhere(run: Run) -> bool:
        return "mad" in run.records and bool(run.records.groupby("scenario")["mad"].count().all())

    scored = [run for run in runs if "check_loss" in run.records]
    if not scored:
        return None
    return "mad" if all(map(has_mad_everywhere, scored)) else "check_loss"


def metric_of(runs: Sequence[Run], name: str) -> Metric:
    having = []
    for run in runs:
        columns = with_relative_metrics(run.records[:1], run.config).columns
        if name in columns and run.config.describe(name):
            having.append(run)
    if not having:
        known: set[str] = set()
        for run in runs:
            known.update(filter(run.config.describe, run.records.columns))
        problem = "No run has a value of" if name in METRICS else "There is no metric"
        raise InputError(f'{problem} "{name}". {suggest(name, sorted(known))}')
    metric = having[0].config.describe(name)
    if not metric or name in _UNRANKED or name.startswith(("bias_", "coef_", "chosen_")):
        raise InputError(
            f'"{name}" has no better end, so methods cannot be ranked by it. See it with qrbench table.'
        )
    return metric._replace(best="high") if name == "speedup" else metric


def scenarios_of(
    runs: Sequence[Run], metric: str
) -> tuple[list[str], list[Scenario], dict[str, tuple[Run, str]]]:
    """The methods' labels, the scenarios, and for each label a run and its label there."""
    parts: dict[str, list[pd.DataFrame]] = defaultdict(list)
    names: dict[str, str] = {}
    origins: dict[str, tuple[Run, str]] = {}
    for run, labels in zip(runs, _labels(runs), strict=True):
        origins |= {shown: (run, label) for label, shown in labels.items() if shown not in origins}
        records = with_relative_metrics(run.records, run.config)
        if metric not in records:
            continue
        records = records[["scenario", "tau", "rep"]].assign(
            method=records["method"].map(labels),
            value=records[metric],
            time=records.get("seconds"),
            digest=records.get(DIGEST, np.nan),
        )
        for scenario, part in records.dropna(subset="value").groupby("scenario", sort=False):
            draws = _draws(run, str(scenario))
            if not all(_are_paired(part, other) for other in parts[draws]):
                where = f' in "{scenario}"' if scenario else ""
                warn(
                    f"{run.name} has the seed and data section of {names[draws]}, but drew other data{where}. "
                    "Their methods are not compared.",
                    FitWarning,
                )
                draws += str(id(run))
            parts[draws].append(part)
            names.setdefault(draws, _scenario_name(run, str(scenario), several_runs=len(runs) > 1))
    methods = list(origins)
    scenarios = [_scenario(names[draws], pd.concat(frames), methods) for draws, frames in parts.items()]
    return methods, scenarios, origins


def _scenario_name(run: Run, scenario: str, several_runs: bool) -> str:
    if not scenario:
        return run.name
    if several_runs and run.name:
        return f"{run.name}, {scenario}"
    return scenario


def _are_paired(records: pd.DataFrame, others: pd.DataFrame) -> bool:
    ours = records.groupby("rep")["digest"].first()
    theirs = others.groupby("rep")["digest"].first()
    ours, theirs = ours.align(theirs)
    return bool(same_draws(ours, theirs).all())


def _scenario(name: str, records: pd.DataFrame, methods: list[str]) -> Scenario:
    taus, tau_at = np.unique(records["tau"], return_inverse=True)
    reps, rep_at = np.unique(records["rep"], return_inverse=True)
    method_at = pd.Index(methods).get_indexer(records["method"])
    both = np.full((2, len(taus), len(reps), len(methods)), np.nan)
    both[:, tau_at, rep_at, method_at] = records[["value", "time"]].to_numpy(float).T
    return Scenario(name, taus.tolist(), values=both[0], seconds=both[1])


def _draws(run: Run, scenario: str) -> str:
    """A text that is the same for two scenarios if they have the same draws."""
    data = run.config.data_of(scenario)
    source = run.manifest.get("checksums", {}).get(data.get("file") or data.get("model"))
    # An empty key, which an earlier release may not have written out, changes no draw.
    given = {key: value for key, value in data.items() if value not in (None, [])}
    return json.dumps([run.config.seed, scenario, given, source], sort_keys=True, default=str)


def _labels(runs: Sequence[Run]) -> list[dict[str, str]]:
    """A label that means different things in different runs is told apart by the run."""
    # For each label, its distinct meanings, each with the number of the first run that gave it that meaning.
    meanings: dict[str, list[tuple[Any, int]]] = defaultdict(list)
    firsts: list[dict[str, int]] = [{} for _ in runs]
    for number, run in enumerate(runs):
        for label, entry in run.config.methods.items():
            code = None
            if ":" in entry.method:
                code = run.manifest.get("checksums", {}).get(entry.method)
            meaning = entry.model_dump() | {"code": code}
            agreeing = [first for other, first in meanings[label] if _agree(meaning, other)]
            if agreeing:
                firsts[number][label] = agreeing[0]
            else:
                firsts[number][label] = number
                meanings[label].append((meaning, number))
    names = [run.name for run in runs]
    names = [f"{name} {at + 1}" if names.count(name) > 1 else name for at, name in enumerate(names)]

    def shown(label: str, first: int) -> str:
        return f"{label} ({names[first]})" if len(meanings[label]) > 1 else label

    return [{label: shown(label, first) for label, first in of_run.items()} for of_run in firsts]


def _agree(first: Any, second: Any) -> bool:
    """A built-in method need agree only on the keys that both have, since a later release may write out more."""
    if isinstance(first, dict) and isinstance(second, dict) and not first.get("code"):
        return all(_agree(first[key], second[key]) for key in first.keys() & second.keys())
    return bool(first == second)
