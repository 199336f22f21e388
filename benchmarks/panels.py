"""Quantiles via moments with two sets of effects, beside one least squares fit by pyfixest. Both have one thread."""

import os
import warnings
from functools import partial

os.environ["RAYON_NUM_THREADS"] = "1"  # which pyfixest reads when it loads

import numpy as np
import pandas as pd
import pyfixest
from threadpoolctl import threadpool_limits

import qrbench
from benchmarks.draws import peak_bytes, seconds
from benchmarks.page import duration
from benchmarks.record import record

FORMULA = "y ~ x1 + x2 + x3 | unit + other"
ROUNDS = 5
# The rows, and the levels of the two sets. A unit's rows fall on the second set's levels at random.
CASES = [
    (100_000, 10_000, 10),
    (1_000_000, 100_000, 10),
    (1_000_000, 10_000, 100),
    (1_000_000, 100_000, 10_000),
]


def drawn(n: int, units: int, others: int) -> pd.DataFrame:
    random = np.random.default_rng(0)
    unit = np.arange(n) % units
    other = random.integers(others, size=n)
    effect = random.normal(size=units)[unit] + random.normal(size=others)[other]
    X = random.uniform(0, 2, (n, 3)) + np.abs(effect)[:, None]
    y = effect + X.sum(axis=1) + (1 + X[:, 0]) * random.normal(size=n)
    return pd.DataFrame(X, columns=["x1", "x2", "x3"]).assign(y=y, unit=unit, other=other)


def measured(n: int, units: int, others: int) -> list[str]:
    """The two take turns, so that a slow spell of the machine falls on both."""
    data = drawn(n, units, others)
    ours = partial(qrbench.quantreg, FORMULA, data, [0.25, 0.5, 0.75], method="moments", cluster="unit")
    theirs = partial(pyfixest.feols, FORMULA, data, vcov={"CRV1": "unit"})
    ours()
    theirs()
    our_time, their_time = np.median([(seconds(ours), seconds(theirs)) for _ in range(ROUNDS)], axis=0)
    return [
        f"{n:,} rows, {units:,} and {others:,} levels",
        duration(our_time),
        f"{our_time / their_time:.1f}×",
        f"{peak_bytes(ours) / n:.0f} bytes",
    ]


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        rows = [measured(*case) for case in CASES]
    record("panels", ["problem", "time", "time over feols's", "peak memory for each row"], rows)
