"""Mean ranks, losses relative to the best, and wins."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qrbench.display.table import Entry, Table
from qrbench.errors import InputError, listing, plural
from qrbench.experiment.config.catalogue import Metric
from qrbench.experiment.storage.store import Run
from qrbench.report.ranking.problems import Scenario, metric_of, scenarios_of, usual_metric
from qrbench.report.tables.marks import FEWEST_REPS
from qrbench.report.tables.numbers import Style

COLUMNS = ["method", "mean_rank", "relative", "lower", "upper", "wins", "seconds"]
_RESAMPLES = 1000
_MOST_BLOCKS = 1000  # more replications than these are resampled in blocks, which bounds the memory
_ROUNDING = 1e-6  # the share of the largest mean under which a fit counts as exact
_AIMS = {"high": "the highest mean", "tau": "the mean nearest to τ", "low": "the lowest mean"}
_EQUAL = 1e-6  # relative: two means that are this close differ by a solver's tolerance


@dataclass(frozen=True)
class Standings:
    """A ranking of methods.

    `frame` has the `COLUMNS` and "problems", best first. `by_scenario` has each one's relative loss, by method.
    """

    metric: Metric
    frame: pd.DataFrame
    by_scenario: pd.DataFrame
    problems: int
    notes: list[str]
    origins: dict[str, tuple[Run, str]]

    def table(self) -> Table:
        aim = _AIMS[self.metric.best or "low"]
        heading = self.metric.heading.replace("Check", "check")
        return Table(
            title=f"Ranking by {heading}, over {self.problems:,} {plural(self.problems, 'problem')}",
            header=["Method", "Mean rank", "Relative", "95% interval", "Wins", "Time (ms)"],
            stubs=1,
            blocks=[[_entries(row) for row in self.frame.itertuples()]],
            legend=(
                f"A problem is a scenario at one τ, and {aim} wins it. Relative is the geometric mean of the ratio to "
                "each problem's best. Its interval resamples the replications, so it is for these problems alone."
            ),
            notes=self.notes,
        )


def _entries(row: Any) -> list[Entry]:
    interval = "NA" if np.isnan(row.lower) else f"{_ratio(row.lower)} to {_ratio(row.upper)}"
    time = "NA" if np.isnan(row.seconds) else Style("", unit=1e3).write(row.seconds)
    wins = f"{row.wins} of {row.problems}"
    texts = [row.method, f"{row.mean_rank:.2f}", _ratio(row.relative), interval, wins, time]
    return [Entry(text) for text in texts]


def _ratio(value: float) -> str:
    if np.isnan(value):
        return "NA"
    return f"{value:.3f}" if value < 100 else f"{value:.3g}"


def standings_if_any(run: Run) -> Standings | None:
    """Rank a run's methods, if it compares them by their accuracy and finds a difference."""
    if len(run.config.methods) < 2 or run.config.benchmark.min_time or not usual_metric([run]):
        return None
    try:
        result = standings([run])
    except InputError:
        return None
    some_method_loses = (result.frame["wins"] < result.frame["problems"]).any()
    return result if some_method_loses else None


def standings(runs: Sequence[Run], name: str | None = None, among: str | None = None) -> Standings:
    """Rank by the metric `name`, on the scenarios whose names contain `among`."""
    name = name or usual_metric(runs)
    if name is None:
        raise InputError(
            "No run has test rows to rank its methods on. Name another metric, as in --metric seconds."
        )
    metric = metric_of(runs, name)
    methods, scenarios, origins = scenarios_of(runs, name)
    if not scenarios:
        raise InputError(f'No run has a value of "{name}".')
    if among:
        names = [scenario.name for scenario in scenarios]
        scenarios = [scenario for scenario in scenarios if among in scenario.name]
        if not scenarios:
            raise InputError(f'No scenario has "{among}" in its name. They are {listing(names)}.')
    # The number of replications, by problem and method.
    counts = np.vstack([(~np.isnan(scenario.values)).sum(axis=1) for scenario in scenarios])
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # NumPy warns of means over nothing, which are NaN as they should be.
        warnings.simplefilter("ignore", RuntimeWarning)
        methods_with_values = int(counts.any(axis=0).sum())
        means, bounds = _resampled(scenarios, metric, fewest=min(2, methods_with_values))
        losses = np.vstack(means)
        logs = _log_ratios(losses, metric)
        present = ~np.isnan(losses)
        relative = np.exp(np.nanmean(logs, axis=0))
        ranks = _ranks(-losses if metric.best == "high" else losses)
        seconds = np.vstack([np.nanmean(scenario.seconds, axis=1) for scenario in scenarios])
        has_interval = counts.max(axis=0) > 1
        frame = pd.DataFrame(
            {
                "method": methods,
                "mean_rank": np.nanmean(ranks, axis=0),
                "relative": relative,
                "lower": np.where(has_interval, np.minimum(bounds[0], relative), np.nan),
                "upper": np.where(has_interval, np.maximum(bounds[1], relative), np.nan),
                "wins": (ranks == np.nanmin(ranks, axis=1, keepdims=True)).sum(axis=0),
                "seconds": np.nanmean(np.where(present, seconds, np.nan), axis=0),
                "problems": present.sum(axis=0),
            }
        )
        by_scenario = [np.exp(np.nanmean(_log_ratios(by_tau, metric), axis=0)) for by_tau in means]
    if not present.any():
        raise InputError(
            "No two methods ran on the same draws. Runs share them if they have the same seed and data."
        )
    is_ranked = present.any(axis=1)  # by problem
    unscaled = int((is_ranked & np.isnan(logs).all(axis=1)).sum())
    notes = list(_notes(runs, frame, counts * present, unscaled))
    joint = _timed_jointly(scenarios, methods)
    if 0 < len(joint) < present.any(axis=0).sum():
        notes.append(f"Timed for all τ at once, where the others' time is for one τ: {listing(joint, 8)}.")
    frame = frame[frame["problems"] > 0]
    frame = frame.sort_values(["mean_rank", "relative"], kind="stable", ignore_index=True)
    table = pd.DataFrame(by_scenario, index=[scenario.name for scenario in scenarios], columns=methods)
    return Standings(
        metric=metric,
        frame=frame,
        by_scenario=table[frame["method"]].dropna(how="all"),
        problems=int(is_ranked.sum()),
        notes=notes,
        origins=origins,
    )


def _resampled(scenarios: list[Scenario], metric: Metric, fewest: int) -> tuple[list[np.ndarray], np.ndarray]:
    """Each scenario's means by τ and method, and the bounds on the relative losses.

    A problem with fewer methods than `fewest` is left out, as a method alone has beaten nobody.
    """
    random = np.random.default_rng(0)
    means = []
    shape = (_RESAMPLES, scenarios[0].values.shape[2])
    log_sums = np.zeros(shape)
    problems = np.zeros(shape)
    for scenario in scenarios:
        reps = min(scenario.values.shape[1], _MOST_BLOCKS)
        resamples = random.multinomial(reps, np.full(reps, 1 / reps), _RESAMPLES)
        counts = np.vstack([np.ones(reps), resamples])  # The first row is the sample itself.
        losses = _losses(scenario, counts, metric)
        methods_by_tau = (~np.isnan(losses[:, 0])).sum(axis=1)
        losses[methods_by_tau < fewest] = np.nan
        logs = _log_ratios(losses[:, 1:], metric)
        means.append(losses[:, 0].copy())
        log_sums += np.nansum(logs, axis=0)
        problems += (~np.isnan(logs)).sum(axis=0)
    return means, np.exp(np.nanquantile(log_sums / problems, [0.025, 0.975], axis=0))


def _losses(scenario: Scenario, counts: np.ndarray, metric: Metric) -> np.ndarray:
    """The means by τ, row of `counts` and method.

    A method that lacks some replications is measured against the others on those that it has, so that easy draws
    do not help it.
    """
    values = scenario.values**2 if metric.is_root else scenario.values
    known = ~np.isnan(values)
    starts = np.arange(counts.shape[1]) * values.shape[1] // counts.shape[1]
    complete = known.all(axis=1, keepdims=True)
    # Each draw's usual value is the mean of the methods that have every draw, or of all methods if none has.
    is_reference = complete | ~complete.any(axis=2, keepdims=True)
    usual = np.nanmean(np.where(is_reference, values, np.nan), axis=2, keepdims=True)

    def mean(of: np.ndarray, where: np.ndarray) -> np.ndarray:
        sums = np.add.reduceat(np.where(where, of, 0.0), starts, axis=1)
        sizes = np.add.reduceat(where.astype(float), starts, axis=1)
        return counts @ sums / (counts @ sizes)

    means = mean(values, known)
    if metric.best == "tau":
        return np.abs(means - np.array(scenario.taus)[:, None, None])
    # How large the usual value is on a method's draws, relative to its size on all draws.
    difficulty = mean(usual, known) / mean(usual, ~np.isnan(usual))
    unadjusted = complete | ~(difficulty > 0) | np.isinf(difficulty)
    means = means / np.where(unadjusted, 1.0, difficulty)
    return np.sqrt(means) if metric.is_root else means


def _log_ratios(means: np.ndarray, metric: Metric) -> np.ndarray:
    """The log ratio of each mean to the best, along the last axis. A problem with a mean of zero or less has none."""
    floor = _ROUNDING * np.maximum(np.nanmax(means, axis=-1, keepdims=True), 0)
    logs = np.log(means)
    if metric.best == "high":
        logs = -logs
    logs = np.where((means <= floor).any(axis=-1, keepdims=True), np.nan, logs)
    return logs - np.nanmin(logs, axis=-1, keepdims=True)


def _ranks(losses: np.ndarray) -> np.ndarray:
    """Within each row, from 1. Equal losses share their places."""
    this = losses[:, :, None]
    other = losses[:, None, :]
    equal = np.isclose(this, other, rtol=_EQUAL, atol=0.0)
    better = ((other < this) & ~equal).sum(axis=2)
    ranks = better + (equal.sum(axis=2) + 1) / 2
    return np.where(np.isnan(losses), np.nan, ranks)


def _timed_jointly(scenarios: list[Scenario], methods: list[str]) -> list[str]:
    """The methods whose one fit serves several τ, and so has the same recorded time at each."""
    steps = np.vstack([np.diff(scenario.seconds, axis=0).reshape(-1, len(methods)) for scenario in scenarios])
    joint = (steps == 0).any(axis=0) & ~(np.abs(steps) > 0).any(axis=0)
    return [method for method, is_joint in zip(methods, joint, strict=True) if is_joint]


def _notes(runs: Sequence[Run], frame: pd.DataFrame, counts: np.ndarray, unscaled: int) -> Iterator[str]:
    """The caveats of a ranking.

    `counts` has the replications by problem and method.
    """
    for run in runs:
        if run.unfinished:
            yield f"{run.name} is a {run.unfinished}."
    if len(runs) > 1:
        for run in runs:
            for caution in run.cautions:
                yield f"{run.name}: {caution}"
    methods = frame["method"]
    ran = frame["problems"]
    lacks_problems = (ran > 0) & (ran < counts.any(axis=1).sum())
    lacks_reps = ((counts > 0) & (counts < counts.max(axis=1, keepdims=True))).any(axis=0)
    unconverged: set[str] = set()
    for run in runs:
        unconverged.update(run.records["method"][run.records["status"] == "not_converged"])
    kinds = {
        "Did not run everywhere, and compared only where they did, among the methods there": lacks_problems,
        "Lacking some replications, and compared with the others on those that they have": lacks_reps,
        "Left out, with no value on a problem that another method has": ran == 0,
        "With fits that did not converge, which count as they are": methods.isin(unconverged),
    }
    for text, chosen in kinds.items():
        if chosen.any():
            yield f"{text}: {listing(list(methods[chosen]), 8)}."
    if 0 < counts.max() < FEWEST_REPS:
        yield f"With under {FEWEST_REPS} replications, this order may be chance, and the intervals are too narrow."
    if unscaled:
        yield f"Relative leaves out {unscaled:,} problems on which a mean is zero, as an exact fit's is, or less."
