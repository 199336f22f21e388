"""Which method is best in a group of cells, and which cannot be told from it."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import bdtr, stdtrit

from qrbench.display.table import BEST, TIED
from qrbench.report.tables.caveats import MANY_TIES
from qrbench.report.tables.cells import POOLED, Cell, Key, RootMeanSquare

FEWEST_REPS = 5  # with fewer, even losing every one of them happens by chance more than one time in 20
_LEVEL = 0.05  # of the two-sided tests
_NEARLY_ALL = 0.8  # a method that loses more than this share of the draws is told from the best
_TIE_MARGIN = 0.005  # relative: a draw that is this close is neither won nor lost
_EQUAL = 1e-6  # relative: two values that are this close differ by a solver's tolerance


def rivalries(cells: dict[Key, Cell]) -> list[dict[Key, Cell]]:
    """The groups of two or more cells with one scenario, τ and metric, in which one could be the best."""
    groups: dict[tuple, dict[Key, Cell]] = defaultdict(dict)
    for key, cell in cells.items():
        if cell.reps and cell.best and (cell.best, key.tau) != ("tau", POOLED):
            groups[key.scenario, key.tau, key.metric][key] = cell
    return [group for group in groups.values() if len(group) > 1]


def rank(shown: dict[Key, Cell], cells: dict[Key, Cell], statistics: Mapping[str, str]) -> dict[Key, str]:
    """The marks of the cells that are `shown`, by each metric's mean or median.

    The run's other `cells` say where coverage rests on ties.
    """

    def rests_on_ties(key: Key) -> bool:
        share = cells.get(key._replace(metric="on_prediction"))
        return key.metric == "coverage" and share is not None and share.mean >= MANY_TIES

    marks: dict[Key, str] = {}
    for group in rivalries(shown):
        if not any(map(rests_on_ties, group)):
            metric = next(iter(group)).metric
            marks |= _rank_group(group, statistics[metric])
    return marks


def _rank_group(rivals: dict[Key, Cell], statistic: str) -> dict[Key, str]:
    """Each pair is compared on the draws that both have, so that failing on the hard ones helps no method."""
    keys = [key for key, cell in rivals.items() if cell.reps >= FEWEST_REPS]
    if len(keys) < 2:
        return {}
    centre: Any = np.median if statistic == "median" else np.mean

    def paired(key: Key, other: Key) -> tuple[np.ndarray, np.ndarray]:
        _, our_draws, their_draws = np.intersect1d(rivals[key].at, rivals[other].at, return_indices=True)
        ours = _as_losses(key, rivals[key], our_draws, centre)
        return ours, _as_losses(other, rivals[other], their_draws, centre)

    def beats(key: Key, other: Key) -> bool:
        ours, theirs = paired(key, other)
        return len(ours) >= FEWEST_REPS and centre(ours) < centre(theirs)

    keys.sort(key=lambda key: -rivals[key].reps)
    leader = keys[0]
    for key in keys[1:]:
        if beats(key, leader):
            leader = key
    marks = {}
    for key in keys:
        ours, best = paired(key, leader)
        if len(best) < FEWEST_REPS:
            continue
        # One outlier in the test rows can make up nearly all of each mean, so the median is the yardstick.
        usual = np.median(np.abs(best))
        if key == leader or abs(centre(ours) - centre(best)) <= _EQUAL * usual:
            marks[key] = BEST
        elif _indistinct(ours - best, tie_margin=_TIE_MARGIN * usual, with_t_test=statistic == "mean"):
            marks[key] = TIED
    return marks


def _as_losses(key: Key, cell: Cell, draws: np.ndarray, centre: Any) -> np.ndarray:
    """The values on these draws, turned so that the lowest `centre` is the best."""
    values = cell.values[draws]
    if cell.best == "tau":
        errors = values - key.tau
        return math.copysign(1.0, centre(errors)) * errors
    if isinstance(cell, RootMeanSquare):
        return values**2
    return -values if cell.best == "high" else values


def _indistinct(differences: np.ndarray, tie_margin: float, with_t_test: bool) -> bool:
    """Two-sided paired tests: the methods share their draws, so most of the noise cancels.

    One outlying draw takes away the t test's power, so a sign test must not tell the methods apart either.
    Medians get the sign test alone.
    """
    n = len(differences)
    losses = int((differences > tie_margin).sum())
    wins = int((differences < -tie_margin).sum())
    if n < FEWEST_REPS or losses > _NEARLY_ALL * n:
        return False
    if bdtr(wins, wins + losses, 0.5) < _LEVEL / 2:
        return False
    if not with_t_test:
        return True
    if not np.isfinite(differences).all():
        return False
    critical = stdtrit(n - 1, 1 - _LEVEL / 2)
    return bool(differences.mean() <= critical * differences.std(ddof=1) / math.sqrt(n))
