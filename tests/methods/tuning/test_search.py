from pathlib import Path

import numpy as np
import pytest

import qrbench
from qrbench.experiment.config.plan import Task, load_plan
from qrbench.methods import least_squares
from qrbench.methods.recipe import Recipe
from qrbench.methods.registry import METHODS
from qrbench.methods.tuning.grids import default_grid
from qrbench.solvers.problem import Problem
from tests import oracles

random = np.random.default_rng(0)
X = random.normal(size=(261, 12))
y = X[:, :2] @ [2, -1] + random.normal(size=261)
TRAIN, VALIDATION = (X[:61], y[:61]), (X[61:], y[61:])
GRID = [0.01, 0.5, 2.0, 4.0, 7.0, 40.0]


def tuned(method, tune, taus=(0.4,), **options):
    return Recipe.parse(method, options, tune).fit(TRAIN, taus, VALIDATION, seed=1)


def loss(fit, X, y):
    return oracles.check_loss(y - fit.predict(X), fit.tau)


def elbow(fit):
    return np.sum(np.abs(TRAIN[1] - fit.predict(TRAIN[0])) < 1e-9)


SCORES = {
    ("validation", "nonzeros"): lambda fit: loss(fit, *VALIDATION),
    ("gacv", "nonzeros"): lambda fit: loss(fit, *TRAIN) / (61 - np.count_nonzero(fit.coef)),
    ("gacv", "elbow"): lambda fit: loss(fit, *TRAIN) / (61 - elbow(fit)),
    ("sic", "elbow"): lambda fit: np.log(loss(fit, *TRAIN) / 61) + elbow(fit) * np.log(61) / 122,
}


@pytest.mark.parametrize(("by", "df"), SCORES)
@pytest.mark.parametrize("method", ["auto", "drqr"])
def test_each_rule_picks_its_minimum_over_two_parameters(method, by, df):
    scores = {
        (l1, l2): SCORES[by, df](qrbench.fit(*TRAIN, 0.4, "drqr", l1, l2)) for l1 in GRID for l2 in (0, 9)
    }
    (result,) = tuned(method, {"by": by, "df": df, "l1": GRID, "l2": [0, 9]})
    assert scores[result.chosen["l1"], result.chosen["l2"]] == pytest.approx(min(scores.values()))
    assert result.fit.objective == pytest.approx(qrbench.fit(*TRAIN, 0.4, **result.chosen).objective)


def test_leave_one_out_matches_a_loop_and_refits_on_all_rows():
    def held_out(l1):
        fits = (
            qrbench.fit(*(np.delete(part, i, 0) for part in TRAIN), 0.41, l1=l1 * 60 / 61) for i in range(61)
        )
        return sum(loss(fit, X[i : i + 1], y[i]) for i, fit in enumerate(fits))

    (result,) = tuned("auto", {"by": "cv", "folds": 61, "l1": GRID}, [0.41])
    assert result.chosen["l1"] == min(GRID, key=held_out)
    assert result.fit.coef == pytest.approx(qrbench.fit(*TRAIN, 0.41, **result.chosen).coef)


@pytest.mark.parametrize("by", ["validation", "cv"])
def test_a_path_offers_its_breakpoints(by):
    (result,) = tuned("drqr", {"by": by, "l1": "path"})
    assert result.chosen["l1"] in qrbench.path(*TRAIN, 0.4).l1
    if by == "validation":
        (on_grid,) = tuned("auto", {"by": by, "l1": "auto", "points": 200})
        assert loss(result.fit, *VALIDATION) <= loss(on_grid.fit, *VALIDATION) + 1e-9


def test_the_default_grid_starts_where_the_first_slope_moves():
    grid = default_grid("l1", Problem(*TRAIN, 0.4), {}, 10)
    assert grid[0] == pytest.approx(qrbench.path(*TRAIN, 0.4).l1[0])


def test_any_option_can_be_tuned():
    (result,) = tuned(
        "boost", {"by": "validation", "learner": ["stump", "linear"], "threshold": [1e-2, 1e-4]}
    )
    assert result.chosen["learner"] == "linear"
    (result,) = tuned("svm", {"by": "cv", "C": "auto", "sigma": "auto", "points": 4}, kernel="rbf")
    assert result.fit.sigma == result.chosen["sigma"]


def test_composite_gets_one_penalty_for_all_tau():
    low, high = tuned("composite", {"by": "validation", "l1": GRID}, [0.2, 0.8])
    total = {
        l1: sum(loss(fit, *VALIDATION) for fit in qrbench.process(*TRAIN, [0.2, 0.8], "composite", l1))
        for l1 in GRID
    }
    assert low.chosen == high.chosen == {"l1": min(total, key=total.get)}


def test_a_run_records_choices_and_warns_when_they_pile_up(config, cli):
    result = cli("run", config({"interior}": "auto, tune: {by: cv, l1: [4, 6, 8]}}", "[mad,": "[chosen_l1,"}))
    assert "IP: 8 of 8 fits chose the lowest l1 of their grid" in result.stderr
    assert "4.000 (0.000)" in result.stdout


def test_test_rows_take_no_part(config):
    changes = {
        "interior}": "auto, tune: {by: validation, l1: auto}}",
        "test: 200": "validation: 50\n  test: 200",
    }
    path = config(changes)
    runs = [qrbench.run(path, overrides=[f"data.test={n}"], jobs=1, progress=False) for n in (200, 3)]
    assert runs[0]["chosen_l1"].equals(runs[1]["chosen_l1"]) and runs[0]["chosen_l1"].nunique() > 4
    draw = load_plan(path).draw(Task("", 0))
    assert not np.isin(draw.validation.y, draw.test.y).any()


def test_an_automatic_grid_is_widened_while_the_loss_falls_at_its_end():
    narrow, wide = (
        tuned(
            "svm",
            {"by": "validation", "C": "auto", "sigma": "auto", "points": 4, "widen": widen},
            kernel="rbf",
        )[0]
        for widen in (False, True)
    )
    assert "sigma high" in narrow.grid_ends and not wide.grid_ends
    assert wide.chosen["sigma"] > narrow.chosen["sigma"] and loss(wide.fit, *VALIDATION) < loss(
        narrow.fit, *VALIDATION
    )
    assert not load_plan("newton-sim1").recipes["L1 N-QReg"].tuning.widen


FRAGILE = """
import qrbench

def fit(X, y, tau, l1=0.0, fails="fit"):
    if l1 < 1 and fails == "fit":
        raise ArithmeticError("singular")
    return (lambda X: 1 / 0) if l1 < 1 else qrbench.fit(X, y, tau, l1=l1)
"""


@pytest.mark.parametrize("fails", ["fit", "predict"])
@pytest.mark.parametrize("by", ["cv", "validation"])
def test_a_value_that_fails_is_skipped_with_a_warning(by, fails):
    Path("fragile.py").write_text(FRAGILE)
    with pytest.warns(qrbench.FitWarning, match="Tuning skipped 2 of 6 settings.*At l1=0.5: .*Error"):
        [estimate] = tuned("fragile.py:fit", {"by": by, "l1": GRID}, fails=fails)
    assert estimate.chosen == tuned("fragile.py:fit", {"by": by, "l1": GRID[2:]})[0].chosen
    with pytest.raises(ArithmeticError):
        tuned("fragile.py:fit", {"by": by, "l1": GRID[:2]}, fails=fails)


def test_a_sweep_that_fails_loses_only_the_value_at_fault(monkeypatch):
    method = METHODS["least-squares"]

    def sweep(problem, l1s, **options):
        if 4.0 in l1s:
            raise ArithmeticError("singular")
        return least_squares.sweep(problem, l1s, **options)

    monkeypatch.setitem(vars(method), "sweep", sweep)
    with pytest.warns(qrbench.FitWarning, match="skipped 1 of 6 settings.*At l1=4.0"):
        tuned("least-squares", {"by": "validation", "l1": GRID})
