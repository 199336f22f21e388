"""Models with a factor of many levels."""

import io
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import qrbench


def panel(seed=0, levels=220, each=8, spread=0.0):
    random = np.random.default_rng(seed)
    level = np.repeat(np.arange(levels), each)
    x, z = 2 * random.random(len(level)) + level % 2, random.normal(size=len(level))
    y = x + z + np.cos(level) + (1 + spread * x) * random.normal(size=len(level))
    return pd.DataFrame(
        {"y": y, "x": x, "z": z, "firm": [f"f{each:04}" for each in level], "town": level % 40}
    )


def test_the_summary_leaves_the_levels_out_and_the_table_has_them():
    data = panel()
    with warnings.catch_warnings(action="error"):
        model = qrbench.quantreg("y ~ x + z + firm", data, [0.3, 0.5])
    assert "219 of firm" in str(model) and "f0007" not in str(model) + model._repr_html_()
    table = model.table().set_index("term")
    assert len(table) == 2 * 222 and set(table.index[table.se.notna()]) == {"x", "z"}
    listed = qrbench.quantreg("y ~ x + z + firm", data, [0.3, 0.5], method="simplex", se="none")
    assert [each.loss for each in model.estimates] == pytest.approx([each.loss for each in listed.estimates])
    assert model.covariance().shape == (4, 4) and len(model.plot().axes) == 2
    assert model.test("x = 0").p_value < 1e-9 < model.test_equal_slopes().p_value
    new = data.head(3).assign(firm=["f0000", "nowhere", "f0001"])
    with pytest.warns(qrbench.FitWarning, match="nowhere"):
        assert pickle.loads(pickle.dumps(model)).predict(new).isna().any(axis=1).tolist() == [
            False,
            True,
            False,
        ]
    for refused in (lambda: model.test("firm"), lambda: model.predict(data, interval=True)):
        with pytest.raises(qrbench.InputError, match="fixed effects"):
            refused()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("se", ["sandwich", "kernel"])
def test_with_many_rows_a_level_the_errors_are_the_usual_ones(se, monkeypatch):
    data = panel(levels=5, each=2001).assign(w=lambda own: 1 + own.x / 7)
    usual = qrbench.quantreg("y ~ x + z + firm", data, [0.31, 0.62], "w", se=se).covariance()
    monkeypatch.setattr("qrbench.data.formula.encoder.MANY_LEVELS", 2)
    monkeypatch.setattr("qrbench.model.estimators.linear.MANY_EFFECTS", 2)
    ours = qrbench.quantreg("y ~ x + z + firm", data, [0.31, 0.62], "w", se=se).covariance()
    assert len(ours) == 4
    assert ours.to_numpy() == pytest.approx(usual.loc[ours.index, ours.index].to_numpy(), rel=1e-4, abs=1e-9)


@pytest.mark.parametrize(("tau", "each", "cluster"), [(0.5, 4, None), (0.2, 7, None), (0.3, 7, "town")])
def test_the_slopes_errors_are_their_spread(tau, each, cluster):
    models = [
        qrbench.quantreg("y ~ x + z + firm", panel(seed, each=each), tau, cluster=cluster)
        for seed in range(30)
    ]
    scores = np.array([(model.planes()[0, 1:3] - 1) / model.inference.se[0] for model in models])
    assert 0.7 < np.sqrt(np.mean(scores**2)) < 1.3


def test_a_slope_that_is_constant_within_levels_is_the_one_dropped():
    with pytest.warns(qrbench.CollinearityWarning, match="Dropped column town:"):
        table = qrbench.quantreg("y ~ town + x + firm", panel()).table().set_index("term")
    assert table.estimate["town"] == 0 and np.isnan(table.se["town"]) and table.se["x"] > 0


def test_bias_from_few_rows_warns():
    with pytest.warns(qrbench.FitWarning, match='intervals of "x" cannot be trusted.*biased'):
        qrbench.quantreg("y ~ x + z + firm", panel(levels=3000, each=5, spread=1), 0.25)


def test_zero_weights_scaling_and_the_bootstrap_of_clusters():
    data = panel().assign(w=lambda own: 1.0 * (own.index % 9 > 0))
    plain = qrbench.quantreg("y ~ x + z + firm", data[data.w > 0], 0.33, cluster="town")
    weighted = qrbench.quantreg("y ~ x + z + firm", data, 0.33, "w", cluster="town", standardise=True)
    assert weighted.inference.se == pytest.approx(plain.inference.se, rel=1e-3)
    boots = [
        qrbench.quantreg(
            "y ~ x + z + firm", data, 0.33, "w", "town", "bootstrap", resamples=20, threads=threads
        )
        for threads in (1, 2)
    ]
    assert boots[0].inference.se == pytest.approx(boots[1].inference.se)
    assert boots[0].inference.se == pytest.approx(plain.inference.se, rel=0.6)


@pytest.mark.parametrize(
    "model", [["--response", "y", "--predictors", "x,z,firm"], ["--formula", "y ~ x + z + firm"]]
)
def test_a_file_takes_the_route_by_itself(cli, model):
    panel(levels=3000, each=7).to_csv("panel.csv", index=False)
    shown = cli("fit", "panel.csv", *model, "--predict", "panel.csv", "--out", "out.csv")
    assert shown.exit_code == 0 and len(shown.stdout.splitlines()) < 25 and "Warning" not in shown.stderr
    assert pd.read_csv("out.csv").notna().all().all()
    assert len(pd.read_csv(io.StringIO(cli("fit", "panel.csv", *model, "--format", "csv").stdout))) == 3002


@pytest.mark.parametrize("keys", ["response: y, squares: true", "formula: 'y ~ x + z + C(firm)'"])
def test_so_does_a_config(config, keys):
    panel().to_csv("panel.csv", index=False)
    text = f"""
        title: Panel
        reps: 1
        taus: [0.4]
        data: {{file: panel.csv, {keys}, train: 0.8}}
        methods:
          sparse: auto
          dense: interior
          tuned: {{method: auto, tune: {{l1: auto, l2: auto, points: 2, folds: 2}}}}
          forest: {{method: forest, trees: 5}}
    """
    records = qrbench.run(config(text=text), jobs=1).set_index("method")
    assert (records.status == "ok").all()
    assert records.objective["sparse"] == pytest.approx(records.objective["dense"], rel=1e-8)
