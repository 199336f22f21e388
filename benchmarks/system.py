"""Measure what a config cannot: compiling, the runner's scaling and overhead, the file reader, and models.

`make bench` runs this after the solver benchmarks. Each figure is a ratio to a baseline of the same run.
"""

import contextlib
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import timeit
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import psutil
import statsmodels.formula.api as smf
from threadpoolctl import threadpool_limits

import qrbench
from benchmarks.record import record
from qrbench.data.reader.options import ReadOptions
from qrbench.data.reader.selection import select
from qrbench.data.reader.table import read_table


class Measured(NamedTuple):
    """The whole command's seconds, the part that workers spent on replications, and its processes' peak."""

    seconds: float
    work: float
    megabytes: float


def run_sim2(folder: Path, *options: str) -> Measured:
    command = [sys.executable, "-m", "qrbench", "run", "sim2", "--out", str(folder), *options]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "compiled")}
    start = time.perf_counter()
    peak = 0
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env=environment)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            peak = max(peak, sum(each.memory_info().rss for each in [process, *process.children()]))
        time.sleep(0.1)
    seconds = time.perf_counter() - start
    if process.returncode:
        raise SystemExit(f"{' '.join(command)} failed")
    manifest = json.loads((folder / "sim2/manifest.json").read_bytes())
    return Measured(seconds, work=manifest["work_seconds"], megabytes=peak / 1e6)


def runner_rows(folder: Path) -> list[list[str]]:
    cold = run_sim2(folder, "--reps", "2", "--jobs", "2")
    warm = run_sim2(folder, "--reps", "2", "--jobs", "2")
    one = run_sim2(folder, "--jobs", "1")
    two = run_sim2(folder, "--jobs", "2")
    long = run_sim2(folder, "--jobs", "2", "--reps", "1000")
    return [
        ["First-time compiling for sim2", f"{cold.seconds - warm.seconds:.0f} s"],
        ["sim2 on two workers", f"{two.seconds:.0f} s"],
        [
            "Speed-up of two workers on one",
            f"{one.seconds / two.seconds:.2f}× ({one.seconds:.0f} s on one)",
        ],
        ["Runner's share of a serial sim2", f"{1 - one.work / one.seconds:.1%}"],
        ["Time at 1,000 replications", f"{long.seconds / two.seconds:.1f}× that at 100"],
        [
            "Peak memory at 1,000 replications",
            f"{long.megabytes / two.megabytes:.2f}× ({long.megabytes:.0f} MB in all processes)",
        ],
    ]


def grid_rows(folder: Path) -> list[list[str]]:
    def run_grid(scenarios: int) -> Measured:
        sizes = list(range(100, 100 + scenarios))
        return run_sim2(folder, "--reps", "2", "--method", "IP-QReg", "--set", f"grid={{train: {sizes}}}")

    few = run_grid(100)
    many = run_grid(1000)
    return [
        [
            "A grid of 1,000 scenarios",
            f"{many.seconds / few.seconds:.1f}× the time of 100, and {many.megabytes / few.megabytes:.2f}× the memory",
        ]
    ]


def first_fit_rows(folder: Path) -> list[list[str]]:
    random = np.random.default_rng(0)
    path = folder / "small.csv"
    pd.DataFrame(random.normal(size=(235, 2)), columns=["x", "y"]).to_csv(path, index=False)

    def seconds(*arguments: str) -> float:
        start = time.perf_counter()
        environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "first")}
        subprocess.run(
            [sys.executable, "-m", "qrbench", *arguments], env=environment, capture_output=True, check=True
        )
        return time.perf_counter() - start

    fit = ("fit", str(path), "--response", "y")
    cold = seconds(*fit)
    compiling = seconds("compile")
    warm = statistics.median(seconds(*fit) for _ in range(3))
    return [
        ["The first qrbench fit on 235 rows", f"{cold / warm:.1f}× its time once compiled ({warm:.1f} s)"],
        ["qrbench compile", f"{compiling:.0f} s"],
    ]


def reader_rows(folder: Path) -> list[list[str]]:
    random = np.random.default_rng(0)
    rows = []
    path = folder / "rows.csv"
    numbers = pd.DataFrame(random.normal(size=(1_000_000, 10)).round(5), columns=[*"abcdefghi", "y"])
    mixed = numbers.iloc[:, 5:].assign(group=random.choice(["north", "south", "east"], len(numbers)))
    wide = pd.DataFrame(random.normal(size=(30, 20_000)).round(3)).add_prefix("gene").assign(y=numbers["y"])
    for name, frame in (
        ("1,000,000 rows of 10 numbers", numbers),
        ("1,000,000 rows of 5 numbers and a text", mixed),
        ("30 rows of 20,000 numbers", wide),
    ):
        frame.to_csv(path, index=False)
        ratios = []
        for _ in range(7):
            start = time.perf_counter()
            pd.read_csv(path)
            middle = time.perf_counter()
            select(read_table(path, ReadOptions(), "y"), "y")
            ratios.append((time.perf_counter() - middle) / (middle - start))
        rows.append([f"Reading {name}", f"{statistics.median(ratios):.2f}× read_csv"])
    return rows


def model_rows(folder: Path) -> list[list[str]]:
    def seconds(summarise: Callable[[str, pd.DataFrame], object], formula: str, frame: pd.DataFrame) -> float:
        return statistics.median(timeit.repeat(lambda: str(summarise(formula, frame)), number=1, repeat=7))

    def theirs(formula: str, frame: pd.DataFrame) -> object:
        return smf.quantreg(formula, frame).fit(0.5).summary()

    random = np.random.default_rng(0)
    rows = []
    for n, p in ((235, 1), (100_000, 20)):
        X = pd.DataFrame(random.normal(size=(n, p))).add_prefix("x")
        formula = f"y ~ {' + '.join(X)}"
        frame = X.assign(y=X.sum(axis=1) + random.normal(size=n))
        with threadpool_limits(1):
            ours = seconds(qrbench.quantreg, formula, frame)
            peer = seconds(theirs, formula, frame)
        rows.append(
            [
                f"Formula to summary, {n:,} × {p}",
                f"{peer / ours:.1f}× as fast as statsmodels ({1000 * ours:.0f} ms)",
            ]
        )
    tracemalloc.start()
    qrbench.quantreg(formula, frame)
    _, peak = tracemalloc.get_traced_memory()
    rows.append(["Its peak memory", f"{peak / (8 * n * p):.1f} copies of the design"])
    tracemalloc.stop()
    return rows


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        rows = []
        for measure in (first_fit_rows, runner_rows, grid_rows, reader_rows, model_rows):
            rows += measure(Path(scratch))
        record("system", ["what", "measured"], rows)
