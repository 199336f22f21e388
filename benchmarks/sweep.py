"""Look for a shape on which `auto` is slow: against our other exact methods, and against the exact peers.

A rival is left out where it would take minutes. It prints the shapes with the worst ratios,
or all of those whose names match a regular expression that is given.
"""

import re
import sys
import warnings
from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)
from scipy import sparse
from tabulate import tabulate
from threadpoolctl import threadpool_limits

import qrbench
from benchmarks.record import record
from qrbench.arrays.boundary import Array
from qrbench.arrays.matrices import Matrix
from qrbench.methods.timing import median_time

DENSE = [
    (30, 3),
    (300, 10),
    (300, 100),
    (3000, 5),
    (3000, 60),
    (1200, 300),
    (30_000, 8),
    (30_000, 60),
    (120, 600),
]
SPARSE = [(600, 110), (5000, 110), (30_000, 110), (3000, 400), (200, 1500)]
PENALTIES = {"none": (0, 0), "light l1": (0.005, 0), "heavy l1": (0.2, 0), "l2": (0, 1), "both": (0.1, 1)}
MIN_TIME = 0.03
EXACT = 1e-6  # the excess loss beyond which a rival has not solved the problem


class Shape(NamedTuple):
    n: int
    p: int
    sparse: bool
    tied: bool
    correlated: bool
    penalty: str
    tau: float

    def __str__(self) -> str:
        words = [f"{self.n:,} × {self.p:,}"]
        if self.sparse:
            words.append("sparse")
        if self.tied:
            words.append("tied")
        if self.correlated:
            words.append("correlated")
        return ", ".join([*words, f"penalty {self.penalty}", f"τ = {self.tau}"])


def shapes() -> Iterator[Shape]:
    sizes = [(*size, False) for size in DENSE] + [(*size, True) for size in SPARSE]
    for size, tied, correlated, penalty, tau in product(
        sizes, (False, True), (False, True), PENALTIES, (0.5, 0.03)
    ):
        shape = Shape(*size, tied=tied, correlated=correlated, penalty=penalty, tau=tau)
        # Correlation is for dense columns, and takes one τ with ties and the other without.
        repeats = shape.correlated and (shape.sparse or shape.tied == (shape.tau == 0.5))
        if (shape.penalty != "none" or shape.n > shape.p) and not repeats:
            yield shape


def draw(shape: Shape) -> tuple[Matrix, Array, dict[str, Any]]:
    """The design, the response and the penalties of a shape.

    Tied data is whole numbers, and correlated columns share a factor. l1 is a share of the value that leaves no slope.
    """
    random = np.random.default_rng(0)
    density = 0.04 if shape.sparse else 1
    X = random.normal(size=(shape.n, shape.p))
    X = X * (random.random((shape.n, shape.p)) < density)
    if shape.correlated:
        X = 0.6 * X + 0.8 * random.normal(size=(shape.n, 1))
    if shape.tied:
        X = X.round()
    y = X[:, :20].sum(axis=1) / 2 + random.standard_t(3, shape.n)
    if shape.tied:
        y = (y / 2).round()
    signs = y > np.quantile(y, shape.tau)
    share, l2 = PENALTIES[shape.penalty]
    penalties = {"l1": share * np.abs((signs - signs.mean()) @ X).max(), "l2": l2 * shape.n / 100}
    design = sparse.csr_array(X) if shape.sparse else X
    return design, y, penalties


def rivals(shape: Shape) -> tuple[dict[str, dict[str, Any]], dict[str, dict[str, Any]]]:
    """The options of our other exact methods, and those of the peers, by name."""
    l1, l2 = PENALTIES[shape.penalty]
    n = shape.n
    p = shape.p
    ours = ["interior"]
    if not l2 and p < 1000:
        ours += ["simplex", "smoothing"]
    if l1 >= 0.1 and n <= 300:
        ours.append("drqr")
    peers: dict[str, dict[str, Any]] = {}
    largest_for_highs = 1.2e6 if shape.sparse else 2e5
    if not l2 and n * p <= largest_for_highs:
        peers["HiGHS"] = {"method": "highs"}
    if not (l1 or l2):
        if not shape.sparse:
            peers["pyqreg2"] = {"method": "pyqreg"}
        if n * p <= 30_000:
            peers["R br"] = {"method": "r-quantreg"}
        if n >= 3000 * p:
            peers["pyqreg2 preproc"] = {"method": "pyqreg", "algorithm": "preproc"}
    if shape.sparse and not l2 and n > p:
        peers["R sfn"] = {"method": "r-quantreg", "algorithm": "sfn"}
    for options in peers.values():
        options["min_time"] = MIN_TIME
    return {name: {"method": name} for name in ours}, peers


def compare(shape: Shape) -> list[Any]:
    X, y, penalties = draw(shape)

    def timed(**options: Any) -> tuple[Any, float]:
        fit, seconds = median_time(lambda: qrbench.fit(X, y, shape.tau, **penalties, **options), MIN_TIME)
        return fit, fit.seconds or seconds

    fit, auto_seconds = min(timed(), timed(), key=lambda result: result[1])
    milliseconds = 1000 * auto_seconds if fit.converged else np.nan
    row: list[Any] = [str(shape), milliseconds]
    for group in rivals(shape):
        results = {name: timed(**options) for name, options in group.items()}
        times = {
            name: seconds
            for name, (other, seconds) in results.items()
            if other.objective <= fit.objective * (1 + EXACT)
        }
        best = min(times, key=times.__getitem__, default="")
        slowdown = auto_seconds / times[best] if best else 0.0
        row += [best, slowdown]
    return row


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    arguments = sys.argv[1:]
    with threadpool_limits(1):
        rows = [compare(shape) for shape in shapes() if re.search("".join(arguments), str(shape))]
    header = ["shape", "auto (ms)", "our best other", "over ours", "best peer", "over the peer"]
    if not arguments:
        rounded = [[f"{value:.3g}" if isinstance(value, float) else value for value in row] for row in rows]
        record("sweep", header, rounded, shown=False)
    for column in (header.index("over ours"), header.index("over the peer")):
        worst = sorted(rows, key=lambda row: -row[column])
        if not arguments:
            worst = worst[:8]
        print(tabulate(worst, header, floatfmt=".2f"), end="\n\n")
    print(
        f"Of {len(rows)} shapes, auto is over 3 times slower than another of ours on "
        f"{sum(row[3] > 3 for row in rows)}, "
        f"slower than a peer on {sum(row[5] > 1 for row in rows)}, "
        f"and uncertified on {sum(np.isnan(row[1]) for row in rows)}."
    )
