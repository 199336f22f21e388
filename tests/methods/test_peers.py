import sys
from pathlib import Path

import numpy as np
import pytest

import qrbench
from qrbench.errors import NotInstalled
from qrbench.experiment.storage.store import read_run
from tests import oracles
from tests.conftest import missing
from tests.problems import regression

X, y = regression(0, 400, 3)


@pytest.mark.parametrize(
    ("method", "options", "tolerance"),
    [
        ("r-quantreg", {"algorithm": "br"}, 1e-9),
        ("r-quantreg", {"algorithm": "fn", "intercept": False}, 1e-6),
        ("r-quantreg", {"algorithm": "pfn"}, 1e-6),
        ("r-quantreg", {"algorithm": "pfnb"}, 1e-6),
        ("r-quantreg", {"algorithm": "lasso", "l1": 9.0}, 1e-6),
        ("r-quantreg", {"algorithm": "sfn"}, 1e-6),
        ("r-quantreg", {"algorithm": "sfn", "l1": 9.0}, 1e-6),
        ("skglm", {"l1": 9.0}, 1e-3),
        ("highs", {"algorithm": "ipm"}, 1e-7),
        ("r-conquer", {}, 0.05),
        ("r-conquer", {"l1": 2.0}, 0.05),
        ("statsmodels", {}, 1e-4),
        ("sklearn", {"l1": 9.0}, 1e-7),
        ("highs", {"l1": 9.0}, 1e-7),
        ("highs", {"intercept": False}, 1e-7),
        ("pyqreg", {}, 1e-6),
        ("pinball", {"algorithm": "br"}, 1e-9),
        ("pinball", {"algorithm": "pfn"}, 1e-6),
    ],
)
def test_a_peer_solves_our_problem(method, options, tolerance):
    try:
        fit = qrbench.fit(X, y, 0.3, method, **options)
    except NotInstalled as error:
        missing(str(error))
    assert fit.converged and fit.seconds > 0
    optimum = oracles.highs(X, y, 0.3, options.get("l1", 0.0), intercept=options.get("intercept", True))
    assert fit.objective == pytest.approx(optimum, rel=tolerance)


@pytest.mark.parametrize("method", ["lightgbm", "xgboost", "sklearn-boost"])
def test_a_booster_follows_tau_in_any_units_and_stops_by_itself(method):
    random = np.random.default_rng(0)
    x = random.uniform(-2, 2, 3000)
    seconds, response = 1.7e9 + x[:, None], 1e-6 * (np.abs(x) + random.normal(size=len(x)) / 3)
    try:
        fits = [
            qrbench.fit(seconds[:800], response[:800], 0.9, method, leaves=4, seed=seed) for seed in (1, 1, 2)
        ]
    except NotInstalled as error:
        missing(str(error))
    first, again, other = (fit.predict(seconds[800:]) for fit in fits)
    assert np.mean(response[800:] <= first) == pytest.approx(0.9, abs=0.04) and fits[0].iterations < 500
    assert np.abs(1e6 * first - np.abs(x[800:]) - 1.2816 / 3).mean() < 0.12
    assert (first == again).all() and (first != other).any()


def test_a_missing_package_gives_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyqreg", None)
    with pytest.raises(NotInstalled, match="pip install pyqreg2"):
        qrbench.fit(X, y, 0.3, "pyqreg")


def test_a_missing_peer_is_skipped_in_a_run(config, cli, monkeypatch):
    monkeypatch.setenv("PATH", "")
    result = cli("run", config({"{method: interior}": "r-quantreg"}), "--reps", 1)
    assert result.exit_code == 0
    assert set(read_run(Path("results/small")).records.query("method == 'IP'")["status"]) == {"skipped"}
    assert "r-cran-quantreg" in result.stdout


def test_kernlab_solves_the_problem_of_svm():
    options = {"C": 3.0, "sigma": 2.0}
    try:
        theirs = qrbench.fit(X[:80], y[:80], 0.3, "r-kernlab", **options)
    except NotInstalled as error:
        missing(str(error))
    ours = qrbench.fit(X[:80], y[:80], 0.3, "svm", kernel="rbf", **options)
    assert theirs.objective == pytest.approx(ours.objective, rel=1e-5)


@pytest.mark.parametrize(
    ("method", "options", "package", "function", "outcome"),
    [
        (
            "r-quantreg",
            {"algorithm": "pfnb"},
            "quantreg",
            "rq.fit.pfnb",
            "coefficients = rep(0, 4), flag = 2",
        ),
        ("r-conquer", {}, "conquer", "conquer", "coeff = rep(0, 4), ite = 5001"),
    ],
)
def test_a_failure_that_r_reports_by_a_value_is_kept(
    monkeypatch, method, options, package, function, outcome
):
    Path("profile.R").write_text(
        f"utils::assignInNamespace('{function}', function(...) list({outcome}), '{package}')\n"
    )
    try:
        assert qrbench.fit(X, y, 0.3, method, **options).converged
    except NotInstalled as error:
        missing(str(error))
    monkeypatch.setenv("R_PROFILE_USER", str(Path("profile.R").resolve()))
    with pytest.warns(qrbench.FitWarning):
        assert not qrbench.fit(X, y, 0.3, method, **options).converged


@pytest.mark.parametrize("method", ["sklearn-boost", "lightgbm", "xgboost"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_booster_leaves_a_response_that_is_mostly_zeros(method, sign):
    random = np.random.default_rng(0)
    x = random.uniform(size=(2000, 1))
    y = sign * np.where(x[:, 0] > 0.7, random.normal(47, 5, 2000), 0.0)
    try:
        low, high = qrbench.fit(x, y, method=method).predict([[0.2], [0.9]])
    except NotInstalled as error:
        missing(str(error))
    assert abs(low) < 0.1 and high == pytest.approx(sign * 47, abs=2)
