"""`grid`: a scenario for each combination of values of some keys of `data`.

A scenario's name holds its own values alone, so its draws do not depend on which others there are.
"""

import copy
import math
import re
from itertools import product
from typing import Any

from qrbench.errors import SettingError
from qrbench.experiment.config.schema import Config, ScenarioEntry

MOST_SCENARIOS = 10_000
MOST_RECORDS = 10_000_000  # which take about 10 GB while the run is stored

Point = dict[str, Any]


def label_of(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {label_of(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(label_of, value))}]"
    if isinstance(value, float):
        return f"{value:.12g}"
    if isinstance(value, bool):
        return str(value).lower()
    return str(value)


def _points(config: Config) -> dict[str, Point]:
    """Each combination of the grid's values, by its name."""
    points = {}
    for values in product(*config.grid.values()):
        point = dict(zip(config.grid, values, strict=True))
        name = ", ".join(f"{key}={label_of(value)}" for key, value in point.items())
        points[name] = point
    return points


def factors_of(config: Config) -> dict[str, Point]:
    """Look up the grid's values by scenario.

    The config must be expanded. Beside the values, "scenario" holds the entry that a scenario came from, or "".
    """
    points = _points(config) if config.grid else {}
    return {name: _point_named(name, points) for name in config.scenario_names}


def _point_named(name: str, points: dict[str, Point]) -> Point:
    """Split a scenario's name into its entry and its point. Either may hold commas, so each comma is tried."""
    if name in points:
        return {"scenario": ""} | points[name]
    for comma in re.finditer(", ", name):
        entry = name[: comma.start()]
        point = name[comma.end() :]
        if point in points:
            return {"scenario": entry} | points[point]
    return {"scenario": name}


def expanded(config: Config) -> Config:
    """Write a config's grid out as scenarios.

    The grid is crossed with any scenarios that the config has. A stored config is expanded already.
    """
    if not config.grid:
        return config
    _check(config)
    if config.scenarios and all(len(point) > 1 for point in factors_of(config).values()):
        return config
    points = _points(config)
    scenarios = {}
    names_by_entry = {}
    entries = config.scenarios or {"": ScenarioEntry()}
    for base, entry in entries.items():
        set_twice = config.grid.keys() & entry.others.keys()
        if set_twice:
            raise SettingError(
                ("scenarios", base, set_twice.pop()), "is set by the grid too. Keep one of the two."
            )
        names_by_entry[base] = [", ".join(filter(None, [base, name])) for name in points]
        for name, point in zip(names_by_entry[base], points.values(), strict=True):
            scenarios[name] = entry.model_copy(update=replaced_keys(point, config.data | entry.others))

    def written_out(section: Any) -> Any:
        names: list[str] = []
        for base in section.scenarios or ():
            names += names_by_entry.get(base, [base])
        return section.model_copy(update={"scenarios": names or None})

    tables = [written_out(table) for table in config.tables]
    claims = [written_out(claim) for claim in config.claims]
    return config.model_copy(update={"scenarios": scenarios, "tables": tables, "claims": claims})


def replaced_keys(point: Point, data: dict[str, Any]) -> dict[str, Any]:
    """The keys of a section that a point replaces. A dotted one, such as noise.df, changes part of a mapping."""
    keys: dict[str, Any] = {}
    for path in sorted(point, key=lambda path: path.count(".")):
        first, dot, rest = path.partition(".")
        if not dot:
            keys[first] = point[path]
            continue
        whole = copy.deepcopy(keys.get(first, data.get(first, {})))
        if first == "noise" and isinstance(whole, str):
            whole = {"distribution": whole}
        if not isinstance(whole, dict):
            raise SettingError(("grid", path), f"names a part of {first}, which is not a mapping.")
        keys[first] = whole | replaced_keys({rest: point[path]}, whole)
    return keys


def _check(config: Config) -> None:
    reserved = config.grid.keys() & {"scenario", "tau", "taus", "method", "methods", "metric"}
    if reserved:
        problem = "is not a key of data. To vary a method's option, write methods.LABEL.OPTION."
        raise SettingError(("grid", reserved.pop()), problem)
    sizes = [len(values) for values in config.grid.values()]
    count = math.prod(sizes)
    if count <= MOST_SCENARIOS:
        count *= len({point["scenario"] for point in factors_of(config).values()})
    records = count * config.reps * len(config.taus) * len(config.methods)
    if count > MOST_SCENARIOS or records > MOST_RECORDS:
        raise SettingError(
            ("grid",),
            f"makes {count:,} scenarios ({' × '.join(map(str, sizes))} values) and {records:,} fits. A run takes "
            f"at most {MOST_SCENARIOS:,} scenarios and {MOST_RECORDS:,} fits. Use fewer values or reps.",
        )
    for key, values in config.grid.items():
        check_distinct(key, values)


def check_distinct(key: str, values: list[Any]) -> None:
    seen = set()
    for index, label in enumerate(map(label_of, values)):
        if label in seen:
            raise SettingError(("grid", key, index), f"repeats {label}. Remove one.")
        seen.add(label)
