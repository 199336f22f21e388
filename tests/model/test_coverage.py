"""An interval covers, or it warns."""

import numpy as np
import pytest
from scipy import stats

import qrbench
from qrbench import FitWarning
from tests.model.hard_cases import clustered, counts, outcomes, plain, rounded, thin_level

FEW_BEYOND, TIED, THIN = "beyond this quantile, so", "heavily tied", "a level has as few as"
HARD = {
    "τ = 0.99 of 100 rows": (plain, (100, 0.99), FEW_BEYOND),
    "τ beyond the data": (plain, (300, 0.999), FEW_BEYOND),
    "many terms in a tail": (plain, (500, 0.9, 20), "too few rows lie near the fit"),
    "counts": (counts, (500, 0.5), TIED),
    "large counts": (counts, (200, 0.5, 100), TIED),
    "a rounded response": (rounded, (200, 0.7, 0.1), TIED),
    "a thin level": (thin_level, (200, 3, 0.5), THIN),
    "a thin baseline": (thin_level, (200, 3, 0.5, True), THIN),
    "a small level of many rows": (thin_level, (2000, 12, 0.5), "too few rows of a level lie near"),
    "few clusters": (clustered, (8, 40, 0.5), "only 8 clusters"),
    "few treated clusters": (clustered, (40, 10, 0.5, 2), "rest on under 5 clusters"),
}


@pytest.mark.parametrize("name", HARD)
def test_under_a_tenth_of_draws_miss_with_no_warning(name):
    assert outcomes(*HARD[name], draws=60)[1].max() < 0.1


@pytest.mark.parametrize("kind", ["iid", "kernel", "rank", "bootstrap"])
@pytest.mark.parametrize("name", ["τ = 0.99 of 100 rows", "counts", "a thin level"])
def test_every_kind_of_error_warns(name, kind):
    assert outcomes(*HARD[name], draws=3, se=kind, resamples=20)[0] == 1


@pytest.mark.parametrize("kind", ["iid", "kernel"])
def test_a_density_that_fails_in_the_tail_warns(kind):
    assert outcomes(plain, (1000, 0.99), f"near the fit for {kind} standard errors", draws=2, se=kind)[0] == 1


@pytest.mark.parametrize(
    ("case", "arguments", "options"),
    [
        (plain, (500, 0.25, 2, stats.norm, 1.0), {}),
        (plain, (500, 0.25, 2, stats.norm, 1.0), {"se": "bootstrap", "resamples": 100}),
        (plain, (50, 0.5), {"se": "rank"}),
        (clustered, (80, 10, 0.5), {}),
    ],
)
def test_ordinary_data_is_covered_with_no_warning(case, arguments, options):
    """The Monte Carlo error of each share is 1.5%."""
    warned, missed = outcomes(case, arguments, draws=200, **options)
    assert warned == 0
    assert missed.mean() == pytest.approx(0.055, abs=0.04)


def test_an_interval_of_nan_counts_as_a_miss():
    """The level of one row has no interval, and its warning is not the one that is looked for."""
    warned, missed = outcomes(thin_level, (200, 1, 0.5), FEW_BEYOND, draws=3)
    assert warned == 0
    assert missed[-1] == 1


def test_a_bootstrap_of_clusters_is_as_wide_as_their_sandwich():
    frame, _, request = clustered(np.random.default_rng(0), 100, 20, 0.5)
    sandwich, resampled, naive = (
        qrbench.quantreg(data=frame, **request | change).table()["se"].to_numpy()
        for change in ({}, {"se": "bootstrap", "resamples": 300}, {"cluster": None})
    )
    assert resampled == pytest.approx(sandwich, rel=0.25)
    assert (sandwich > 2 * naive).all()


def test_a_resample_without_the_baseline_does_not_count():
    frame, _, request = thin_level(np.random.default_rng(0), 200, 3, 0.5, baseline=True)
    with pytest.warns(FitWarning, match="as few as 3 rows"):
        level = qrbench.quantreg(data=frame, **request, se="bootstrap", resamples=200).table().iloc[-1]
    assert 2 < level["lower"] < level["upper"] < 8


def test_a_level_of_one_row_has_no_error_and_the_others_keep_theirs():
    frame, _, request = thin_level(np.random.default_rng(0), 200, 1, 0.5)
    with pytest.warns(FitWarning, match="a level has a single row"):
        assert qrbench.quantreg(data=frame, **request).table()["se"].isna().tolist() == [False, False, True]


def test_a_fit_far_from_the_optimum_has_no_interval():
    frame, _, request = plain(np.random.default_rng(0), 2000, 0.9)
    with pytest.warns(FitWarning) as caught:
        table = qrbench.quantreg(data=frame, **request, method="gradient", alpha=1.0).table()
    assert any("standard errors from the optimum" in str(each.message) for each in caught)
    assert table[["se", "lower", "upper"]].isna().all(axis=None)


@pytest.mark.filterwarnings("ignore::qrbench.FitWarning")
@pytest.mark.parametrize("formula", ["y ~ x + group", "y ~ 0 + x + group"])
def test_resamples_in_a_shared_band_are_those_fitted_afresh(formula, monkeypatch):
    """One resample in seven lacks the rare level."""
    random = np.random.default_rng(0)
    frame, weights = thin_level(random, 3000, 2, 0.5)[0], random.uniform(0.5, 2, 3000)

    def table():
        return (
            qrbench.quantreg(formula, frame, [0.2, 0.5], weights, se="bootstrap", resamples=60)
            .table()
            .iloc[:, 2:]
        )

    shared = table()
    monkeypatch.setattr("qrbench.model.standard_errors.bootstrap._BAND_FACTOR", 1e9)
    assert shared.to_numpy() == pytest.approx(table().to_numpy(), rel=1e-7)


def test_kernel_errors_in_a_heavy_tail_warn():
    random = np.random.default_rng(0)
    data = {"x": random.normal(size=1000), "y": random.standard_cauchy(1000)}
    with pytest.warns(qrbench.FitWarning, match="so heavy a tail"):
        qrbench.quantreg("y ~ x", data, 0.9, se="kernel")
