"""One replication: draw the data, then fit, time and score each method."""

import tracemalloc
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.matrices import bytes_of, is_sparse
from qrbench.data.designs import ArrayDesign
from qrbench.data.draws import Draw
from qrbench.data.generated import Generated
from qrbench.data.rows import Rows
from qrbench.errors import NotInstalled, speaking
from qrbench.experiment.config.catalogue import ACROSS_TAUS
from qrbench.experiment.config.plan import Plan, Task, Unit
from qrbench.experiment.running.clock import warmed
from qrbench.experiment.running.intervals import score_intervals
from qrbench.experiment.running.metrics import across_taus, score
from qrbench.experiment.storage.records import BETWEEN_WARNINGS, DIGEST, Record, unfitted
from qrbench.model.choice import prepare
from qrbench.model.estimators.base import Estimator
from qrbench.model.request import Request
from qrbench.model.result import Result
from qrbench.system.usercode import global_streams

# Users' code may draw from the global random streams. Each use gets its own, from the method's seed and one of these.
_PREDICTING = 1
_SCORING = 2
_OWN_METRICS = 3

_called: set[str] = set()  # the methods that this process has called


def replicate(
    plan: Plan, task: Task, units: Sequence[Unit], notify: Callable[[str], None], strict: bool = False
) -> Iterator[list[Record]]:
    """The records of each unit in turn. An exception is recorded as a failure, unless `strict`."""
    replication = None
    for unit in units:
        try:
            if replication is None:
                draw = _protected(plan.draw(task))
                replication = _Replication(plan, task, draw, plan.streams(task).method_seed(), notify)
            with speaking("config"):
                records = replication.records_of(unit)
        except NotInstalled as error:
            records = unfitted(task, unit, "skipped", str(error))
        except (Exception, SystemExit) as error:
            if strict:
                raise
            stage = "" if replication else "drawing the data: "
            records = unfitted(task, unit, "failed", f"{stage}{type(error).__name__}: {error}")
        if replication:
            records = [record | {DIGEST: replication.draw.digest} for record in records]
        yield records


class _Call(NamedTuple):
    """One call of an estimator, and the draw in the form that it takes."""

    estimator: Estimator
    rows: Rows
    request: Request
    draw: Draw


@dataclass(frozen=True)
class _Replication:
    """One draw, which all methods share. `notify` hears when the clock of a time limit starts and stops."""

    plan: Plan
    task: Task
    draw: Draw
    seed: int
    notify: Callable[[str], None]

    def records_of(self, unit: Unit) -> list[Record]:
        records = []
        predictions = {}
        for taus in self.plan.recipes[unit.label].groups(unit.taus):
            for record, predicted in self._fit_and_score(Unit(unit.label, taus)):
                records.append(record)
                predictions[record["tau"]] = predicted
        if self.draw.test and self.plan.config.shown & ACROSS_TAUS:
            joint = across_taus(predictions, self.draw)
            return [record | joint[record["tau"]] for record in records]
        return records

    def _call_for(self, unit: Unit) -> _Call:
        request = self.plan.requests[unit.label]
        request = replace(request, taus=unit.taus, uncertainty=replace(request.uncertainty, seed=self.seed))
        draw = self.draw
        if request.recipe.method.tabular:
            draw = _protected(draw.table)
        X, y = draw.train
        intercept = draw.intercept and request.recipe.has_intercept
        design = ArrayDesign(X.shape[1], draw.names, intercept, draw.factors)
        rows = Rows(design=design, X=X, y=y, validation=draw.validation)
        estimator, request = prepare(rows, request)
        return _Call(estimator, rows, request, draw)

    def _fit_and_score(self, unit: Unit) -> list[tuple[Record, Any]]:
        """One call of a method. Each record comes with its predictions."""
        call = self._call_for(unit)
        estimator, rows, request, draw = call
        recipe = request.recipe
        if recipe.code:
            recipe.code.load()  # off the clock
        cold = not recipe.code and recipe.name not in _called
        _called.add(recipe.name)

        with _recorded_warnings() as of_fitting:
            result = warmed(partial(estimator.fit, rows, request), self.notify, cold)
        with self._seeded(_PREDICTING, only_if=bool(recipe.code)):
            with _recorded_warnings() as of_predicting:
                predictions = _predictions(result, draw)
            with _recorded_warnings() as diagnostics:
                estimator.warn_about(rows, request, result)
        messages = dict.fromkeys(str(each.message) for each in diagnostics + of_fitting + of_predicting)

        records = unfitted(self.task, unit, "ok", BETWEEN_WARNINGS.join(messages))
        if (
            self.plan.config.shows("memory") and result.fits[0].seconds is None
        ):  # a peer's cannot be seen from here
            peak = _peak_bytes(partial(estimator.fit, rows, replace(request, min_time=0.0)))
            for record in records:
                record["memory"] = peak / bytes_of(rows.X)
        for place, record in enumerate(records):
            self._add_metrics(record, call, result.at(place), predictions[place])
        return list(zip(records, predictions, strict=True))

    def _add_metrics(self, record: Record, call: _Call, result: Result, predicted: Any) -> None:
        """Complete the record of a result at one τ."""
        estimate = result.estimates[0]
        fit = estimate.fit
        if not fit.converged:
            count = "" if fit.iterations is None else f" after {fit.iterations} iterations"
            record["status"] = "not_converged"
            record["message"] = _joined(f"Not converged{count}.", record["message"])
        # Every method is scored with the same streams, as a generator's true quantile may be simulated.
        with self._seeded(_SCORING, only_if=isinstance(self.plan.sources[self.task.scenario], Generated)):
            record |= score(result, predicted, call.draw, self.plan.config)
        record["seconds"] = estimate.seconds
        record |= {f"chosen_{name}": value for name, value in estimate.chosen.items()}
        if estimate.grid_ends:
            record["grid_end"] = "; ".join(estimate.grid_ends)
        for metric in self.plan.metrics:
            with self._seeded(_OWN_METRICS):
                record[metric.name] = metric.of(fit, predicted, call.draw)
        if call.estimator.errors_for(call.request):
            infer = partial(call.estimator.infer, call.rows, call.request, result)
            intervals = warmed(partial(score_intervals, infer, result, call.draw), self.notify, cold=False)
            record |= intervals.metrics
            record["seconds"] += intervals.seconds
            record["message"] = _joined(record["message"], *intervals.warnings)

    def _seeded(self, purpose: int, only_if: bool = True) -> AbstractContextManager[Any]:
        return global_streams(self.seed ^ purpose) if only_if else nullcontext()


def _predictions(result: Result, draw: Draw) -> Array | list[None]:
    """The quantiles at the test rows for each τ, or None for each if there are no test rows."""
    if not draw.test:
        return [None] * len(result.estimates)
    predictions = result.predict(draw.test.X)
    if not np.isfinite(predictions).all():
        raise ValueError("the fit predicts NaN or infinity")
    return predictions


@contextmanager
def _recorded_warnings() -> Iterator[list[warnings.WarningMessage]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", DeprecationWarning)
        yield caught


def _joined(*messages: str) -> str:
    return BETWEEN_WARNINGS.join(filter(None, messages))


def _protected(draw: Draw) -> Draw:
    """All methods share the draw, so none may change it."""
    for sample in filter(None, (draw.train, draw.validation, draw.test)):
        for array in sample:
            stored: Any = array.data if is_sparse(array) else array
            stored.setflags(write=False)
    return draw


def _peak_bytes(call: Callable[[], object]) -> int:
    """The most that a call has allocated at once, in Python, NumPy and compiled code."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
