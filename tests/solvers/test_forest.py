import numpy as np
import pytest

import qrbench
from qrbench.methods.predictions import predict_all
from qrbench.solvers import forest
from qrbench.solvers.problem import Problem


def wave(seed, n):
    random = np.random.default_rng(seed)
    X = random.uniform(-3, 3, size=(n, 1))
    return X, 3 * np.sin(2 * X[:, 0]) + random.normal(size=n)


def test_follows_a_curved_quantile():
    fit = qrbench.fit(*wave(0, 1500), 0.8, "forest", trees=30, leaf_size=60)
    X, _ = wave(1, 500)
    assert np.abs(fit.predict(X) - 3 * np.sin(2 * X[:, 0]) - 0.8416).mean() < 0.35


def test_one_forest_serves_every_tau():
    X, y = wave(0, 100)
    fits = forest.solve(Problem(X, y, 0.5), [0.1, 0.5, 0.9], trees=10)
    together = predict_all(fits, X)
    assert len({id(fit.forest) for fit in fits}) == 1
    assert together == pytest.approx(np.array([fit.predict(X) for fit in fits]))
    assert (np.diff(together, axis=0) >= 0).all()
