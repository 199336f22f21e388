"""What a `Model` offers, and the terms in which its messages speak."""

import json
import pickle
from pathlib import Path

import docx
import maketables
import numpy as np
import pytest

import qrbench
from qrbench import InputError, quantreg
from tests.model.data import survey

DATA, TAUS = survey(5).set_axis([f"p{row}" for row in range(401)]), [0.25, 0.75]


def test_coefficients_and_residuals_are_labelled_and_agree_with_the_rest():
    data = DATA.assign(educ=DATA["educ"].mask(DATA.index == "p3"))
    model = quantreg("log(wage) ~ educ + region + offset(age / 100)", data, TAUS)
    table, kept = model.table().set_index(["term", "tau"]), data.drop(index="p3")
    assert (
        isinstance(model, qrbench.Model)
        and isinstance(model.estimates[0].fit, qrbench.Fit)
        and model.nobs == 400
    )
    assert (model.coef.loc["educ", 0.75], model.se.loc["educ", 0.75]) == tuple(table.loc[("educ", 0.75)][:2])
    assert model.fitted.index.equals(kept.index) and list(model.residuals) == TAUS
    assert model.fitted.to_numpy() == pytest.approx(model.predict(kept).to_numpy())
    assert (model.fitted + model.residuals)[0.25].to_numpy() == pytest.approx(np.log(kept["wage"]))
    assert model.summary() == repr(model.summary()) == str(model) and "\\toprule" in model.summary("latex")
    assert json.loads(model.summary("json"))["rows"] == 400


@pytest.mark.parametrize("options", [{}, {"cluster": "firm"}, {"se": "bootstrap", "resamples": 50}])
@pytest.mark.filterwarnings("ignore::qrbench.FitWarning")
def test_intervals_at_another_level_and_one_tau_are_those_of_a_fresh_fit(options):
    model, fresh = (
        quantreg("wage ~ educ", DATA, tau, level=level, **options)
        for tau, level in ((TAUS, 0.95), (0.75, 0.8))
    )
    assert model.conf_int().to_numpy() == pytest.approx(model.table()[["lower", "upper"]].to_numpy())
    assert model.conf_int(0.8).loc[[0.75]].to_numpy() == pytest.approx(fresh.conf_int().to_numpy())
    one = pickle.loads(pickle.dumps(model.at(0.75)))
    assert one.test("educ = 0")[0] == pytest.approx(fresh.test("educ = 0")[0])
    assert one.residuals.to_numpy() == pytest.approx(fresh.residuals.to_numpy())


def test_what_a_model_lacks_is_named():
    forest = quantreg("wage ~ educ", DATA, TAUS, method="forest", trees=5)
    assert forest.residuals.shape == (401, 2) and quantreg("wage ~ educ", DATA, l1=1).se.isna().all(axis=None)
    for ask, message in [
        (lambda: forest.coef, "no coefficients"),
        (forest.conf_int, "needs standard errors"),
        (lambda: forest.summary("word"), 'format "word" is unknown'),
        (lambda: quantreg("wage ~ educ", DATA, se="rank").conf_int(0.8), "level=0.8"),
        (lambda: quantreg("wage ~ educ", DATA).conf_int(95), "as in 0.95"),
    ]:
        with pytest.raises(InputError, match=message):
            ask()


def test_maketables_sets_models_side_by_side():
    model = quantreg("wage ~ educ + region", DATA, TAUS)
    table = maketables.ETable([model.at(0.25), model.at(0.75), quantreg("wage ~ educ", DATA, l1=1)])
    latex = table.make(type="tex")
    assert all(f"{value:.3f}" in latex for value in (*model.coef.loc["educ"], *model.se.loc["educ"]))
    assert (
        "Quantile" in latex and "401" in latex and "tau = 0.75" in maketables.ETable([model]).make(type="tex")
    )
    table.make(type="docx").save("table.docx")
    assert "educ" in [row.cells[0].text for row in docx.Document("table.docx").tables[0].rows]


@pytest.mark.parametrize(
    ("options", "python", "command"),
    [
        ({"se": "kernel", "tau": 0.97}, "se='bootstrap'", "--se bootstrap"),
        ({"method": "gradient", "tau": 0.1}, "standardise=True", "--standardise"),
    ],
)
def test_a_message_names_the_callers_own_settings(cli, options, python, command):
    DATA.assign(wage=DATA["wage"] / 1000).to_csv("d.csv", index=False)
    with pytest.warns(qrbench.FitWarning) as caught:
        quantreg("wage ~ educ", qrbench.read(Path("d.csv")), **options)
    said = " ".join(str(each.message) for each in caught)
    flags = [word for key, value in options.items() for word in (f"--{key}", value)]
    printed = cli("fit", "d.csv", "--formula", "wage ~ educ", *flags).stderr
    assert python in said and "--" not in said and command in printed and python not in printed
