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

    def everywhere(run: Run) -> bool:
        return "mad" in run.records and bool(run.records.groupby("scenario")["mad"].count().all())

    scored = [run for run in runs if "check_loss" in run.records]
    return None if not scored else "mad" if all(map(everywhere, scored)) else "check_loss"


def metric_of(runs: Sequence[Run], name: str) -> Metric:
    having = [
        run
        for run in runs
        if name in with_relative_metrics(run.records[:1], run.config) and run.config.describe(name)
    ]
    if not having:
        known = {each for run in runs for each in run.records if run.config.describe(each)}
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
        origins |= {shown: (run, own) for own, shown in labels.items() if shown not in origins}
        records = with_relative_metrics(run.records, run.config)
        if metric in records:
            records = records[["scenario", "tau", "rep"]].assign(
                method=records["method"].map(labels),
                value=records[metric],
                time=records.get("seconds"),
                digest=records.get(DIGEST, np.nan),
            )
            for scenario, own in records.dropna(subset="value").groupby("scenario", sort=False):
                draws = _draws(run, str(scenario))
                if not all(_are_paired(own, other) for other in parts[draws]):
                    where = f' in "{scenario}"' * bool(scenario)
                    warn(
                        f"{run.name} has the seed and data section of {names[draws]}, but drew other data{where}. "
                        "Their methods are not compared.",
                        FitWarning,
                    )
                    draws += str(id(run))
                parts[draws].append(own)
                names.setdefault(
                    draws, ", ".join(filter(None, [run.name * (len(runs) > 1), str(scenario)])) or run.name
                )
    methods = list(origins)
    return (
        methods,
        [_scenario(names[draws], pd.concat(own), methods) for draws, own in parts.items()],
        origins,
    )


def _are_paired(records: pd.DataFrame, others: pd.DataFrame) -> bool:
    ours, theirs = records.groupby("rep")["digest"].first().align(others.groupby("rep")["digest"].first())
    return bool(same_draws(ours, theirs).all())


def _scenario(name: str, records: pd.DataFrame, methods: list[str]) -> Scenario:
    (taus, tau_at), (reps, rep_at) = (np.unique(records[key], return_inverse=True) for key in ("tau", "rep"))
    both = np.full((2, len(taus), len(reps), len(methods)), np.nan)
    both[:, tau_at, rep_at, pd.Index(methods).get_indexer(records["method"])] = (
        records[["value", "time"]].to_numpy(float).T
    )
    return Scenario(name, taus.tolist(), both[0], both[1])


def _draws(run: Run, scenario: str) -> str:
    data = run.config.scenarios[scenario].others if scenario else run.config.data
    source = run.manifest.get("checksums", {}).get(data.get("file") or data.get("model"))
    # An empty key, which an earlier release may not have written out, changes no draw.
    given = {key: value for key, value in data.items() if value not in (None, [])}
    return json.dumps([run.config.seed, scenario, given, source], sort_keys=True, default=str)


def _labels(runs: Sequence[Run]) -> list[dict[str, str]]:
    """A label that means different things in different runs is told apart by the run."""
    meanings: dict[str, list[tuple[Any, int]]] = defaultdict(list)
    firsts: list[dict[str, int]] = [{} for _ in runs]
    for number, run in enumerate(runs):
        for label, entry in run.config.methods.items():
            code = run.manifest.get("checksums", {}).get(entry.method) if ":" in entry.method else None
            meaning = entry.model_dump() | {"code": code}
            firsts[number][label] = next(
                (first for other, first in meanings[label] if _agree(meaning, other)), number
            )
            meanings[label] += [(meaning, number)] * (firsts[number][label] == number)
    names = [run.name for run in runs]
    names = [f"{name} {at + 1}" if names.count(name) > 1 else name for at, name in enumerate(names)]
    return [
        {
            label: f"{label} ({names[first]})" if len(meanings[label]) > 1 else label
            for label, first in own.items()
        }
        for own in firsts
    ]


def _agree(first: Any, second: Any) -> bool:
    """A built-in method need agree only on the keys that both have, since a later release may write out more."""
    if isinstance(first, dict) and isinstance(second, dict) and not first.get("code"):
        return all(_agree(first[key], second[key]) for key in first.keys() & second.keys())
    return bool(first == second)
