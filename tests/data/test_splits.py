from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from qrbench import InputError
from qrbench.data.draws import Streams
from qrbench.data.sources import open_source
from qrbench.experiment.config.plan import load_plan

pytestmark = pytest.mark.filterwarnings("ignore::qrbench.errors.Notice")


def source(day_format="%Y-%m-%d", days=None, **keys):
    """Forty shuffled rows, whose response is their place in time. Only the last has the kind "late"."""
    days = pd.date_range("2024-01-01", periods=40, freq="3D") if days is None else days
    frame = pd.DataFrame({"day": days.strftime(day_format), "x": np.arange(40.0) ** 2, "y": range(40)})
    frame["kind"] = [*["a", "b", "b"] * 13, "late"]
    frame.sample(frac=1, random_state=0).to_csv("rows.csv", index=False)
    return open_source({"file": "rows.csv", "response": "y"} | keys)


def draws(made, count):
    return [made.draw(Streams(1, "", rep)) for rep in range(count)]


def test_each_round_of_folds_tests_every_row_once():
    made = draws(source(split="kfold", folds=3, validation=4), 6)
    for draw in made:
        assert sorted([*draw.train.y, *draw.validation.y, *draw.test.y]) == list(range(40))
    for round_ in (made[:3], made[3:]):
        assert sorted(np.concatenate([draw.test.y for draw in round_])) == list(range(40))
    assert set(made[0].test.y) != set(made[3].test.y)


@pytest.mark.parametrize("day_format", ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%Y%m%d", "%Y-%m-%dT%H:%M:%S"])
def test_a_split_in_time_never_learns_from_the_future(day_format):
    made = draws(source(day_format, split="time", time="day", train=20, validation=5, folds=3), 3)
    for rep, draw in enumerate(made):
        assert [*draw.train.y, *draw.validation.y, *draw.test.y] == list(range(30 + 5 * rep))
        assert len(draw.test.y) == len(draw.validation.y) == 5


def test_standardising_and_encoding_come_from_the_training_rows():
    draw = draws(source(split="time", time="day", train=30, folds=1), 1)[0]
    assert draw.names == ["x", "kind=b"]
    assert (draw.train.X[:, 0].mean(), draw.train.X[:, 0].std(ddof=1)) == pytest.approx((0, 1))
    assert draw.test.X[-1, 1] == 0


def test_dates_that_read_two_ways_need_a_format():
    days = pd.DatetimeIndex([f"2024-{1 + at // 10}-{1 + at % 10}" for at in range(40)])
    with pytest.raises(InputError, match=r"read two ways\. Give date_format"):
        source("%d/%m/%Y", days, split="time", time="day")
    settled = source("%d/%m/%Y", days, split="time", time="day", date_format="%d/%m/%Y")
    assert draws(settled, 1)[0].train.y.tolist() == list(range(30))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("split: time", "line 1: reps is 9, but a split in time has only data.folds = 5"),
        ("split: kfold, train: 9", "data.train does not apply to kfold"),
        ("split: kfold, folds: 41", "data.folds is 41"),
        ("predictors: [x, kin]", r'data.predictors\[1\] cannot be used.*Did you mean "kind"'),
        ("time: day", "orders the rows for split: time"),
    ],
)
def test_a_wrong_split_is_refused(keys, message):
    source()
    Path("own.yaml").write_text(
        f"reps: 9\ndata: {{file: rows.csv, response: y, {keys}}}\nmethods: {{a: auto}}"
    )
    with pytest.raises(InputError, match=message):
        load_plan("own.yaml")


@pytest.mark.parametrize(
    "keys", [{}, {"validation": 0.2, "train": 0.5}, {"split": "kfold", "folds": 4, "validation": 20}]
)
def test_a_groups_rows_stay_together(keys):
    subject = np.random.default_rng(0).integers(30, size=200)
    pd.DataFrame({"subject": subject, "x": np.sin(np.arange(200)), "y": subject}).to_csv(
        "rows.csv", index=False
    )
    made = draws(open_source({"file": "rows.csv", "response": "y", "group": "subject"} | keys), 4)
    for draw in made:
        parts = [set(part.y) for part in (draw.train, draw.validation, draw.test) if part]
        assert sum(map(len, parts)) == len(set().union(*parts)) == 30 and len(parts) == 2 + bool(keys)
        assert draw.names == ["x"] and abs(len(draw.test.y) - 55) < 16
    if "folds" in keys:
        assert sorted(np.concatenate([draw.test.y for draw in made])) == sorted(subject)


def test_many_repeated_rows_are_named_and_can_be_kept_together():
    assert "15% of the rows repeat another" in open_source({"dataset": "wine-red"}).outline().cautions[0]
    grouped = open_source({"dataset": "wine-red", "group": "."})
    (draw,) = draws(grouped, 1)
    assert not grouped.outline().cautions and not set(map(tuple, draw.train.X)) & set(map(tuple, draw.test.X))


@pytest.mark.parametrize("levels", [2, 8, 20, 10**6])
def test_rows_that_repeat_by_chance_are_not(levels):
    rows = pd.DataFrame(np.random.default_rng(levels).integers(levels, size=(500, 2)), columns=["a", "b"])
    rows.assign(y=np.random.default_rng(0).poisson(1 + rows["a"] / levels)).to_csv("rows.csv", index=False)
    assert not open_source({"file": "rows.csv", "response": "y"}).outline().cautions
