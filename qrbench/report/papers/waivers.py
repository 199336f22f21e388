"""A config's `known_differences`: which cells they excuse, and whether they still hold."""

import json
import math
import re
from collections.abc import Iterator

from scipy.special import ndtri

from qrbench.experiment.config.catalogue import describe
from qrbench.experiment.config.schema import KnownCell, KnownDifference
from qrbench.experiment.storage.store import Run
from qrbench.report.tables.cells import Cell, Key

FALSE_ALARM = 1e-6  # for one cell of a short run, so about one run in a thousand over all the papers
_SAME_DRAWS = 0.01  # the share by which a mean may move when only the machine or the libraries differ
_OTHER_DRAWS = 0.10  # and the share that is allowed on top of the noise when the draws differ
_COUNT_SLACK = 0.05  # the amount by which the mean of a count may move
_LEAST_COUNT_SD = 0.5  # the deviation that a count is assumed to have at the least
_YAML_WORDS = ("true", "false", "yes", "no", "null")  # which are no text without quotes


def key_of(cell: KnownCell) -> Key:
    return Key(cell.scenario, cell.method, cell.tau, cell.metric)


def covers(entry: KnownDifference, key: Key) -> bool:
    if entry.cells:
        return key in map(key_of, entry.cells)
    lists = (entry.scenarios, entry.methods, entry.taus, entry.metrics)
    return all(listed is None or part in listed for listed, part in zip(lists, key, strict=True))


def least_spread(metric: str) -> float:
    """The deviation to assume at the least, since a few counts often agree by chance."""
    described = describe(metric)
    is_count = described is not None and described.decimals is not None and not metric.startswith("coef_")
    return _LEAST_COUNT_SD if is_count else 0.0


def moved_from(run: Run, key: Key, cell: Cell) -> Iterator[float]:
    """Each value on record for this cell that the run does not give again."""
    for entry in run.config.known_differences:
        for known in entry.cells or ():
            if key_of(known) != key:
                continue
            unchanged = abs(cell.mean - known.ours) <= _allowed(run, entry, known, cell)
            if not unchanged:
                yield known.ours


def _allowed(run: Run, entry: KnownDifference, known: KnownCell, cell: Cell) -> float:
    draws = entry.draws
    floor = least_spread(known.metric)
    if draws is None or (draws.seed, draws.reps) == (run.config.seed, cell.reps):
        allowed = _SAME_DRAWS * abs(known.ours)
        if floor:
            allowed += _COUNT_SLACK
        return allowed
    noise = max(known.sd, floor) * math.sqrt(1 / cell.reps + 1 / draws.reps)
    return _OTHER_DRAWS * abs(known.ours) - ndtri(FALSE_ALARM / 2) * noise


def as_entry(key: Key, cell: Cell) -> str:
    """The line that records this cell under `cells`."""
    scenario = f"scenario: {_in_yaml(key.scenario)}, " if key.scenario else ""
    sd = 0 if math.isnan(cell.sd) else cell.sd
    return (
        f"{{{scenario}method: {_in_yaml(key.method)}, metric: {key.metric}, tau: {key.tau:g}, "
        f"ours: {cell.mean:.4g}, sd: {sd:.2g}}}"
    )


def _in_yaml(name: str) -> str:
    """In quotes, unless YAML would read it as this text without them."""
    is_plain = re.fullmatch(r"[^\W\d][\w =.-]*", name) and name.lower() not in _YAML_WORDS
    return name if is_plain else json.dumps(name, ensure_ascii=False)
