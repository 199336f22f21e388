"""A method's entry fits what `quantreg` fits, and its terms are matched to the predictors by name."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import qrbench
from qrbench.experiment.config.plan import Task, load_plan
from qrbench.experiment.running.replication import replicate
from qrbench.experiment.storage.store import read_run

pytestmark = pytest.mark.filterwarnings("ignore::qrbench.FitWarning")

PANEL = """\
taus: [0.3]
data:
  model: equations
  panel: {units: 30, periods: 12}
  validation: 90
  test: 60
  variables:
    x: normal(0, [1, 50, 1], columns=3)
    d: bernoulli(0.5)
    g: factor(["a", "b", "c"])
    w: 1 + poisson(1)
  predictors: [x, d, g]
  response: 20 + x1 + 0.02 * x2 + [0, 0, 2][g] + (1 + d) * noise
methods:
  it: {ENTRY}
tables:
  - metrics: [coef_0, coef_1, coef_2, coef_3, coef_4, coef_5, coef_6, bias_0, rmse_4]
"""
ENGEL = """\
taus: [0.3]
data: {dataset: engel}
methods:
  it: {method: auto, ENTRY}
  other: {method: auto, se: auto}
tables:
  - metrics: [coef_0, coef_1, ci_length_1]
"""
NAMES = ["x1", "x2", "x3", "d", "g[T.b]", "g[T.c]"]
WHOLE = "y ~ x1 + x2 + x3 + d + g"


def first_replication(path, **keys):
    """The record of the last τ, and the samples as frames."""
    plan = load_plan(path, **keys)
    task = Task(plan.config.scenario_names[0], 0)
    units = replicate(plan, task, plan.units(task.scenario), lambda _: None, strict=True)
    records = [record for unit in units for record in unit]
    draw = plan.draw(task)
    return records, {name: pd.DataFrame(columns) for name, columns in draw.variables.samples.items()}, draw


def check_loss(y, predicted, tau=0.3):
    return np.mean((y - predicted) * (tau - (y < predicted)))


@pytest.mark.parametrize(
    ("entry", "formula", "keys"),
    [
        ("method: auto, formula: y ~ g + x2 + x1", "y ~ g + x2 + x1", {}),
        ("method: auto, formula: y ~ . + C(unit)", f"{WHOLE} + C(unit)", {}),
        ("method: auto, formula: y ~ 0 + x1 + offset(20 + x3)", "y ~ 0 + x1 + offset(20 + x3)", {}),
        ("method: auto, predictors: [x2, g]", "y ~ x2 + g", {}),
        ("method: auto, predictors: [x], formula: y ~ . + w", "y ~ x1 + x2 + x3 + w", {}),
        ("method: auto, predictors: informative", "y ~ x1 + x2 + d + I(g == 'c')", {}),
        ("method: auto, weights: w", WHOLE, {"weights": "w"}),
        ("method: auto, l1: 20, standardise: true", WHOLE, {"l1": 20, "standardise": True}),
        ("method: gradient, standardise: true", WHOLE, {"method": "gradient", "standardise": True}),
        ("method: auto, constraints: 'x1 = x3, d >= 0'", WHOLE, {"constraints": "x1 = x3, d >= 0"}),
        ("method: auto, formula: y ~ s(x1) + g, weights: w", "y ~ s(x1) + g", {"weights": "w"}),
        (
            "method: least-squares, formula: 'y ~ ns(x1, df=3)'",
            "y ~ ns(x1, df=3)",
            {"method": "least-squares"},
        ),
        ("method: blend, seed: 1, predictors: [x1, g]", "y ~ x1 + g", {"method": "blend", "seed": 1}),
        ("method: blend, seed: 1, formula: y ~ x1 + g", "y ~ x1 + g", {"method": "blend", "seed": 1}),
    ],
)
def test_it_predicts_as_quantreg_does(config, entry, formula, keys):
    [record], samples, _ = first_replication(config({"ENTRY": entry}, text=PANEL))
    model = qrbench.quantreg(formula, samples["train"], 0.3, se="none", **keys)
    predicted = model.predict(samples["test"]).to_numpy()[:, 0]
    assert record["check_loss"] == pytest.approx(check_loss(samples["test"]["y"], predicted), rel=1e-6)


def test_slopes_are_matched_by_name_and_one_that_is_left_out_is_zero(config):
    entry = "method: auto, formula: y ~ C(g) + C(d) + x2 + period, standardise: true"
    [record], samples, _ = first_replication(config({"ENTRY": entry}, text=PANEL))
    coef = qrbench.quantreg("y ~ g + d + x2 + period", samples["train"], 0.3).coef[0.3]
    expected = coef.reindex(["(Intercept)", *NAMES], fill_value=0).to_numpy()
    assert [record[f"coef_{j}"] for j in range(7)] == pytest.approx(expected)

    shift = -0.5244005127  # the normal's 0.3 quantile
    errors = expected - [20 + shift, 1, 0.02, 0, shift, 0, 2]
    assert [record["bias_0"], record["rmse_4"]] == pytest.approx([errors[0], abs(errors[4])])
    assert record["squared_error"] == pytest.approx(np.sum(errors[1:] ** 2))
    assert [record["true_positive_rate"], record["false_positive_rate"], record["exact_recovery"]] == [
        0.75,
        0.5,
        0,
    ]


def test_a_predictor_in_a_curve_is_selected_but_has_no_slope(config):
    [record], _, _ = first_replication(config({"ENTRY": "method: auto, formula: y ~ s(x1) + x2"}, text=PANEL))
    assert record["coef_2"] == pytest.approx(0.02, abs=0.01)
    assert record["true_positive_rate"] == 0.5
    assert not {"coef_0", "coef_1", "squared_error"} & record.keys()


def test_the_oracle_gets_the_predictors_that_matter_at_each_tau(config):
    path = config({"ENTRY": "method: auto, predictors: informative", "[0.3]": "[0.5, 0.3]"}, text=PANEL)
    median, lower = first_replication(path)[0]
    assert [median["nonzeros"], lower["nonzeros"]] == [3, 4]
    assert median["exact_recovery"] == lower["exact_recovery"] == 1


def test_an_oracle_with_no_predictor_fits_a_constant(config):
    path = config({"ENTRY": "method: auto, predictors: informative"}, text=PANEL)
    [record], samples, _ = first_replication(path, overrides=["data.response=noise"])
    assert record["coef_0"] in samples["train"]["y"].to_numpy()
    assert "true_positive_rate" not in record


@pytest.mark.parametrize(
    ("entry", "formula", "keys"),
    [
        ("cluster: unit", WHOLE, {"cluster": "unit"}),
        ("formula: y ~ x2 + x1 + C(unit), cluster: unit", "y ~ x2 + x1 + C(unit)", {"cluster": "unit"}),
        ("weights: w, weight_type: frequency", WHOLE, {"weights": "w", "weight_type": "frequency"}),
        ("formula: y ~ s(x3) + x1 + x2", "y ~ s(x3) + x1 + x2", {}),
        ("predictors: [x1, x2], standardise: true, level: 0.5", "y ~ x1 + x2", {"level": 0.5}),
    ],
)
def test_its_intervals_are_those_of_quantreg(config, entry, formula, keys):
    changes = {"ENTRY": f"method: auto, se: auto, {entry}", "coef_0,": "ci_length_2, ci_coverage_1,"}
    [record], samples, draw = first_replication(config(changes, text=PANEL))
    bounds = qrbench.quantreg(formula, samples["train"], 0.3, **keys).conf_int().loc[0.3]
    bounds = bounds[bounds.index.isin(NAMES)]
    truth = pd.Series(draw.truth.slopes(0.3), NAMES)[bounds.index]
    covers = (bounds["lower"] <= truth) & (truth <= bounds["upper"])
    lengths = bounds["upper"] - bounds["lower"]
    assert [record["ci_length"], record["ci_length_2"]] == pytest.approx([lengths.mean(), lengths["x2"]])
    assert [record["ci_coverage"], record["ci_coverage_1"]] == [covers.mean(), covers["x1"]]


def test_a_transformed_response_is_predicted_on_its_own_scale(config):
    [record], samples, _ = first_replication(
        config({"ENTRY": "method: auto, formula: np.log(y) ~ x1"}, text=PANEL)
    )
    logs = qrbench.quantreg("log(y) ~ x1", samples["train"], 0.3).predict(samples["test"]).to_numpy()[:, 0]
    assert record["check_loss"] == pytest.approx(check_loss(samples["test"]["y"], np.exp(logs)))
    assert "bias" not in record


def test_tuning_by_validation_sees_the_formulas_design(config):
    entry = (
        "method: auto, formula: y ~ x2 + offset(x1), standardise: true, tune: {by: validation, l1: [1e5, 1]}"
    )
    [record], _, _ = first_replication(config({"ENTRY": entry}, text=PANEL))
    assert record["chosen_l1"] == 1


def test_new_units_get_a_warning(config):
    changes = {"ENTRY": "method: auto, formula: y ~ x1 + C(unit)", "periods: 12": "periods: 12, new: units"}
    assert "predicted as the baseline" in first_replication(config(changes, text=PANEL))[0][0]["message"]


def test_a_users_method_gets_a_formulas_design_and_keeps_the_keys_that_it_takes(config):
    Path("mine.py").write_text(
        "def fit(X, y, tau, weights=None):\n    return [len(weights), *range(1, 1 + X.shape[1])]\n"
    )
    [record], _, _ = first_replication(
        config({"ENTRY": "method: mine.py:fit, formula: y ~ d + x3, weights: distance"}, text=PANEL)
    )
    assert [record[f"coef_{j}"] for j in range(5)] == [8, 0, 0, 2, 1]


@pytest.mark.filterwarnings("ignore:.*Dropped 1 of 300")
def test_a_formula_on_a_file_can_name_any_of_its_columns(config):
    random = np.random.default_rng(0)
    rows = pd.DataFrame({"size m²": random.uniform(30, 90, 300), "town": random.choice(["a", "b"], 300)})
    rows["price"] = 2 * rows["size m²"] + random.normal(size=300)
    rows["firm"] = np.arange(300) % 40
    rows["w"] = random.uniform(1, 2, 300)
    rows["time"] = random.permutation(300)
    rows.loc[5, "price"] = np.nan
    rows.to_csv("rows.csv", index=False)
    text = """
        taus: [0.3]
        reps: 1
        data: {file: rows.csv, response: price, predictors: [size m², town],
               split: time, time: time, train: 200, folds: 1}
        methods: {it: {method: auto, formula: price ~ log(`size m²`) + town, weights: w, cluster: firm, se: auto}}
        tables: [{metrics: [coef_2, ci_length_2]}]
    """
    [record], _, _ = first_replication(config(text=text))
    ordered = rows.dropna().sort_values("time")
    model = qrbench.quantreg("price ~ log(`size m²`) + town", ordered[:200], 0.3, weights="w", cluster="firm")
    predicted = model.predict(ordered[200:]).to_numpy()[:, 0]
    assert record["check_loss"] == pytest.approx(check_loss(ordered["price"][200:], predicted))
    assert record["coef_2"] == pytest.approx(model.coef.loc["town[T.b]", 0.3])
    assert record["ci_length_2"] == pytest.approx(np.ptp(model.conf_int().loc[0.3, "town[T.b]"]))


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("method: auto, formula: y ~ x7", 'formula cannot be used. The data has no column "x7"'),
        ("method: auto, formula: x1 ~ x2", 'all methods are scored on "y"'),
        ("method: auto, formula: I(y - x1) ~ x2", 'all methods are scored on "y"'),
        ("method: auto, formula: y ~ log(x1)", "no value in some validation rows"),
        ("method: auto, formula: y ~ x1, predictors: [x]", "cannot stand beside a formula"),
        ("method: forest, formula: y ~ s(x1)", "is fitted by the method additive"),
        ("method: boost, formula: y ~ 0 + x1", "cannot honour intercept"),
        ("method: auto, predictors: [w]", '"w" is not among the predictors'),
        ("method: auto, predictors: oracle", "must be 'informative' or a list"),
        ("method: auto, weights: x1", "None may be negative"),
        ("method: auto, weights: g", "is a factor"),
        ("method: boost, weights: w", "cannot honour weights"),
        ("method: auto, cluster: firm, se: auto", 'no column "firm"'),
        ("method: auto, cluster: unit, se: iid", "takes the rows as independent"),
        ("method: auto, constraints: z >= 0", '"z" is not a term'),
        ("method: mm, constraints: x1 >= 0", "for linear fits by the method auto"),
        ("method: auto, formula: y ~ x", "x is a block of columns"),
        ("method: auto, formula: y ~ ns(x1, df=3)", "put a formula that has a comma in quotes"),
        ("method: rq", 'The exact linear fit is "auto"'),
        ("method: auto, l1: cv, tune: {l2: auto}", "is cv beside the key tune"),
    ],
)
def test_a_mistake_is_refused_before_any_work(config, entry, cause):
    with pytest.raises(qrbench.InputError, match=f"line 15: methods.it.*{cause}"):
        load_plan(config({"ENTRY": entry}, text=PANEL))


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("predictors: informative", "does not know which predictors matter"),
        ("constraints: income >= 1", "Remove data.standardise_response"),
    ],
)
def test_what_real_data_cannot_give_is_refused(config, entry, cause):
    with pytest.raises(qrbench.InputError, match=cause):
        load_plan(config({"ENTRY": entry, "engel": "engel, standardise_response: true"}, text=ENGEL))


def test_a_stored_run_has_the_entry_and_can_be_run_again(config):
    entry = "method: auto, formula: y ~ x1 + g, weights: w, cluster: unit, se: auto, l1: 0"
    records = qrbench.run(config({"ENTRY": entry}, text=PANEL), reps=2, jobs=1, progress=False)
    stored = read_run(Path("results/small")).manifest["config"]
    Path("again.yaml").write_text(pd.Series(stored).to_json(double_precision=15))
    [record], _, _ = first_replication("again.yaml")
    assert record["check_loss"] == pytest.approx(records["check_loss"][0])


@pytest.mark.parametrize("standardise", ["train", "all", "none"])
@pytest.mark.parametrize("keys", ["se: auto", "l1: 30"])
def test_on_real_data_a_formula_has_the_units_of_the_shared_design(config, standardise, keys):
    data = {"engel": f"engel, standardise: {standardise}"}
    [shared, _], _, _ = first_replication(config(data | {"ENTRY": keys}, text=ENGEL))
    [by_formula, _], _, _ = first_replication(
        config(data | {"ENTRY": f"{keys}, formula: foodexp ~ income"}, text=ENGEL)
    )
    for metric in {"coef_0", "coef_1", "check_loss", "ci_length_1"} & shared.keys():
        assert by_formula[metric] == pytest.approx(shared[metric])


@pytest.mark.parametrize("data", ["engel", "engel, standardise: none"])
@pytest.mark.parametrize("keys", ["predictors: [income]", "formula: foodexp ~ income"])
@pytest.mark.parametrize("constraints", ["income >= 0.7", "(Intercept) = 10", "income <= 5"])
def test_on_real_data_constraints_are_in_the_datas_units(config, data, keys, constraints):
    changes = {"engel": data, "ENTRY": f"{keys}, constraints: {constraints}"}
    [record, _], samples, _ = first_replication(config(changes, text=ENGEL))
    model = qrbench.quantreg("foodexp ~ income", samples["train"], 0.3, constraints=constraints)
    predicted = model.predict(samples["test"]).to_numpy()[:, 0]
    assert record["check_loss"] == pytest.approx(check_loss(samples["test"]["foodexp"], predicted))


def test_a_constraint_holds_beside_the_squares(config):
    changes = {"engel": "engel, squares: true", "ENTRY": "constraints: income = 0.7"}
    [record, _], samples, _ = first_replication(config(changes, text=ENGEL))
    assert record["coef_1"] == pytest.approx(0.7 * samples["train"]["income"].std())


@pytest.mark.parametrize("formula", ["", ", formula: y ~ ."])
def test_a_column_of_weights_is_no_predictor_unless_it_is_listed(config, formula):
    changes = {"ENTRY": f"method: auto, weights: w{formula}"}
    [unlisted], _, _ = first_replication(config(changes | {"  predictors: [x, d, g]\n": ""}, text=PANEL))
    [listed], _, _ = first_replication(config(changes | {"[x, d, g]": "[x, d, g, w]"}, text=PANEL))
    assert [unlisted["nonzeros"], listed["nonzeros"]] == [6, 7]


def test_asking_for_the_default_errors_of_a_method_without_any_gets_a_warning(config):
    [caution] = load_plan(config({"ENTRY": "method: auto, l1: 1, se: auto"}, text=PANEL)).cautions
    assert '"it" has no intervals to score' in caution
    assert not load_plan(config({"ENTRY": "method: auto, se: auto"}, text=PANEL)).cautions
