import numpy as np
import pytest

from qrbench.data.draws import Streams
from qrbench.data.sources import open_source

NOISES = ["normal", "laplace", "cauchy", "exponential", {"distribution": "t", "df": 3, "scale": 2}]
MODELS = [
    {"model": "linear", "coef": [3, 0, 1], "correlation": 0.5, "noise_columns": 2, "intercept": 4},
    {"model": "linear", "coef": 1.0, "predictors": 3, "spread": 0.5, "mean": 5},
    {"model": "heteroscedastic", "noise_columns": 1},
    {"model": "surface"},
]


def draw(section, rep=0, scenario=""):
    return open_source({"train": 5} | section).draw(Streams(1, scenario, rep))


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("model", MODELS)
def test_true_quantiles_have_the_right_coverage(model, noise):
    drawn = draw(model | {"noise": noise, "test": 60_000})
    X, y = drawn.test
    for tau in (0.1, 0.5, 0.75):
        below = y <= drawn.truth.quantile(X, tau)
        for column in X.T[:3]:  # within each half of each predictor, so a wrong spread shows
            half = column > np.median(column)
            assert [below[half].mean(), below[~half].mean()] == pytest.approx([tau, tau], abs=0.012)


@pytest.mark.parametrize("model", [MODELS[0], MODELS[2]])
def test_true_slopes_give_the_true_quantile(model):
    drawn = draw(model)
    X = drawn.test.X
    assert np.ptp(drawn.truth.quantile(X, 0.2) - X @ drawn.truth.slopes(0.2)) < 1e-12


@pytest.mark.parametrize(
    ("keys", "first_row"),
    [
        ({}, [1, 0.6, 0.36, 0.216, 0]),
        ({"structure": "equal"}, [1, 0.6, 0.6, 0.6, 0]),
        ({"blocks": [3]}, [1, 0.6, 0.36, 0, 0]),
    ],
)
def test_correlation_structures(keys, first_row):
    section = {"model": "linear", "coef": [1], "predictors": 4, "noise_columns": 1, "correlation": 0.6}
    covariance = np.cov(draw(section | keys | {"test": 60_000}).test.X.T)
    assert covariance[0] == pytest.approx(first_row, abs=0.02)
    assert covariance.diagonal() == pytest.approx(1, abs=0.02)


def test_a_draw_depends_on_its_replication_and_scenario_but_not_on_the_other_samples():
    base = draw(MODELS[0]).train.y
    assert (draw(MODELS[0] | {"test": 7, "validation": 3}).train.y == base).all()
    assert (draw(MODELS[0], rep=1).train.y != base).all()
    assert (draw(MODELS[0], scenario="other").train.y != base).all()
