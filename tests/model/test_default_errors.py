"""The default standard errors are the usual sandwich's where that is sound, and cover where it is not."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import qrbench
from qrbench import FitWarning
from tests.model.data import ENGEL
from tests.model.hard_cases import plain

pytestmark = pytest.mark.filterwarnings("ignore::qrbench.FitWarning")


def indicators(random):
    unit = np.repeat(np.arange(40), 12)
    x = random.normal(size=len(unit))
    frame = {"x": x, "unit": unit, "y": x + random.normal(size=40)[unit] + random.normal(size=len(unit))}
    return {"formula": "y ~ x + C(unit)", "data": frame}


def pinched(random):
    x = random.normal(size=400)
    return {"formula": "y ~ x", "data": {"x": x, "y": x + (0.2 + np.abs(x)) * random.normal(size=400)}}


def controls(random):
    frame = pd.DataFrame(random.normal(size=(600, 25))).add_prefix("z")
    frame.insert(0, "x", random.normal(size=600))
    return {"formula": "y ~ .", "data": frame.assign(y=frame["x"] + random.normal(size=600)), "tau": 0.85}


def coverage_and_length(design, se, draws=120):
    """The length is over that which the estimates' spread needs. The true slope of x is 1."""
    rows = []
    for seed in range(draws):
        table = qrbench.quantreg(**design(np.random.default_rng(seed)), se=se).table()
        rows.append(table.set_index("term").loc["x"])
    fits = pd.DataFrame(rows)
    coverage = ((fits["lower"] <= 1) & (fits["upper"] >= 1)).mean()
    return coverage, (fits["upper"] - fits["lower"]).mean() / (2 * 1.96 * fits["estimate"].std())


@pytest.mark.parametrize("design", [indicators, pinched, pytest.param(controls, marks=pytest.mark.slow)])
def test_the_default_covers_where_the_sandwich_does_not(design):
    coverage, length = coverage_and_length(design, "auto")
    assert coverage >= 0.9
    assert length <= 1.5
    assert coverage_and_length(design, "sandwich")[0] < 0.88


def test_engel_has_the_numbers_of_the_sandwich():
    taus = np.arange(1, 10) / 10
    default = qrbench.quantreg("foodexp ~ income", ENGEL, taus)
    assert default.table().equals(qrbench.quantreg("foodexp ~ income", ENGEL, taus, se="sandwich").table())
    assert "Hendricks–Koenker" in default.summary()
    assert json.loads(default.summary("json"))["errors"] == "sandwich"


@pytest.mark.parametrize(
    ("noise", "spread"), [(stats.norm, 0), (stats.t(2), 0), (stats.expon, 0), (stats.norm, 1)]
)
def test_ordinary_data_keeps_the_sandwich(noise, spread):
    kinds = []
    for seed in range(40):
        frame, _, request = plain(np.random.default_rng(seed), 500, 0.75, 3, noise, spread)
        kinds.append(qrbench.quantreg(data=frame, **request).uncertainty.kind)
    assert kinds.count("sandwich") >= 38


def test_each_tau_gets_its_kind_and_the_summary_says_which():
    frame, *_ = plain(np.random.default_rng(0), 600, 0.5, 8)
    model = pickle.loads(pickle.dumps(qrbench.quantreg("y ~ .", frame, [0.5, 0.9])))
    for tau, kind in ((0.5, "sandwich"), (0.9, "adaptive")):
        assert model.se[tau].to_numpy() == pytest.approx(
            qrbench.quantreg("y ~ .", frame, tau, se=kind).se[tau]
        )
    assert "At τ = 0.9 its densities are from an adaptive kernel instead, as too few rows" in " ".join(
        model.summary().split()
    )
    assert "adaptive" not in model.at(0.5).summary()
    assert "Hendricks" not in model.at(0.9).summary()
    assert np.linalg.eigvalsh(model.covariance()).min() > 0


@pytest.mark.parametrize("n", [3000, 60_000])
def test_the_adaptive_kernel_finds_the_known_errors(n):
    """With the spread s, the density at the median is φ(0)/s. Many rows are read in place."""
    random = np.random.default_rng(0)
    x = random.normal(size=n)
    spread = 0.3 + np.abs(x)
    model = qrbench.quantreg("y ~ x", {"x": 100 + 5 * x, "y": spread * random.normal(size=n)})
    design = np.column_stack([np.ones(n), 100 + 5 * x])
    bread = np.linalg.inv((design.T * stats.norm.pdf(0) / spread) @ design)
    expected = np.sqrt(0.25 * np.diag(bread @ design.T @ design @ bread))
    assert model.uncertainty.kind == "adaptive"
    assert model.se[0.5].to_numpy() == pytest.approx(expected, rel=0.15)


def test_the_adaptive_kernel_takes_frequencies_as_repeated_rows_and_any_units():
    frame = pd.DataFrame(pinched(np.random.default_rng(1))["data"])
    counts = np.random.default_rng(2).integers(1, 4, len(frame))
    counted = qrbench.quantreg("y ~ x", frame, 0.7, counts, se="adaptive", weight_type="frequency")
    repeated = frame.loc[frame.index.repeat(counts)] * [1e6, 1e-4]
    expected = qrbench.quantreg("y ~ x", repeated, 0.7, se="adaptive").se[0.7] * [1e4, 1e10]
    assert counted.se[0.7].to_numpy() == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("n", [2, 3, 4, 6])
def test_a_handful_of_rows_warns(n):
    with pytest.warns(FitWarning):
        model = qrbench.quantreg("y ~ x", {"x": np.arange(n), "y": np.sin(np.arange(n))})
    assert not np.isinf(model.se).any(axis=None)


def test_copies_of_rows_warn_but_counts_do_not(recwarn):
    frame, *_ = plain(np.random.default_rng(0), 300, 0.5, 2)
    with pytest.warns(FitWarning, match="300 of 600 rows are exact copies"):
        qrbench.quantreg("y ~ .", pd.concat([frame, frame]))
    qrbench.quantreg("y ~ .", frame, weights=np.full(300, 2), weight_type="frequency")
    qrbench.quantreg("y ~ .", (3 * frame).round())
    assert not [each for each in recwarn if "copies" in str(each.message)]


@pytest.mark.parametrize(("periods", "cause"), [(2, "too few to reach this quantile"), (5, "biased towards")])
def test_an_outer_quantile_of_a_short_panel_warns(periods, cause):
    random = np.random.default_rng(0)
    unit = np.repeat(np.arange(200), periods)
    x = random.uniform(0, 4, len(unit))
    y = random.normal(size=200)[unit] + (0.2 + x) * random.normal(size=len(unit))
    with pytest.warns(FitWarning, match=cause):
        qrbench.quantreg("y ~ x | unit", {"x": x, "y": y, "unit": unit}, 0.9)
