"""A new estimator, and a new kind of standard error, are a file each. CONTRIBUTING.md shows the same steps."""

import importlib
import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import qrbench
from qrbench.experiment.config.plan import Task, load_plan
from qrbench.experiment.running.replication import replicate
from qrbench.methods.registry import METHODS, Method
from qrbench.model import estimators, standard_errors
from qrbench.model.estimators.linear import LINEAR_ERRORS

pytestmark = pytest.mark.filterwarnings("error::qrbench.FitWarning")

EXAMPLES = Path(__file__).parent / "extensions"
STUDY = """
reps: 1
taus: [0.5]
data: {model: linear, coef: [1], intercept: 3, train: 300}
methods: {new: ENTRY}
"""


def add_folder(monkeypatch, package, folder):
    """Let the package find the folder's files as if they were its own."""
    monkeypatch.setattr(package, "__path__", [*package.__path__, str(EXAMPLES / folder)])


@pytest.fixture
def censored(monkeypatch):
    """The estimator's file, and its line in the table of methods."""
    add_folder(monkeypatch, estimators, "estimators")
    method = Method("model.estimators.censored:solve", "Censored at zero", estimator="censored")
    monkeypatch.setitem(METHODS, "censored", method)
    yield importlib.import_module("qrbench.model.estimators.censored").CensoredEstimator
    del sys.modules["qrbench.model.estimators.censored"]


@pytest.fixture
def new_kinds(monkeypatch):
    add_folder(monkeypatch, standard_errors, "standard_errors")
    return lambda name: importlib.import_module(f"qrbench.model.standard_errors.{name}")


def censored_rows(seed, n=300):
    """The median of y is max(0, x), so the intercept is 0 and the slope 1. Half of the responses are censored."""
    random = np.random.default_rng(seed)
    x = random.normal(0, 2, n)
    return pd.DataFrame({"x": x, "y": np.maximum(0, x + random.normal(size=n))})


def record_of(config, entry):
    plan = load_plan(config({"ENTRY": entry}, text=STUDY))
    [[record]] = replicate(plan, Task("", 0), plan.units(""), notify=lambda signal: None, strict=True)
    return record


def test_a_new_estimator_fits_and_predicts_in_its_own_way(censored):
    model = qrbench.quantreg("y ~ x", censored_rows(0, n=4000), method="censored")
    assert model.coef[0.5].tolist() == pytest.approx([0, 1], abs=0.15)
    assert model.predict({"x": [-5, 3]})["q0.5"].tolist() == pytest.approx([0, 3], abs=0.15)
    assert "The response is censored at 0." in str(model)


def test_it_has_no_intervals_until_it_declares_some(censored, cli, config):
    rows = censored_rows(0)
    for keys in ({}, {"se": "sandwich"}):
        model = qrbench.quantreg("y ~ x", rows, method="censored", **keys)
        assert model.table()[["se", "lower", "upper"]].isna().all(axis=None)
        assert "has no standard errors" in str(model)
    for call in (model.conf_int, lambda: model.test("x = 1"), lambda: model.predict(rows, interval=True)):
        with pytest.raises(qrbench.InputError, match="this fit by censored has none"):
            call()
    for keys in ({"se": "bootstrap"}, {"cluster": np.arange(300) % 30}):
        with pytest.raises(qrbench.InputError, match="The method censored has no standard errors"):
            qrbench.quantreg("y ~ x", rows, method="censored", **keys)

    rows.to_csv("rows.csv", index=False)
    printed = cli("fit", "rows.csv", "--response", "y", "--method", "censored", "--format", "json")
    assert json.loads(printed.stdout)["errors"] is None
    with pytest.raises(qrbench.InputError, match="The method censored has no standard errors"):
        record_of(config, "{method: censored, se: sandwich}")
    assert "ci_length" not in record_of(config, "{method: censored, se: auto}")


def test_the_kind_that_it_declares_is_its_default_everywhere(censored, new_kinds, monkeypatch, cli, config):
    monkeypatch.setattr(censored, "standard_errors", {"powell": new_kinds("powell").PowellCensored()})
    rows = censored_rows(0)
    model = qrbench.quantreg("y ~ x", rows, method="censored")
    assert "Powell's, from the rows" in str(model)
    assert model.test("x = 0").p_value < 1e-6

    rows.to_csv("rows.csv", index=False)
    fit = ["fit", "rows.csv", "--response", "y", "--method", "censored", "--format", "json"]
    printed = json.loads(cli(*fit, "--se", "powell").stdout)
    assert printed["errors"] == "powell"
    assert printed["fits"][0]["coefficients"][1]["se"] == pytest.approx(model.se.loc["x", 0.5])
    assert "powell" in cli("list").stdout
    assert record_of(config, "{method: censored, se: powell}")["ci_length"] > 0

    with pytest.raises(qrbench.InputError, match="Leave it out, or use powell"):
        qrbench.quantreg("y ~ x", rows, method="censored", se="sandwich")
    with pytest.raises(qrbench.InputError, match="se='powell' does not hold for this model"):
        qrbench.quantreg("y ~ x", rows, se="powell")


def test_its_own_intervals_cover(censored, new_kinds, monkeypatch):
    """The Monte Carlo error of the share is 2%."""
    monkeypatch.setattr(censored, "standard_errors", {"powell": new_kinds("powell").PowellCensored()})
    covered = []
    for seed in range(150):
        model = qrbench.quantreg("y ~ x", censored_rows(seed, n=1000), method="censored")
        lower, upper = model.conf_int().loc[0.5, "x"]
        covered.append(lower <= 1 <= upper)
    assert np.mean(covered) == pytest.approx(0.94, abs=0.06)


def test_a_new_kind_for_linear_fits_gets_tests_constraints_and_the_shared_warnings(new_kinds, monkeypatch):
    monkeypatch.setitem(LINEAR_ERRORS, "normal", new_kinds("normal").NormalNoise())
    random = np.random.default_rng(0)
    rows = pd.DataFrame(random.normal(size=(5000, 3)), columns=["x", "z", "y"])
    model = qrbench.quantreg("y ~ x + z", rows, se="normal")
    assert model.se[0.5].tolist() == pytest.approx([np.sqrt(np.pi / 2 / 5000)] * 3, rel=0.05)
    assert "assume normal noise" in str(model)
    constrained = qrbench.quantreg("y ~ x + z", rows, se="normal", constraints="x = z")
    assert constrained.se.loc["x", 0.5] == pytest.approx(np.sqrt(np.pi / 4 / 5000), rel=0.05)
    with pytest.warns(qrbench.FitWarning, match="beyond this quantile"):
        qrbench.quantreg("y ~ x", rows[:100], 0.99, se="normal")
    with pytest.raises(qrbench.InputError, match="takes the rows as independent"):
        qrbench.quantreg("y ~ x", rows, se="normal", cluster=np.arange(5000) % 50)
