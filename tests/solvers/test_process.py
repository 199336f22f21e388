import numpy as np
import pytest
from hypothesis import given, settings

import qrbench
from tests import hard, oracles
from tests.problems import regression, seeds

pytestmark = pytest.mark.filterwarnings("ignore::qrbench.CollinearityWarning")
TAUS = [0.9, 0.1, 0.5, 0.11, 0.5, 0.02]


@pytest.mark.parametrize("shape", [(60, 3), (3000, 5), (260, 70), (210_000, 2)])
@pytest.mark.parametrize("penalty", [{}, {"l1": 2.0}], ids=["plain", "lasso"])
def test_each_fit_is_the_optimum_at_its_tau(shape, penalty):
    X, y = regression(1, *shape)
    fits = qrbench.process(X, y, TAUS, **penalty)
    assert [fit.tau for fit in fits] == TAUS
    for fit in fits:
        assert fit.converged
        assert oracles.objective(fit, X, y, **penalty) == pytest.approx(
            qrbench.fit(X, y, fit.tau, **penalty).objective, rel=1e-10
        )


@pytest.mark.parametrize("keys", [{"l2": 1.0}, {"method": "smoothing"}, {"method": "boost"}])
def test_other_methods_and_the_ridge(keys):
    X, y = regression(2)
    expected = [qrbench.fit(X, y, tau, **keys).objective for tau in TAUS]
    assert [fit.objective for fit in qrbench.process(X, y, TAUS, **keys)] == pytest.approx(expected)


def test_warm_starts_save_pivots():
    X, y = regression(3, 150, 6)
    levels = np.linspace(0.3, 0.7, 41)
    warm = sum(fit.iterations for fit in qrbench.process(X, y, levels))
    assert warm < sum(qrbench.fit(X, y, tau).iterations for tau in levels) / 3


@pytest.mark.parametrize(
    "kind",
    [
        hard.plain,
        hard.all_discrete,
        hard.repeated_rows,
        hard.zero_weights,
        hard.lasso_with_ties,
        hard.no_intercept,
    ],
)
@settings(max_examples=4)
@given(seed=seeds)
def test_the_whole_process_is_optimal_at_both_ends_of_every_interval(kind, seed):
    """The optimum is concave in τ and a fit's loss linear, so the two ends cover all between them."""
    case = hard.hard_case(kind, seed, 0.5, 25, 2)
    process = qrbench.process(case.X, case.y, **case.keys)
    points = process.breakpoints
    assert (points[0], points[-1], len(points)) == (0, 1, len(process) + 1)
    assert (np.diff(points) > 0).all()
    optima = [oracles.highs(case.X, case.y, tau, **case.keys) for tau in points]
    weights, l1 = case.keys.get("weights", 1.0), case.keys.get("l1", 0.0)
    for index, fit in enumerate(process):
        assert fit.converged
        assert process.at(points[index : index + 2].mean()) is fit
        for end in (index, index + 1):
            loss = oracles.check_loss(case.y - fit.predict(case.X), points[end], weights)
            assert loss + l1 * np.abs(fit.coef).sum() == pytest.approx(optima[end], abs=1e-7)


def test_the_process_of_a_sample_steps_through_its_order_statistics():
    process = qrbench.process(np.empty((4, 0)), [3.0, 1.0, 8.0, 3.0])
    assert process.breakpoints == pytest.approx([0, 0.25, 0.75, 1])
    assert [fit.intercept for fit in process] == pytest.approx([1, 3, 8])


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"taus": []}, "taus is empty"), ({"taus": [0.5, 2]}, "not 2"), ({"l2": 1}, "Give taus")],
)
def test_bad_requests_are_named(keys, message):
    with pytest.raises(qrbench.InputError, match=message):
        qrbench.process(*regression(0), **keys)
