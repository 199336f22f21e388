"""What equations draw, against NumPy and SciPy."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from qrbench.data.draws import Streams
from tests.data.equations.designs import columns_of, draw_of, source_of

MANY = 40_000


@pytest.mark.parametrize(
    ("equation", "law"),
    [
        ("normal(1, 3)", stats.norm(1, 3)),
        ("uniform(18, 65)", stats.uniform(18, 47)),
        ("bernoulli(0.2)", stats.bernoulli(0.2)),
        ("binomial(7, 0.2)", stats.binom(7, 0.2)),
        ("poisson(mean=3)", stats.poisson(3)),
        ("t(3)", stats.t(3)),
        ("chi2(df=2)", stats.chi2(2)),
        ("lognormal(1, 0.5)", stats.lognorm(0.5, scale=np.e)),
        ("exponential(4)", stats.expon(scale=4)),
        ("gamma(2, 3)", stats.gamma(2, scale=3)),
        ("beta(a, 3)", stats.beta(0.5, 3)),
        ("ar1(0.2)", stats.norm()),
    ],
)
def test_each_draw_has_its_distribution(equation, law):
    x = columns_of(train=MANY, constants={"a": 0.5}, variables={"x": equation})["x"]
    points = law.ppf([0.05, 0.3, 0.5, 0.7, 0.95])
    assert (x[:, None] <= points).mean(axis=0) == pytest.approx(law.cdf(points), abs=0.012)


MATRIX = [[1, 0.1, 0.2, 0.3], [0.1, 1, 0.5, 0.6], [0.2, 0.5, 1, 0.7], [0.3, 0.6, 0.7 + 1e-12, 1]]
LAGS = np.abs(np.subtract.outer(range(4), range(4)))


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("columns=4, correlation=-0.6", (-0.6) ** LAGS),
        ('columns=4, correlation=0.6, structure="equal"', np.where(LAGS, 0.6, 1)),
        ("columns=4, correlation=-0.3, structure=equal", np.where(LAGS, -0.3, 1)),
        ("correlation=R", MATRIX),
    ],
)
def test_correlated_columns(arguments, expected):
    variables = {"x": f"normal([0, 1, 2, 3], sd=[1, 2, 3, 4], {arguments})"}
    X = draw_of(train=MANY, constants={"R": MATRIX}, variables=variables).train.X
    assert np.corrcoef(X.T) == pytest.approx(np.array(expected), abs=0.02)
    assert X.mean(axis=0) == pytest.approx([0, 1, 2, 3], abs=0.08)
    assert X.std(axis=0) == pytest.approx([1, 2, 3, 4], rel=0.02)


def test_a_factors_probabilities_may_be_rounded():
    g = columns_of(train=MANY, variables={"g": "factor(3, [0.33333, 0.16667, 0.49999])"})["g"]
    assert list(g.categories) == ["1", "2", "3"]
    assert np.bincount(g.codes) / MANY == pytest.approx([1 / 3, 1 / 6, 1 / 2], abs=0.01)


@pytest.mark.parametrize(
    ("equation", "in_numpy"),
    [
        ("-x1^2 + 2^-1", lambda c: -(c.x1**2) + 0.5),
        ("x1 > 0 & x2 > 0 | !(x3 < 1)", lambda c: (c.x1 > 0) & (c.x2 > 0) | (c.x3 >= 1)),
        ("(x1 > 0) + (x2 > 0) - (0 < x3 <= 1)", lambda c: 1 * (c.x1 > 0) + (c.x2 > 0) - c.x3.between(0, 1)),
        ("slopes %*% [x3, x1, x2]", lambda c: 2 * c.x3 - c.x2),
        ("x @ [5] + x[[3, 1]] @ [1, 1] + x[2]", lambda c: 6 * c.x1 + c.x2 + c.x3),
        (
            "x @ x + mean(x) + max(x)",
            lambda c: (c[X] ** 2).sum(axis=1) + c[X].mean(axis=1) + c[X].max(axis=1),
        ),
        ("(x @ table3) @ [1, 10]", lambda c: 21 * c.x1 + 43 * c.x2 + 65 * c.x3),
        ("slopes[1] * table3[g, h]", lambda c: 2 * (2 * c.g.cat.codes + c.h.cat.codes + 1)),
        ('(g in [1, 3]) + (h != "low")', lambda c: 1 * (c.g != "2") + (c.h == "high")),
        ("where(x1 > 0, log(x1), 0)", lambda c: np.log(c.x1.where(c.x1 > 0, 1))),
        ("x1 > 0 & log(x1) < 0", lambda c: c.x1.between(0, 1)),
        (
            "maximum(0, x1, x2) − 2 × clip(x3, -1, 1)",
            lambda c: c[X[:2]].max(axis=1).clip(0) - 2 * c.x3.clip(-1, 1),
        ),
        ("period % 7 + period // 7 + period / train", lambda c: c.period % 7 + c.period // 7 + c.period / 3),
        ("x @ decay + sum(joined)", lambda c: c.x1 + c.x2 / 2 + c.x3 / 3 + 9),
    ],
)
@pytest.mark.parametrize("rows", [3, 200])
def test_arithmetic(equation, in_numpy, rows):
    """With three rows, a list of three must still go with the columns."""
    constants = {
        "p": 3,
        "slopes": [2, 0, -1],
        "table3": [[1, 2], [3, 4], [5, 6]],
        "names": ["low", "high"],
        "decay": "1 / arange(1, p + 1)",
        "joined": ["repeat(2, p)", "zeros(2)", "p"],
    }
    variables = {"x": "normal(columns=p)", "g": "factor(3)", "h": "factor(names)", "value": equation}
    draw = draw_of(train=3, test=rows, constants=constants, variables=variables)
    columns = pd.DataFrame(draw.variables.samples["train" if rows == 3 else "test"])
    assert columns["value"].to_numpy() == pytest.approx(in_numpy(columns).to_numpy(float))


X = ["x1", "x2", "x3"]


def test_a_variable_may_have_the_name_of_a_function():
    assert set(columns_of(constants={"beta": 2}, variables={"t": "t(3) + beta", "gamma": "t"})) >= {
        "t",
        "gamma",
    }


def test_replacing_a_column_changes_no_other_variable():
    columns = columns_of(variables={"x": "normal(columns=2)", "copy": "x", "first": "x1", "x1": "exp(x1)"})
    assert columns["x1"] == pytest.approx(np.exp(columns["first"]))
    assert (columns["copy1"] == columns["first"]).all()


def test_a_block_of_one_column_is_numbered_too():
    variables = {"x": "normal(columns=1, correlation=0.5)", "z": "2 * x", "total": "sum(x)"}
    assert draw_of(variables=variables).names == ["x1", "z1", "total"]


def test_a_draw_depends_on_its_replication_but_not_on_other_variables_or_test_rows():
    noise = {"mixture": [{"weight": 0.5}, {"weight": 0.5, "distribution": "chi2", "df": 2}]}
    variables = {"x": "normal(columns=3, correlation=0.3, structure=equal)", "w": "poisson(2) + ar1(0.5)"}
    section = {"variables": variables, "response": "x1 + w + noise", "noise": noise}
    y = draw_of(**section).train.y
    assert (draw_of(**section | {"variables": {"first": "normal()"} | variables}, test=70).train.y == y).all()
    assert (pickle.loads(pickle.dumps(source_of(**section))).draw(Streams(1, "", 0)).train.y == y).all()
    assert (draw_of(**section, rep=1).train.y != y).all()


def test_two_calls_draw_apart():
    assert columns_of(train=MANY, variables={"x": "normal() - normal()"})["x"].var() == pytest.approx(
        2, rel=0.05
    )


PANEL = {
    "variables": {
        "effect": "per_unit(normal())",
        "kind": "per_unit(factor(3))",
        "shock": "per_period(normal())",
        "x": "ar1(0.5)",
        "average": "unit_mean(x)",
    },
    "predictors": ["x"],
    "response": "effect + x + noise",
}


@pytest.mark.parametrize("new", ["periods", "units"])
def test_a_panel(new):
    draw = draw_of(**PANEL, panel={"units": 40, "periods": 6, "new": new}, validation=45, test=100)
    train, validation, test = (pd.DataFrame(columns) for columns in draw.variables.samples.values())
    assert [len(train), len(validation), len(test)] == [240, 45, 100]
    assert train.groupby(["unit", "period"]).size().tolist() == [1] * 240
    rows = pd.concat([train, validation, test]).astype({"unit": int})
    assert (rows.groupby("unit")[["effect", "kind", "average"]].nunique() == 1).all(axis=None)
    assert (rows.groupby("period")["shock"].nunique() == 1).all()
    assert train["effect"].nunique() == 40
    assert train["average"].to_numpy() == pytest.approx(
        train.groupby("unit")["x"].transform("mean").to_numpy()
    )

    column = new.removesuffix("s")
    assert set(train[column]).isdisjoint(validation[column])
    assert set(validation[column]).isdisjoint(test[column])
    assert draw.true_quantile(0.5) == pytest.approx((test["effect"] + test["x"]).to_numpy())
    assert (draw_of(**PANEL, panel={"units": 40, "periods": 6, "new": new}).train.y == draw.train.y).all()


@pytest.mark.parametrize("new", ["periods", "units"])
@pytest.mark.parametrize(("ar", "within_unit"), [(0.7, 0), (0, 0.4), (-0.5, 0.3)])
def test_dependent_noise_keeps_its_distribution(new, ar, within_unit):
    noise = {"distribution": "chi2", "df": 3, "ar": ar, "within_unit": within_unit}
    panel = {"units": 20_000, "periods": 3, "new": new}
    rows = pd.DataFrame(columns_of(panel=panel, variables={"x": "ar1(0.6)"}, noise=noise))
    x, y = (rows.pivot(index="unit", columns="period", values=name).to_numpy() for name in "xy")
    scores = stats.norm.ppf(stats.chi2(3).cdf(y))
    lags = LAGS[:3, :3]
    assert np.cov(x.T) == pytest.approx(0.6**lags, abs=0.04)
    assert np.cov(scores.T) == pytest.approx(within_unit + (1 - within_unit) * ar**lags, abs=0.04)
    assert scores.mean(axis=0) == pytest.approx(0, abs=0.03)
    assert abs(np.corrcoef(scores[1:, 0], scores[:-1, -1])[0, 1]) < 0.03  # nothing passes from unit to unit


def test_a_series_goes_on_into_its_test_rows():
    source = source_of(train=5, test=2, variables={"x": "ar1(0.9)"})
    draws = [source.draw(Streams(0, "", rep)) for rep in range(400)]
    assert draws[0].variables.samples["test"]["period"].tolist() == [6, 7]
    at_the_seam = [(draw.train.X[-1, 0], draw.test.X[0, 0]) for draw in draws]
    assert np.corrcoef(np.transpose(at_the_seam))[0, 1] == pytest.approx(0.9, abs=0.04)
