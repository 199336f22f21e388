import json
import pickle

import numpy as np
import pandas as pd
import pytest

from qrbench import InputError, quantreg

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
RANDOM = np.random.default_rng(0)
DATA = pd.DataFrame(3 + RANDOM.normal(size=(900, 3)) * [1, 10, 0.1], columns=[*"abc"]).assign(
    g=np.resize([*"uvw"], 900), y=lambda own: own.eval("0.3 * a + 0.7 * b - 5 * c") + RANDOM.normal(size=900)
)


@pytest.mark.parametrize(
    "keys", [{}, {"standardise": True}, {"se": "bootstrap", "resamples": 30}, {"se": "kernel"}], ids=str
)
def test_an_equation_gives_the_model_with_it_substituted(keys):
    own = quantreg("y ~ a + b + c", DATA, [0.3, 0.6], constraints="a + b = 1, a >= -9", **keys)
    other = quantreg("y ~ I(a - b) + c + offset(b)", DATA, [0.3, 0.6], **keys)
    for name in ("coef", "se"):
        assert getattr(own, name).drop("b").to_numpy() == pytest.approx(getattr(other, name).to_numpy())
    assert own.se.loc["b"].tolist() == pytest.approx(own.se.loc["a"].tolist())
    assert own.predict(DATA, interval=True).to_numpy() == pytest.approx(
        other.predict(DATA, interval=True).to_numpy()
    )
    assert own.test("b = 0.6").statistic == pytest.approx(other.test("`I(a - b)` = 0.4").statistic)
    with pytest.raises(InputError, match="constraints settle"):
        own.test("a + b = 2")


@pytest.mark.parametrize("standardise", [False, True])
def test_the_intercept_can_be_constrained(standardise):
    own = quantreg("y ~ a + b", DATA, constraints=["Intercept = 0"], standardise=standardise)
    other = quantreg("y ~ 0 + a + b", DATA)
    assert own.coef[0.5].tolist() == pytest.approx([0, *other.coef[0.5]], abs=1e-9)
    assert own.se[0.5].tolist() == pytest.approx([np.nan, *other.se[0.5]], nan_ok=True)


def test_errors_are_withheld_only_where_an_inequality_binds():
    model = pickle.loads(
        pickle.dumps(quantreg("y ~ a + b + I(c - 3)", DATA, [0.1, 0.9], constraints="Intercept <= -15"))
    )
    assert model.se[0.9].isna().all() and model.se[0.1].notna().all()
    assert 'At τ = 0.9, "(Intercept) <= -15" binds, so standard errors are withheld' in " ".join(
        str(model).split()
    )
    bands = model.predict(DATA[:2], interval=True)
    assert bands["q0.9_lower"].isna().all() and bands["q0.1_lower"].notna().all()
    everywhere = quantreg("y ~ a + b + c", DATA, constraints="0 <= c <= 1")
    assert everywhere.coef.loc["c", 0.5] == 0 and "binds" in str(everywhere)
    with pytest.raises(InputError, match="inequality binds"):
        everywhere.conf_int()


def test_a_factor_stands_for_its_columns_and_an_equation_can_make_up_the_rank():
    assert (quantreg("y ~ a + g", DATA, constraints="g >= 1").coef[0.5][2:] >= 1).all()
    model = quantreg("y ~ b + a + twin", DATA.assign(twin=DATA["a"]), constraints="a = twin")
    plain = quantreg("y ~ b + a", DATA)
    assert 2 * model.se.loc["twin", 0.5] == pytest.approx(plain.se.loc["a", 0.5])


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("a >= 1, c <= 7, b >= 0.5, a + b = 1", {}, r'"a >= 1", "b >= 0.5", "a \+ b = 1" cannot all be met'),
        ("aa >= 0", {}, '"aa" is not a term'),
        ("a", {}, "needs =, >= or <="),
        ("a@0.5 >= 0", {}, "takes no @"),
        ("a * b >= 0", {}, "not linear"),
        ("a => 0", {}, "lacking"),
        ("a != 0", {}, "not understood"),
        ("1 >= 0", {}, "no coefficient"),
        ("g + a >= 0", {}, "has 2 columns"),
        ({"a": 0}, {}, "must be text"),
        ("a >= 0", {"method": "forest"}, "method auto"),
        ("a >= 0", {"l1": "cv"}, "no tuning"),
    ],
)
def test_bad_constraints_are_named(text, keys, message):
    with pytest.raises(InputError, match=message):
        quantreg("y ~ a + b + c + g", DATA, constraints=text, **keys)


def test_the_command_line_agrees(cli):
    DATA.to_csv("d.csv", index=False)
    text = "a + b = 1, `g=v` >= 2"
    fit = json.loads(
        cli("fit", "d.csv", "--response", "y", "--constraints", text, "--format", "json").stdout
    )["fits"][0]
    model = quantreg("y ~ .", DATA, constraints=text.replace("g=v", "g[T.v]"))
    assert [each["estimate"] for each in fit["coefficients"]] == pytest.approx(model.coef[0.5].tolist())
    assert fit["binding"] == ["g=v >= 2"] and fit["gap"] < 1e-9
    assert "cannot all be met" in cli("fit", "d.csv", "--response", "y", "--constraints", "1 < a < 0").stderr
