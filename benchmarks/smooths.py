"""How the time and memory of an additive model grow with its rows, on one thread."""

import time
import tracemalloc

import numpy as np
from threadpoolctl import threadpool_limits

import qrbench
from benchmarks.record import record
from qrbench.data.simulations import Curves


def measured(n: int) -> list[str]:
    model = Curves.parse({"model": "curves", "curve": "additive", "train": n})
    X, y = model.sample(np.random.default_rng(0), n)
    tracemalloc.start()
    start = time.perf_counter()
    _ = qrbench.fit(X, y, 0.9, "additive")
    seconds = time.perf_counter() - start
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [f"{n:,}", f"{seconds:.2g} s", f"{1e6 * seconds / n:.0f} µs and {peak / n:.0f} bytes"]


if __name__ == "__main__":
    with threadpool_limits(1):
        measured(1000)  # This compiles and loads the code, and is not recorded.
        record("smooths", ["rows", "time", "for each row"], [measured(n) for n in (100_000, 1_000_000)])
