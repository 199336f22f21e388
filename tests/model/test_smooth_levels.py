"""The coefficients of a factor that a smooth is by, and the leak check on a spline's columns."""

import numpy as np
import pandas as pd
import pytest

from qrbench import quantreg
from qrbench.data.leaks import leak

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
EFFECTS = np.array([0.0, 1.0, -3.0])


def levels_with_their_own_x(seed, n=900):
    random = np.random.default_rng(seed)
    codes = random.integers(3, size=n)
    x = random.random(n) ** np.array([1.0, 0.7, 1.5])[codes]
    y = 4 * x + np.sin(6 * x) + EFFECTS[codes] + random.normal(0, 0.3, n)
    return pd.DataFrame({"x": x, "g": np.array(["a", "b", "c"])[codes], "y": y})


@pytest.mark.parametrize("smooths", ["s(x, by=g)", "s(x) + s(x, by=g)"])
def test_a_levels_interval_covers_the_difference_at_the_same_x(smooths):
    deviates = []
    for seed in range(20):
        model = quantreg(f"y ~ {smooths} + g", levels_with_their_own_x(seed))
        deviates.append((model.coef.iloc[1:, 0] - EFFECTS[1:]) / model.se.iloc[1:, 0])
    assert 0.65 < np.sqrt(np.mean(np.square(deviates))) < 1.2


def test_a_levels_coefficient_is_the_mean_difference_of_the_predictions():
    data = levels_with_their_own_x(0)
    data["y"] += (data["g"] == "b") * 3 * data["x"] ** 2
    model = quantreg("y ~ s(x, by=g) + g", data)
    difference = model.predict(data.assign(g="b")) - model.predict(data.assign(g="a"))
    assert model.coef.loc["g[T.b]", 0.5] == pytest.approx(difference["q0.5"].mean(), abs=1e-6)


def test_a_column_that_varies_only_where_the_response_is_tied_is_no_leak():
    random = np.random.default_rng(0)
    x = random.normal(size=500)
    y = (x > 0) * random.exponential(size=500)
    only_at_zeros = np.minimum(x, 0)
    for column in (only_at_zeros, -only_at_zeros, only_at_zeros + (y > 0)):
        assert leak(column[:, None], y, ["x"], "y") is None
    for column in (np.log1p(y), np.sqrt(y) + only_at_zeros):
        assert "determines the response" in leak(column[:, None], y, ["x"], "y")
