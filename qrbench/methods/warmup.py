"""Small fits that between them reach every compiled kernel."""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from qrbench.methods.api import fit, process
from qrbench.methods.registry import METHODS
from qrbench.solvers.auto.passes import centred_gram
from qrbench.solvers.numerics.code_cache import writable_folder
from qrbench.solvers.numerics.compiled import always_compile
from qrbench.solvers.numerics.selection import tally
from qrbench.solvers.numerics.tiles import RowSource
from qrbench.solvers.problem import Problem


def cache_folder() -> Path | None:
    """Where compiled code is kept, if anywhere can be written to."""
    return writable_folder()


def warm_ups() -> list[Callable[[], object]]:
    always_compile()
    ours = [name for name, method in METHODS.items() if method.target.startswith("solvers.")]
    return [
        *(partial(_fit, 60, 3, method=name) for name in ours),
        partial(_fit, 60, 3, l2=1.0),
        partial(_fit, 60, 3, method="drqr", l1=1.0),
        partial(_fit, 200, 70),  # each of auto's other routes
        partial(_fit, 2000, 3),
        partial(_fit, 10_000, 3),
        partial(_fit, 30_000, 3),
        partial(_fit, 80_000, 2),
        partial(_fit, 30, 200, l1=3.0),
        partial(_fit, 1000, 21_000, filled=0.001, l1=2.0),
        partial(_fit, 3000, 300, filled=0.01),
        partial(_fit, 2000, 3, method="newton"),
        partial(_fit, 60, 3, method="blend"),
        lambda: fit(np.arange(60.0)[:, None] % 2, np.arange(60.0) % 3),  # ties
        partial(tally, np.arange(3)),
        partial(centred_gram, *RowSource.of(Problem(np.ones((3, 2)), np.ones(3), 0.5)), np.zeros(2)),
    ]


def _fit(n: int, p: int, filled: float = 1.0, **options: Any) -> None:
    random = np.random.default_rng(0)
    X = random.normal(size=(n, p)) * (random.random((n, p)) < filled)
    y = random.normal(size=n)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit(X, y, **options).predict(X)
        if not options:
            process(X, y, [0.4, 0.41, 0.42, 0.43])
