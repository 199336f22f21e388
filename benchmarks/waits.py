"""Time the long waits: a first call, large kernels, correlated and sparse lassos, and a big file. All on one thread.

Where no peer can do the job, the baseline is release 0.1, which is taken from git and run here too.
"""

import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
import timeit
import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from threadpoolctl import threadpool_limits

import qrbench
from benchmarks.record import ROOT, record
from benchmarks.shapes import continuous, seconds
from qrbench.arrays.boundary import Array
from qrbench.arrays.matrices import Matrix

RELEASE = "7828675"
SMALL = "import numpy as np, qrbench; X = np.random.default_rng(0).normal(size=(400, 6)); "
FIRST_CALLS = {
    "fit": SMALL + "qrbench.fit(X[:, 1:], X[:, 0])",
    "quantreg": SMALL + "print(qrbench.quantreg('y ~ .', dict(zip('yabcde', X.T)), [0.1, 0.5, 0.9]))",
}
SPARSE_LASSO = """
import sys, time, numpy as np, qrbench, scipy.sparse
X, y, l1 = scipy.sparse.load_npz("X.npz"), np.load("y.npy"), float(sys.argv[1])
qrbench.fit(X[:500], y[:500], l1=l1 / 2)  # which compiles
start = time.perf_counter()
assert qrbench.fit(X, y, l1=l1).converged
print(time.perf_counter() - start)
"""
FIT_FILE = """
import atexit, qrbench.cli
atexit.register(lambda: print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]))
qrbench.cli.main(["fit", "rows.parquet", "--response", "y"])
"""
random = np.random.default_rng(0)


def python(folder: Path, source: Path, code: str, *arguments: str, cache: str = "") -> tuple[float, str]:
    """The seconds and the last line of a process that imports qrbench from `source`."""
    environment = os.environ | {
        "PYTHONPATH": str(source),
        "OPENBLAS_NUM_THREADS": "1",
        "OMP_NUM_THREADS": "1",
        "NUMBA_CACHE_DIR": cache,
    }
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", code, *arguments],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
        check=True,
    )
    return time.perf_counter() - start, done.stdout.strip().rpartition("\n")[2]


def first_calls(folder: Path) -> Iterator[list[str]]:
    for name, code in FIRST_CALLS.items():
        python(
            folder, ROOT, f"from qrbench.solvers.numerics import compiled; compiled.always_compile(); {code}"
        )
        pairs = [
            [python(folder, ROOT, code, cache=cache)[0] for cache in (f"{name}{turn}", "")]
            for turn in range(3)
        ]
        cold, warm = map(statistics.median, zip(*pairs, strict=True))
        yield [
            f"The first `{name}` after installing, 400 × 5",
            f"{cold:.1f} s",
            f"{cold / warm:.1f}× a warm start",
        ]


def low_rank_kernel() -> Iterator[list[str]]:
    X = random.uniform(-1, 1, (202_000, 4))
    truth = np.sin(3 * X[:, 0]) + X[:, 1] * X[:, 2]
    y = truth + 0.5 * random.normal(size=len(X))

    def fitted(n: int, rank: int | None) -> tuple[float, float, int]:
        tracemalloc.start()
        start = time.perf_counter()
        fit = qrbench.fit(X[:n], y[:n], 0.5, "svm", kernel="rbf", rank=rank)
        spent = time.perf_counter() - start
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return spent, np.abs(fit.predict(X[-2000:]) - truth[-2000:]).mean(), peak

    _, full, many, most = (
        fitted(*each) for each in ((50_000, 5), (2500, None), (50_000, 300), (200_000, 300))
    )
    for name, own, rival, base in (
        ("RBF `svm` at rank 300, 2,500 × 4", fitted(2500, 300), "the full kernel's", full),
        ("The same on 50,000 rows", many, "the full kernel's on 2,500", full),
    ):
        yield [
            name,
            f"{own[0]:.2f} s",
            f"{own[0] / base[0]:.2f}× the time and {own[1] / base[1]:.2f}× the MAD, of {rival}",
        ]
    yield ["The same on 200,000 rows", f"{most[0]:.1f} s", f"{most[2] / many[2]:.1f}× the memory of 50,000"]


def largest_l1(X: Matrix, y: Array, tau: float) -> float:
    above = y > np.quantile(y, tau)
    return float(np.abs((above - above.mean()) @ X).max())


def lasso(n: int, p: int, share: float, correlated: bool, skewed: bool, method: str = "auto") -> float:
    """The mean seconds over two draws and two τ."""
    times = []
    for seed, tau in ((0, 0.5), (1, 0.25)):
        own = np.random.default_rng(seed)
        shared = own.uniform(0.4, 0.85, p) * correlated
        X = np.sqrt(shared) * own.normal(size=(n, 1)) + np.sqrt(1 - shared) * own.normal(size=(n, p))
        y = X[:, :10] @ own.normal(0, 2, 10) + (
            2 * own.exponential(size=n) if skewed else own.standard_t(3, n)
        )
        work = partial(qrbench.fit, X, y, tau, method, share * largest_l1(X, y, tau))
        times.append(seconds(work) if method == "auto" else work().seconds or timeit.timeit(work, number=1))
    return statistics.mean(times)


def correlated_lassos() -> Iterator[list[str]]:
    own, plain = (lasso(500, 5000, 0.03, correlated, False) for correlated in (True, False))
    yield [
        "Lasso, 500 × 5,000, one factor, 3%",
        f"{own:.2f} s",
        f"{own / plain:.1f}× the time with independent columns",
    ]
    own, peer = (lasso(250, 2500, 0.15, True, True, method) for method in ("auto", "highs"))
    yield [
        "Lasso, 250 × 2,500, one factor, skewed, 15%",
        f"{1000 * own:.0f} ms",
        f"{peer / own:.0f}× as fast as HiGHS",
    ]


def sparse_lasso(folder: Path) -> list[str]:
    places = random.integers(3000, size=300_000), random.integers(50_000, size=300_000)
    X = sparse.csr_array((random.normal(size=300_000), places), shape=(3000, 50_000))
    y = X[:, :200] @ random.normal(0, 2, 200) + random.standard_t(3, 3000)
    sparse.save_npz(folder / "X.npz", X)
    np.save(folder / "y.npy", y)
    l1 = str(0.3 * largest_l1(X, y, 0.5))
    own, old = (float(python(folder, source, SPARSE_LASSO, l1)[1]) for source in (ROOT, folder / "release"))
    return [
        "Sparse lasso, 3,000 × 50,000, 0.2% full, 30%",
        f"{own:.1f} s",
        f"{old / own:.1f}× as fast as release 0.1",
    ]


def big_file(folder: Path) -> list[str]:
    X, y = continuous(5_000_000, 12)
    pd.DataFrame(X).add_prefix("x").assign(y=y).to_parquet(folder / "rows.parquet")
    (own, peak), (old, _) = (
        min(python(folder, source, FIT_FILE) for _ in range(3)) for source in (ROOT, folder / "release")
    )
    memory = f"{1024 * int(peak) / X.nbytes:.1f}× the design's memory"
    return [
        "`qrbench fit` on Parquet, 5,000,000 × 12",
        f"{own:.1f} s",
        f"{old / own:.1f}× as fast as release 0.1, in {memory}",
    ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        here = Path(scratch)
        archive = subprocess.check_output(["git", "archive", RELEASE, "qrbench"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as release:
            release.extractall(here / "release", filter="data")
        rows = [
            *first_calls(here),
            *low_rank_kernel(),
            *correlated_lassos(),
            sparse_lasso(here),
            big_file(here),
        ]
    record("waits", ["problem", "qrbench", "against its baseline"], rows)
