import json
from pathlib import Path

import pytest

from qrbench import InputError
from qrbench.experiment.config.plan import load_plan

REAL = {"  model: linear\n  coef: [2, 0, 1]\n": "  dataset: boston\n", "  test: 200\n": ""}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"reps:": "repz:"}, 'line 3: the config has no key "repz". Did you mean "reps"?'),
        ({"reps: 4": "reps: 4\nreps: 5"}, 'line 4: the key "reps" is also on line 3'),
        ({"reps: 4": "reps: many"}, "line 3: reps must be a whole number, not 'many'"),
        ({"reps: 4": "reps: 0"}, "line 3: reps must be greater than or equal to 1, not 0"),
        (
            {"0.25, 0.5": "0.25, 50"},
            "line 4: taus[1] is 50, but τ must lie strictly between 0 and 1. Did you mean 0.5?",
        ),
        ({"0.25, 0.5": "0.5, 0.5"}, "line 4: taus[1] repeats 0.5"),
        ({"0.25, 0.5]": "0.25, 0.5"}, "not valid YAML"),
        ({"  train: 40": "\ttrain: 40"}, "Indent with spaces"),
        ({"linear": "liner"}, 'line 6: data.model "liner" is unknown. Did you mean "linear"?'),
        ({"  train: 40\n": ""}, 'line 5: data needs the key "train"'),
        ({"train: 40": "trian: 40"}, 'line 8: data has no key "trian". Did you mean "train"?'),
        ({"[2, 0, 1]": "[2, x, 1]"}, "line 7: data.coef[1] must be a number, not 'x'"),
        ({"test: 200": "noise: laplce"}, 'Did you mean "laplace"?'),
        ({"test: 200": "noise: t"}, "line 9: data.noise needs the degrees of freedom"),
        ({"train: 40": "train: 4000000000"}, "over the limit of 1,000,000,000 values"),
        (
            {"interior": "inferior"},
            'line 11: methods.IP.method "inferior" is unknown. Did you mean "interior"?',
        ),
        ({"step:": "stepsize:"}, 'line 12: methods.BS has no option "stepsize". Did you mean "step"?'),
        ({"step: 0.1": "l1: 2"}, "line 12: methods.BS cannot honour l1"),
        ({"{method: interior}": "{l1: 1}"}, 'line 11: methods.IP needs the key "method"'),
        ({"interior}": "interior, tune: {by: validation, l1: auto}}"}, "there are no such rows"),
        ({"interior}": "interior, tune: {l3: [1]}}"}, 'methods.IP.tune has no option "l3"'),
        ({"interior}": "interior, l1: 1, tune: {l1: auto}}"}, "also given a fixed value"),
        ({"[mad,": "[made,"}, 'line 14: tables[0].metrics[0] "made" is not a metric. Did you mean "mad"?'),
        ({"seconds]": "seconds], methods: [BSS]"}, '"BSS" is not a method label. Did you mean "BS"?'),
        (
            REAL | {"train: 40": "train: 600"},
            "line 7: data.train asks for 600 training rows, but the data has 506",
        ),
        (REAL, '"mad" needs test rows with known true quantiles'),
        (
            {"methods:": "scenarios:\n  a: {train: -1}\nmethods:"},
            "line 11: scenarios.a.train must be greater",
        ),
    ],
)
def test_a_wrong_config_is_refused_before_any_work(config, cli, changes, message):
    result = cli("run", config(name="good"), config(changes))
    assert result.exit_code == 2
    assert result.stderr.startswith("Error: small.yaml, line ")
    assert message in result.stderr
    assert not Path("results").exists()


def test_scientific_notation_is_a_number(config):
    assert load_plan(config({"step: 0.1": "threshold: 1e-4"})).recipes["BS"].options == {"threshold": 1e-4}


def test_anchors_and_merges_work(config):
    path = config({"BS: {": "BS: &base {", "tables:": "  BS2: {<<: *base, step: 0.2}\ntables:"})
    assert load_plan(path).recipes["BS2"].options == {"step": 0.2}


def test_overrides_reach_any_key():
    plan = load_plan("sim1", overrides=["data.train=30", "methods.literal alpha=0.5.step=0.3", "taus=[0.1]"])
    assert (plan.sources[""].train, plan.config.taus) == (30, [0.1])
    assert plan.recipes["literal alpha=0.5"].options["step"] == 0.3


def test_a_star_changes_every_entry_that_has_the_key():
    recipes = load_plan("sim2", overrides=["methods.*.alpha=0.5"]).recipes
    assert [recipe.options.get("alpha") for recipe in recipes.values()] == [None] * 4 + [0.5] * 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"overrides": ["data.tran=3"]}, r'data.tran=3.\]: data has no key "tran"'),
        ({"overrides": ["nonsense"]}, "expected KEY=VALUE"),
        ({"methods": ["ip"]}, 'no method labelled "ip". Did you mean "IP"'),
    ],
)
def test_a_wrong_option_is_blamed(config, options, message):
    with pytest.raises(InputError, match=message):
        load_plan(config(), **options)


def test_the_resolved_config_is_a_config_that_resolves_to_itself(config):
    resolved = load_plan(config(extra="scenarios: {a: {train: 30}, b: {taus: [0.1]}}")).resolved()
    assert load_plan(config(text=json.dumps(resolved))).resolved() == resolved
