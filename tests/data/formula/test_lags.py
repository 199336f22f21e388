"""Lags against a join on the unit and the period before, and against pandas on the sorted table."""

import pickle

import numpy as np
import pandas as pd
import pytest

from qrbench import FitWarning, InputError, quantreg
from tests.model.panels import panel, series, shuffled

pytestmark = pytest.mark.filterwarnings("error")


def fit(formula, data, **keys):
    return quantreg(formula, data, 0.43, se="none", **keys)


def assert_same(model, expected):
    assert model.fitted.index.sort_values().equals(expected.fitted.index.sort_values())
    assert model.planes() == pytest.approx(expected.planes())


def joined(data, column, k):
    """The column of the same firm, k years earlier."""
    return (
        data.set_index(["firm", "year"])[column]
        .reindex(zip(data.firm, data.year - k, strict=True))
        .to_numpy()
    )


def with_holes(seed):
    random = np.random.default_rng(seed)
    data = panel(seed, firms=12, years=30).sample(frac=0.9, random_state=seed)
    for name in ("x", "y", "z"):
        data[name] = data[name].mask(random.random(len(data)) < 0.04)
    return data.assign(w=random.integers(8, size=len(data)))


@pytest.mark.parametrize(
    ("term", "made"),
    [
        ("lag(x, by=firm)", lambda d: joined(d, "x", 1)),
        ("lag(y, 2, 'firm')", lambda d: joined(d, "y", 2)),
        ("lead(x, k=3, by=[firm])", lambda d: joined(d, "x", -3)),
        ("diff(x, by=firm)", lambda d: d.x - joined(d, "x", 1)),
        ("lag(diff(x, by=firm), by=firm)", lambda d: joined(d, "x", 1) - joined(d, "x", 2)),
        ("exp(lag(x / 9, by=firm))", lambda d: np.exp(joined(d, "x", 1) / 9)),
        ("lag(x > 0, by=firm)", lambda d: np.sign(joined(d, "x", 1)) / 2 + 0.5),
        ("lag(x, by=firm).fillna(0)", lambda d: np.nan_to_num(joined(d, "x", 1))),
        ("x.groupby(firm).shift(2)", lambda d: joined(d, "x", 2)),
        ("x.groupby(firm).diff()", lambda d: d.x - joined(d, "x", 1)),
        ("x.groupby(firm).ffill()", lambda d: d.sort_values("year").groupby("firm").x.ffill()),
        (
            "x.groupby(firm).rolling(2).mean()",
            lambda d: d.sort_values("year").groupby("firm").x.transform(lambda x: x.rolling(2).mean()),
        ),
    ],
)
@pytest.mark.parametrize("seed", range(2))
def test_a_lag_is_that_of_the_whole_table_in_the_order_of_time(term, made, seed):
    data = with_holes(seed)
    model = fit(f"y ~ {term} + z", data, time="year", weights="w")
    assert_same(model, fit_made(data.assign(made=made(data)), weights="w"))
    predicted = model.predict(data).loc[model.fitted.index]
    assert predicted.to_numpy() == pytest.approx(model.fitted.to_numpy())


def fit_made(data, formula="y ~ made + z", **keys):
    needed = [name for name in ("y", "made", "z") if name in formula]
    return fit(formula, data.dropna(subset=needed), **keys)


@pytest.mark.parametrize("term", ["lag(x)", "x.shift(1)", "x.diff()", "x.shift(1).rolling(3).mean()"])
def test_without_time_the_rows_are_in_order_and_none_is_dropped_first(term):
    data = series(r=0).assign(z=lambda frame: frame.z.mask(frame.t % 7 == 0))
    made = eval(term, {"x": data.x, "lag": pd.Series.shift})
    assert_same(fit(f"y ~ {term} + z", data), fit_made(data.assign(made=made)))


def test_the_response_and_factors_and_dates_can_be_lagged():
    data = series().assign(g=lambda frame: np.where(frame.x > 0, "up", "down"))
    data["y"] = data.y.mask(data.t % 3 == 0)
    assert_same(fit("y.diff() ~ z", data), fit_made(data.assign(made=data.y.diff()), "made ~ z"))
    data = series().assign(g=data.g, day=pd.Timestamp(0) + pd.to_timedelta(data.t**2, "D"))
    assert_same(fit("y ~ lag(g) + z", data), fit_made(data.assign(made=data.g.shift())))
    assert_same(fit("y ~ day.diff().dt.days + z", data), fit_made(data.assign(made=data.day.diff().dt.days)))
    assert fit("y ~ lag(g)", data).terms == ["(Intercept)", "lag(g)[T.up]"]


N = 80
QUARTERS = pd.period_range("1990Q1", periods=N, freq="Q")
MONTH_ENDS = pd.date_range("2019-01-31", periods=N, freq="ME")
CALENDARS = {
    "every fifth year": 1600 + 5 * np.arange(N),
    "rounded fractions of years": np.round(2000 + np.arange(N) / 12, 3),
    "ends of months": MONTH_ENDS,
    "last working days": pd.date_range("2019-01-01", periods=N, freq="BME"),
    "months as text": MONTH_ENDS.strftime("%Y-%m"),
    "months as numbers": MONTH_ENDS.strftime("%Y%m").astype(int),
    "Stata's months": [f"{date.year}m{date.month}" for date in MONTH_ENDS],
    "periods": QUARTERS,
    "quarters as text": QUARTERS.astype(str),
    "quarters first": QUARTERS.strftime("Q%q %Y"),
    "quarters as numbers": QUARTERS.strftime("%Y%q").astype(int),
    "years as dates": pd.date_range("1940-01-01", periods=N, freq="YS").date,
    "four weeks": pd.date_range("2019-01-07", periods=N, freq="28D"),
    "working days": pd.bdate_range("2024-01-01", periods=N),
    "days as numbers": pd.date_range("2023-12-01", periods=N).strftime("%Y%m%d").astype(int),
    "days across summer time": pd.date_range("2024-03-01", periods=N, tz="Europe/Berlin"),
    "hours across summer time": pd.date_range("2024-10-26", periods=N, freq="h", tz="Europe/Berlin"),
    "durations": pd.to_timedelta(15 * np.arange(N), "min"),
    "nanoseconds": 1_700_000_000_000_000_001 + np.arange(N),
    "numbers as text": np.arange(N).astype(str),
    "ordered levels": pd.Categorical.from_codes(np.arange(N), [f"wave {k}" for k in range(N)], ordered=True),
}


@pytest.mark.parametrize("name", CALENDARS)
def test_every_calendar_knows_its_next_period_and_its_gaps(name):
    data = series(n=N).assign(when=CALENDARS[name])
    data["made"] = data.x.shift().mask(data.t.isin([21, 42]))
    data = shuffled(data[~data.t.isin([20, 40, 41])])
    early = data[data.t < 70]
    model = fit("y ~ lag(x) + z", early, time="when")
    expected = fit_made(early)
    assert_same(model, expected)
    late = data[data.t >= 70]
    assert model.predict(late).to_numpy() == pytest.approx(expected.predict(late).to_numpy())


def test_new_rows_take_their_past_from_the_training_rows_but_no_more():
    data = panel(years=10).assign(made=lambda frame: joined(frame, "y", 1))
    train = data[data.year < 2008]
    model = pickle.loads(pickle.dumps(fit("y ~ lag(y, by=firm) + z", train, time="year")))
    expected = fit_made(train)
    new = shuffled(data[data.year >= 2008])
    assert model.predict(new).to_numpy() == pytest.approx(expected.predict(new).to_numpy())

    unknown = model.predict(new.drop(columns="y"))["q0.43"]
    assert unknown.notna().equals(new.year == 2008)
    skipping = data[data.year != 2004]
    assert model.predict(skipping)["q0.43"].isna().equals(skipping.year.isin([2000, 2005]))
    with pytest.warns(FitWarning, match="missing in every new row"):
        assert model.predict({"firm": "new", "year": 2008, "z": 0}).isna().all(axis=None)
    assert len(model.plot("lag(y, by=firm)").axes) == 1
    with pytest.raises(InputError, match='no column "year"'):
        model.predict(new.drop(columns="year"))
    with pytest.raises(InputError, match="between the periods of the fit"):
        model.predict(new.assign(year=new.year + 0.5))


def test_the_blend_keeps_the_rows_that_lack_a_lag():
    model = quantreg("y ~ lag(x)", series(n=60), method="blend", time="t")
    assert model.rows == 60 and model.predict(series(n=70)[60:]).notna().all(axis=None)


def test_the_callers_own_lag_is_the_one_that_is_called():
    def lag(x):
        return x.shift(3)

    data = series()
    assert_same(quantreg("y ~ lag(x) + z", data, 0.43, se="none"), fit_made(data.assign(made=lag(data.x))))


@pytest.mark.parametrize(
    ("formula", "data", "keys", "message"),
    [
        ("y ~ lag(x)", series().assign(t=lambda d: np.sqrt(d.t)), {"time": "t"}, "not evenly spaced"),
        (
            "y ~ lag(x)",
            series().assign(t=lambda d: 3 * d.t - 2 * (d.t % 9 == 0)),
            {"time": "t"},
            "missing in 89%",
        ),
        ("y ~ lag(y, by=firm) | firm", panel(), {"time": "year"}, "is a lag of the response"),
        ("y ~ lag(x, by=firm) | firm + year", shuffled(panel()), {}, "seem to be out of order"),
        (
            "y ~ lag(x)",
            series().assign(t=lambda d: 197501 + d.t // 4 * 100 + d.t % 4),
            {"time": "t"},
            "in 25% of",
        ),
        ("y ~ y.rolling(2).mean()", series(), {}, "target leakage"),
        ("y ~ lead(y)", series(), {"time": "t"}, "target leakage"),
        ("y ~ y.shift(-1)", series(), {}, "target leakage"),
        ("y ~ lag(x) | firm", panel(), {}, "even if that is of another unit"),
    ],
)
def test_a_lag_that_may_not_be_the_one_meant_warns(formula, data, keys, message):
    with pytest.warns(FitWarning, match=message):
        fit(formula, data, **keys)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("lag(x)", "year 2000 is repeated. In a panel, name the units"),
        ("x.shift(1)", "year 2000 is repeated"),
        ("lag(x, by=w)", r"w \d is repeated at year 200"),
        ("l(x, 1)", "Ours is lag"),
        ("L.x", r"Ours is lag\(x\)"),
        ("lag(x, 1.5, by=firm)", "one whole number"),
        ("lag(x, [1, 2], by=firm)", "Add a term for each"),
        ("lag(x, 50, by=firm)", "missing in every row"),
        ("lag(x, by='frim')", 'Did you mean "firm"'),
        ("lag(poly(x, 2), by=firm)", "Put it inside"),
    ],
)
def test_bad_input_is_named(term, message):
    with pytest.raises(InputError, match=message):
        fit(f"y ~ {term}", panel(), time="year")


@pytest.mark.parametrize(
    "formula", ["y ~ lag(diff(y))", "y ~ y.shift(1).rolling(3).mean()", "lead(y) ~ y + diff(y)"]
)
def test_a_forecast_from_the_past_gets_no_warning(formula):
    assert fit(formula, series(), time="t").rows > 290


def test_a_panel_in_order_needs_no_time_and_a_new_quarter_may_be_spelt_otherwise():
    assert fit("y ~ lag(x, by=firm) | firm + year", panel()).rows == 330
    model = fit("y ~ lag(y)", series(n=N).assign(when=QUARTERS.to_timestamp()), time="when")
    spellings = ["2010Q1", pd.Period("2010Q1"), pd.Timestamp("2010-01-01")]
    assert len({model.predict({"when": [each]}).iloc[0, 0] for each in spellings}) == 1
