"""One replication: draw the data, then fit, time and score each method."""

import tracemalloc
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any

import numpy as np

from qrbench.arrays.matrices import bytes_of, is_sparse
from qrbench.data.draws import Draw
from qrbench.data.generated import Generated
from qrbench.errors import NotInstalled, speaking
from qrbench.experiment.config.catalogue import ACROSS_TAUS
from qrbench.experiment.config.plan import Plan, Task, Unit
from qrbench.experiment.running.clock import warmed
from qrbench.experiment.running.intervals import score_intervals
from qrbench.experiment.running.metrics import across_taus, score
from qrbench.experiment.storage.records import BETWEEN_WARNINGS, DIGEST, Record, unfitted
from qrbench.methods.predictions import predict_all
from qrbench.system.usercode import global_streams

_used: set[str] = set()  # the methods that this process has called


def replicate(
    plan: Plan, task: Task, units: Sequence[Unit], notify: Callable[[str], None], strict: bool = False
) -> Iterator[list[Record]]:
    """The records of each unit in turn. An exception is recorded as a failure, unless `strict`."""
    draw = None
    seed = plan.streams(task).method_seed()
    for unit in units:
        try:
            draw = draw or _protected(plan.draw(task))
            with speaking("config"):
                records = _of_unit(plan, task, unit, draw, seed, notify)
        except NotInstalled as error:
            records = unfitted(task, unit, "skipped", str(error))
        except (Exception, SystemExit) as error:
            if strict:
                raise
            stage = "" if draw else "drawing the data: "
            records = unfitted(task, unit, "failed", f"{stage}{type(error).__name__}: {error}")
        yield [record | {DIGEST: draw.digest} for record in records] if draw else records


def _protected(draw: Draw) -> Draw:
    """All methods share the draw, so none may change it."""
    for sample in (draw.train, draw.validation, draw.test):
        for array in sample or ():
            stored: Any = array.data if is_sparse(array) else array
            stored.setflags(write=False)
    return draw


def _of_unit(
    plan: Plan, task: Task, unit: Unit, draw: Draw, seed: int, notify: Callable[[str], None]
) -> list[Record]:
    groups = plan.recipes[unit.label].groups(unit.taus)
    fitted = [
        pair for taus in groups for pair in _fit(plan, task, Unit(unit.label, taus), draw, seed, notify)
    ]
    if draw.test and plan.config.shown & ACROSS_TAUS:
        joint = across_taus({record["tau"]: predicted for record, predicted in fitted}, draw)
        return [record | joint[record["tau"]] for record, _ in fitted]
    return [record for record, _ in fitted]


def _fit(
    plan: Plan, task: Task, unit: Unit, draw: Draw, seed: int, notify: Callable[[str], None]
) -> list[tuple[Record, Any]]:
    """One call of a method. Each record comes with its predictions."""
    recipe = plan.recipes[unit.label]
    min_time = plan.config.benchmark.min_time
    recipe = recipe if draw.intercept else recipe.without_intercept()
    if recipe.method.tabular:
        draw = _protected(draw.table)
        recipe = recipe.for_table(draw.names, draw.train.X.shape[1], draw.factors)
    if recipe.code:
        recipe.code.load()  # off the clock
    cold = not recipe.code and recipe.name not in _used
    _used.add(recipe.name)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", DeprecationWarning)
        results = warmed(
            lambda: recipe.fit(draw.train, unit.taus, draw.validation, seed, min_time), notify, cold
        )
        fits = [result.fit for result in results]
        with global_streams(seed ^ 1) if recipe.code else nullcontext():
            predictions: Any = predict_all(fits, draw.test.X) if draw.test else [None] * len(fits)
            if draw.test and not np.isfinite(predictions).all():
                raise ValueError("the fit predicts NaN or infinity")
            others = len(caught)
            recipe.warn_about(fits, draw.train, draw.names)
    messages = dict.fromkeys(str(warning.message) for warning in caught[others:] + caught[:others])
    records = unfitted(task, unit, "ok", BETWEEN_WARNINGS.join(messages))
    if plan.config.shows("memory") and fits[0].seconds is None:  # a peer's memory cannot be seen from here
        share = _peak_bytes(lambda: recipe.fit(draw.train, unit.taus, draw.validation, seed)) / bytes_of(
            draw.train.X
        )
        records = [record | {"memory": share} for record in records]
    is_own = isinstance(plan.sources[task.scenario], Generated)
    for record, result, predicted in zip(records, results, predictions, strict=True):
        if not result.fit.converged:
            count = "" if result.fit.iterations is None else f" after {result.fit.iterations} iterations"
            record |= {
                "status": "not_converged",
                "message": BETWEEN_WARNINGS.join(filter(None, [f"Not converged{count}.", record["message"]])),
            }
        # Every method is scored with the same streams, as a true quantile or a metric may be simulated.
        with global_streams(seed ^ 2) if is_own else nullcontext():
            record |= score(result.fit, predicted, draw, plan.config) | {"seconds": result.seconds}
        record |= {f"chosen_{name}": value for name, value in result.chosen.items()}
        if result.grid_ends:
            record["grid_end"] = "; ".join(result.grid_ends)
        for metric in plan.metrics:
            with global_streams(seed ^ 3):
                record[metric.name] = metric.of(result.fit, predicted, draw)
        if asked := plan.uncertainties.get(unit.label):
            intercept = recipe.options.get("intercept", True)
            values, diagnostics = warmed(
                partial(score_intervals, result.fit, draw, asked, seed, intercept), notify, cold=False
            )
            record |= values | {"seconds": record["seconds"] + values["seconds"]}
            record["message"] = BETWEEN_WARNINGS.join(filter(None, [record["message"], *diagnostics]))
    return list(zip(records, predictions, strict=True))


def _peak_bytes(call: Callable[[], object]) -> int:
    """The most that a call has allocated at once, in Python, NumPy and compiled code."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
