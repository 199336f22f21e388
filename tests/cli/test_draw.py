import io
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

import qrbench

DESIGN = """\
taus: [0.25, 0.5]
data:
  model: equations
  panel: {units: 10, periods: 4}
  test: 20
  variables:
    größe: uniform(columns=2)
    g: factor(["=a", "b"])
    sample: per_unit(normal())
  predictors: [größe, g]
  response: größe1 + sample + (1 + größe2) * noise
grid: {noise.scale: [1, 2]}
"""
READERS = {".csv": pd.read_csv, ".parquet": pd.read_parquet, ".dta": pd.read_stata}


@pytest.mark.parametrize("suffix", READERS)
def test_the_file_has_the_rows_of_the_run_and_their_true_quantiles(cli, config, suffix):
    path = config(text=DESIGN)
    done = cli("draw", path, "--scenario", "noise.scale=2", "--rep", 1, "--seed", 4, "--out", f"rows{suffix}")
    assert done.exit_code == 0
    assert "-1.349" in done.stdout
    rows = READERS[suffix](f"rows{suffix}")
    assert rows["sample_"].value_counts().to_dict() == {"train": 40, "test": 20}
    quantile = rows["größe1"] + rows["sample"] + (1 + rows["größe2"]) * stats.norm.ppf(0.25, scale=2)
    assert rows["q0_25" if suffix == ".dta" else "q0.25"].to_numpy() == pytest.approx(quantile.to_numpy())
    assert rows["unit"].max() == 10

    records = qrbench.run(path, reps=2, seed=4, jobs=1, overrides=["methods={exact: auto}"], progress=False)
    model = qrbench.quantreg("y ~ größe1 + größe2 + g", rows[rows["sample_"] == "train"], 0.5, se="none")
    assert model.estimates[0].fit.objective == pytest.approx(records["objective"].iloc[-1])


def test_text_stays_text_in_a_spreadsheet(cli, config):
    assert ",'=a," in cli("draw", config(text=DESIGN), "--out", "-").stdout


@pytest.mark.parametrize(
    ("name", "columns"),
    [("sim4", {"sample", "x1", "y", "q0.5"}), ("wine", {"sample", "alcohol", "quality"})],
)
def test_any_config_can_be_drawn(cli, name, columns):
    assert columns <= set(pd.read_csv(io.StringIO(cli("draw", name, "--out", "-").stdout)))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--out", "rows.xlsx"], "must end in .csv, .parquet or .dta"),
        (["--out", "nowhere/new.csv"], "There is no folder nowhere"),
        (["--out", "rows.csv"], "would be overwritten"),
        (["--out", "new.csv", "--scenario", "large"], 'no scenario "large"'),
        (["--out", "new.csv", "--rep", 5], "only the replications 0 to 4"),
    ],
)
def test_bad_usage_exits_2(cli, config, arguments, cause):
    text = "x,y\n" + "".join(f"{k % 7},{k % 5}\n" for k in range(60))
    Path("rows.csv").write_text(text)
    done = cli("draw", config(text="data: {file: rows.csv, response: y, split: time}"), *arguments)
    assert done.exit_code == 2
    assert cause in done.stderr
    assert Path("rows.csv").read_text() == text


def test_without_a_file_it_prints_the_truth_and_writes_nothing(cli, config):
    path = config(text=DESIGN)
    before = set(Path().iterdir())
    done = cli("draw", path)
    assert "-0.67449" in done.stdout
    assert "give --out FILE" in done.stderr
    assert set(Path().iterdir()) == before


def test_real_data_has_its_row_numbers_and_the_columns_that_methods_name(cli, config):
    rows = pd.DataFrame({"x": [k % 7 for k in range(60)], "y": [k % 5 for k in range(60)], "w": range(1, 61)})
    rows.to_csv("rows.csv", index=False)
    text = "data: {file: rows.csv, response: y, predictors: [x]}\nmethods: {it: {method: auto, weights: w}}"
    drawn = pd.read_csv(io.StringIO(cli("draw", config(text=text), "--out", "-").stdout))
    assert sorted(drawn["row"]) == list(range(2, 62))  # the header is row 1
    assert (drawn["w"] == drawn["row"] - 1).all()
