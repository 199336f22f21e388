"""Opening the data of each scenario, and blaming a mistake in it on the line that made it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from qrbench.data.draws import Outline, Source
from qrbench.data.equations.source import Equations
from qrbench.data.sources import KINDS, open_source
from qrbench.errors import SettingError, blaming, suggest
from qrbench.experiment.config.grid import Point, factors_of, replaced_keys
from qrbench.experiment.config.schema import Config
from qrbench.validation import inside

_PARTS = ("noise.", "constants.", "variables.", "panel.")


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
                _check_noise(config, name)
                source = open_source(_section(config, name), folder, already_read, mentions)
                scenarios.outlines[name] = source.outline()
        except SettingError as error:
            raise _placed(error, config, name, point) from None
        scenarios.sources[name] = source
    _check_constants(config, scenarios.sources)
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
    """A scenario's key replaces that of `data`. A dotted one, such as noise.df, changes a part of it."""
    changes = _changes(config, scenario)
    shared = config.data
    if any(kind in changes for kind in KINDS):  # such as a file in place of a model
        shared = {key: value for key, value in shared.items() if key not in KINDS}
    dotted = {key: value for key, value in changes.items() if key.startswith(_PARTS)}
    section = shared | {key: value for key, value in changes.items() if key not in dotted}
    both_have_constants = all(isinstance(keys.get("constants"), dict) for keys in (shared, changes))
    # A scenario names only the constants that it changes.
    if section.get("model") == "equations" and both_have_constants:
        section["constants"] = shared["constants"] | changes["constants"]
    return section | replaced_keys(dotted, section)


def _check_noise(config: Config, scenario: str) -> None:
    """Refuse a scenario's noise that looks like an addition to that of `data`, but would make it normal.

    Earlier releases took such a noise, so it is refused only in what they could not run.
    """
    noise = _changes(config, scenario).get("noise")
    shared = config.data.get("noise", "normal")
    if isinstance(shared, dict):
        shared = "a mixture" if "mixture" in shared else shared.get("distribution", "normal")
    if shared == "normal" or not isinstance(noise, dict) or not noise:
        return
    if "distribution" in noise or "mixture" in noise:
        return
    if config.data.get("model") == "equations" or noise.keys() - {"scale"}:
        raise SettingError(
            ("noise",),
            f"replaces all of data.noise, so it would be normal and no longer {shared}. "
            f"Name its distribution, or change only a part, as in noise.{next(iter(noise))}.",
        )


def _check_constants(config: Config, sources: dict[str, Source]) -> None:
    """A constant that the grid or a scenario sets, but no equation uses, would give one design under many names."""
    systems = [source.system for source in sources.values() if isinstance(source, Equations)]
    used = set().union(*(system.used_names for system in systems))
    declared = config.data.get("constants") or {}
    never_varied = {name for name in declared if f"constants.{name}" not in config.grid}
    for system in systems:
        unused = system.section.constants.keys() - used - never_varied
        if unused:
            name = min(unused)
            problem = f'sets the constant "{name}", which no equation uses.'
            if name not in declared:
                problem += f" {suggest(name, declared)}"
            key = f"constants.{name}"
            raise SettingError(("grid", key) if key in config.grid else ("scenarios",), problem)


def _placed(error: SettingError, config: Config, scenario: str, point: Point) -> SettingError:
    """A mistake in a scenario's data, at the grid's value, the scenario's key or the key of `data` that made it."""
    for key, values in config.grid.items():
        steps = tuple(key.split("."))
        if error.path and steps[: len(error.path)] == error.path[: len(steps)]:
            place: tuple[str | int, ...] = ("grid", key)
            if not error.about_key:
                place += (values.index(point[key]), *error.path[len(steps) :])
            return SettingError(place, _with_hint_on_grid(error, key, config), error.about_key)

    entry = point["scenario"]
    changes = _changes(config, scenario)
    changed_keys = {key.partition(".")[0] for key in changes}
    is_in_entry = bool(entry) and (error.path[0] in changed_keys if error.path else bool(changes))
    problem = error.problem
    if config.grid or (scenario and not is_in_entry):
        problem += f" (In the scenario {scenario}.)"
    if entry and "variables" in changes and error.path[:1] in (("response",), ("predictors",)):
        problem += " Its variables replace all those of data. To add or change one, write variables.NAME."
    error = SettingError(error.path, problem, error.about_key)
    return error.under("scenarios", entry) if is_in_entry else error.under("data")


def _with_hint_on_grid(error: SettingError, key: str, config: Config) -> str:
    """The problem with a grid's key, which may be a constant's or a method's that lacks its first part."""
    if error.about_key and key in (config.data.get("constants") or {}):
        return f'has no key "{key}". Did you mean "constants.{key}"?'
    if error.about_key and key.rpartition(".")[0] in config.methods:
        return f'has no key "{key}". Did you mean "methods.{key}"?'
    return error.problem
