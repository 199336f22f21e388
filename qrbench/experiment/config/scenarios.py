"""Opening the data of each scenario, and blaming a mistake in it on the line that made it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from qrbench.data.draws import Outline, Source
from qrbench.data.sources import KINDS, open_source
from qrbench.errors import SettingError, blaming
from qrbench.experiment.config.grid import Point, factors_of
from qrbench.experiment.config.schema import Config
from qrbench.validation import inside


class Scenarios(NamedTuple):
    """The source and the outline of each scenario, and the source of each figure that has data of its own."""

    sources: dict[str, Source]
    outlines: dict[str, Outline]
    figure_sources: dict[int, Source]


def open_scenarios(config: Config, folder: Path, mentions: Sequence[str]) -> Scenarios:
    """The config must be expanded. Its paths are relative to `folder`. `mentions` may name more of a file's columns."""
    scenarios = Scenarios({}, {}, {})
    already_read: dict[str, Any] = {}
    for name, point in factors_of(config).items():
        try:
            with blaming():
                source = open_source(_section(config, name), folder, already_read, mentions)
                scenarios.outlines[name] = source.outline()
        except SettingError as error:
            raise _placed(error, config, name, point) from None
        scenarios.sources[name] = source
    for index, figure in enumerate(config.figures):
        if figure.data:
            section = _section(config, figure.scenario or config.scenario_names[0]) | figure.data
            with inside("figures", index, "data"), blaming():
                scenarios.figure_sources[index] = open_source(section, folder, already_read, mentions)
    return scenarios


def _changes(config: Config, scenario: str) -> dict[str, Any]:
    """The keys of `data` that a scenario replaces."""
    return config.scenarios[scenario].others if config.scenarios else {}


def _section(config: Config, scenario: str) -> dict[str, Any]:
    changes = _changes(config, scenario)
    shared = config.data
    if any(kind in changes for kind in KINDS):  # such as a file in place of a model
        shared = {key: value for key, value in shared.items() if key not in KINDS}
    section = shared | changes
    both_have_constants = all(isinstance(keys.get("constants"), dict) for keys in (shared, changes))
    if (
        section.get("model") == "equations" and both_have_constants
    ):  # a scenario names only those that it changes
        section["constants"] = shared["constants"] | changes["constants"]
    return section


def _placed(error: SettingError, config: Config, scenario: str, point: Point) -> SettingError:
    """A mistake in a scenario's data, at the grid's value, the scenario's key or the key of `data` that made it."""
    for key, values in config.grid.items():
        steps = tuple(key.split("."))
        if error.path and steps[: len(error.path)] == error.path[: len(steps)]:
            place: tuple[str | int, ...] = ("grid", key)
            if not error.about_key:
                place += (values.index(point[key]), *error.path[len(steps) :])
            return SettingError(place, error.problem, error.about_key)

    if config.grid:
        error = SettingError(error.path, f"{error.problem} (In the scenario {scenario}.)", error.about_key)
    entry = point["scenario"]
    changes = _changes(config, scenario)
    is_changed = error.path[0] in changes if error.path else bool(changes)
    if entry and is_changed:
        return error.under("scenarios", entry)
    return error.under("data")
