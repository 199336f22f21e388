import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qrbench
from tests import oracles
from tests.problems import regression, seeds, taus


@given(seeds, taus, st.sampled_from([0.0, 0.3, 5.0]), st.sampled_from(["gap", "complementarity"]))
def test_reaches_the_optimum_of_highs(seed, tau, l1, stop):
    X, y = regression(seed)
    fit = qrbench.fit(X, y, tau, "interior", l1=l1, stop=stop)
    assert fit.converged
    assert oracles.objective(fit, X, y, l1) == pytest.approx(oracles.highs(X, y, tau, l1), rel=1e-8)


@given(seeds, taus, st.sampled_from([0.0, 0.3, 5.0]), st.sampled_from([1e-4, 1.0, 300.0]))
def test_reaches_the_optimum_of_clarabel_with_a_ridge(seed, tau, l1, l2):
    X, y = regression(seed)
    fit = qrbench.fit(X, y, tau, "interior", l1=l1, l2=l2)
    assert fit.converged
    assert oracles.objective(fit, X, y, l1, l2) == pytest.approx(
        oracles.elastic_net(X, y, tau, l1, l2), rel=1e-8
    )


def test_controls_change_the_route_but_not_the_end():
    X, y = regression(1, 300, 5)
    usual = qrbench.fit(X, y, 0.3, "interior")
    timid = qrbench.fit(X, y, 0.3, "interior", kappa=0.5)
    far = qrbench.fit(X, y, 0.3, "interior", start=np.full(6, 1e4))
    rough = qrbench.fit(X, y, 0.3, "interior", tol=1e-2)
    assert rough.iterations < usual.iterations < min(timid.iterations, far.iterations)
    assert timid.objective == pytest.approx(usual.objective) == far.objective
    assert 0 < rough.objective / usual.objective - 1 <= rough.gap * 1.02 < 1e-2


def test_says_when_it_runs_out_of_iterations():
    X, y = regression(2)
    fit = qrbench.fit(X, y, 0.3, "interior", max_iter=1)
    assert not fit.converged
    assert fit.gap >= 1 - oracles.highs(X, y, 0.3) / fit.objective > 1e-6
