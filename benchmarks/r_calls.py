"""What a fit by a method in R costs a run, beyond the function's own time, on 100 × 8 with 1,000 test rows."""

import statistics
import tempfile
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.record import record
from qrbench.experiment.config.plan import Plan, Task, load_plan
from qrbench.experiment.running.replication import replicate

ROUNDS = 200
SCRIPT = """
coefficients <- function(X, y, tau) .lm.fit(cbind(1, X), y)$coefficients
closure <- function(X, y, tau) {
  b <- coefficients(X, y, tau)
  function(X) cbind(1, X) %*% b
}
model <- function(X, y, tau) quantreg::rq(y ~ X, tau)
"""
STUDY = """
taus: [0.5]
data: {model: linear, coef: 1, predictors: 8, train: 100}
methods:
  Python, returning coefficients: mine.py:fit
  R, returning coefficients: mine.R:coefficients
  R, returning a function: mine.R:closure
  R, returning an rq model: mine.R:model
  The peer r-quantreg: r-quantreg
"""


def overhead(plan: Plan, label: str, rep: int) -> float:
    """The seconds of a whole replication, with its draw, predictions and metrics, less those of the fit."""
    units = [unit for unit in plan.units("") if unit.label == label]
    start = time.perf_counter()
    [[made]] = replicate(plan, Task("", rep), units, lambda _: None, strict=True)
    return time.perf_counter() - start - made["seconds"]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name, threadpool_limits(1):
        Path(name, "mine.R").write_text(SCRIPT)
        Path(name, "mine.py").write_text("fit = lambda X, y, tau: [0] + [1] * X.shape[1]")
        Path(name, "study.yaml").write_text(STUDY)
        plan = load_plan(Path(name, "study.yaml"))
        # The methods take turns, so that a slow spell of the machine falls on all.
        rounds = [[overhead(plan, label, rep) for label in plan.recipes] for rep in range(ROUNDS)]
    medians = [statistics.median(times) for times in zip(*rounds, strict=True)]
    rows = [
        [label, f"{1000 * seconds:.1f} ms", f"{seconds / medians[0]:.1f}×"]
        for label, seconds in zip(plan.recipes, medians, strict=True)
    ]
    record("r_calls", ["method", "overhead", "over Python's"], rows)
