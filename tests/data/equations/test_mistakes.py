"""A mistake in an equation is refused before any work, with its line. No equation can run code."""

from pathlib import Path

import pytest

import qrbench
from qrbench.experiment.config.plan import load_plan

STUDY = """\
methods: {exact: auto}
data:
  model: equations
  train: 50
  constants: {slopes: [1, 2]}
  variables:
    x: normal(columns=3)
    g: factor(["a", "b"])
    a: uniform()
    b: normal()
  response: x @ slopes + noise
  noise: normal
"""
TRAIN = ("train: 50", 4)
CONSTANTS = ("{slopes: [1, 2]}", 5)
A = ("uniform()", 9)
RESPONSE = ("x @ slopes + noise", 11)
NOISE = ("normal\n", 12)


@pytest.mark.parametrize(
    ("place", "text", "cause"),
    [
        (RESPONSE, "x @ slope + noise", 'Did you mean "slopes"'),
        (RESPONSE, "x4 + noise", "The columns of x are x1 to x3"),
        (RESPONSE, "x0 + noise", "The columns of x are x1 to x3"),
        (RESPONSE, "x1", "It does not use noise"),
        (RESPONSE, "x + noise", "It gives 3 columns"),
        (RESPONSE, "noise^2", "not monotone"),
        (RESPONSE, "abs(x1 + noise)", "not monotone"),
        (RESPONSE, "where(x1 > 2, sin(noise), noise)", "not monotone"),
        (RESPONSE, "1 / (noise - 0.01)", "not monotone"),
        (RESPONSE, "log(x1) + noise", "is NaN in"),
        (RESPONSE, "sqrt(4.1 + noise)", "is NaN when the noise is -4.265"),
        (RESPONSE, "exp(170 * noise)", "is infinite when the noise"),
        (RESPONSE, "normal() + noise", "Define one with it under variables"),
        (RESPONSE, "0.5 * y + noise", "No equation can use the response"),
        (RESPONSE, "y = x1 + noise", "only the right-hand side"),
        (RESPONSE, "2x1 + noise", "A product needs its"),
        (RESPONSE, "2(x1 + noise)", "A product needs its"),
        (RESPONSE, "(1 + a) noise", "A product needs its"),
        (RESPONSE, "a(1 + noise)", "A product needs its"),
        (RESPONSE, "g + noise", "A factor is not a number"),
        (RESPONSE, '(g == "c") + noise', 'no level "c"'),
        (RESPONSE, "x @ [1, 2, 3, 4] + noise", "a list of 4 to only 3 columns"),
        (RESPONSE, "sum(x * slopes) + noise", "combines 3 columns with a list of 2"),
        (RESPONSE, "slopes[0] + noise", "counts from 1"),
        (RESPONSE, "x[1:2] + noise", "Take some columns by a list"),
        (RESPONSE, "np.exp(noise)", "by its name alone"),
        (RESPONSE, "pnorm(noise)", "Ours is Phi"),
        (RESPONSE, "max(0, noise)", "write maximum"),
        (RESPONSE, "a - mean(a) + noise", "cannot sum up the rows"),
        (RESPONSE, "lambda * noise", "reserved word"),
        (RESPONSE, " + ".join(["x1"] * 2000) + " + noise", "Write a long sum as"),
        (RESPONSE, "(" * 500 + "noise" + ")" * 500, "cannot be read"),
        (A, "b + 1", 'uses "b", which is defined after it'),
        (A, "a + 1", "a cycle: a uses a"),
        (A, "noise", "Only the response can use the noise"),
        (A, "normal(0, -1)", "sd must be 0 or more"),
        (
            A,
            "normal(0, variance=2)",
            r"normal takes \(mean, sd, correlation, structure\), but it is given variance",
        ),
        (A, "bernoulli(x1)", "p must be from 0 to 1"),
        (A, "uniform(2, 1)", "high - low must be 0 or more"),
        (A, "t()", "df is missing"),
        (A, "ar1(1)", "strictly between -1 and 1"),
        (A, "normal(correlation=0.5)", "give columns too"),
        (A, "normal(columns=2.5)", "columns must be a whole number"),
        (A, "normal(columns=5, correlation=-0.5, structure=equal)", "not positive definite"),
        (A, "factor(3, [0.5, 0.5, 0.5])", "must add up to 1"),
        (A, "per_unit(normal())", "there are no units"),
        (A, "log(x1) > 0", "is NaN in"),
        (A, "1 / (x1 > 0)", "is infinite in"),
        (A, "9^9^9^9^9", "is infinite in"),
        (A, "(((9**64)**64)**64)**64", "is infinite in"),
        (A, "2 ^ " + "9" * 400, "is infinite in"),
        (A, "normal(columns=1e12)", "GiB of memory"),
        (A, "x1 * ones(1e8)", "GiB of memory|over the limit"),
        (A, "sum(arange(0, 1, 1e-15))", "GiB of memory"),
        (A, "slopes", "Put it under constants"),
        (TRAIN, "train: 1e13", "GiB of memory"),
        (TRAIN, "panel: {units: 1e7, periods: 1e7}", "GiB of memory"),
        (CONSTANTS, "{slopes: [1, 2], y: 3}", "the name of the response"),
        (CONSTANTS, "{slopes: normal()}", "is for a variable"),
        (CONSTANTS, "{slopes: 2 * p}", '"p" is not an earlier constant'),
        (CONSTANTS, "{slopes: [[1, 2], [3]]}", "equally long"),
        (NOISE, "{distribution: cauchy, standardise: true}\n", "no finite variance"),
        (NOISE, "chisq\n", 'Did you mean "chi2"'),
        (NOISE, "t(3)\n", "with its parameters, as in"),
        (NOISE, "{within_unit: 0.5}\n", "needs a panel"),
    ],
)
def test_a_mistake_names_its_line_and_its_cause(config, place, text, cause):
    old, line = place
    with pytest.raises(qrbench.InputError, match=rf"small.yaml, line {line}: .*({cause})"):
        load_plan(config({old: text}, text=STUDY))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"uniform()": "b", "b: normal()": "b: a + 1"}, "line 9: .*a cycle: a uses b uses a"),
        ({"b: normal()": "x2: normal(columns=2)"}, "line 10: .*must be one column"),
        ({"b: normal()": "b2: 1\n    b: normal(columns=2)"}, 'line 11: .*one would be called "b2"'),
        ({"b: normal()": "period: 1"}, "line 10: .*each row's period"),
        ({"noise: normal": "predictors: [x, x2]"}, 'line 12: .*"x2" a second time'),
        ({"noise: normal": "predictors: [z]"}, 'line 12: .*"z" is not a variable'),
        ({"noise: normal": "panel: {units: 2, periods: 2}"}, "line 4: .*beside a panel"),
        ({"noise: normal": "test: 5\ngrid: {constants.slope: [1]}"}, 'line 13: .*Did you mean "slopes"'),
        ({"noise: normal": "test: 5\ngrid: {slopes: [1]}"}, 'line 13: .*Did you mean "constants.slopes"'),
        (
            {"x @ slopes +": "x1 +", "noise: normal": "test: 5\ngrid: {constants.slopes: [1]}"},
            "line 13: .*no equation uses",
        ),
        (
            {"noise: normal": "noise: laplace\nscenarios: {s: {noise: {ar: 0.5}}}"},
            "line 13: .*no longer laplace.*noise.ar",
        ),
        ({"noise: normal": "test: 5\ngrid: {variables.a: [1, log(-1)]}"}, "line 13: grid.*is NaN"),
        (
            {"noise: normal": "test: 5\nscenarios: {s: {variables: {z: normal(0, 1)}, response: noise}}"},
            "line 13: .*put an equation that has a comma in quotes",
        ),
    ],
)
def test_a_mistake_between_lines(config, changes, cause):
    with pytest.raises(qrbench.InputError, match=cause):
        load_plan(config(changes, text=STUDY))


@pytest.mark.parametrize(
    "code",
    [
        "open('made', 'w')",
        "__import__('pathlib').Path('made').touch()",
        "eval(\"open('made', 'w')\")",
        "x1.tofile('made')",
        "(lambda: open('made', 'w'))()",
        "sum([open('made', 'w') for each in slopes])",
        "exp(f\"{open('made', 'w')}\")",
        "exp(**{'x': open('made', 'w')})",
        "exp(*[open('made', 'w')])",
        "exp(z := open('made', 'w'))",
        "exp.__globals__",
    ],
)
@pytest.mark.parametrize("key", ["data.variables.a", "data.constants.c", "methods.exact"])
def test_neither_an_equation_nor_a_methods_formula_runs_code(config, code, key):
    quoted = code.replace("'", "''")
    value = f"{{method: auto, formula: 'y ~ I({quoted})'}}" if key == "methods.exact" else f"'{quoted}'"
    with pytest.raises(qrbench.InputError):
        load_plan(config(text=STUDY), overrides=[f"{key}={value}"])
    assert not Path("made").exists()


def test_a_scenario_names_only_the_constants_that_it_changes(config):
    changes = {"{slopes: [1, 2]}": "{slopes: [1, 2], shift: 0}", "+ noise": "+ shift + noise"}
    plan = load_plan(config(changes, "scenarios: {a: {}, b: {constants: {shift: 3}}}", text=STUDY))
    assert plan.sources["b"].resolved()["constants"] == {"slopes": [1, 2], "shift": 3}


def test_a_scenarios_dotted_key_changes_only_that_part(config):
    scenarios = "scenarios: {s: {noise.ar: 0.5, variables.b: 2 * a, constants.slopes: [3]}}"
    plan = load_plan(config({"noise: normal": "noise: laplace"}, scenarios, text=STUDY))
    section = plan.sources["s"].resolved()
    assert [section["noise"]["distribution"], section["noise"]["ar"]] == ["laplace", 0.5]
    assert list(section["variables"].items())[2:] == [("a", "uniform()"), ("b", "2 * a")]
    assert section["constants"] == {"slopes": [3]}
