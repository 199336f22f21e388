"""Mean ranks, losses relative to the best, and wins."""

import contextlib
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from qrbench.display.table import Entry, Table
from qrbench.errors import InputError, listing
from qrbench.experiment.config.catalogue import Metric
from qrbench.experiment.storage.store import Run
from qrbench.report.ranking.problems import Scenario, metric_of, scenarios_of, usual_metric
from qrbench.report.tables.marks import FEWEST_REPS
from qrbench.report.tables.numbers import Style

COLUMNS = ["method", "mean_rank", "relative", "lower", "upper", "wins", "seconds"]
_RESAMPLES = 1000
_MOST_BLOCKS = 1000  # more replications than these are resampled in blocks, which bounds the memory
_ROUNDING = 1e-6  # of the largest mean, under which a fit is exact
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
        rows = [
            [
                row.method,
                f"{row.mean_rank:.2f}",
                _ratio(row.relative),
                "NA" if np.isnan(row.lower) else f"{_ratio(row.lower)} to {_ratio(row.upper)}",
                f"{row.wins} of {row.problems}",
                "NA" if np.isnan(row.seconds) else Style("", unit=1e3).write(row.seconds),
            ]
            for row in self.frame.itertuples()
        ]
        aim = {"high": "the highest mean", "tau": "the mean nearest to τ"}.get(
            self.metric.best or "", "the lowest mean"
        )
        heading = self.metric.heading.replace("Check", "check")
        return Table(
            f"Ranking by {heading}, over {self.problems:,} problem{'s' * (self.problems > 1)}",
            ["Method", "Mean rank", "Relative", "95% interval", "Wins", "Time (ms)"],
            1,
            [[[*map(Entry, row)] for row in rows]],
            f"A problem is a scenario at one τ, and {aim} wins it. Relative is the geometric mean of the ratio to "
            "each problem's best. Its interval resamples the replications, so it is for these problems alone.",
            self.notes,
        )


def _ratio(value: float) -> str:
    return "NA" if np.isnan(value) else f"{value:.3f}" if value < 100 else f"{value:.3g}"


def standings_if_any(run: Run) -> Standings | None:
    """Rank a run's methods, if it compares them by their accuracy and finds a difference."""
    if len(run.config.methods) < 2 or run.config.benchmark.min_time or not usual_metric([run]):
        return None
    with contextlib.suppress(InputError):
        result = standings([run])
        return result if (result.frame["wins"] < result.frame["problems"]).any() else None
    return None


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
    names = [each.name for each in scenarios]
    scenarios = [each for each in scenarios if (among or "") in each.name]
    if not scenarios:
        raise InputError(f'No scenario has "{among}" in its name. They are {listing(names)}.')
    counts = np.vstack([(~np.isnan(each.values)).sum(axis=1) for each in scenarios])  # by problem and method
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter(
            "ignore", RuntimeWarning
        )  # of means over nothing, which are NaN as they should be
        means, bounds = _resampled(scenarios, metric, name, fewest=min(2, int(counts.any(axis=0).sum())))
        losses = np.vstack(means)
        logs = _log_ratios(losses, metric)
        present = ~np.isnan(losses)
        relative = np.exp(np.nanmean(logs, axis=0))
        ranks = _ranks(-losses if metric.best == "high" else losses)
        seconds = np.vstack([np.nanmean(each.seconds, axis=1) for each in scenarios])
        frame = pd.DataFrame(
            {
                "method": methods,
                "mean_rank": np.nanmean(ranks, axis=0),
                "relative": relative,
                "lower": np.where(counts.max(axis=0) > 1, np.minimum(bounds[0], relative), np.nan),
                "upper": np.where(counts.max(axis=0) > 1, np.maximum(bounds[1], relative), np.nan),
                "wins": (ranks == np.nanmin(ranks, axis=1, keepdims=True)).sum(axis=0),
                "seconds": np.nanmean(np.where(present, seconds, np.nan), axis=0),
                "problems": present.sum(axis=0),
            }
        )
        by_scenario = [np.exp(np.nanmean(_log_ratios(own, metric), axis=0)) for own in means]
    if not present.any():
        raise InputError(
            "No two methods ran on the same draws. Runs share them if they have the same seed and data."
        )
    notes = list(
        _notes(
            runs,
            frame,
            counts * present,
            unscaled=int((present.any(axis=1) & np.isnan(logs).all(axis=1)).sum()),
        )
    )
    if 0 < len(joint := _timed_jointly(scenarios, methods)) < present.any(axis=0).sum():
        notes.append(f"Timed for all τ at once, where the others' time is for one τ: {listing(joint, 8)}.")
    frame = frame[frame["problems"] > 0].sort_values(
        ["mean_rank", "relative"], kind="stable", ignore_index=True
    )
    table = pd.DataFrame(by_scenario, [each.name for each in scenarios], methods)[frame["method"]].dropna(
        how="all"
    )
    return Standings(metric, frame, table, int(present.any(axis=1).sum()), notes, origins)


def _resampled(
    scenarios: list[Scenario], metric: Metric, name: str, fewest: int
) -> tuple[list[np.ndarray], np.ndarray]:
    """Each scenario's means by τ and method, and the bounds on the relative losses.

    A problem with fewer methods than `fewest` is left out, as a method alone has beaten nobody.
    """
    random = np.random.default_rng(0)
    means = []
    totals = np.zeros((2, _RESAMPLES, scenarios[0].values.shape[2]))
    for scenario in scenarios:
        reps = min(scenario.values.shape[1], _MOST_BLOCKS)
        counts = np.vstack([np.ones(reps), random.multinomial(reps, np.full(reps, 1 / reps), _RESAMPLES)])
        own = _losses(scenario, counts, metric, name)
        own[(~np.isnan(own[:, 0])).sum(axis=1) < fewest] = np.nan
        logs = _log_ratios(own[:, 1:], metric)
        means.append(own[:, 0].copy())
        totals += np.nansum(logs, axis=0), (~np.isnan(logs)).sum(axis=0)
    return means, np.exp(np.nanquantile(totals[0] / totals[1], [0.025, 0.975], axis=0))


def _losses(scenario: Scenario, counts: np.ndarray, metric: Metric, name: str) -> np.ndarray:
    """The means by τ, row of `counts` and method.

    A method that lacks some replications is measured against the others on its own, so that easy draws do not help it.
    """
    values = scenario.values**2 if name == "rmse" else scenario.values
    known = ~np.isnan(values)
    starts = np.arange(counts.shape[1]) * values.shape[1] // counts.shape[1]
    complete = known.all(axis=1, keepdims=True)
    usual = np.nanmean(
        np.where(complete | ~complete.any(axis=2, keepdims=True), values, np.nan), axis=2, keepdims=True
    )

    def mean(own: np.ndarray, where: np.ndarray) -> np.ndarray:
        sums, sizes = (
            np.add.reduceat(each, starts, axis=1) for each in (np.where(where, own, 0.0), 1.0 * where)
        )
        return counts @ sums / (counts @ sizes)

    means = mean(values, known)
    ease = mean(usual, known) / mean(usual, ~np.isnan(usual))
    if metric.best == "tau":
        return np.abs(means - np.array(scenario.taus)[:, None, None])
    means = means / np.where(complete | ~(ease > 0) | np.isinf(ease), 1.0, ease)
    return np.sqrt(means) if name == "rmse" else means


def _log_ratios(means: np.ndarray, metric: Metric) -> np.ndarray:
    """The log ratio of each mean to the best, along the last axis. A problem with a mean of zero or less has none."""
    floor = _ROUNDING * np.maximum(np.nanmax(means, axis=-1, keepdims=True), 0)
    logs = np.log(means) * (-1 if metric.best == "high" else 1)
    logs = np.where((means <= floor).any(axis=-1, keepdims=True), np.nan, logs)
    return logs - np.nanmin(logs, axis=-1, keepdims=True)


def _ranks(losses: np.ndarray) -> np.ndarray:
    """Within each row, from 1. Equal losses share their places."""
    own = losses[:, :, None]
    other = losses[:, None, :]
    equal = np.isclose(own, other, rtol=_EQUAL, atol=0.0)
    return np.where(
        np.isnan(losses), np.nan, ((other < own) & ~equal).sum(axis=2) + (equal.sum(axis=2) + 1) / 2
    )


def _timed_jointly(scenarios: list[Scenario], methods: list[str]) -> list[str]:
    """The methods whose one fit serves several τ, and so has the same recorded time at each."""
    steps = np.vstack([np.diff(each.seconds, axis=0).reshape(-1, len(methods)) for each in scenarios])
    joint = (steps == 0).any(axis=0) & ~(np.abs(steps) > 0).any(axis=0)
    return [method for method, is_joint in zip(methods, joint, strict=True) if is_joint]


def _notes(runs: Sequence[Run], frame: pd.DataFrame, counts: np.ndarray, unscaled: int) -> Iterator[str]:
    """The caveats of a ranking.

    `counts` has the replications by problem and method.
    """
    yield from (f"{run.name} is a {run.unfinished}." for run in runs if run.unfinished)
    yield from (f"{run.name}: {each}" for run in runs if len(runs) > 1 for each in run.cautions)
    methods = frame["method"]
    ran = frame["problems"]
    unconverged = {
        label for run in runs for label in run.records["method"][run.records["status"] == "not_converged"]
    }
    kinds = {
        "Did not run everywhere, and compared only where they did, among the methods there": (ran > 0)
        & (ran < counts.any(axis=1).sum()),
        "Lacking some replications, and compared with the others on those that they have": (
            (counts > 0) & (counts < counts.max(axis=1, keepdims=True))
        ).any(axis=0),
        "Left out, with no value on a problem that another method has": ran == 0,
        "With fits that did not converge, which count as they are": methods.isin(unconverged),
    }
    yield from (
        f"{text}: {listing(list(methods[chosen]), 8)}." for text, chosen in kinds.items() if chosen.any()
    )
    if 0 < counts.max() < FEWEST_REPS:
        yield f"With under {FEWEST_REPS} replications, this order may be chance, and the intervals are too narrow."
    if unscaled:
        yield f"Relative leaves out {unscaled:,} problems on which a mean is zero, as an exact fit's is, or less."
