"""s() in a formula, its charts and centiles."""

import io
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import qrbench
from qrbench import CollinearityWarning, FitWarning, InputError, quantreg
from qrbench.experiment.config.plan import load_plan

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TAUS = [0.1, 0.5, 0.9]


def children(n=3000):
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.random((n, 4)) * [18, 24, 1, 1], columns=["age", "hour", "z", "idle"])
    data = data.assign(
        sex=random.choice(["f", "m"], n), w=random.integers(1, 4, n), day=pd.Timestamp("2020-01-01")
    )
    rise = np.where(data["sex"] == "m", 5 + data["age"] / 3, 4 * np.tanh(data["age"] - 9))
    median = rise + np.cos(data["hour"] * np.pi / 12) + 2 * data["z"]
    return data.assign(median=median, y=median + random.normal(size=n))


DATA = children()
FORMULA = "y ~ s(age, by=sex) + s(hour, cyclic=True, period=24) + s(idle) + z"


@pytest.fixture(scope="module")
def model():
    return pickle.loads(pickle.dumps(quantreg(FORMULA, DATA, TAUS)))


def test_each_term_finds_its_own_smoothness(model):
    assert np.abs(model.predict(DATA)["q0.5"] - DATA["median"]).mean() < 0.1
    girls, boys, hour, idle = model.edf[0.5]
    assert girls > 8 and boys < 3 and 3 < hour < 9 and idle < 3
    assert model.terms == ["(Intercept)", "z"] and model.fitted.to_numpy() == pytest.approx(
        model.predict(DATA).to_numpy()
    )
    assert abs(model.coef.loc["z", 0.5] - 2) < 3 * model.se.loc["z", 0.5] < 0.3


def test_it_is_periodic_and_goes_on_linearly(model):
    row = DATA.iloc[[0] * 3]
    assert np.ptp(model.predict(row.assign(hour=[-23, 1, 49]))["q0.5"]) < 1e-9
    assert np.diff(model.predict(row.assign(age=[18, 20, 22]))["q0.5"], 2) == pytest.approx(0, abs=1e-9)
    bands = model.predict(row.assign(age=[15, 18, 30]), interval=True)
    assert (np.diff(bands["q0.5_upper"] - bands["q0.5_lower"]) > 0).all()
    with pytest.warns(FitWarning, match="No prediction for 1 of 3"):
        assert model.predict(row.assign(sex=["f", "x", None]))["q0.5"].isna().tolist() == [False, True, True]


def test_summaries_and_tests(model):
    assert "s(age, by=sex)[m]" in str(model) and "Effective degrees of freedom" in model._repr_html_()
    assert json.loads(model.summary("json"))["fits"][1]["edf"] == model.edf[0.5].to_dict()
    assert pd.read_csv(io.StringIO(model.summary("csv")))["edf"].count() == 12
    assert model.test("z = 0", tau=0.5).p_value < 1e-9 and model.at(0.5).covariance().shape == (2, 2)
    with pytest.raises(InputError, match="no covariance across τ"):
        model.test_equal_slopes()


def test_a_main_effect_beside_by_changes_only_the_table():
    alone, beside = (quantreg(f"y ~ s(age, by=sex){more}", DATA) for more in ("", " + sex"))
    assert alone.predict(DATA).to_numpy() == pytest.approx(beside.predict(DATA).to_numpy(), abs=1e-3)
    assert beside.coef.loc["sex[T.m]", 0.5] == pytest.approx(8, abs=0.4)
    with pytest.warns(CollinearityWarning, match="age"):
        quantreg("y ~ age + s(age)", DATA)


def test_frequency_weights_repeat_rows_and_the_method_is_the_same_model():
    weighted = quantreg("y ~ s(age) + sex", DATA, 0.7, weights="w", weight_type="frequency")
    repeated = quantreg("y ~ age + sex", DATA.loc[DATA.index.repeat(DATA["w"])], 0.7, method="additive")
    assert weighted.predict(DATA, True).to_numpy() == pytest.approx(
        repeated.predict(DATA, True).to_numpy(), abs=0.01
    )
    X = np.column_stack([DATA["age"], DATA["sex"] == "m"])
    expected = quantreg("y ~ s(age) + sex", DATA, 0.7).fitted[0.7].to_numpy()
    assert qrbench.fit(X, DATA["y"], 0.7, "additive").predict(X) == pytest.approx(expected)


def test_a_callers_own_s_is_still_theirs():
    def s(values):
        return values**2

    assert quantreg("y ~ s(age)", DATA).method == "auto" and s(2) == 4


@pytest.mark.parametrize(
    ("terms", "keys", "message"),
    [
        ("s(sex)", {}, "takes one column of numbers. A factor goes in by="),
        ("s(day)", {}, "Make it a number"),
        ("s(z > 0.5)", {}, "only 2 distinct values"),
        ("s(w)", {}, r"s\(w\) has only 3 distinct values"),
        ("s(age, shape='rising')", {}, 'shape "rising" is unknown'),
        ("s(age, shape=['convex', 'concave'])", {}, "cannot be both"),
        ("s(age, period=2, shape='convex')", {}, "cyclic curve cannot be"),
        ("s(age, cyclic=True)", {}, "needs its period"),
        ("s(age, df=0.5)", {}, "df must be"),
        ("s(age, df=9, k=5)", {}, "at most 4"),
        ("s(age, bs='cr')", {}, 'no argument "bs"'),
        ("s(age, z)", {}, "by takes a factor"),
        ("s(age):sex", {}, "use by="),
        ("I(2 * s(age))", {}, "a term by itself"),
        ("0 + s(age)", {}, "intercept"),
        ("s(age)", {"method": "forest"}, "method additive"),
        ("s(age)", {"l1": 1}, "any penalty"),
        ("s(age)", {"se": "bootstrap"}, "its own standard errors"),
        ("s(age) + z", {"constraints": "z >= 0"}, "for linear fits"),
    ],
)
def test_bad_input_is_named(terms, keys, message):
    with pytest.raises(InputError, match=message):
        quantreg(f"y ~ {terms}", DATA, **keys)


def test_a_config_is_sent_to_the_method(config):
    DATA.to_csv("d.csv", index=False)
    with pytest.raises(InputError, match="Use the method additive"):
        load_plan(config(text="{data: {file: d.csv, formula: y ~ s(age)}, methods: {a: auto}}"))


@pytest.mark.parametrize(
    ("formula", "tau", "message"),
    [
        ("y ~ s(age)", 0.998, "too few rows lie beyond this quantile .about 6"),
        ("w ~ s(age)", 0.5, "tied"),
        ("np.sin(age) ~ s(age, k=12)", 0.5, "Raise k"),
    ],
)
def test_bands_that_cannot_be_trusted_warn(formula, tau, message):
    with pytest.warns(FitWarning, match=message):
        quantreg(formula, DATA, tau)


def test_centiles_are_uniform_and_say_what_they_do_beyond_the_outer_quantiles(model):
    true = stats.norm.cdf(DATA["y"] - DATA["median"])
    assert np.abs(model.centile(DATA, "normal") - true).mean() < 0.03
    with pytest.warns(FitWarning, match=r"lie below the 0.1 quantile and .* given that τ"):
        clipped = model.centile(DATA)
    assert (clipped.min(), clipped.max()) == (0.1, 0.9)
    assert model.centile(DATA, "nan").isna().equals(clipped.isin([0.1, 0.9]))
    rows = DATA[5:8].assign(
        y=model.predict(DATA[5:8])["q0.5"] * [1, np.nan, 1], z=DATA["z"][5:8] * [1, 1, np.nan]
    )
    assert model.centile(rows).to_dict() == pytest.approx({5: 0.5, 6: np.nan, 7: np.nan}, nan_ok=True)


def test_a_centile_takes_the_response_as_the_formula_does():
    plain, logged = (quantreg(f"{y} ~ z", DATA.assign(e=np.exp(DATA["y"])), TAUS) for y in ("y", "np.log(e)"))
    new = DATA[:50].assign(e=np.exp(DATA["y"]))
    assert logged.centile(new, "normal").tolist() == pytest.approx(plain.centile(new, "normal").tolist())
    with pytest.raises(InputError, match="two or more τ"):
        plain.at(0.5).centile(new)
    with pytest.raises(InputError, match='no column "y"'):
        plain.centile({"z": [1]})


def test_a_chart_has_the_models_curves_in_a_panel_for_each_level(model):
    panels = model.plot("age").axes
    assert [panel.get_title() for panel in panels] == ["sex = f", "sex = m"]
    assert sum(len(panel.collections[0].get_offsets()) for panel in panels) == len(DATA)
    age, curve = panels[1].lines[1].get_data()
    typical = {name: DATA[name].sort_values().iloc[1500] for name in ("hour", "idle", "z")}
    assert curve == pytest.approx(model.predict({"age": age, "sex": "m"} | typical)["q0.5"].to_numpy())
    for name, message in (("agee", 'Did you mean "age"'), ("sex", "is a factor")):
        with pytest.raises(InputError, match=message):
            model.plot(name)


def test_a_chart_of_many_rows_keeps_alternating_levels_and_each_rows_response():
    data = pd.DataFrame({"x": np.arange(10_000.0), "g": np.resize(["a", "b"], 10_000)})
    data["y"] = data["x"] + 9 * np.random.default_rng(0).random(10_000)
    points = [panel.collections[0].get_offsets() for panel in quantreg("y ~ x + g", data).plot("x").axes]
    assert len(points) == 2 and all(len(each) > 2000 and np.abs(np.diff(each)).max() < 9 for each in points)


def test_the_command_line_draws_and_predicts(cli, model):
    DATA.to_csv("d.csv", index=False)
    flags = (
        "--tau",
        "0.1,0.5,0.9",
        "--plot",
        "c.png",
        "--against",
        "age",
        "--predict",
        "d.csv",
        "--out",
        "q.csv",
    )
    assert cli("fit", "d.csv", "--formula", FORMULA, *flags, "--interval").stdout.strip() == str(model)
    assert pd.read_csv("q.csv").to_numpy() == pytest.approx(model.predict(DATA, True).to_numpy(), abs=1e-6)
    assert Path("c.png").stat().st_size > 20_000
