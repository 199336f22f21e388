"""`grid`: a scenario for each combination of values of some keys of `data`.

A scenario's name holds its own values alone, so its draws do not depend on which others there are.
"""

import copy
import math
from collections.abc import Iterator
from itertools import product
from typing import Any

from qrbench.errors import SettingError
from qrbench.experiment.config.schema import Config, ScenarioEntry

MOST_SCENARIOS = 10_000
MOST_RECORDS = 10_000_000  # which take about 10 GB while the run is stored

Point = dict[str, Any]


def label_of(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {label_of(own)}" for key, own in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(label_of, value))}]"
    return (
        f"{value:.12g}"
        if isinstance(value, float)
        else str(value).lower()
        if isinstance(value, bool)
        else str(value)
    )


def _points(config: Config) -> dict[str, Point]:
    points = (dict(zip(config.grid, values, strict=True)) for values in product(*config.grid.values()))
    return {", ".join(f"{key}={label_of(value)}" for key, value in point.items()): point for point in points}


def factors_of(config: Config) -> dict[str, Point]:
    """Look up the grid's values by scenario.

    For each scenario of an expanded config, its values. Under "scenario" is the entry that it came from, or "".
    """
    points = _points(config) if config.grid else {}

    def readings(name: str) -> Iterator[Point]:
        for cut in [0, *(at + 2 for at in range(len(name)) if name.startswith(", ", at))]:
            if name[cut:] in points:
                yield {"scenario": name[: max(cut - 2, 0)]} | points[name[cut:]]

    return {name: next(readings(name), {"scenario": name}) for name in config.scenario_names}


def expanded(config: Config) -> Config:
    """Write a config's grid out as scenarios.

    With its grid written out as scenarios, crossed with any that it has. A stored config is so already.
    """
    if not config.grid:
        return config
    _check(config)
    if config.scenarios and all(len(own) > 1 for own in factors_of(config).values()):
        return config
    points = _points(config)
    scenarios = {}
    made = {}
    for base, entry in (config.scenarios or {"": ScenarioEntry()}).items():
        for key in config.grid.keys() & entry.others.keys():
            raise SettingError(("scenarios", base, key), "is set by the grid too. Keep one of the two.")
        made[base] = [", ".join(filter(None, [base, name])) for name in points]
        for name, point in zip(made[base], points.values(), strict=True):
            scenarios[name] = entry.model_copy(update=_keys(point, config.data | entry.others))

    def written_out(section: Any) -> Any:
        names = [name for base in section.scenarios or () for name in made.get(base, [base])]
        return section.model_copy(update={"scenarios": names or None})

    sections = {key: [*map(written_out, getattr(config, key))] for key in ("tables", "claims")}
    return config.model_copy(update={"scenarios": scenarios} | sections)


def _keys(point: Point, data: dict[str, Any]) -> dict[str, Any]:
    """The keys of `data` that a point replaces. A dotted one, such as noise.df, changes part of a mapping."""
    keys: dict[str, Any] = {}
    for path in sorted(point, key=lambda path: path.count(".")):
        first, dot, rest = path.partition(".")
        if not dot:
            keys[first] = point[path]
            continue
        whole = copy.deepcopy(keys.get(first, data.get(first, {})))
        whole = {"distribution": whole} if first == "noise" and isinstance(whole, str) else whole
        if not isinstance(whole, dict):
            raise SettingError(("grid", path), f"names a part of data.{first}, which is not a mapping.")
        keys[first] = whole | _keys({rest: point[path]}, whole)
    return keys


def _check(config: Config) -> None:
    for key in config.grid.keys() & {"scenario", "tau", "taus", "method", "methods", "metric"}:
        raise SettingError(("grid", key), "is not a key of data. Every scenario has all of taus and methods.")
    sizes = [len(values) for values in config.grid.values()]
    count = math.prod(sizes)
    if count <= MOST_SCENARIOS:
        count *= len({own["scenario"] for own in factors_of(config).values()})
    records = count * config.reps * len(config.taus) * len(config.methods)
    if count > MOST_SCENARIOS or records > MOST_RECORDS:
        raise SettingError(
            ("grid",),
            f"makes {count:,} scenarios ({' × '.join(map(str, sizes))} values) and {records:,} fits. A run takes "
            f"at most {MOST_SCENARIOS:,} scenarios and {MOST_RECORDS:,} fits. Use fewer values or reps.",
        )
    for key, values in config.grid.items():
        seen = set()
        for index, label in enumerate(map(label_of, values)):
            if label in seen:
                raise SettingError(("grid", key, index), f"repeats {label}. Remove one.")
            seen.add(label)
