"""What the reader guesses about rows and columns: only on proof, with a remedy, and never with --as-is."""

import atexit
import json
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import qrbench
from qrbench import FileWarning, FitWarning, InputError, Notice
from qrbench.data.reader import isolation
from qrbench.experiment.config.plan import load_plan
from tests.data.reader.formats import WRITERS
from tests.data.reader.reading import read, same

CASES = Path(__file__).parents[2] / "fixtures" / "cases"
SALES = pd.DataFrame(
    {"shop": np.resize(["a", "b"], 12), "x": np.arange(12) * 1.37 + 2, "y": np.arange(12) % 5 * 3.11 + 20}
).round(2)
SUMMED = pd.concat([SALES, pd.DataFrame([["Total", *SALES[["x", "y"]].sum().round(2)]], columns=list(SALES))])


def fitted(cli, file, *options):
    result = cli("fit", file, *options, "--format", "json", "--se", "none")
    model = json.loads(result.stdout)
    return (
        model["rows"],
        {each["term"]: each["estimate"] for each in model["fits"][0]["coefficients"]},
        result.stderr,
    )


@pytest.mark.parametrize(
    ("name", "response", "rows", "terms"),
    [
        ("houses", "price", 600, "condition=Excellent condition=Good condition=Poor year"),
        ("average-level", "y", 8, "age rating=Good rating=Poor"),
        ("last-average", "y", 6, "a rating=Good rating=Poor"),
        ("mean-girls", "y", 6, "year"),
        ("leader-first", "y", 6, "staff"),
        ("hash-first", "y", 8, "measure=Age measure=Income a"),
        ("multi-select", "y", 8, "a choices=1,3 choices=2 choices=3"),
        ("class-1A", "y", 8, "a room=2A room=3A"),
        ("iso-basic", "y", 8, "a"),
        ("x-mark", "y", 8, "a treated=x"),
        ("stars", "y", 8, "a stars=** stars=*** stars=****"),
        ("party-id", "y", 8, "a party_id=Ind party_id=Rep"),
        ("x-counter", "Y", 8, "X Z"),
        ("rownames-num", "y", 8, "a"),
        ("na-level2", "y", 24, "a element=Fe element=K element=Mg element=Na element=Zn"),
    ],
)
def test_an_ordinary_table_keeps_its_rows_and_columns(cli, name, response, rows, terms):
    count, found, said = fitted(cli, CASES / f"clean/{name}.csv", "--response", response)
    assert (
        (count, list(found)[1:]) == (rows, terms.split())
        and "Warning" not in said
        and "Left out row" not in said
    )


def test_a_first_row_below_the_limit_of_detection_is_no_row_of_units(cli):
    assert (
        'Row 2, column "y": "<0.5" is not a number'
        in cli("fit", CASES / "clean/first-lod.csv", "--response", "y").stderr
    )


@pytest.mark.parametrize("name", ["wage5.xpt", "wage8.xpt", "scaled.rds", "ts.rds", "ws_fn.RData"])
def test_files_of_sas_and_r_hold_what_the_csv_does(name):
    wage, found = pd.read_csv(CASES / "formats/wage.csv"), qrbench.read(CASES / "formats" / name)
    assert found[list(wage)].to_numpy(float) == pytest.approx(wage.to_numpy(float), rel=1e-12, abs=0)
    assert found.notna().all(axis=None) and found.shape[1] == 6 + name.endswith("rds")


def test_a_last_row_of_blank_text_is_a_row():
    assert len(qrbench.read(CASES / "formats/blank.xpt")) == 50


def test_time_spent_waiting_or_exiting_does_not_make_a_file_damaged_but_a_hang_does(monkeypatch):
    monkeypatch.setattr(isolation, "_SECONDS", 0.5)
    monkeypatch.setattr(isolation, "_PATIENCE", 200)
    assert isolation.isolated("R", waiting, b"") == "read"
    with pytest.raises(InputError, match="crashed or hung"):
        isolation.isolated("R", spinning, b"")


def waiting(_):
    atexit.register(spinning, None)
    time.sleep(1)
    return "read"


def spinning(_):
    while True:
        pass


@pytest.mark.parametrize("form", ["parquet", "feather", "dta", "sav", "xpt", "rds", "json records"])
def test_a_typed_format_loses_no_row(form):
    assert same(read(WRITERS[form](SUMMED.reset_index(drop=True))).frame, SUMMED)


def test_a_total_that_does_not_add_up_stays_with_a_warning():
    frame, _, said = read(SUMMED.drop(index=3).to_csv(index=False))
    assert len(frame) == 12 and 'Row 13 ("Total") is not the sum' in said


def test_a_row_that_is_a_sum_in_one_column_of_two_stays():
    rows = SUMMED.assign(shop=np.resize(["a", "b"], 13), x=np.arange(13) % 4 + 0.25)
    frame, notes, said = read(rows.to_csv(index=False))
    assert same(frame, rows) and not notes + said


def test_as_is_makes_no_guess(cli):
    rows = SUMMED.assign(id=range(13), day=np.resize(["2024-01-31", "2024-02-01"], 13))
    rows.assign(size=np.resize(["1 kg", "2 kg", "2 kg"], 13)).to_csv("d.csv", index=False)
    count, terms, said = fitted(cli, "d.csv", "--response", "y")
    assert (count, list(terms)[1:]) == (12, ["shop=b", "x", "size"])
    assert all("--" in line for line in said.splitlines() if "Left out" in line)
    count, terms, said = fitted(cli, "d.csv", "--response", "y", "--as-is")
    every = ["shop=a", "shop=b", "x", "id", "day=2024-02-01", "size=2 kg"]
    assert (count, list(terms)[1:]) == (13, every) and "Left out" not in said
    assert cli("init", "d.csv", "--response", "y", "--as-is").exit_code == 0
    assert len(load_plan("d.yaml").sources[""].response) == 13


def test_read_gives_every_column_in_its_kind_and_its_notes_as_warnings():
    Path("d.csv").write_text(
        "Sales\n\nid;day;ok;y\n1;2024-01-31;TRUE;1,5\n2;2024-02-01;FALSE;-999\n3;;TRUE;2,5\n"
    )
    with pytest.warns(Notice) as said:
        frame = qrbench.read("d.csv", response="y", missing=[-999])
    assert "".join(kind.kind for kind in frame.dtypes) == "iMbf" and frame["y"].isna().tolist() == [
        False,
        True,
        False,
    ]
    assert "header_row=1" in str(said[0].message) and said[0].filename == __file__
    with warnings.catch_warnings(action="ignore"):
        assert list(qrbench.read("d.csv", "y", ["ok"], categorical=["id"])) == ["y", "ok"]
    with pytest.raises(InputError, match='no argument "sep"'):
        qrbench.read("d.csv", sep=";")


def test_read_keeps_a_column_with_a_stray_word_as_text_unless_it_is_the_response():
    Path("d.csv").write_text("x,y\n1.5,2.5\noops,3.5\n2.5,1.5\n")
    with pytest.warns(FileWarning, match='"oops" is not a number'):
        assert qrbench.read("d.csv")["x"].tolist() == ["1.5", "oops", "2.5"]
    with pytest.raises(InputError, match='"oops" is not a number'):
        qrbench.read("d.csv", response="x")


def test_new_rows_have_the_ticks_of_the_fit(cli):
    Path("new.csv").write_text("a,treated\n3,\n")
    _, terms, _ = fitted(
        cli, CASES / "clean/x-mark.csv", "--response", "y", "--predict", "new.csv", "--out", "q.csv"
    )
    assert pd.read_csv("q.csv").iloc[0, 0] == pytest.approx(terms["(Intercept)"] + 3 * terms["a"])


@pytest.mark.parametrize(
    "leaked", [np.log, lambda y: np.log(y).round(2), lambda y: 1 / y, lambda y: 3 * y + 1]
)
def test_a_function_of_the_response_is_named_as_a_leak(cli, leaked):
    random = np.random.default_rng(0)
    rows = pd.DataFrame({"x": random.normal(size=200), "wage": random.lognormal(2, 0.5, 200).round(2)})
    rows.assign(other=leaked(rows["wage"])).to_csv("d.csv", index=False)
    for command in ("fit", "init"):
        assert (
            'The predictor "other" determines the response'
            in cli(command, "d.csv", "--response", "wage").stderr
        )
    with pytest.warns(FitWarning, match="determines the response|is exact"):
        qrbench.quantreg("wage ~ .", pd.read_csv("d.csv"))


def test_a_run_with_a_leak_crowns_nobody_and_shows_no_ratio_of_rounding_errors(cli):
    rows = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 2)), columns=["a", "b"]).eval("y = a + b")
    rows.to_csv("d.csv", index=False)
    assert "Get more rows" not in cli("fit", CASES / "clean/perfect-fit.csv", "--response", "y").stderr
    cli("init", "d.csv", "--response", "y")
    result = cli("run", "d.yaml", "--method", "linear", "--method", "forest", "--reps", 2, "--jobs", 1)
    assert "leakage" in result.stdout and "best method" not in result.stdout and "e+1" not in result.stdout


def test_strong_predictors_and_growing_series_are_no_leak():
    random, years = np.random.default_rng(0), np.arange(1950, 2020)
    growth = np.cumsum(random.uniform(1, 2, 70))
    x = random.uniform(size=70)
    for data in ({"x": years, "y": growth}, {"x": x, "y": x + 0.01 * random.normal(size=70)}):
        with warnings.catch_warnings(action="error"):
            qrbench.quantreg("y ~ x", data, se="none")
