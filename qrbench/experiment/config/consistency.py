"""Checks that span sections of a config: that names refer to something, and that the data can serve."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from qrbench.data.draws import Outline
from qrbench.errors import SettingError, suggest
from qrbench.experiment.config.catalogue import ACROSS_TAUS, METRICS, describe, interval_pairs
from qrbench.experiment.config.document import Place
from qrbench.experiment.config.entries import Entry
from qrbench.experiment.config.schema import (
    Claim,
    Config,
    FigureSpec,
    KnownDifference,
    MethodEntry,
    TableSpec,
)
from qrbench.methods.options import takes
from qrbench.methods.recipe import Recipe
from qrbench.model.choice import estimator_for
from qrbench.model.inference.uncertainty import NONE
from qrbench.system.usercode import is_reference
from qrbench.validation import inside

_FEWEST_CRPS_TAUS = 9
_LACKS = {
    "test": "test rows. Set data.test",
    "quantile": "test rows with known true quantiles, as in a simulation. Use check_loss",
    "slopes": "known true slopes, as of a quantile that is linear in a predictor. Use mad, or coef_1 for a slope",
    "informative": "a simulation that knows which predictors matter. Use trimmed",
}


def check_references(config: Config) -> None:
    """Check that each label, scenario and metric that a config names is one that it has."""
    _check_names(("benchmark", "against"), config.benchmark.against, config.methods, "method label")
    _check_names(("benchmark", "targets"), list(config.benchmark.targets), config.scenario_names, "scenario")
    for name, scenario in config.scenarios.items():
        _check_names(("scenarios", name, "methods"), scenario.methods, config.methods, "method label")
    sections: dict[str, Sequence[TableSpec | KnownDifference]] = {
        "tables": config.tables,
        "known_differences": config.known_differences,
    }
    for section, entries in sections.items():
        for index, entry in enumerate(entries):
            _check_names((section, index, "methods"), entry.methods, config.methods, "method label")
            _check_names((section, index, "scenarios"), entry.scenarios, config.scenarios, "scenario")
            known = [*METRICS, *config.metrics, *filter(describe, entry.metrics or [])]
            _check_names((section, index, "metrics"), entry.metrics, known, "metric")
    for index, difference in enumerate(config.known_differences):
        for position, cell in enumerate(difference.cells or ()):
            place = ("known_differences", index, "cells", position)
            _check_name((*place, "method"), cell.method, config.methods, "method label")
            _check_name((*place, "scenario"), cell.scenario, config.scenario_names, "scenario")
    for index, claim in enumerate(config.claims):
        with inside("claims", index):
            _check_claim(config, claim)
    labels = [table.label for table in config.tables]
    for index, table in enumerate(config.tables):
        with inside("tables", index):
            _check_table(config, table)
            if table.label and table.label in labels[:index]:
                raise SettingError(("label",), f'repeats "{table.label}". Each table needs its own.')
            for name in table.digits if isinstance(table.digits, dict) else ():
                _check_name(("digits", name), name, table.metrics, "metric of this table")
    for metric in dict.fromkeys(cell.metric for cell in config.published_cells):
        if need := _unmet_need(config, metric):
            raise SettingError(("published",), f'has the metric "{metric}", which needs {need}.')
    for index, figure in enumerate(config.figures):
        with inside("figures", index):
            _check_figure(config, figure)


def _check_table(config: Config, table: TableSpec) -> None:
    fields = ["scenario", *config.grid, "tau", "method", "metric"]
    _check_names(("rows",), table.rows, fields, "key that a table can lay out")
    _check_names(("columns",), table.columns, fields, "key that a table can lay out")
    placed = [*(table.rows or ()), *(table.columns or ())]
    if len(set(placed)) < len(placed):
        raise SettingError((), "names a key twice among its rows and columns.")
    for position, name in enumerate(table.metrics):
        if need := _unmet_need(config, name):
            raise SettingError(("metrics", position), f'"{name}" needs {need}.')


def _check_figure(config: Config, figure: FigureSpec) -> None:
    _check_names(("methods",), figure.methods, config.methods, "method label")
    if figure.scenario is not None:
        _check_names(("scenario",), [figure.scenario], config.scenarios, "scenario")
    if figure.kind != "loss" and not figure.methods:
        raise SettingError((), 'needs the key "methods".')


def _check_claim(config: Config, claim: Claim) -> None:
    rivals = claim.than if isinstance(claim.than, list) else []
    _check_names(("methods",), claim.methods, config.methods, "method label")
    _check_names(("than",), rivals, config.methods, "method label")
    _check_names(("scenarios",), claim.scenarios, config.scenarios, "scenario")
    known = [*METRICS, *config.metrics, *filter(describe, [claim.metric])]
    _check_name(("metric",), claim.metric, known, "metric")
    if need := _unmet_need(config, claim.metric):
        raise SettingError(("metric",), f'"{claim.metric}" needs {need}.')
    on_both_sides = set(claim.methods) & set(rivals)
    if on_both_sides:
        raise SettingError(("than",), f'compares "{on_both_sides.pop()}" with itself.')


def _may_have_intervals(entry: MethodEntry) -> bool:
    """Whether a user's fit has any is not known until it is made."""
    return "se" in entry.others or "level" in entry.others or is_reference(entry.method)


def _unmet_need(config: Config, metric: str) -> str | None:
    if metric in config.metrics:
        return None
    if metric.startswith("selected_g") and int(metric.removeprefix("selected_g")) > len(config.groups):
        return 'that many lists under "groups", as in groups: [[1, 2], [3]]'
    if metric.startswith("ci_") and not any(map(_may_have_intervals, config.methods.values())):
        return "a method with standard errors, as in {method: auto, se: auto}"
    if metric in ACROSS_TAUS:
        taus_by_scenario = map(config.taus_of, config.scenario_names)
        if metric in ("crossing", "crps"):
            possible = any(len(taus) > 1 for taus in taus_by_scenario)
        else:
            possible = any(interval_pairs(taus) for taus in taus_by_scenario)
        if not possible:
            return "two τ, or among more a pair such as 0.1 and 0.9"
    return None


def check_figures(config: Config, entries: Mapping[str, Entry]) -> None:
    for index, figure in enumerate(config.figures):
        place = ("figures", index, "methods")
        for label in entries.keys() & set(figure.methods):
            request, specification, _ = entries[label]
            if specification.given:
                key = next(iter(specification.given))
                raise SettingError(
                    place, f'names "{label}", which has the key {key}. A figure draws plain fits alone.'
                )
            method = request.recipe.method
            options = request.recipe.options
            linear = options.get("kernel") != "rbf" and options.get("learner") != "stump"
            has_curves = takes(method, "history") or (figure.kind == "paths" and "l1" in method.honours)
            if not linear or not (has_curves or figure.kind == "coefficients"):
                raise SettingError(place, f'names "{label}", which has no linear {figure.kind} to draw.')


def cautions_on_errors(entries: Mapping[str, Entry]) -> list[str]:
    """`se: auto` is allowed on any method, but one that has no standard errors then has nothing to score."""
    cautions = []
    for label, entry in entries.items():
        request = entry.request
        estimator = estimator_for(request)
        if request.uncertainty.kind != NONE and estimator.chosen_errors(request) is None:
            cautions.append(f'"{label}" has no intervals to score. {estimator.why_no_errors(request)}')
    return cautions


def cautions_on_taus(config: Config) -> list[str]:
    """The CRPS is an integral over τ, for which a mean over a few or uneven τ is a poor stand-in."""
    if "crps" not in config.shown or "crps" in config.metrics:
        return []
    for taus in map(config.taus_of, config.scenario_names):
        gaps = np.diff([0, *sorted(taus), 1])
        inner = gaps[1:-1]
        is_even = len(taus) > 1 and np.ptp(inner) < 1e-9 and max(gaps[0], gaps[-1]) < inner[0] + 1e-9
        if len(taus) < _FEWEST_CRPS_TAUS or not is_even:
            return [
                "The CRPS is twice the mean check loss over the config's τ, so it is rough unless they are "
                f"{_FEWEST_CRPS_TAUS} or more, evenly spread from 0 to 1."
            ]
    return []


def _check_names(place: Place, names: list[str] | None, known: Collection[str], kind: str) -> None:
    for index, name in enumerate(names or []):
        _check_name((*place, index), name, known, kind)


def _check_name(place: Place, name: str, known: Collection[str], kind: str) -> None:
    if name in known:
        return
    hint = suggest(name, known)
    family = name.rpartition("_")[0]
    if kind == "metric" and describe(f"{family}_1") and family != "chosen":
        hint = f"A coefficient goes by its number, as in {family}_1. `qrbench draw` lists the numbers."
    elif name.startswith("methods."):
        hint = 'A grid over an option makes methods, so lay out "method".'
    raise SettingError(place, f'"{name}" is not a {kind}. {hint}')


def _check_method_against_data(recipe: Recipe, outline: Outline) -> None:
    if not (outline.intercept or "intercept" in recipe.method.honours):
        raise SettingError((), "always has an intercept, which the formula leaves out.")
    tuning = recipe.tuning
    if not tuning:
        return
    if tuning.by == "validation" and "validation" not in outline.offers:
        problem = "is validation, but there are no such rows. Set data.validation, or use cv."
        raise SettingError(("tune", "by"), problem)
    if tuning.by == "cv" and tuning.folds > outline.train:
        raise SettingError(("tune", "folds"), f"is {tuning.folds}, over the {outline.train} training rows.")


def check_against_data(
    config: Config, recipes: Mapping[str, Recipe], outlines: Mapping[str, Outline]
) -> None:
    for scenario, outline in outlines.items():
        if outline.most_reps and config.reps > outline.most_reps:
            problem = f"is {config.reps}, but a split in time has only data.folds = {outline.most_reps}."
            raise SettingError(("reps",), f"{problem} Lower reps, or raise folds.")
        if config.metrics and "test" not in outline.offers:
            raise SettingError(("metrics",), f"need {_LACKS['test']}.")
        for label in config.methods_of(scenario):
            with inside("methods", label):
                _check_method_against_data(recipes[label], outline)
    for index, table in enumerate(config.tables):
        offered = set.union(*(outlines[name].offers for name in table.scenarios or outlines))
        for position, name in enumerate(table.metrics):
            metric = config.describe(name)
            if metric and metric.needs and metric.needs not in offered:
                raise SettingError(
                    ("tables", index, "metrics", position), f'"{name}" needs {_LACKS[metric.needs]}.'
                )
