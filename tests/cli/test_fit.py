import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import qrbench
from qrbench.methods.registry import METHODS
from tests import oracles
from tests.problems import regression

X, y = regression(0, 81, 3)
GROUP = np.resize(["a", "b", "b"], 81)
DESIGN = np.column_stack([X, GROUP == "b"])


@pytest.fixture
def fit(cli):
    pd.DataFrame({"u": X[:, 0], "v": X[:, 1], "w": X[:, 2], "group": GROUP, "y": y}).to_csv(
        "d.csv", index=False
    )
    return lambda *options: cli("fit", "d.csv", "--response", "y", *options)


def parsed(result):
    return json.loads(result.stdout)["fits"]


def column(entry, name):
    return [term[name] for term in entry["coefficients"]]


@pytest.mark.parametrize("options", [[], ["--standardise"]])
def test_json_has_the_fit_at_full_precision(fit, options):
    (entry,) = parsed(fit("--tau", 0.3, "--format", "json", *options))
    expected = qrbench.fit(DESIGN, y, 0.3)
    assert column(entry, "term") == ["(Intercept)", "u", "v", "w", "group=b"]
    assert column(entry, "estimate") == pytest.approx([expected.intercept, *expected.coef], rel=1e-12)
    assert entry["check_loss"] == pytest.approx(oracles.highs(DESIGN, y, 0.3) / 81)
    assert entry["pseudo_r1"] == pytest.approx(1 - expected.objective / oracles.highs(X[:, :0], y, 0.3))
    assert entry["gap"] < 1e-9


@pytest.mark.parametrize("method", [name for name, method in METHODS.items() if "peers" not in method.target])
def test_any_method_fits_and_only_plain_ones_get_errors(fit, method):
    result = fit("--method", method, "--tau", "0.25,0.75")
    assert result.exit_code == 0
    assert ("Std. error" in result.stdout) == (
        method not in ("boost", "svm", "forest", "composite", "blend", "least-squares")
    )


@pytest.mark.parametrize("form", ["markdown", "latex", "csv"])
def test_other_formats(fit, form):
    assert "group=b" in fit("--format", form).stdout


def test_the_bootstrap_is_seeded(fit):
    errors = [
        column(
            parsed(fit("--se", "bootstrap", "--resamples", 50, "--seed", seed, "--format", "json"))[0], "se"
        )
        for seed in (1, 1, 2)
    ]
    assert errors[0] == errors[1] != errors[2]


def test_a_tuned_penalty_is_reported_and_used(fit):
    (entry,) = parsed(fit("--l1", "cv", "--format", "json"))
    assert entry["objective"] == pytest.approx(oracles.highs(DESIGN, y, 0.5, entry["chosen"]["l1"]))
    assert "se" not in entry["coefficients"][0]


def test_predictions_keep_their_rows_and_never_cross(fit):
    Path("new.csv").write_text("GROUP;w;v;u\nb;90;-80;-70\na;-90;80;70\nc;1;1;1\na;;1;1\n")
    result = fit("--tau", "0.6,0.4,0.5", "--predict", "new.csv", "--out", "q.csv", "--plot", "c.png")
    rows = [[-70, -80, 90, 1], [70, 80, -90, 0]]
    raw = np.array([qrbench.fit(DESIGN, y, tau).predict(rows) for tau in (0.4, 0.5, 0.6)]).T
    written = pd.read_csv("q.csv")
    assert (np.diff(raw) < 0).any()
    assert list(written) == ["q0.4", "q0.5", "q0.6"]
    assert written[:2].to_numpy() == pytest.approx(np.sort(raw))
    assert written[2:].isna().all(axis=None) and len(written) == 4
    assert "No prediction for 2 of 4 rows, the first row 4" in result.stderr
    assert Path("c.png").read_bytes().startswith(b"\x89PNG")


def test_a_fit_that_does_not_converge_exits_1(fit):
    result = fit("--method", "mm", "--option", "max_iter=1")
    assert result.exit_code == 1 and "did not converge" in result.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--tau", "50"], "strictly between 0 and 1, not 50"),
        (["--tau", "half"], "not 'half'"),
        (["--l1", "-1"], "l1 must be greater than or equal to 0"),
        (["--method", "boost", "--l1", "cv"], "cannot honour l1"),
        (["--method", "forest", "--weights", "y"], "cannot be negative"),
        (["--predictors", "u,y"], "is the response"),
        (["--predict", "d.csv"], "--predict and --out go together"),
        (["--predict", "d.csv", "--out", "d.csv"], "would be overwritten"),
        (["--plot", "no/c.png"], "no folder"),
        (["--plot", "c.gif"], "must end in"),
        (["--l1", "1", "--se", "bootstrap"], "unpenalised"),
    ],
)
def test_bad_usage_exits_2(fit, options, message):
    result = fit(*options)
    assert result.exit_code == 2 and message in result.stderr


def test_init_writes_a_config_that_runs_from_anywhere_and_never_overwrites(fit, cli):
    Path("odd: name.csv").write_text(
        Path("d.csv").read_text().replace("u,v,w", 'no,2020,"a, ""b"""').replace(",", "~")
    )
    command = ("init", "odd: name.csv", "--response", "Y", "--delimiter", "~", "--out", "studies/first.yaml")
    assert cli(*command).exit_code == 0
    assert cli(*command).exit_code == 2
    result = cli("run", "studies/first.yaml", "--reps", 2)
    assert result.exit_code == 0 and all(label in result.stdout for label in ("linear", "lasso", "forest"))
