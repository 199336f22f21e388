"""Seeded test problems."""

import numpy as np
from hypothesis import strategies

seeds = strategies.integers(0, 2**31)
taus = strategies.sampled_from([0.05, 0.1, 0.25, 0.37, 0.5, 0.75, 0.9])


def regression(seed, n=None, p=None):
    """Correlated, uncentred predictors and skewed, heteroscedastic noise."""
    random = np.random.default_rng(seed)
    n, p = n or random.integers(20, 150), p or random.integers(1, 9)
    X = random.normal(size=(n, p)) + random.normal(size=(n, 1)) + random.normal(size=p)
    return X, 1 + X @ random.normal(size=p) + (1 + np.abs(X[:, 0]) / 2) * random.exponential(size=n)
