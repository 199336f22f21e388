"""Users' own methods and generators."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

import qrbench
from qrbench.experiment.config.plan import load_plan

MINE = """\
import numpy as np
import qrbench
from helpers.exact import exact

print("importing")


def model(X, y, tau, l1=0.0):
    print("fitting")
    return exact(X, y, tau, l1)


def coefficients(X, y, tau):
    fit = exact(X, y, tau, 0)
    X[:] = y[:] = 0  # which must not reach the other methods
    return fit.intercept, fit.coef


def function(X, y, tau, *, shift=0.0, seed=None):
    fit = exact(X, y, tau, 0)
    return lambda rows: fit.predict(rows) + shift * np.random.default_rng(seed).normal()


def nonsense(X, y, tau):
    return None


def two_arguments(X, y):
    pass


def generate(rng, n, slope=1.0):
    X = rng.normal(size=(n, 2))
    return X, slope * X[:, 0] + rng.uniform(size=n), lambda X, tau: slope * X[:, 0] + tau, [slope, 0]


def too_few(rng, n):
    return np.zeros((3, 1)), np.zeros(3)
"""
TUNE = "tune: {by: sic, l1: auto, points: 5}"
BOOSTED = (
    "method: sklearn.ensemble:GradientBoostingRegressor, loss: quantile, n_estimators: 5, subsample: 0.5"
)


@pytest.fixture
def study(tmp_path):
    """Write study/own.yaml with these methods, beside the user's code."""
    (tmp_path / "study/helpers").mkdir(parents=True)
    Path("study/mine.py").write_text(MINE)
    Path("study/broken.py").write_text("import no_such_package")
    Path("study/helpers/__init__.py").touch()
    Path("study/helpers/exact.py").write_text(
        "import qrbench\nexact = lambda X, y, tau, l1: qrbench.fit(X, y, tau, l1=l1)"
    )

    def write(*methods, data="model: linear, coef: [2, 0]"):
        entries = "".join(f"\n  m{index}: {{{entry}}}" for index, entry in enumerate(methods))
        Path("study/own.yaml").write_text(
            f"reps: 4\ntaus: [0.3]\ndata: {{{data}, train: 41}}\nmethods:{entries}"
        )
        return "study/own.yaml"

    return write


def test_every_form_gets_the_same_draws_tuning_and_metrics_on_any_number_of_workers(study, capfd):
    path = study(
        "method: mine.py:coefficients",
        "method: auto",
        "method: mine.py:model",
        "method: mine.py:function",
        "method: sklearn.linear_model:QuantileRegressor, alpha: 0",
        f"method: auto, {TUNE}",
        f"method: mine.py:model, {TUNE}",
        "method: mine.py:function, tune: {shift: [5.0, 0.01]}",
        f"{BOOSTED}, quantile_parameter: alpha",
    )
    parallel, serial = (
        qrbench.run(path, jobs=jobs, progress=False).drop(columns="seconds") for jobs in (2, 1)
    )
    assert parallel.equals(serial) and set(serial["status"]) == {"ok"}
    mad, nonzeros = (serial.pivot(index="rep", columns="method", values=name) for name in ("mad", "nonzeros"))
    for label, twin in (("m0", "m1"), ("m2", "m1"), ("m3", "m1"), ("m4", "m1"), ("m6", "m5")):
        assert mad[label].tolist() == pytest.approx(mad[twin].tolist())
    assert nonzeros[["m0", "m4"]].eq(2).all(axis=None) and nonzeros["m3"].isna().all()
    assert serial["chosen_shift"].dropna().tolist() == [0.01] * 4
    assert capfd.readouterr().out == ""


def test_a_generator_plugs_in_with_its_truth(study):
    records = qrbench.run(study("method: auto", data="model: mine.py:generate, slope: 3"), progress=False)
    assert records["mad"].between(0, 0.3).all() and records["closeness"].between(0, 0.4).all()
    assert records["mad"].nunique() == 4


def test_reading_a_run_never_runs_its_code(study, cli, tmp_path):
    Path("study/spy.py").write_text("from mine import model\nopen('ran', 'w').close()")
    assert cli("run", study(f"method: '{tmp_path}/study/spy.py:model'"), "--jobs", 1).exit_code == 0
    manifest = Path("results/own/manifest.json").read_text()
    assert str(tmp_path) not in manifest and "spy.py:model" in json.loads(manifest)["checksums"]
    Path("ran").unlink()
    Path("study/spy.py").write_text("open('ran', 'w').close()")
    assert [cli(command, "results").exit_code for command in ("table", "check", "report")] == [0, 0, 0]
    assert not Path("ran").exists()


def test_a_wrong_return_value_is_a_failed_fit(study):
    records = qrbench.run(study("method: mine.py:nonsense"), jobs=1, progress=False)
    assert records["message"].str.contains("3 coefficients with the intercept first").all()


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ("method: mine.py", "must name a function or class too"),
        ("method: gone.py:fit", "There is no file study/gone.py"),
        ("method: mine.py:modle", 'Did you mean "model"'),
        ("method: broken.py:fit", "No module named 'no_such_package'"),
        ("method: mine.py:two_arguments", r"must take \(X, y, tau\) first"),
        ("method: mine.py:function, shfit: 1", 'has no option "shfit". Did you mean "shift"'),
        (BOOSTED, "must name the parameter that takes τ"),
        (f"{BOOSTED}, quantile_parameter: alfa", 'Did you mean "alpha"'),
        ("method: sklearn.linear_model:QuantileRegressor, quantile: 0.1", "is set to each τ by the run"),
    ],
)
def test_wrong_code_is_refused_with_its_line(study, method, message):
    with pytest.raises(qrbench.InputError, match=f"line 5: methods.m0.*{message}"):
        load_plan(study(method))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("model: mine.py:too_few", "asked for 1041 rows"),
        ("model: mine.py:generate, slop: 1", 'Did you mean "slope"'),
    ],
)
def test_a_wrong_generator_is_refused(study, data, message):
    with pytest.raises(qrbench.InputError, match=f"line 3: data.*{message}"):
        load_plan(study("method: auto", data=data))


@pytest.mark.parametrize("noise", ["normal", "exponential"])
def test_a_class_that_is_left_on_squared_loss_gets_a_warning(study, cli, noise):
    told = f"{BOOSTED}, quantile_parameter: alpha".replace("n_estimators: 5", "n_estimators: 40")
    path = study(told, told.replace("loss: quantile, ", ""), data=f"model: linear, coef: [1], noise: {noise}")
    result = cli("run", path, "--set", "taus=[0.9]", "--set", "data.train=300", "--jobs", 1)
    for output in (result.stderr, result.stdout):
        assert "m1: 4 of 4 fits warned. The fit is miscalibrated" in output and "m0: " not in output
    assert "set its loss" in result.stderr


MORE = """
import joblib

def keywords(X, y, tau, seed=None, **others):
    return [np.random.default_rng(seed).normal(), 0, 0] if seed is not None else None

def share(y, tau):
    return np.quantile(y, tau)

def parallel(X, y, tau):
    return [np.mean(joblib.Parallel(n_jobs=2)(joblib.delayed(share)(y, tau) for _ in range(2))), 0, 0]
"""


@pytest.mark.filterwarnings("ignore::qrbench.FitWarning")
@pytest.mark.parametrize("name", ["keywords", "parallel"])
def test_a_function_may_take_any_keyword_or_use_joblib(study, name):
    path = study(f"method: mine.py:{name}")
    Path("study/mine.py").write_text(MINE + MORE)
    assert set(qrbench.run(path, jobs=1, progress=False)["status"]) == {"ok"}


SCRIPT = """
import qrbench

PENALTY = 0.0

def mine(X, y, tau):
    return qrbench.fit(X, y, tau, l1=PENALTY)

records = qrbench.run("study/own.yaml", jobs=1, methods={"given": lambda X, y, tau: mine(X, y, tau)})
assert list(records["method"].unique()) == ["m0", "m1", "m2", "given"] and set(records["status"]) == {"ok"}
assert (records.groupby("rep")["mad"].nunique() == 1).all()
assert set(qrbench.run("study/own.yaml", reps=1, methods=["m0", mine])["method"]) == {"m0", "mine"}
"""


def test_a_function_of_the_running_script_is_a_method(study):
    study("method: auto", "method: __main__:mine", "method: script.py:mine")
    Path("study/script.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, "study/script.py"], capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
