"""Fixed effects after a bar, and the predictors that effects absorb."""

import warnings

import numpy as np
import pytest

from qrbench import CollinearityWarning, InputError, quantreg
from tests.model.panels import panel

pytestmark = pytest.mark.filterwarnings("error", "ignore::qrbench.FitWarning")


def workers(firms=30):
    data = panel(firms=firms, years=9)
    number = data.firm.str[1:].astype(int)
    return data.assign(
        id=number,
        educ=np.sqrt(number % 7),
        region=np.array(["n", "s", "e"])[number % 3],
        age=data.year - 1950 - number % 11,
        post=data.year > 2004,
    )


@pytest.mark.parametrize(
    ("effects", "terms"),
    [
        ("firm", "firm"),
        ("id + year", "firm + C(year)"),
        ("id + region^year", "firm + C(region):C(year)"),
        ("C(id) + region:year", "firm + C(region):C(year)"),
        ("firm + region + firm", "firm"),
    ],
)
@pytest.mark.parametrize("method", ["auto", "simplex"])
def test_effects_after_a_bar_are_factors_that_are_not_listed(effects, terms, method):
    data = workers()
    model = quantreg(f"y ~ x + z | {effects}", data, 0.37, method=method)
    with warnings.catch_warnings(action="ignore"):
        listed = quantreg(f"y ~ x + z + {terms}", data, 0.37, se="none")
    assert model.estimates[0].loss == pytest.approx(listed.estimates[0].loss)
    assert model.shown_terms == ["x", "z"] and (model.se.loc[["x", "z"]] > 0).all(axis=None)
    assert "Fixed effects are not listed" in str(model) and "f007" not in str(model)
    assert model.predict(data).to_numpy() == pytest.approx(model.fitted.to_numpy())


def test_a_dot_leaves_the_effects_out_and_a_bar_in_brackets_is_still_or():
    data = workers()[["y", "x", "z", "id"]]
    assert quantreg("y ~ . | id", data).shown_terms == ["x", "z"]
    assert quantreg("y ~ 0 + I((x > 1) | (z > 1)) | id", data).shown_terms == ["I((x > 1) | (z > 1))"]
    assert list(quantreg("y ~ 1 | id", data).effects) == ["id"]
    assert quantreg("y ~ x | 0", data).terms == ["(Intercept)", "x"]


@pytest.mark.parametrize("method", ["auto", "moments"])
@pytest.mark.parametrize("firms", [6, 40, 210])
@pytest.mark.parametrize(
    ("terms", "absorbed"),
    [
        ("educ + x + C(id)", ["educ"]),
        ("firm + educ + x", ["educ"]),
        ("educ + x | id", ["educ"]),
        ("I(1e9 + educ) + x | firm", ["I(1000000000.0 + educ)"]),
        ("age + post + x + firm + C(year)", ["age", "post"]),
        ("age + post + x | firm + year + w", ["age", "post"]),
        ("year + age + x + firm", ["age"]),
        ("year + x | year", ["year"]),
        ("region + x + firm", ["region[T.n]", "region[T.s]"]),
        ("region + x | firm", ["region[T.n]", "region[T.s]"]),
    ],
)
def test_an_absorbed_predictor_is_dropped_and_named(terms, absorbed, firms, method):
    with pytest.warns(CollinearityWarning) as caught:
        model = quantreg(f"y ~ {terms}", workers(firms), 0.41, method=method)
    (message,) = (str(each.message) for each in caught if each.category is CollinearityWarning)
    assert f"{', '.join(absorbed)}: the effects of" in message
    assert (model.coef.loc[absorbed] == 0).all(axis=None) and model.se.loc[absorbed].isna().all(axis=None)
    assert model.se[0.41]["x"] > 0


def test_the_same_holds_for_a_smooth_and_with_very_unequal_weights():
    data = workers().assign(w=lambda frame: 10.0 ** (frame.id % 6))
    for formula, weights in (("y ~ educ + s(x) + firm", None), ("y ~ educ + x | firm", "w")):
        with pytest.warns(CollinearityWarning, match="column educ: the effects"):
            assert quantreg(formula, data, weights=weights).coef[0.5]["educ"] == 0


@pytest.mark.parametrize("method", ["auto", "moments"])
def test_a_predictor_that_varies_a_little_stays_and_a_collinear_one_is_called_so(method):
    data = workers()
    model = quantreg("y ~ I(educ + x / 1e4) | firm", data, method=method)
    assert model.coef[0.5].iloc[1] == pytest.approx(
        1e4 * quantreg("y ~ x | firm", data, method=method).coef[0.5]["x"], rel=0.02
    )
    with pytest.warns(CollinearityWarning, match=r"column I\(2 \* x\): constant, or a combination"):
        quantreg("y ~ x + I(2 * x) | firm", data, method=method)


@pytest.mark.parametrize(
    ("formula", "keys", "message"),
    [
        ("y ~ x |", {}, "stands between"),
        ("y ~ | firm", {}, "y ~ 1 | firm"),
        ("y ~ x | firm | z ~ w", {}, "no instruments"),
        ("y ~ x | firm[z]", {}, "slope in each level"),
        ("y ~ x | firm * year", {}, "Join columns with"),
        ("y ~ x | frim", {}, 'Did you mean "firm"'),
        ("y ~ x | firm", {"l1": 2}, "would shrink the fixed effects"),
    ],
)
def test_bad_input_is_named(formula, keys, message):
    with pytest.raises(InputError, match=message):
        quantreg(formula, workers(), **keys)
