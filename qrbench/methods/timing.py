"""Timing a short call steadily, by repeating it."""

import statistics
import time
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from qrbench.methods.estimate import Estimate

Result = TypeVar("Result")


def median_time(call: Callable[[], Result], min_time: float) -> tuple[Result, float]:
    """The result and median seconds of `call`, made once and then again until `min_time` is spent."""
    times: list[float] = []
    spent = 0.0
    while True:
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
        spent += times[-1]
        if spent >= min_time:
            return result, statistics.median(times)


def timed(call: Callable[[], list[Estimate]], min_time: float) -> list[Estimate]:
    """The estimates that `call` makes, each with its `median_time`."""
    estimates, seconds = median_time(call, min_time)
    return [replace(estimate, seconds=seconds) for estimate in estimates]


def self_timed(call: Callable[[], list[Estimate]], min_time: float) -> list[Estimate]:
    """As `timed`, but by the seconds that each call reports, which leave out the way to another program and back."""
    times = []

    def noted() -> list[Estimate]:
        estimates = call()
        times.append(estimates[0].seconds)
        return estimates

    estimates, _ = median_time(noted, min_time)
    return [replace(estimate, seconds=statistics.median(times)) for estimate in estimates]
