"""The time and memory of a draw from equations, over those of the same design in plain NumPy, on one thread."""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.record import record
from qrbench.data.draws import Streams
from qrbench.data.sources import open_source

SLOPES = [2.0, 0.0, -1.0]
ROUNDS = 9


def independent(n: int, p: int) -> tuple[np.ndarray, np.ndarray]:
    random = np.random.default_rng(0)
    X = random.standard_normal((n, p))
    return X, X[:, :3] @ SLOPES + random.standard_normal(n)


def correlated(n: int, p: int) -> tuple[np.ndarray, np.ndarray]:
    random = np.random.default_rng(0)
    x = random.standard_normal((n, p - 2))
    for j in range(1, p - 2):
        x[:, j] = 0.5 * x[:, j - 1] + np.sqrt(0.75) * x[:, j]
    age = random.uniform(18, 65, n)
    treated = random.random(n) < 1 / (1 + np.exp(-x[:, 1]))
    noise = (random.chisquare(5, n) - 5) / np.sqrt(10)
    return np.column_stack([x, age, treated]), x[:, :3] @ SLOPES + 0.1 * age + (1 + 0.5 * treated) * noise


# Each design in NumPy, and as equations.
DESIGNS: dict[str, tuple[Callable[[int, int], Any], dict[str, Any]]] = {
    "independent normal": (
        independent,
        {"variables": {"x": "normal(columns=p)"}, "response": "x @ slopes + noise"},
    ),
    "correlated, mixed, skewed noise": (
        correlated,
        {
            "variables": {
                "x": "normal(columns=p - 2, correlation=0.5)",
                "age": "uniform(18, 65)",
                "treated": "bernoulli(expit(x2))",
            },
            "response": "x @ slopes + 0.1 * age + (1 + 0.5 * treated) * noise",
            "noise": {"distribution": "chi2", "df": 5, "standardise": True},
        },
    ),
}


def seconds(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def peak_bytes(call: Callable[[], object]) -> int:
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def measured(name: str, n: int, p: int) -> list[str]:
    """The two take turns, so that a slow spell of the machine falls on both."""
    in_numpy, keys = DESIGNS[name]
    section = {"model": "equations", "train": n, "test": 0, "constants": {"p": p, "slopes": SLOPES}} | keys
    ours = partial(open_source(section).draw, Streams(0, "", 0))
    theirs = partial(in_numpy, n, p)
    our_time, their_time = np.median([(seconds(ours), seconds(theirs)) for _ in range(ROUNDS)], axis=0)
    memory = peak_bytes(ours) / peak_bytes(theirs)
    return [
        f"{name}, {n:,} × {p:,}",
        f"{1000 * our_time:.0f} ms",
        f"{our_time / their_time:.2f}×",
        f"{memory:.2f}×",
    ]


if __name__ == "__main__":
    with threadpool_limits(1):
        rows = [measured(name, n, p) for name in DESIGNS for n, p in ((500, 1000), (1_000_000, 10))]
    record("draws", ["design", "time", "time over NumPy's", "memory over NumPy's"], rows)
