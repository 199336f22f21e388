"""The blend from scikit-learn, a formula, the command line and a config."""

import json
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from click.testing import CliRunner
from sklearn.utils.estimator_checks import parametrize_with_checks

import qrbench
from qrbench.cli import main

TAUS = [0.1, 0.5, 0.9]
strict = pytest.mark.filterwarnings("error")
# NEW has a town and a number of rooms that HOMES lacks.
with_strange_rows = pytest.mark.filterwarnings("error", "ignore:1 of [14] new rows (have a level|lie beyond)")


def homes(n=240, seed=0):
    """Each predictor has missing values, and a missing area tells of the price."""
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "area": random.uniform(30, 200, n).round(1),
            "town": random.choice(["Ely", "Rye", "Looe"], n),
            "rooms": pd.array(random.integers(1, 6, n), "Int64"),
        }
    )
    frame = frame.mask(random.random(frame.shape) < 0.15)
    level = frame.area.fillna(400) + 100 * (frame.town == "Rye").fillna(False)
    return frame.assign(price=(level * random.lognormal(0, 0.05, n)).round(1))


HOMES = homes()
X, y = HOMES.drop(columns="price"), HOMES.price
NEW = pd.DataFrame(
    {"town": ["Rye", "Ely", "Deal", None], "area": [100, None, 100, None], "rooms": [2, 3, 9, None]}
)


def estimator(**options):
    return qrbench.BlendQuantileRegressor(quantile=TAUS, **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::qrbench.FitWarning")
@parametrize_with_checks([qrbench.BlendQuantileRegressor()])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@with_strange_rows
def test_every_door_takes_the_table_as_it_is_and_gives_the_same_answer(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    expected = estimator().fit(X, y).predict(NEW)
    assert expected[:2, 1] == pytest.approx([200, 400], rel=0.06) and 80 < expected[2, 1] < 220
    model = qrbench.quantreg("price ~ .", HOMES, TAUS, method="blend")
    assert model.nobs == 240 and model.importance.index.tolist() == ["area", "town", "rooms"]
    HOMES.to_csv("homes.csv", index=False)
    NEW.assign(id=1).to_csv("new.csv", index=False)
    command = "fit homes.csv --response price --tau 0.1,0.5,0.9 --method blend --predict new.csv --out q.csv"
    result = CliRunner().invoke(main, command)
    assert result.stdout == model.summary().rstrip("\n") + "\n"
    assert result.stderr.count("Warning") == 2 and '"Deal" in "town"' in result.stderr
    for other in (
        model.predict(NEW),
        pd.read_csv("q.csv"),
        pickle.loads(pickle.dumps(model)).predict(NEW),
        pickle.loads(pickle.dumps(estimator().fit(pl.from_pandas(X), y))).predict(pl.from_pandas(NEW)),
        estimator().fit(X.to_numpy(object), y).predict(NEW[X.columns].to_numpy(object)),
        estimator()
        .fit(X.astype({"town": pd.CategoricalDtype(["Rye", "York", "Looe", "Ely"])}), y)
        .predict(NEW),
        np.column_stack([each.predict(NEW) for each in qrbench.process(X, y, TAUS, "blend")]),
        np.vstack([model.predict(NEW[at : at + 1]) for at in range(4)]),
    ):
        assert np.asarray(other) == pytest.approx(expected)
    data = json.loads(CliRunner().invoke(main, command + " --format json").stdout)
    assert [each["coverage"] for each in data["out_of_fold"]] == pytest.approx(TAUS, abs=0.02)


@strict
def test_the_seed_decides_the_fit():
    first, again, other = (estimator(random_state=seed).fit(X, y).predict(X) for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


@strict
def test_dates_identifiers_empty_columns_and_a_factor_of_many_levels():
    random = np.random.default_rng(0)
    effects, shop, day = (
        random.normal(0, 3, 150),
        random.integers(150, size=1300),
        random.integers(900, size=1300),
    )
    frame = pd.DataFrame(
        {
            "shop": [f"s{each}" for each in shop],
            "day": pd.Timestamp("2020-01-01", tz="Asia/Tokyo") + pd.to_timedelta(day, "D"),
            "id": [f"row {each}" for each in range(1300)],
            "empty": np.nan,
            "open": pd.array(random.choice([True, False, None], 1300), "boolean"),
        }
    )
    frame.loc[::50, "day"] = pd.NaT
    truth = effects[shop] + day / 100
    model = estimator().fit(frame[:1000], (truth + random.normal(size=1300))[:1000])
    assert np.median(np.abs(model.predict(frame[1000:])[:, 1] - truth[1000:])) < 0.6
    assert model.feature_importances_[2:4].tolist() == [0, 0]


@with_strange_rows
def test_a_formula_gives_the_variables_and_drops_only_rows_without_a_response():
    data = HOMES.assign(price=y.mask(y.index < 5), base=1000.0)
    formula = "I(price + base) ~ np.log(area) * C(town) + I(rooms > 2) + ns(area, df=2) + offset(base)"
    model = qrbench.quantreg(formula, data, method="blend", monotone={"np.log(area)": 1})
    assert (model.nobs, model.dropped_rows, len(model.importance)) == (235, 5, 5)
    assert model.predict(NEW.assign(base=0))["q0.5"][:2].tolist() == pytest.approx([200, 400], rel=0.1)
    assert len(model.plot("area").axes) == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"monotone": {"aera": 1}}, 'monotone names "aera".*Did you mean "area"'),
        ({"monotone": {"town": 1}}, '"town" is a factor'),
        ({"monotone": {"rooms": 1}, "categorical": ["rooms"]}, '"rooms" is a factor'),
        ({"monotone": {"area": 2}}, "monotone"),
        ({"monotone": [1]}, "1 signs, but there are 3 predictors"),
        ({"categorical": [7]}, 'categorical names "7"'),
    ],
)
def test_a_wrong_column_is_named(options, message):
    with pytest.raises(qrbench.InputError, match=message):
        estimator(**options).fit(X, y)
    with pytest.raises(qrbench.InputError, match=message):
        qrbench.quantreg("price ~ .", HOMES, method="blend", **options)


def test_an_infinity_and_a_missing_response_are_refused():
    with pytest.raises(qrbench.InputError, match="infinity at row 0, column 0"):
        estimator().fit(X.assign(area=np.inf), y)
    with pytest.raises(qrbench.InputError, match="y has NaN at row 3"):
        estimator().fit(X, y.mask(y.index == 3))


def test_progress_shows_on_a_long_fit_alone(capsys, monkeypatch):
    estimator().fit(X, y)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr("qrbench.methods.blend._QUIET_SECONDS", 0)
    estimator().fit(X, y)
    assert "stage 5 of 5" in capsys.readouterr().err
    estimator(progress=False).fit(X, y)
    assert capsys.readouterr().err == ""
