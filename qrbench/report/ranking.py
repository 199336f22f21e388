"""Which method is best in a group of cells."""

from collections import defaultdict

import numpy as np

from qrbench.experiment.catalogue import describe
from qrbench.report.cells import Cell, Key


def rank(cells: dict[Key, Cell]) -> dict[Key, str]:
    """Mark as "best" the leading cells of each scenario, τ and metric."""
    groups: dict[tuple, dict[Key, Cell]] = defaultdict(dict)
    for key, cell in cells.items():
        if cell.reps:
            groups[key.scenario, key.tau, key.metric][key] = cell
    return {key: mark for rivals in groups.values() for key, mark in _rank_group(rivals).items()}


def _rank_group(rivals: dict[Key, Cell]) -> dict[Key, str]:
    if len(rivals) < 2:
        return {}
    first = next(iter(rivals))
    metric = describe(first.metric)
    if metric is None or metric.best is None:
        return {}
    sign, target = (-1 if metric.best == "high" else 1), (first.tau if metric.best == "tau" else None)
    badness = {
        key: sign * cell.mean if target is None else abs(cell.mean - target) for key, cell in rivals.items()
    }
    least = min(badness.values())
    return {key: "best" for key, value in badness.items() if np.isclose(value, least, rtol=1e-9, atol=0)}
