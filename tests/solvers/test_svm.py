import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qrbench
from qrbench.methods.predictions import predict_all
from tests import oracles
from tests.problems import regression, seeds, taus

costs = st.sampled_from([0.01, 1.0, 5000.0])


@given(seeds, taus, costs, st.sampled_from([(60, 4), (15, 40)]))
def test_linear_kernel_reaches_the_optimum_of_clarabel(seed, tau, C, shape):
    X, y = regression(seed, *shape)
    fit = qrbench.fit(X, y, tau, "svm", C=C)
    assert fit.converged
    optimum = oracles.elastic_net(X, y, tau, l2=1 / C)
    assert oracles.objective(fit, X, y, l2=1 / C) == pytest.approx(optimum, rel=1e-6, abs=1e-8)


@given(seeds, taus, costs)
def test_rbf_kernel_reaches_the_optimum_of_clarabel(seed, tau, C):
    X, y = regression(seed, 50, 2)
    fit, K = qrbench.fit(X, y, tau, "svm", C=C, kernel="rbf", sigma=0.8), oracles.rbf(X, X, 0.8)
    reached = oracles.check_loss(y - fit.predict(X), tau) + fit.coef @ K @ fit.coef / (2 * C)
    assert fit.converged
    assert reached == pytest.approx(fit.objective, rel=1e-7)
    assert reached == pytest.approx(oracles.support_vector(K, y, tau, C), rel=1e-6)


def test_weights_count_as_repeats():
    X, y = regression(1, 40, 2)
    counts = np.arange(40) % 3
    weighted = qrbench.fit(X, y, 0.3, "svm", weights=counts)
    repeated = qrbench.fit(X.repeat(counts, axis=0), y.repeat(counts), 0.3, "svm")
    assert weighted.objective == pytest.approx(repeated.objective)


def test_a_constant_response_is_fitted_exactly():
    X, y = regression(1)
    fit = qrbench.fit(X, np.full_like(y, 3.0), 0.3, "svm", kernel="rbf")
    assert fit.converged
    assert fit.predict(X) == pytest.approx(3.0)


def test_a_kernel_matrix_too_large_for_memory_is_refused():
    with pytest.raises(
        qrbench.InputError, match=r"3,000,000 × 3,000,000 kernel matrix takes 67,055\.2 GiB.*rank=300"
    ):
        qrbench.fit(np.zeros((3_000_000, 1)), np.zeros(3_000_000), 0.5, "svm", kernel="rbf")


@pytest.mark.parametrize("rank", [1, 8, 25, 500])
def test_a_low_rank_fit_is_exact_for_nystroms_kernel(rank):
    X, y = regression(0, 90, 2)
    fit = qrbench.fit(X, y, 0.3, "svm", C=5, kernel="rbf", sigma=0.8, rank=rank)
    across, own = oracles.rbf(X, fit.centres, 0.8), oracles.rbf(fit.centres, fit.centres, 0.8)
    kernel = oracles.rbf(X, X, 0.8) if rank > 90 else across @ np.linalg.solve(own, across.T)
    reached = oracles.check_loss(y - fit.predict(X), 0.3) + fit.coef @ own @ fit.coef / 10
    assert fit.converged and len(fit.centres) <= min(rank, 90)
    assert [reached, fit.objective] == pytest.approx(
        [oracles.support_vector(kernel, y, 0.3, 5)] * 2, rel=1e-6
    )


@pytest.mark.parametrize(("method", "keys"), [("svm", {}), ("newton", {"l1": 0.5})])
def test_a_low_rank_fit_takes_many_rows_in_linear_memory(method, keys):
    random = np.random.default_rng(0)
    X = random.uniform(-3, 3, (20_000, 1))
    y = np.sin(2 * X[:, 0]) + 0.3 * random.normal(size=len(X))
    qrbench.fit(X, y, 0.5, method, kernel="rbf", sigma=0.6, rank=3, **keys)  # which loads its code
    tracemalloc.start()
    fit = qrbench.fit(X, y, 0.5, method, kernel="rbf", sigma=0.6, rank=15, **keys)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.abs(fit.predict(X) - np.sin(2 * X[:, 0])).mean() < 0.02 and peak < 8 * 8 * 15 * len(X)


@pytest.mark.parametrize("method", ["svm", "newton"])
def test_a_rank_needs_the_rbf_kernel_and_can_be_tuned(method):
    X, y = regression(0, 60, 2)
    with pytest.raises(qrbench.InputError, match="needs the option kernel to be rbf"):
        qrbench.fit(X, y, 0.5, method, rank=5)
    fits = [qrbench.fit(X, y, 0.5, method, kernel="rbf", rank=rank) for rank in (3, 9)]
    assert predict_all(fits, X) == pytest.approx(np.array([fit.predict(X) for fit in fits]))


def test_equal_rows_need_one_landmark():
    fit = qrbench.fit(np.ones((40, 2)), np.arange(40.0), 0.31, "svm", kernel="rbf", rank=10)
    assert len(fit.centres) == 1 and fit.predict([[1, 1]]) == pytest.approx(12, abs=1e-6)
