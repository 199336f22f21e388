import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qrbench
from tests import oracles
from tests.problems import regression, seeds, taus


@given(seeds, taus, st.sampled_from([0.0, 2.0]), st.booleans())
def test_nears_the_optimum_of_highs(seed, tau, l1, weighted):
    X, y = regression(seed)
    weights = np.random.default_rng(seed).exponential(size=len(y)) if weighted else None
    fit = qrbench.fit(X, y, tau, "mm", l1=l1, weights=weights)
    assert fit.converged
    assert fit.objective == pytest.approx(oracles.objective(fit, X, y, l1, weights=weights))
    assert fit.objective == pytest.approx(oracles.highs(X, y, tau, l1, weights), rel=1e-4)


def test_does_not_depend_on_the_units_of_y():
    X, y = regression(3)
    assert qrbench.fit(X, y * 1e-9, 0.3, "mm").coef * 1e9 == pytest.approx(
        qrbench.fit(X, y, 0.3, "mm").coef, 1e-4
    )


def test_says_when_it_runs_out_of_iterations():
    assert not qrbench.fit(*regression(2), 0.3, "mm", max_iter=2).converged
