"""Checks that span sections of a config: that names refer to something, and that the data can serve."""

from collections.abc import Collection, Mapping

from qrbench.data.draws import Outline
from qrbench.errors import SettingError, suggest
from qrbench.experiment.catalogue import METRICS, describe
from qrbench.experiment.config import Config
from qrbench.experiment.document import Place
from qrbench.methods.recipe import Recipe

_LACKS = {
    "test": "test rows. Set data.test",
    "quantile": "test rows with known true quantiles, as in a simulation. Use check_loss",
    "slopes": "known true slopes, as in a linear simulation. Use check_loss",
    "informative": "a simulation that knows which predictors matter. Use trimmed",
}


def check_references(config: Config) -> None:
    _check_names(("benchmark", "against"), config.benchmark.against, config.methods, "method label")
    _check_names(("benchmark", "targets"), list(config.benchmark.targets), config.scenario_names, "scenario")
    for name, scenario in config.scenarios.items():
        _check_names(("scenarios", name, "methods"), scenario.methods, config.methods, "method label")
    for index, table in enumerate(config.tables):
        _check_names(("tables", index, "methods"), table.methods, config.methods, "method label")
        _check_names(("tables", index, "scenarios"), table.scenarios, config.scenarios, "scenario")
        known = [*METRICS, *filter(describe, table.metrics)]
        _check_names(("tables", index, "metrics"), table.metrics, known, "metric")
        for position, name in enumerate(table.metrics):
            if name.startswith("selected_g") and int(name.removeprefix("selected_g")) > len(config.groups):
                problem = f'"{name}" needs that many lists under "groups", as in groups: [[1, 2], [3]].'
                raise SettingError(("tables", index, "metrics", position), problem)


def _check_names(place: Place, names: list[str] | None, known: Collection[str], kind: str) -> None:
    for index, name in enumerate(names or []):
        if name not in known:
            raise SettingError((*place, index), f'"{name}" is not a {kind}. {suggest(name, known)}')


def check_against_data(
    config: Config, recipes: Mapping[str, Recipe], outlines: Mapping[str, Outline]
) -> None:
    for scenario, outline in outlines.items():
        for label in config.methods_of(scenario):
            tuning, place = recipes[label].tuning, ("methods", label, "tune")
            if tuning and tuning.by == "validation" and "validation" not in outline.offers:
                raise SettingError(
                    (*place, "by"),
                    "is validation, but there are no such rows. Set data.validation, or use cv.",
                )
            if tuning and tuning.by == "cv" and tuning.folds > outline.train:
                raise SettingError(
                    (*place, "folds"), f"is {tuning.folds}, over the {outline.train} training rows."
                )
    for index, table in enumerate(config.tables):
        offered = set.union(*(outlines[name].offers for name in table.scenarios or outlines))
        for position, name in enumerate(table.metrics):
            metric = describe(name)
            if metric and metric.needs and metric.needs not in offered:
                raise SettingError(
                    ("tables", index, "metrics", position), f'"{name}" needs {_LACKS[metric.needs]}.'
                )
