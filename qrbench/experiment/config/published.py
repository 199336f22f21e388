"""A config's `published`: the values of a user's own paper, to compare a run with."""

import math
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

from qrbench.errors import InputError, blaming, suggest
from qrbench.experiment.config.catalogue import METRICS, describe
from qrbench.experiment.config.published_file import read_cells
from qrbench.experiment.config.schema import Config, PublishedCell


class Removed(NamedTuple):
    """The labels, scenarios and τ that a config file has, but that `--set` may have taken away."""

    methods: Collection[str] = ()
    scenarios: Collection[str] = ()
    any_tau: bool = False


def with_published_cells(config: Config, folder: Path, removed: Removed) -> Config:
    """The config with the cells of its file, each of which names a cell of the run."""
    if config.published is None:
        return config
    with blaming("published"):
        if isinstance(config.published, str):
            placed = read_cells(folder / Path(config.published).expanduser())
        else:
            placed = {f"Entry {number}": cell for number, cell in enumerate(config.published, 1)}
        cells = []
        first_places: dict[tuple[Any, ...], str] = {}
        for place, cell in placed.items():
            if _has_lapsed(cell, config, removed):
                continue
            try:
                cell = _matched(cell, config)
            except InputError as error:
                raise InputError(f"{place}: {error}") from None
            first = first_places.setdefault((cell.scenario, cell.method, cell.tau, cell.metric), place)
            if first != place:
                raise InputError(f"{place} gives a second value for the cell of {first}.")
            cells.append(cell)
    return config.model_copy(update={"published": cells})


def _has_lapsed(cell: PublishedCell, config: Config, removed: Removed) -> bool:
    if cell.method in removed.methods and cell.method not in config.methods:
        return True
    if cell.scenario in removed.scenarios and cell.scenario not in config.scenario_names:
        return True
    return removed.any_tau and not any(math.isclose(cell.tau, tau) for tau in config.taus_of(cell.scenario))


def _is_share(metric: str, config: Config) -> bool:
    is_built_in = metric not in config.metrics
    return is_built_in and ("coverage" in metric or metric.endswith(("_rate", "exact_recovery")))


def _matched(cell: PublishedCell, config: Config) -> PublishedCell:
    """The cell with the config's own τ, which a file may have rounded."""
    scenarios = config.scenario_names
    if not cell.scenario and len(scenarios) == 1:
        cell = cell.model_copy(update={"scenario": scenarios[0]})
    if cell.scenario not in scenarios:
        hint = (
            suggest(cell.scenario, scenarios)
            if config.scenarios
            else "The config has none, so leave it empty."
        )
        raise InputError(f'"{cell.scenario}" is not a scenario. {hint}')
    if cell.method not in config.methods:
        raise InputError(f'"{cell.method}" is not a method label. {suggest(cell.method, config.methods)}')
    if cell.method not in config.methods_of(cell.scenario):
        raise InputError(f'"{cell.method}" does not run in the scenario "{cell.scenario}".')
    if config.describe(cell.metric) is None:
        known = [*METRICS, *config.metrics, *filter(describe, config.shown)]
        raise InputError(f'"{cell.metric}" is not a metric. {suggest(cell.metric, known)}')
    if _is_share(cell.metric, config) and float(cell.mean) > 1:
        raise InputError(f"{cell.metric} is a share, so write {cell.mean}% or {float(cell.mean) / 100:g}.")
    nearest = min(config.taus_of(cell.scenario), key=lambda tau: abs(tau - cell.tau))
    if not math.isclose(nearest, cell.tau, rel_tol=1e-6):
        raise InputError(f"τ = {cell.tau:g} is not among the taus. The nearest is {nearest:g}.")
    return cell.model_copy(update={"tau": nearest})
