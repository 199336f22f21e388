"""The metrics that a table can show: their headings, and which way is better."""

import re
from collections.abc import Sequence
from itertools import combinations
from typing import Literal, NamedTuple


class Metric(NamedTuple):
    """How a metric is shown and compared.

    `needs` is what the data must have. `decimals` follows the values unless it is set. For a metric that
    `is_root` of a mean square, the squares are averaged over the replications, and not the roots.
    """

    heading: str
    best: Literal["low", "high", "tau"] | None = None
    needs: Literal["test", "quantile", "slopes", "informative"] | None = None
    decimals: int | None = None
    is_root: bool = False
    is_rate: bool = False  # it counts events that happen or not, so only its mean says how often


METRICS = {
    "mad": Metric("MAD", "low", "quantile"),
    "rmise": Metric("RMISE", "low", "quantile", is_root=True),
    "max_error": Metric("Largest error", "low", "quantile"),
    "check_loss": Metric("Check loss", "low", "test"),
    "coverage": Metric("Coverage", "tau", "test"),
    "on_prediction": Metric("On the prediction", needs="test"),
    "trimmed": Metric("Trimmed", "high", decimals=2),
    "trimmed_correct": Metric("Trimmed, correct", "high", "informative", 2),
    "trimmed_wrong": Metric("Trimmed, wrong", "low", "informative", 2),
    "nonzeros": Metric("Nonzeros", decimals=1),
    "true_positive_rate": Metric("TPR", "high", "informative", 3),
    "false_positive_rate": Metric("FPR", "low", "informative", 3),
    "exact_recovery": Metric("Exact recovery", "high", "informative", 2, is_rate=True),
    "closeness": Metric("Closeness", "low", "slopes"),
    "bias": Metric("Bias", needs="slopes"),
    "rmse": Metric("RMSE", "low", "slopes", is_root=True),
    "squared_error": Metric("Squared error", "low", "slopes"),
    "ci_coverage": Metric("CI coverage", needs="slopes", decimals=3, is_rate=True),
    "band_coverage": Metric("Band coverage", needs="quantile", decimals=3),
    "band_length": Metric("Band length", needs="quantile"),
    "band_warned": Metric("Warned", needs="quantile", decimals=2, is_rate=True),
    "ci_length": Metric("CI length"),
    "ci_warned": Metric("Warned", decimals=2, is_rate=True),
    "interval_coverage": Metric("Interval coverage", needs="test", decimals=3),
    "worst_coverage": Metric("Worst coverage", needs="test", decimals=3),
    "interval_width": Metric("Interval width", needs="test"),
    "interval_score": Metric("Interval score", "low", "test"),
    "crps": Metric("CRPS", "low", "test"),
    "crossing": Metric("Crossing", "low", "test"),
    "objective": Metric("Objective"),
    "gap": Metric("Gap"),
    "unique": Metric("Unique", is_rate=True),
    "iterations": Metric("Iterations", decimals=0),
    "seconds": Metric("Time (s)", "low"),
    "memory": Metric("Memory / X"),
    "speedup": Metric("Speed-up"),
    "target": Metric("Wanted", decimals=1),
    "excess_loss": Metric("Excess loss"),
}
ACROSS_TAUS = {"interval_coverage", "worst_coverage", "interval_width", "interval_score", "crossing", "crps"}

# Each of these is a metric of one coefficient, as in bias_2. Its number replaces {}, and 0 is the intercept's.
_OF_ONE_COEFFICIENT = {
    "coef": Metric("β{}", decimals=4),
    "bias": Metric("Bias of β{}", needs="slopes"),
    "rmse": Metric("RMSE of β{}", "low", "slopes", is_root=True),
    "ci_coverage": Metric("CI coverage of β{}", needs="slopes", decimals=3, is_rate=True),
    "ci_length": Metric("CI length of β{}"),
}
_NUMBERED = re.compile(rf"({'|'.join(_OF_ONE_COEFFICIENT)})_(0|[1-9]\d*)")
# Configs of earlier releases may give these names to metrics of their own, which then take the place of ours.
_FREE_NAMES = re.compile(
    r"rmise|crps|squared_error|exact_recovery|max_error|band_length|worst_coverage"
    r"|(true|false)_positive_rate|(coef|bias)_0|(rmse|ci_coverage|ci_length)_\d+"
)


def interval_pairs(taus: Sequence[float]) -> list[tuple[float, float]]:
    """The τ that form intervals: the only two, or else each τ with 1 − τ."""
    return [
        (low, high)
        for low, high in combinations(sorted(taus), 2)
        if len(taus) == 2 or abs(low + high - 1) < 1e-9
    ]


def is_on_demand(name: str) -> bool:
    """Whether a metric is recorded only if a config asks for it."""
    return (
        name in ACROSS_TAUS
        or name in ("memory", "max_error", "band_length")
        or bool(_NUMBERED.fullmatch(name))
    )


def describe(name: str) -> Metric | None:
    """The metric of that name, which may be one of a numbered or named family."""
    if match := _NUMBERED.fullmatch(name):
        metric = _OF_ONE_COEFFICIENT[match[1]]
        return metric._replace(heading=metric.heading.format(match[2]))
    if match := re.fullmatch(r"selected_g([1-9]\d*)", name):
        return Metric(f"#g{match[1]}", decimals=2)
    if match := re.fullmatch(r"chosen_(\w+)", name):
        return Metric(f"Chosen {match[1]}")
    return METRICS.get(name)


def is_reserved(name: str) -> bool:
    """Whether a user's own metric must not have this name."""
    return describe(name) is not None and not _FREE_NAMES.fullmatch(name)
