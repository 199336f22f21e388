"""How the blend's time and memory grow with its rows and its τ, and what a second thread gains.

Each case has a process of its own.
"""

import multiprocessing
import resource
import sys
import time

import numpy as np

import qrbench
from benchmarks.page import duration
from benchmarks.record import record
from qrbench.arrays.boundary import Array

CASES = [(10_000, 3), (10_000, 19), (100_000, 3), (1_000_000, 3)]


def drawn(n: int, seed: int) -> tuple[Array, Array]:
    random = np.random.default_rng(seed)
    X = random.uniform(-2, 2, (n, 10))
    centre = np.sin(2 * X[:, 0]) + X[:, 1] * X[:, 2] + (X[:, 3] > 0) * (X[:, 4] > 0.5)
    return X, centre + (0.3 + 0.3 * np.abs(X[:, 5])) * random.normal(size=n)


def measured(n: int, count: int) -> list[str]:
    taus = [0.1, 0.5, 0.9] if count == 3 else (np.arange(1, count + 1) / (count + 1)).tolist()
    model = qrbench.BlendQuantileRegressor(quantile=taus, progress=False)
    X, y = drawn(n, 0)
    model.fit(X[:200], y[:200])  # so that nothing is left to load
    start = time.perf_counter()
    model.fit(X, y)
    fitted = time.perf_counter()
    new_rows, _ = drawn(10_000, 1)
    model.predict(new_rows)
    predicted = time.perf_counter()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    if sys.platform != "darwin":  # macOS counts bytes, and other systems count KiB.
        peak *= 1024
    model.set_params(n_jobs=2).fit(X, y)
    on_two_threads = time.perf_counter() - predicted
    return [
        f"{n:,} × 10, {count} τ",
        duration(fitted - start),
        duration(on_two_threads),
        f"{(fitted - start) / on_two_threads:.2f}×",
        duration(predicted - fitted),
        f"{peak / 1e9:.1f} GB",
    ]


if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        rows = pool.starmap(measured, CASES, chunksize=1)
    record(
        "blend",
        ["problem", "fit", "fit on two threads", "speed-up", "predicting 10,000 rows", "peak memory"],
        rows,
    )
