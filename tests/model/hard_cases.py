"""Simulated data whose true coefficients are known. Each case gives a frame, the truth, and `quantreg`'s arguments."""

import re
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import qrbench


def plain(random, n, tau, p=1, noise=stats.norm, spread=0.0):
    """The noise grows with the first column by `spread`."""
    X = random.uniform(0, 2, (n, p))
    y = 1 + X.sum(axis=1) + (1 + spread * X[:, 0]) * noise.rvs(size=n, random_state=random)
    truth = np.ones(p + 1) + noise.ppf(tau) * np.array([1, spread, *[0] * (p - 1)])
    return pd.DataFrame(X).add_prefix("x").assign(y=y), truth, {"formula": "y ~ .", "tau": tau}


def counts(random, n, tau, mean=3.0):
    x = random.integers(2, size=n)
    low, high = stats.poisson.ppf(tau, [mean, 1.5 * mean])
    frame = pd.DataFrame({"x": x, "y": random.poisson(mean * (1 + x / 2))})
    return frame, [low, high - low], {"formula": "y ~ x", "tau": tau}


def rounded(random, n, tau, step=1.0):
    """A response in steps, on a column that does not matter."""
    frame = pd.DataFrame({"x": random.normal(size=n), "y": step * np.round(random.normal(size=n) / step)})
    return frame, [step * np.round(stats.norm.ppf(tau) / step), 0], {"formula": "y ~ x", "tau": tau}


def clustered(random, clusters, size, tau, treated=None):
    """Half of the noise is the cluster's. x is the cluster's too: a number, or 1 in the first `treated`."""
    firm = np.repeat(np.arange(clusters), size)
    x = random.normal(size=clusters)[firm] if treated is None else 1.0 * (firm < treated)
    noise = (random.normal(size=clusters)[firm] + random.normal(size=len(firm))) / np.sqrt(2)
    frame = pd.DataFrame({"x": x, "y": x + noise, "firm": firm})
    return frame, [stats.norm.ppf(tau), 1], {"formula": "y ~ x", "tau": tau, "cluster": "firm"}


def thin_level(random, n, rows, tau, baseline=False):
    x, rare = random.normal(size=n), np.arange(n) < rows
    group = np.where(rare == baseline, "a", "b")
    frame = pd.DataFrame({"x": x, "group": group, "y": x + 5 * (group == "b") + random.normal(size=n)})
    return frame, [stats.norm.ppf(tau), 1, 5], {"formula": "y ~ x + group", "tau": tau}


def outcomes(case, arguments, cause="", *, draws, **options):
    """The share of draws that warn of the `cause`, and for each term the share that miss with no such warning.

    An interval with a bound of NaN covers nothing, so it misses.
    """
    warned = []
    missed = []
    for seed in range(draws):
        frame, truth, request = case(np.random.default_rng(seed), *arguments)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            inference = qrbench.quantreg(data=frame, **request, **options).inference
        has_warning = any(re.search(cause, str(warning.message)) for warning in caught)
        covers = (inference.lower[0] <= np.add(truth, 1e-9)) & (
            inference.upper[0] >= np.subtract(truth, 1e-9)
        )
        warned.append(has_warning)
        missed.append(~covers & (not has_warning))
    return np.mean(warned), np.mean(missed, axis=0)
