"""Random designs from a grammar, each with slopes that were worked out by hand, term by term."""

from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, stats

from qrbench.data.draws import Streams
from qrbench.data.sources import open_source


def mixture_quantile(tau):
    def excess(value):
        return 0.7 * stats.norm.cdf(value) + 0.3 * stats.norm.cdf(value, 2, 5) - tau

    return optimize.brentq(excess, -100, 100, xtol=1e-14)


NOISES = [
    ("normal", stats.norm.ppf),
    ({"distribution": "t", "df": 4, "scale": 0.5}, stats.t(4, scale=0.5).ppf),
    ({"distribution": "chi2", "df": 5, "standardise": True}, stats.chi2(5, -5 / 10**0.5, 10**-0.5).ppf),
    ({"distribution": "gumbel_r", "loc": -1}, stats.gumbel_r(-1).ppf),
    ("uniform", stats.uniform.ppf),
    ({"mixture": [{"weight": 0.7}, {"weight": 0.3, "loc": 2, "scale": 5}]}, mixture_quantile),
]
VARIABLES = {
    "x": ["normal(columns=4)", "normal(1, 2, columns=4, correlation=0.5)", "t(5, columns=4)"],
    "x1": ["Phi(x1)", "expit(x1)"],
    "w": ["uniform(0, 2)", "chi2(3) / 3", "beta(2, 2) + x1", "exponential(0.5)"],
    "d": ["bernoulli(0.4)", "bernoulli(expit(x2))", "x3 + normal() > 0"],
    "g": ['factor(["a", "b", "c"])', 'factor(["a", "b", "c"], p=[0.5, 0.3, 0.2])'],
}
NAMES = ["x1", "x2", "x3", "x4", "w", "d", "g[T.b]", "g[T.c]"]
CURVED = np.nan
LOCATIONS = {
    "x @ [1, -2]": {"x1": 1, "x2": -2},
    "(x3 - w) / 4": {"x3": 0.25, "w": -0.25},
    "sum(x)": {"x1": 1, "x2": 1, "x3": 1, "x4": 1},
    "where(d == 1, 2, 0.5)": {"d": 1.5},
    "[1, 3, 0][g]": {"g[T.b]": 2, "g[T.c]": -1},
    '2 * (g == "c")': {"g[T.c]": 2},
    "abs(w)": {"w": 1},
    "sin(x4)": {"x4": CURVED},
    "x3 * d": {"x3": CURVED, "d": CURVED},
}
# Each is positive, so the slopes of its part are these times the noise's quantile.
SPREADS = {
    "1": {},
    "0.5 + x1": {"x1": 1},
    "1 + w / 2 + d": {"w": 0.5, "d": 1},
    '1 + (g != "a")': {"g[T.b]": 1, "g[T.c]": 1},
    "exp(w / 3)": {"w": CURVED},
}
OUTER = ["exp(({}) / 20)", "maximum(0, {})", "-arcsinh({})", "floor({})", "sign(x2) * ({})"]


class Design(NamedTuple):
    """`slopes` is a function of τ, or None if the response is inside another function."""

    section: dict[str, Any]
    slopes: Any


def design(seed, is_wrapped=False):
    random = np.random.default_rng(seed)

    def one_of(choices):
        return list(choices)[random.integers(len(choices))]

    noise, noise_quantile = one_of(NOISES)
    locations = [str(each) for each in random.choice(list(LOCATIONS), 3, replace=False)]
    spread = one_of(SPREADS)
    sign = one_of("+-")
    response = f"{' + '.join(locations)} {sign} ({spread}) * noise"

    def slopes(tau):
        quantile = noise_quantile(tau) if sign == "+" else -noise_quantile(1 - tau)
        values = dict.fromkeys(NAMES, 0.0)
        for location in locations:
            for name, slope in LOCATIONS[location].items():
                values[name] += slope
        for name, slope in SPREADS[spread].items():
            values[name] += slope * quantile
        return np.array(list(values.values()))

    section = {
        "variables": {name: one_of(choices) for name, choices in VARIABLES.items()},
        "response": one_of(OUTER).format(response) if is_wrapped else response,
        "noise": noise,
    }
    return Design(section, None if is_wrapped else slopes)


def source_of(**section):
    keys = {"model": "equations", "train": 50, "test": 0, "variables": {"x": "normal()"}, "response": "noise"}
    if "panel" in section:
        del keys["train"]
    return open_source(keys | section)


def draw_of(rep=0, **section):
    return source_of(**section).draw(Streams(1, "", rep))


def columns_of(sample="train", **section):
    return draw_of(**section).variables.samples[sample]
