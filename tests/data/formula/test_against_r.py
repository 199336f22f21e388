"""Generated formulas on generated data: the rows used, the fitted values and the predictions are R's."""

import os
import shutil
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pytest

import qrbench
from tests.conftest import missing
from tests.data.formula import grammar

BATCHES = int(os.environ.get("QRBENCH_FORMULA_BATCHES", 2))
SIZE = 50


def in_r(formulas, train, new):
    if not shutil.which("Rscript"):
        missing("R is not installed")
    train.to_csv("train.csv", index=False)
    new.to_csv("new.csv", index=False)
    Path("formulas.txt").write_text("\n".join(formulas) + "\n", encoding="utf-8")
    script, environment = Path(__file__).with_name("oracle.R"), os.environ | {"LC_ALL": "C.UTF-8"}
    done = subprocess.run(["Rscript", script], capture_output=True, text=True, env=environment)
    if "no package called" in done.stderr:
        missing("R's quantreg is not installed")
    assert done.returncode == 0, done.stderr
    return [np.array(line.split(), float) for line in done.stdout.splitlines()]


def fault(formula, train, new, expected, random):
    """What differs from R, if anything."""
    fitted, predicted = expected[: len(train)], expected[len(train) :]
    used, estimable = ~np.isnan(fitted), ~np.isinf(predicted)
    try:
        model = qrbench.quantreg(formula, grammar.stored(train, random), 0.37, "w", se="none")
        ours = [model.predict(grammar.stored(rows, random)).iloc[:, 0].to_numpy() for rows in (train, new)]
    except qrbench.InputError as error:
        return None if "is not among the provided levels" in str(error) else str(error)  # as the docs say
    if (model.rows, model.dropped_rows) != (used.sum(), (~used).sum()):
        return f"{model.rows} rows for {used.sum()}"
    if not np.allclose(ours[0][used], fitted[used], 1e-5, 1e-5):
        return "fitted values"
    return None if np.allclose(ours[1][estimable], predicted[estimable], 1e-4, 1e-4, True) else "predictions"


def faults(batch):
    """And how many formulas were compared. R fails on a few, and a few designs are too near singular to say."""
    random = np.random.default_rng(batch)
    train, new = grammar.table(batch, 250, holes=batch % 2), grammar.table(batch + 10**6, 25, holes=batch % 2)
    ours, theirs = zip(*(grammar.formula(random) for _ in range(SIZE)), strict=True)
    with warnings.catch_warnings(action="ignore"):
        found = {
            formula: fault(formula, train, new, answer[1:], random)
            for formula, answer in zip(ours, in_r(theirs, train, new), strict=True)
            if answer[0] < 1e6
        }
    return {formula: each for formula, each in found.items() if each}, len(found)


@pytest.mark.parametrize("batch", range(BATCHES))
def test_a_generated_formula_gives_what_r_does(batch):
    found, compared = faults(batch)
    assert found == {} and compared > 0.7 * SIZE
