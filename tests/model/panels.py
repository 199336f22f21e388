"""Made-up panels and series, whose slope of x is 1 at every τ unless they have a `spread`."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter


def autoregression(random, r, *shape):
    """Stationary along the first axis, with variance 1."""
    innovations = random.normal(size=shape) * np.sqrt(1 - r**2)
    innovations[0] /= np.sqrt(1 - r**2)
    return lfilter([1], [1, -r], innovations, axis=0)


def series(seed=0, n=300, r=0.8):
    random = np.random.default_rng(seed)
    x = autoregression(random, r, n)
    y = x + autoregression(random, r, n)
    return pd.DataFrame({"t": np.arange(n), "x": x, "z": random.normal(size=n), "y": y})


def panel(seed=0, firms=30, years=12, spread=0.0, shocks=1.0):
    """Both x and y have an effect of the firm, and `shocks` of the year."""
    random = np.random.default_rng(seed)
    firm = np.repeat(np.arange(firms), years)
    year = np.tile(np.arange(years), firms)

    def effects():
        return random.normal(size=firms)[firm] + shocks * random.normal(size=years)[year]

    x = effects() + random.normal(size=len(firm))
    if spread:
        x = np.abs(x)
    y = x + effects() + (1 + spread * x) * random.normal(size=len(firm))
    columns = {"firm": [f"f{each:03}" for each in firm], "year": 2000 + year, "x": x, "y": y}
    return pd.DataFrame(columns | {"z": random.normal(size=len(firm)), "w": random.integers(1, 4, len(firm))})


def shuffled(frame):
    return frame.sample(frac=1, random_state=0)


def covers(model, truth=1.0):
    lower, upper = model.conf_int().loc[(model.taus[0], "x")]
    return lower <= truth <= upper
