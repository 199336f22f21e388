"""Storing what a script measured, beside the runs in results/."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from tabulate import tabulate

from qrbench.solvers.numerics.compiled import always_compile

always_compile()  # in every script that records, so that none times plain Python

ROOT = Path(__file__).parents[1]
FOLDER = ROOT / "results" / "benchmarks"


def record(name: str, header: Sequence[str], rows: Iterable[Sequence[Any]], shown: bool = True) -> None:
    rows = list(rows)
    FOLDER.mkdir(exist_ok=True)
    with (FOLDER / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])
    if shown:
        print(tabulate(rows, header), end="\n\n")
