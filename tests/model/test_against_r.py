"""Each kind of error and test, against R's quantreg and published values."""

import io
import json
import shutil
import subprocess

import numpy as np
import pytest

import qrbench
from tests.conftest import missing
from tests.model.data import ENGEL, survey

TAUS = [0.25, 0.5, 0.9]
SIMULATED = "log(wage) ~ bs(age, df = 4) + region + educ + I(educ^2)"
CASES = {
    "Engel": (ENGEL, "foodexp ~ income", None),
    "factors": (survey(5), SIMULATED, None),  # each optimum is unique, as R's rank intervals need
    "weights": (survey(1), SIMULATED, "w"),
    "interactions, no intercept": (survey(2), "wage ~ 0 + region + age + age:educ", "w"),
}


def in_r(case, code):
    """`code` makes a vector from `model(tau)`."""
    data, formula, weights = CASES[case]
    if not shutil.which("Rscript"):
        missing("R is not installed")
    data.to_csv("d.csv", index=False)
    script = f"""
        suppressMessages({{library(quantreg); library(splines)}}); d <- read.csv("d.csv")
        model <- function(tau, change = . ~ .) rq(update({formula}, change), tau, d, weights = {weights or "NULL"})
        cat(sprintf("%.17g", suppressWarnings({code})))
    """
    done = subprocess.run(["Rscript", "-"], input=script, capture_output=True, text=True)
    if "no package called" in done.stderr:
        missing("R's quantreg is not installed")
    assert done.returncode == 0, done.stderr
    return np.loadtxt(io.StringIO(done.stdout))


def ours(case, tau=TAUS, **options):
    data, formula, weights = CASES[case]
    return qrbench.quantreg(formula, data, tau, weights, **options)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(("kind", "theirs"), [("sandwich", "nid"), ("iid", "iid"), ("kernel", "ker")])
def test_the_table_is_that_of_r(case, kind, theirs):
    expected = in_r(
        case, f"sapply(c(0.25, 0.5, 0.9), function(tau) t(summary(model(tau), se = '{theirs}')$coefficients))"
    )
    table = ours(case, se=kind).table()[["estimate", "se", "statistic", "p_value"]]
    assert table.to_numpy().ravel() == pytest.approx(expected, rel=1e-4, abs=1e-12)


@pytest.mark.parametrize("case", CASES)
def test_rank_intervals_are_those_of_r(case):
    expected = in_r(
        case, "sapply(c(0.25, 0.5, 0.9), function(tau) t(summary(model(tau), se = 'rank')$coefficients))"
    )
    table = ours(case, se="rank", level=0.9).table()[["estimate", "lower", "upper"]]
    assert table.to_numpy().ravel() == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("case", list(CASES)[:3])
def test_equal_slopes_is_anova_rq(case):
    models = "model(0.25), model(0.5), model(0.9)"
    *df, statistic, p_value = in_r(case, f"unlist(anova({models})$table)")
    model = ours(case, se="sandwich")
    assert model.test_equal_slopes() == (
        pytest.approx(statistic, rel=1e-5),
        tuple(df),
        pytest.approx(p_value, rel=1e-3),
    )
    last = in_r(case, f"anova({models}, joint = FALSE)$table$Tn").ravel()[-1]
    assert model.test_equal_slopes(model.terms[-1]).statistic == pytest.approx(last, rel=1e-5)


@pytest.mark.parametrize("case", ["factors", "weights"])
def test_a_wald_test_is_anova_rq_of_nested_models(case):
    *df, statistic, p_value = in_r(case, "unlist(anova(model(0.5), model(0.5, . ~ . - region))$table)")
    for hypothesis in ("region", "region[T.north] = 0, `region[T.south]` = region[T.north]"):
        found = ours(case).test(hypothesis, tau=0.5)
        assert found == (pytest.approx(statistic, rel=1e-5), tuple(df), pytest.approx(p_value, rel=1e-3))


def test_koenkers_published_values(cli):
    table = qrbench.quantreg("foodexp ~ income", ENGEL, se="rank", level=0.9).table()
    assert table[["lower", "upper"]].round(5).to_numpy().tolist() == [
        [53.25915, 114.01156],
        [0.48702, 0.60199],
    ]
    ENGEL.to_csv("engel.csv", index=False)
    command = ("fit", "engel.csv", "--response", "foodexp", "--tau", "0.25,0.5,0.75")
    assert "F(2, 703) = 15.557" in cli(*command).stdout
    assert json.loads(cli(*command, "--format", "json").stdout)["equal_slopes"]["df"] == [2, 703]
