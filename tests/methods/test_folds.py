"""Every step that holds rows out keeps a cluster together, and follows time."""

import numpy as np
import pandas as pd
import pytest

from qrbench import BlendQuantileRegressor, FitWarning, InputError, quantreg
from qrbench.arrays.grouping import Grouping
from qrbench.methods.blend.copies import with_copies_together
from qrbench.methods.blend.folds import MAX_OUT_OF_FOLD_ROWS, shuffle
from qrbench.methods.blend.leave_out import left_out_residuals
from tests.model.panels import autoregression, panel

TAUS = [0.05, 0.5, 0.95]


def codes(random, n, count):
    return np.unique(random.zipf(1.3, n) % count, return_inverse=True)[1]


@pytest.mark.parametrize("seed", range(10))
def test_folds_divide_no_cluster_or_period_and_none_is_empty(seed):
    random = np.random.default_rng(seed)
    units = codes(random, 300, 5 + 9 * seed)
    for grouping in (Grouping(units), Grouping(periods=units), Grouping(units, codes(random, 300, 30))):
        folds = grouping.folds(300, 5, random)
        assert set(folds) == set(range(5)) and (pd.Series(folds).groupby(units).nunique() == 1).all()
        held = grouping.held_out(300, 0.2, random)
        assert 0 < held.sum() < 300 and not set(units[held]) & set(units[~held])
    by_time = Grouping(periods=units)
    assert (np.diff(by_time.folds(300, 5, random)[np.argsort(units)]) >= 0).all()
    held = by_time.held_out(300, 0.2, random)
    assert units[held].min() > units[~held].max()


def test_clusters_that_follow_each_other_in_time_make_contiguous_folds():
    periods = np.arange(200)
    clusters = np.random.default_rng(0).permutation(40)[periods // 5]
    assert (np.diff(Grouping(clusters, periods).folds(200, 5, np.random.default_rng(0))) >= 0).all()


@pytest.mark.parametrize("grouping", [Grouping(np.arange(90_000) // 3), Grouping(periods=np.arange(90_000))])
def test_with_very_many_rows_the_blend_still_holds_each_of_the_first_out(grouping):
    order, folds = shuffle(90_000, grouping, np.random.default_rng(0))
    held = folds.held_out()
    assert set(range(MAX_OUT_OF_FOLD_ROWS)) <= set(np.concatenate(held))
    assert np.ptp(order[:MAX_OUT_OF_FOLD_ROWS]) > 89_000
    for rows in held:
        assert not np.isin(np.delete(grouping.units[order], rows), grouping.units[order][rows]).any()


def test_leaving_groups_out_is_fitting_without_them():
    random = np.random.default_rng(0)
    basis = np.linalg.qr(random.normal(size=(60, 4))).Q * [1, 2, 3, 4]
    y = random.normal(size=60)
    groups = random.permutation(np.repeat(np.arange(9), [1, 1, 2, 2, 4, 5, 10, 15, 20]))
    penalties = np.array([0.1, 3.0])
    shrinkage = 1 / ((basis**2).sum(axis=0)[:, None] + penalties)
    residuals = y[:, None] - basis @ (shrinkage * (basis.T @ y)[:, None])
    left_out = left_out_residuals(basis, shrinkage, residuals, groups)
    for k, penalty in enumerate(penalties):
        for group in range(9):
            rest = groups != group
            coef = np.linalg.solve(basis[rest].T @ basis[rest] + penalty * np.eye(4), basis[rest].T @ y[rest])
            assert left_out[~rest, k] == pytest.approx(y[~rest] - basis[~rest] @ coef, abs=1e-6)


def subjects(random, count, each):
    X = pd.DataFrame(random.normal(size=(count, 4)).repeat(each, axis=0), columns=list("abcd"))
    X["t"] = random.random(len(X))
    y = X.a + random.normal(0, 2, count).repeat(each) + random.normal(0, 0.5, len(X))
    return X, y, np.arange(count).repeat(each)


def coverage(model, X, y):
    lower, *_, upper = model.predict(X).T
    return np.mean((lower <= y) & (y <= upper))


@pytest.mark.parametrize("monotone", [None, {"a": 1}])
def test_the_blend_covers_new_subjects_and_reports_what_it_gets_on_them(monotone):
    random = np.random.default_rng(0)
    X, y, groups = subjects(random, 150, 8)
    new, observed, _ = subjects(random, 3000, 1)
    X["site"] = (groups // 2).astype(str)  # a factor whose levels' means would give the response away
    new["site"] = "new"
    model = BlendQuantileRegressor(quantile=TAUS, monotone=monotone).fit(X, y, groups=groups)
    assert 0.84 < coverage(model, new, observed) < 0.96
    assert model.out_of_fold_.pseudo_r1.mean() == pytest.approx(model.score(new, observed), abs=0.12)


def test_the_blend_keeps_copies_together_unaided():
    random = np.random.default_rng(0)
    X, y, _ = subjects(random, 400, 1)
    new, observed, _ = subjects(random, 3000, 1)
    X.loc[::5, "b"] = np.nan
    model = BlendQuantileRegressor(quantile=TAUS).fit(pd.concat([X] * 3), pd.concat([y] * 3))
    assert 0.85 < coverage(model, new, observed) < 0.95


@pytest.mark.parametrize("cells", [2, 30, 300])
@pytest.mark.parametrize("mean", [0.3, 5])
def test_rows_that_repeat_by_nature_are_not_taken_for_copies(cells, mean):
    random = np.random.default_rng(0)
    x = random.integers(cells, size=2000)
    y = random.poisson(mean * (1 + x % 2))
    assert not with_copies_together(Grouping(), x[:, None] * 1.0, y * 1.0)
    doubled = with_copies_together(
        Grouping(), np.tile(x, 2)[:, None] * 1.0, np.tile(y + random.random(2000), 2)
    )
    assert np.array_equal(doubled.clusters[:2000], doubled.clusters[2000:]) and doubled.clusters.max() == 1999


def test_the_blend_covers_the_future_of_a_series_given_in_any_order():
    random = np.random.default_rng(1)
    values = autoregression(random, 0.95, 12_000, 5)
    X = values[:, :4]
    y = X[:, 0] + values[:, 4]
    rows = random.permutation(1200)
    times = pd.date_range("2020-01-01", periods=1200, freq="h")[rows]
    timed, untimed = (
        BlendQuantileRegressor(quantile=TAUS).fit(X[rows], y[rows], time=each) for each in (times, None)
    )
    assert 0.83 < coverage(timed, X[1200:], y[1200:]) < 0.96
    assert coverage(untimed, X[1200:], y[1200:]) < 0.8


@pytest.mark.filterwarnings("ignore::qrbench.FitWarning")
@pytest.mark.parametrize("method", ["lightgbm", "sklearn-boost"])
def test_a_booster_stops_before_it_has_memorised_the_clusters(method):
    def trees(seed, by_cluster):
        X, y, groups = subjects(np.random.default_rng(seed), 100, 10)
        cluster = groups if by_cluster else None
        model = quantreg("y ~ a + b + c + d", X.assign(y=y - X.a), method=method, cluster=cluster, trees=100)
        return model.estimates[0].fit.iterations

    apart, together = (
        np.median([trees(seed, by_cluster) for seed in range(3)]) for by_cluster in (False, True)
    )
    assert together < apart / 2


@pytest.mark.filterwarnings("ignore::qrbench.FitWarning")
def test_tuning_by_cluster_finds_that_the_clusters_traits_are_noise():
    random = np.random.default_rng(0)
    data = (
        pd.DataFrame(random.normal(size=(30, 26)).repeat(15, axis=0))
        .add_prefix("x")
        .rename(columns={"x0": "y"})
    )
    data["y"] += random.normal(0, 0.1, 450)
    apart, together = (
        quantreg("y ~ .", data, l1="cv", cluster=cluster).estimates[0].chosen["l1"]
        for cluster in (None, np.arange(450) // 15)
    )
    assert together > 10 * apart


def test_too_few_clusters_or_periods_are_named():
    data = panel(firms=4, years=3)
    for keys in ({"l1": "cv"}, {"method": "blend"}):
        with pytest.raises(InputError, match="4 clusters cannot fill 5 folds"):
            quantreg("y ~ x", data, cluster="firm", **keys)
        with pytest.raises(InputError, match="3 periods cannot fill 5 folds"):
            quantreg("y ~ x", data, time="year", **keys)
    estimator = BlendQuantileRegressor()
    for keys, message in (
        ({"groups": data.firm}, "4 clusters"),
        ({"groups": data.firm.mask(data.index == 7)}, "missing at row 7"),
        ({"groups": [1, 2]}, "each of the 12 rows"),
        ({"time": data.firm}, "cannot be ordered"),
    ):
        with pytest.raises(InputError, match=message):
            estimator.fit(data[["x"]], data.y, **keys)
    with pytest.warns(FitWarning, match="only 8 clusters"):
        quantreg("y ~ x", panel(firms=8), method="blend", cluster="firm")


@pytest.mark.parametrize("n", [40_000, 400_000])
@pytest.mark.parametrize("kind", ["rows", "small clusters", "large clusters", "periods"])
def test_the_judged_rows_of_a_large_table_have_five_even_folds_of_their_own(n, kind):
    grouping = {
        "rows": Grouping(),
        "small clusters": Grouping(clusters=np.arange(n) // 4),
        "large clusters": Grouping(clusters=np.arange(n) // 2000),
        "periods": Grouping(periods=np.arange(n)),
    }[kind]
    order, folds = shuffle(n, grouping, np.random.default_rng(0))
    held = folds.first(MAX_OUT_OF_FOLD_ROWS).held_out()
    assert [len(rows) for rows in held] == pytest.approx([MAX_OUT_OF_FOLD_ROWS / 5] * 5, rel=0.2)
    if grouping.clusters is not None:
        in_folds = [set(grouping.clusters[order[rows]]) for rows in held]
        assert sum(map(len, in_folds)) == len(set().union(*in_folds))
