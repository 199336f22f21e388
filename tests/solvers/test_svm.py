import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qrbench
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
    with pytest.raises(qrbench.InputError, match=r"3,000,000 × 3,000,000 kernel matrix takes 67,055\.2 GiB"):
        qrbench.fit(np.zeros((3_000_000, 1)), np.zeros(3_000_000), 0.5, "svm", kernel="rbf")
