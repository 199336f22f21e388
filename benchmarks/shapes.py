"""Time the shapes whose baseline is another call, which a config cannot pair them with. All run on one thread."""

import os
import statistics
import subprocess
import tempfile
import timeit
import tracemalloc
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)
from threadpoolctl import threadpool_limits

import qrbench
from benchmarks.record import record
from qrbench.arrays.boundary import Array
from qrbench.arrays.matrices import Matrix, bytes_of
from qrbench.data.simulations import Sparse
from qrbench.methods.recipe import Recipe

TAUS = (0.1, 0.5, 0.9)
R_BOOTSTRAP = """
    d <- as.matrix(read.csv("rows.csv")); x <- cbind(1, d[, -ncol(d)]); y <- d[, ncol(d)]
    for (tau in c(0.1, 0.5, 0.9)) {
        start <- quantreg::rq.fit.fnb(x, y, tau)$coefficients
        cat(system.time(quantreg::boot.rq(x, y, tau, R = 200, bsmethod = "pxy", coef = start))[[3]], "")
    }
"""
random = np.random.default_rng(0)


def seconds(work: Callable[[], object]) -> float:
    return statistics.median(timeit.repeat(work, number=1, repeat=3))


def continuous(n: int, p: int) -> tuple[Array, Array]:
    X = 1 + random.normal(size=(n, p))
    return X, X.sum(axis=1) + (1 + np.abs(X[:, 0]) / 5) * random.exponential(size=n)


def separately(X: Array, y: Array, taus: Iterable[float] = TAUS, **penalties: Any) -> float:
    return seconds(lambda: [qrbench.fit(X, y, tau, threads=1, **penalties) for tau in taus])


def against_the_plain_fit() -> Iterator[list[str]]:
    X, y = continuous(600_000, 16)
    plain = separately(X, y)
    factors = np.hstack([np.eye(levels)[random.integers(levels, size=len(y)), 1:] for levels in (5, 6, 8)])
    counts = random.poisson(np.exp(1 + factors @ random.normal(size=16) / 5)).astype(float)
    for name, ours in (
        ("l2 = 1,000", separately(X, y, l2=1e3)),
        ("Counts on indicators", separately(factors, counts)),
        ("The same with l1 = 100", separately(factors, counts, l1=100)),
    ):
        yield [
            f"{name}, 600,000 × 16",
            f"{ours / plain:.2f}× the plain fit's time ({1000 * ours / len(TAUS):.0f} ms)",
        ]


def many_quantiles(n: int, p: int, count: int) -> list[str]:
    X, y = continuous(n, p)
    taus = np.arange(1, count + 1) / (count + 1)
    ours = seconds(lambda: qrbench.process(X, y, taus))
    return [
        f"{count} τ, {n:,} × {p}",
        f"{separately(X, y, taus) / ours:.2f}× as fast as separate fits ({ours:.2f} s)",
    ]


def sparse_draw(**keys: Any) -> tuple[Matrix, Array]:
    model = Sparse.parse({"model": "sparse", "noise": {"distribution": "t", "df": 3}} | keys)
    return model.sample(random, keys["train"])


def general_sparse() -> Iterator[list[str]]:
    """The peers take minutes, so each fit is made once. Without l1, HiGHS had not ended in three, and is left out."""
    X, y = sparse_draw(predictors=2000, coef=random.normal(size=400).tolist(), train=100_000)
    qrbench.fit(X[:3000, :300], y[:3000], l1=2)  # which compiles
    sfn: dict[str, Any] = {"method": "r-quantreg", "algorithm": "sfn"}
    for l1, peers in (
        (0, {"sfn": sfn}),
        (20, {"sfn": sfn, "HiGHS": {"method": "highs", "algorithm": "ipm"}}),
    ):
        ours = timeit.timeit(lambda l1=l1: [qrbench.fit(X, y, tau, l1=l1) for tau in TAUS[:2]], number=1)  # type: ignore[misc]
        times = {
            name: sum(qrbench.fit(X, y, tau, l1=l1, **peer).seconds or 0 for tau in TAUS[:2])
            for name, peer in peers.items()
        }
        best = min(times, key=times.__getitem__)
        yield [
            f"Sparse, 100,000 × 2,000, l1 = {l1}",
            f"{times[best] / ours:.1f}× as fast as {best} ({ours / 2:.2f} s)",
        ]


def more_effects() -> list[str]:
    times = []
    shares = []
    for size in (1, 10):
        X, y = sparse_draw(predictors=4, coef=1.0, factors=[8000 * size, 120 * size], train=150_000 * size)
        tracemalloc.start()
        times.append(timeit.timeit(partial(qrbench.fit, X, y), number=1))
        shares.append(tracemalloc.get_traced_memory()[1] / bytes_of(X))
        tracemalloc.stop()
    return [
        "Two-way effects, ten times the rows and levels",
        f"{times[1] / times[0]:.1f}× the time; memory {shares[1]:.1f}× the sparse X's, from {shares[0]:.1f}×",
    ]


def lasso_search() -> list[str]:
    X, y = continuous(200, 2000)
    recipe = Recipe.of_request("auto", {"l1": "cv"})
    ours = seconds(lambda: recipe.fit((X, X[:, :5].sum(axis=1) + y - X.sum(axis=1)), [0.5], None, 0))
    return ["A 5-fold search over 20 values of l1, 200 × 2,000", f"{ours:.1f} s"]


def bootstrap() -> list[str]:
    X, y = continuous(40_000, 15)
    frame = pd.DataFrame(X).add_prefix("x").assign(y=y)

    def fit_all(**options: Any) -> object:
        return [
            qrbench.quantreg("y ~ .", frame, tau, se="bootstrap", resamples=200, **options) for tau in TAUS
        ]

    ours = seconds(fit_all)
    threaded = seconds(lambda: fit_all(threads=2))
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(Path(folder, "rows.csv"), index=False)
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        times = subprocess.check_output(
            ["Rscript", "-"], input=R_BOOTSTRAP, text=True, cwd=folder, env=environment
        )
    ratio = sum(map(float, times.split())) / ours
    return [
        "200 resamples, 40,000 × 15",
        f"{ratio:.1f}× as fast as boot.rq with pxy ({ours / len(TAUS):.2f} s); two threads {ours / threaded:.2f}× one",
    ]


if __name__ == "__main__":
    with threadpool_limits(1):
        rows = [
            *against_the_plain_fit(),
            many_quantiles(600_000, 16, 49),
            many_quantiles(50_000, 20, 99),
            bootstrap(),
            lasso_search(),
            *general_sparse(),
            more_effects(),
        ]
    record("shapes", ["what", "measured"], rows)
