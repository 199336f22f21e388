"""The trial rows on which a design is checked, and its true slopes are worked out."""

import math

import numpy as np

from qrbench.data.draws import Streams
from qrbench.data.equations.evaluation import Scope
from qrbench.data.equations.system import PERIOD, System
from qrbench.data.equations.values import FactorColumn, varies_by_row

# A narrow design gets the most rows, and a wider one as many as hold _TRIAL_VALUES.
_MOST_TRIAL_ROWS = 2000
_FEWEST_TRIAL_ROWS = 200
_TRIAL_VALUES = 500_000
_MOST_TRIAL_DRAWS = 20

_last_trial: list[
    tuple[System, Scope]
] = []  # kept for the next τ, but never sent to a worker with its source


def trial_rows(system: System) -> Scope:
    """Rows of whole draws, in a random order. They depend on no run's seed, so neither does the truth."""
    if _last_trial and _last_trial[0][0] is system:
        return _last_trial[0][1]
    first = system.draw(Streams(0, "trial", 0))
    rows = len(first[PERIOD])
    wanted = int(np.clip(_TRIAL_VALUES // first.column_count, _FEWEST_TRIAL_ROWS, _MOST_TRIAL_ROWS))
    draw_count = min(math.ceil(wanted / rows), _MOST_TRIAL_DRAWS)
    order = np.random.default_rng(0).permutation(rows)[:wanted]
    draws = [first, *(system.draw(Streams(0, "trial", rep)) for rep in range(1, draw_count))]
    trial = _stacked([draw.take(order) for draw in draws])
    _last_trial[:] = [(system, trial)]
    return trial


def _stacked(scopes: list[Scope]) -> Scope:
    values = dict(scopes[0].values)
    for name, value in values.items():
        if isinstance(value, FactorColumn):
            values[name] = value._replace(codes=np.vstack([scope[name].codes for scope in scopes]))
        elif varies_by_row(value):
            values[name] = np.vstack([scope[name] for scope in scopes])
    return Scope(values, scopes[0].blocks)
