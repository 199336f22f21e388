"""The derived truth, against the draws themselves and against slopes that were worked out by hand."""

import numpy as np
import pytest
from scipy import stats

import qrbench
from tests.data.equations.designs import NAMES, design, draw_of, source_of

ROWS = 40_000


@pytest.mark.parametrize("is_wrapped", [False, True])
@pytest.mark.parametrize("seed", range(25))
def test_the_share_of_responses_below_the_true_quantile_is_tau(seed, is_wrapped):
    """A censored or rounded response has ties, so τ lies between the shares below and at or below."""
    draw = draw_of(**design(seed, is_wrapped).section, test=ROWS)
    X, y = draw.test
    halves = [column > np.median(column) for column in X.T[[0, 1, 4]]] + [X[:, 5] == 1, X[:, 6] == 1]
    for tau in (0.1, 0.6):
        quantile = draw.true_quantile(tau)
        for rows in halves + [~half for half in halves]:
            chance = 4.5 * np.sqrt(tau * (1 - tau) / rows.sum())
            assert (y < quantile)[rows].mean() <= tau + chance
            assert (y <= quantile)[rows].mean() >= tau - chance


@pytest.mark.parametrize("seed", range(60))
def test_the_slopes_are_those_of_the_terms(seed):
    section, slopes = design(seed)
    source = source_of(**section)
    assert source.names == NAMES
    for tau in (0.2, 0.9):
        assert source.slopes(tau) == pytest.approx(slopes(tau), rel=1e-8, abs=1e-10, nan_ok=True)


LINEAR_SEEDS = [seed for seed in range(60) if np.isfinite(design(seed).slopes(0.3)).all()]


@pytest.mark.parametrize("seed", LINEAR_SEEDS[:12])
def test_the_exact_fit_approaches_the_true_coefficients(seed):
    draw = draw_of(**design(seed).section, train=ROWS)
    data = dict(zip("abcdefgh", draw.train.X.T, strict=True)) | {"y": draw.train.y}
    model = qrbench.quantreg("y ~ .", data, 0.3, se="kernel")
    truth = np.append(draw.true_intercept(0.3), draw.truth.slopes(0.3))
    assert (np.abs(model.coef[0.3] - truth) < 4.5 * model.se[0.3]).all()
    assert model.se[0.3].max() < 0.25


def test_a_predictor_of_the_spread_is_informative_except_at_the_median():
    for noise in (
        "normal",
        {"distribution": "t", "df": 3},
        {"mixture": [{"weight": 0.5, "loc": loc} for loc in (-1, 1)]},
    ):
        truth = draw_of(variables={"x": "uniform(columns=3)"}, response="x1 + x2 * noise", noise=noise).truth
        assert truth.matters_at(0.3).tolist() == [True, True, False]
        assert truth.matters_at(0.5).tolist() == [True, False, False]


def test_random_coefficients():
    draw = draw_of(variables={"x": "uniform()"}, response="Phi_inv(noise) + noise^2 * x", noise="uniform")
    assert draw.truth.slopes(0.8) == pytest.approx([0.64])
    assert draw.true_intercept(0.8) == pytest.approx(stats.norm.ppf(0.8))


def test_a_spread_that_changes_sign_has_a_true_quantile_but_no_slope():
    draw = draw_of(response="x * noise", noise="exponential", test=100)
    x = draw.test.X[:, 0]
    assert draw.true_quantile(0.9) == pytest.approx(x * np.where(x > 0, np.log(10), -np.log(0.9)))
    assert np.isnan(draw.truth.slopes(0.9)).all()


def test_a_variable_that_draws_is_held_and_one_that_only_names_a_part_is_followed():
    variables = {
        "effect": "normal()",
        "x": "effect + normal(columns=2)",
        "mean": "x @ [2, 1]",
        "twice": "2 * mean",
    }
    draw = draw_of(variables=variables, predictors=["x"], response="effect + twice + noise")
    assert draw.truth.slopes(0.5).tolist() == [4, 2]
    assert np.isnan(draw.true_intercept(0.5))
    everything = draw_of(variables=variables, response="effect + twice + noise")
    assert everything.truth.slopes(0.5).tolist() == [1, 0, 0, 0, 1]


def test_a_part_that_was_worked_out_from_a_column_before_its_replacement_gives_no_slopes():
    variables = {"x": "normal(columns=2)", "mean": "x1 + x2", "x1": "Phi(x1)"}
    assert (
        "slopes"
        not in source_of(variables=variables, predictors=["x"], response="mean + noise").outline().offers
    )


@pytest.mark.parametrize(("intercept", "unit"), [(0, 1e-9), (1e6, 1), (0, 1e9)])
def test_slopes_are_found_in_any_units(intercept, unit):
    variables = {"x": f"normal(0, {unit}, columns=3)", "rare": "bernoulli(0.0001)", "wild": "t(1)"}
    response = f"{intercept} + (3 * x1 - x3) / {unit} + 5 * rare + wild + noise"
    slopes = source_of(variables=variables, response=response).slopes(0.7)
    assert slopes == pytest.approx([3 / unit, 0, -1 / unit, 5, 1], rel=1e-8)


def test_the_slopes_of_a_wide_design():
    slopes = source_of(
        variables={"x": "normal(columns=3000)"}, response="x @ [2, 0, 1] - x2999 + noise"
    ).slopes(0.5)
    assert {j: slopes[j] for j in np.flatnonzero(slopes)} == {0: 2, 2: 1, 2998: -1}


def test_only_the_predictors_behind_such_a_part_lose_their_slopes():
    variables = {"x": "normal(columns=3)", "mean": "x1 + x2", "x1": "Phi(x1)"}
    slopes = source_of(variables=variables, predictors=["x"], response="mean + 3 * x3 + noise").slopes(0.5)
    assert slopes == pytest.approx([np.nan, np.nan, 3], nan_ok=True)


def test_a_hidden_column_that_is_replaced_is_followed():
    variables = {"x": "normal(columns=2)", "z": "normal(columns=2)", "z1": "2 * x1"}
    slopes = source_of(variables=variables, predictors=["x"], response="z1 + z2 + x2 + noise").slopes(0.5)
    assert slopes.tolist() == [2, 1]


def test_a_function_of_a_hidden_variable_in_the_response_is_informative_but_has_no_slope():
    variables = {"z": "normal()", "w": "exp(z)", "x": "normal()"}
    truth = draw_of(variables=variables, predictors=["w", "x"], response="z + x + noise").truth
    assert truth.slopes(0.5) == pytest.approx([np.nan, 1], nan_ok=True)
    assert truth.matters_at(0.5).all()


@pytest.mark.parametrize(
    ("helper", "warns"), [("x @ [2, 1]", True), ("x1 * x2", False), ("x1 + normal()", False)]
)
def test_a_predictor_that_is_a_sum_of_others_gets_a_warning(helper, warns):
    source = source_of(variables={"x": "normal(columns=2)", "mean": helper}, response="mean + noise")
    assert bool(source.outline().cautions) == warns
