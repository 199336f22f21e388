"""From records to cells: a metric's values for one scenario, τ and method, over the replications."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qrbench.experiment.config.catalogue import Metric
from qrbench.experiment.storage.store import Run
from qrbench.report.tables.relative import with_relative_metrics

POOLED = 0.0  # the τ of a cell that holds every τ
_NORMAL_95 = 1.96


class Key(NamedTuple):
    scenario: str
    method: str
    tau: float
    metric: str


@dataclass(frozen=True, eq=False)
class Cell:
    """One metric of one method, over the replications.

    `values` has one entry for each replication that has the metric, and `at` says which, for pairing.

    The counts are of this method's fits. Unconverged fits are among the values. Failed and skipped fits are not.
    """

    values: Any
    at: Any
    not_converged: int
    failed: int
    skipped: int
    best: str | None = None  # which way is better, as in the catalogue

    @property
    def reps(self) -> int:
        return len(self.values)

    @cached_property
    def mean(self) -> float:
        return float(self.values.mean()) if self.reps else math.nan

    @cached_property
    def sd(self) -> float:
        with np.errstate(invalid="ignore", over="ignore"):
            return float(self.values.std(ddof=1)) if self.reps > 1 else math.nan

    @property
    def se(self) -> float:
        """The Monte Carlo standard error of the mean."""
        return self.sd / math.sqrt(max(self.reps, 1))

    @cached_property
    def median(self) -> float:
        return float(np.median(self.values)) if self.reps else math.nan

    @property
    def iqr(self) -> float:
        """The interquartile range."""
        return self._between_quantiles(0.25, 0.75)

    @property
    def se_of_median(self) -> float:
        """The Monte Carlo standard error of the median, by Siddiqui's difference quotient of the quantiles."""
        # The quantiles are those of the median's distribution-free 95% interval.
        half_width = min(0.5, _NORMAL_95 / (2 * math.sqrt(max(self.reps, 1))))
        sparsity = self._between_quantiles(0.5 - half_width, 0.5 + half_width) / (2 * half_width)
        return sparsity / (2 * math.sqrt(max(self.reps, 1)))

    def centre(self, statistic: str) -> float:
        return self.median if statistic == "median" else self.mean

    def spread(self, kind: str, statistic: str = "mean") -> float | None:
        """The "sd", the "iqr", or the "se" of the statistic. "none" has none."""
        match kind:
            case "sd":
                return self.sd
            case "iqr":
                return self.iqr
            case "se":
                return self.se_of_median if statistic == "median" else self.se
        return None

    def _between_quantiles(self, low: float, high: float) -> float:
        if self.reps < 2:
            return math.nan
        with np.errstate(invalid="ignore"):
            return float(np.ptp(np.quantile(self.values, [low, high])))


class RootMeanSquare(Cell):
    """Squares are averaged, and not their roots. The deviation follows by the delta method."""

    @cached_property
    def mean(self) -> float:
        return math.sqrt(np.mean(self.values**2)) if self.reps else math.nan

    @cached_property
    def sd(self) -> float:
        if self.reps < 2:
            return math.nan
        sd_of_squares = float(np.std(self.values**2, ddof=1))
        if self.mean == 0:
            return sd_of_squares
        return sd_of_squares / (2 * self.mean)


def cells_of(run: Run, rep: int | None = None, pool_taus: bool = False) -> dict[Key, Cell]:
    """Every cell of a run, or of its one replication `rep`. A cell without values is NA, or has no fits."""
    records = with_relative_metrics(run.records, run.config)
    if rep is not None:
        records = records[records["rep"] == rep]
    taus = records["tau"].to_numpy()
    if pool_taus:
        records = records.assign(tau=POOLED)
    metrics = [
        name for name in records if run.config.describe(name) and pd.api.types.is_numeric_dtype(records[name])
    ]
    values = records[metrics].to_numpy(dtype=float)
    reps = records["rep"].to_numpy()
    statuses = records["status"].to_numpy()
    unrecorded = [name for name in tabled_metrics(run) if name not in metrics]
    described = {name: run.config.describe(name) or Metric(name) for name in metrics + unrecorded}
    cells = {}
    for (scenario, tau, method), rows in records.groupby(["scenario", "tau", "method"]).indices.items():
        not_converged = int((statuses[rows] == "not_converged").sum())
        failed = int((statuses[rows] == "failed").sum())
        skipped = int((statuses[rows] == "skipped").sum())
        for index, metric in enumerate(metrics + unrecorded):
            column = values[rows, index] if index < len(metrics) else np.full(len(rows), np.nan)
            known = ~np.isnan(column)
            is_root = described[metric].is_root
            by_rep = column[known]
            at = reps[rows][known]
            if pool_taus:
                by_rep, at = _pooled(by_rep, at, len(set(taus[rows][known])), is_root)
            kind = RootMeanSquare if is_root else Cell
            cells[Key(scenario, method, float(tau), metric)] = kind(
                values=by_rep,
                at=at,
                not_converged=not_converged,
                failed=failed,
                skipped=skipped,
                best=described[metric].best,
            )
    scenario_order, method_order = run.config.places()
    keys = sorted(cells, key=lambda key: (scenario_order[key.scenario], method_order[key.method]))
    return {key: cells[key] for key in keys}


def _pooled(values: Any, reps: Any, tau_count: int, is_root: bool) -> tuple[Any, Any]:
    """Each replication's mean over τ, and which replications those are.

    The τ of one replication share its data, so they are not independent, and must count once. A replication that
    lacks one of the τ is left out, since its mean would be of other τ than the rest.
    """
    distinct, places, counts = np.unique(reps, return_inverse=True, return_counts=True)
    means = np.bincount(places, values**2 if is_root else values, len(distinct)) / counts
    if is_root:
        means = np.sqrt(means)
    complete = counts == tau_count
    return means[complete], distinct[complete]


def tabled_metrics(run: Run) -> list[str]:
    """The metrics that the config's tables show, in their order and without repeats."""
    return list(dict.fromkeys(name for table in run.config.tables for name in table.metrics))


def describe_place(run: Run, key: Key) -> str:
    return ", ".join(filter(None, [run.name, key.scenario, key.method, f"τ = {key.tau:g}", key.metric]))
