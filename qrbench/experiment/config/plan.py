"""A config, checked from end to end and with its data loaded: all that a run needs."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

from qrbench.data.draws import EVERY_COLUMN, Draw, Outline, Source, Streams
from qrbench.errors import InputError, SettingError, blaming, listing, named, suggest, worded
from qrbench.experiment.config.consistency import (
    cautions_on_errors,
    cautions_on_taus,
    check_against_data,
    check_figures,
    check_references,
)
from qrbench.experiment.config.document import Document, read_document
from qrbench.experiment.config.entries import Entry
from qrbench.experiment.config.grid import expanded
from qrbench.experiment.config.method_grid import MethodGrid
from qrbench.experiment.config.overrides import apply_override, names_before, without_lapsed
from qrbench.experiment.config.own_metrics import OwnMetric, declare_own_metrics
from qrbench.experiment.config.published import Removed, with_published_cells
from qrbench.experiment.config.scenarios import open_scenarios
from qrbench.experiment.config.schema import Config, TableSpec
from qrbench.experiment.config.shipped import locate, shipped_configs
from qrbench.experiment.config.trials import try_specifications
from qrbench.methods.recipe import Recipe
from qrbench.system.references import find_code
from qrbench.system.usercode import UserCode, is_reference
from qrbench.validation import inside


class Task(NamedTuple):
    """One replication of one scenario."""

    scenario: str
    rep: int


class Unit(NamedTuple):
    """One call of a method: a single τ, or all of them for a joint method or a metric across τ."""

    label: str
    taus: tuple[float, ...]


@dataclass(frozen=True)
class Plan:
    name: str
    config: Config
    sources: dict[str, Source]
    entries: dict[str, Entry]  # by each method's label
    metrics: list[OwnMetric] = field(default_factory=list)
    figure_sources: dict[int, Source] = field(default_factory=dict)  # of the figures with data of their own
    folder: Path = Path()  # that the config's paths are relative to
    abridged: bool = False  # it has fewer replications or methods than its file asks for
    overridden: Path | None = None  # the config file, if `--set` has changed it
    cautions: list[str] = field(default_factory=list)  # about the data
    response_units: dict[str, float] = field(default_factory=dict)  # of the scenarios that standardise it
    kept: dict[Task, frozenset[Unit]] = field(default_factory=dict)  # work whose records are there already

    @cached_property
    def recipes(self) -> dict[str, Recipe]:
        return {label: entry.request.recipe for label, entry in self.entries.items()}

    def tasks(self) -> list[Task]:
        """Replication by replication, so that a partial run covers every scenario."""
        return [Task(scenario, rep) for rep in range(self.config.reps) for scenario in self.sources]

    def units(self, scenario: str) -> list[Unit]:
        return units_of(self.config, self.recipes, scenario)

    def pending(self, task: Task) -> list[Unit]:
        return [unit for unit in self.units(task.scenario) if unit not in self.kept.get(task, ())]

    def streams(self, task: Task) -> Streams:
        return Streams(self.config.seed, task.scenario, task.rep)

    def draw(self, task: Task) -> Draw:
        return self.sources[task.scenario].draw(self.streams(task))

    def resolved(self) -> dict[str, Any]:
        """The config with every default written out. It is a valid config itself."""
        config = self.config.model_dump()
        config["methods"] = {label: entry.resolved() for label, entry in self.entries.items()}
        for metric in self.metrics:
            config["metrics"][metric.name]["metric"] = metric.code.label
        config["data"] = {} if self.config.scenarios else self.sources[""].resolved()
        for name, entry in self.config.scenarios.items():
            config["scenarios"][name] = self.sources[name].resolved() | {
                "taus": entry.taus,
                "methods": entry.methods,
            }
        return config

    def checksums(self) -> dict[str, str]:
        parts: list[Any] = [
            *self.sources.values(),
            *self.recipes.values(),
            *(each.code for each in self.metrics),
        ]
        return {name: sha for part in parts for name, sha in part.checksums().items()}


def units_of(config: Config, recipes: Mapping[str, Recipe], scenario: str) -> list[Unit]:
    taus = config.taus_of(scenario)
    units = []
    for label in config.methods_of(scenario):
        if label not in recipes:
            continue
        if config.scores_across_taus:
            units.append(Unit(label, tuple(taus)))
        else:
            units += [Unit(label, group) for group in recipes[label].groups(taus)]
    return units


def load_plan(
    config: str | Path,
    *,
    reps: int | None = None,
    seed: int | None = None,
    methods: Sequence[str] = (),
    overrides: Iterable[str] = (),
    added: Mapping[str, UserCode] | None = None,
    data_only: bool = False,
) -> Plan:
    """Read and check a config, with the caller's own methods `added`. A mistake names its file and line.

    A plan that is `data_only` is for drawing. Its config needs no methods, and only its data is checked.
    """
    path = locate(config)
    document = read_document(path)
    added = added or {}
    overrides = list(overrides)
    planned_reps = document.data.get("reps", Config.model_fields["reps"].default)
    for label, code in added.items():
        _add_method(document, label, code)
    names = names_before(document.data) if overrides else (set(), set())
    for assignment in overrides:
        apply_override(document, assignment)
    for key, value in (("reps", reps), ("seed", seed)):
        if value is not None:
            document.data[key] = value
            document.mark((key,), named(key))
    declare_own_metrics(document)
    if data_only:
        document.data.setdefault("methods", {"exact": "auto"})
    try:
        method_grid = MethodGrid(Config.parse(document.data))
        whole = without_lapsed(expanded(method_grid.config), names)
        if data_only:
            return _for_drawing(whole, path)
        removed = Removed(*names, any_tau=any("taus" in each.partition("=")[0] for each in overrides))
        folder = _folder_of(whole.published, path) if isinstance(whole.published, str) else path.parent
        whole = with_published_cells(whole, folder, removed)
        check_references(whole)
        chosen = _only(whole, method_grid.labels_for([*methods, *added]), path) if methods else whole
        added = {
            variant: code for label, code in added.items() for variant in method_grid.labels_for([label])
        }
        try:
            plan = _checked(chosen, path, added)
        except SettingError as error:
            raise method_grid.placed(error) from None
    except SettingError as error:
        raise document.blame(error) from None
    has_fewer_reps = isinstance(planned_reps, (int, float)) and whole.reps < planned_reps
    abridged = has_fewer_reps or len(plan.recipes) < len(whole.methods)
    return replace(plan, abridged=abridged, overridden=path if overrides else None)


def _for_drawing(config: Config, path: Path) -> Plan:
    """Real data also gets the columns that a method's entry or a `group` names."""
    sections = [
        config.data,
        *(entry.others for entry in (*config.scenarios.values(), *config.methods.values())),
    ]
    keys = ("formula", "weights", "cluster", "time", "group")
    mentions = [str(section[key]) for section in sections for key in keys if key in section]
    scenarios = open_scenarios(config, path.parent, mentions)
    cautions = _cautions(scenarios.outlines)
    return Plan(path.stem, config, scenarios.sources, entries={}, folder=path.parent, cautions=cautions)


def _checked(config: Config, path: Path, added: Mapping[str, UserCode]) -> Plan:
    find = cache(partial(_find_code, path))  # A grid's methods share their code.
    entries = {}
    for label, entry in config.methods.items():
        with inside("methods", label):
            code = added.get(label)
            if code is None and is_reference(entry.method):
                with blaming("method"):
                    code = find(entry.method)
            entries[label] = Entry.parse(
                entry, code, config, _folder_of(entry.method.rpartition(":")[0], path)
            )
    metrics = []
    for name, metric in config.metrics.items():
        with inside("metrics", name):
            metrics.append(OwnMetric.parse(name, metric.metric, find))
    recipes = {label: entry.request.recipe for label, entry in entries.items()}
    check_figures(config, entries)

    mentions = [text for entry in entries.values() for text in entry.specification.texts]
    if any(recipe.asks_for_data for recipe in recipes.values()):
        mentions.append(EVERY_COLUMN)
    scenarios = open_scenarios(config, path.parent, mentions)
    outlines = scenarios.outlines
    check_against_data(config, recipes, outlines)
    try_specifications(config, entries, scenarios.sources, outlines)
    if not config.tables:
        with_errors = [label for label, entry in entries.items() if entry.asks_for_intervals]
        config = config.model_copy(update={"tables": _usual_tables(config, outlines, with_errors)})
    return Plan(
        name=path.stem,
        config=config,
        sources=scenarios.sources,
        entries=entries,
        metrics=metrics,
        figure_sources=scenarios.figure_sources,
        folder=path.parent,
        cautions=_cautions(outlines) + cautions_on_taus(config) + cautions_on_errors(entries),
        response_units={name: outline.unit for name, outline in outlines.items() if outline.unit},
    )


def _find_code(config: Path, reference: str) -> UserCode:
    return find_code(reference, _folder_of(reference.rpartition(":")[0], config))


def _folder_of(file: str, config: Path) -> Path:
    """Look beside the config. A shipped config has nothing of a user's there, so the working folder comes next."""
    is_shipped = config.resolve() in shipped_configs().values()
    is_beside = (config.parent / file).is_file()
    return Path() if is_shipped and not is_beside else config.parent


def _cautions(outlines: Mapping[str, Outline]) -> list[str]:
    """Each once, with its scenarios unless it holds for all."""
    scenarios_of = defaultdict(list)
    for name, outline in outlines.items():
        for caution in outline.cautions:
            scenarios_of[caution].append(name)
    cautions = []
    for caution, names in scenarios_of.items():
        where = "" if len(names) == len(outlines) else f"In {listing(names, 4)}: "
        cautions.append(where + caution)
    return cautions


def _usual_tables(config: Config, outlines: Mapping[str, Outline], with_errors: list[str]) -> list[TableSpec]:
    offered = set.intersection(*(outline.offers for outline in outlines.values()))
    wanted = {"mad": "quantile", "check_loss": "test", "coverage": "test"}
    metrics = [name for name, need in wanted.items() if need in offered] or ["objective"]
    tables = [TableSpec(metrics=[*metrics, *config.metrics, "seconds"])]
    if with_errors:
        of_intervals = ["ci_coverage", "ci_length", "bias", "rmse"] if "slopes" in offered else ["ci_length"]
        tables.append(TableSpec(metrics=of_intervals, methods=with_errors, spread="se"))
    return tables


def _add_method(document: Document, label: str, code: UserCode) -> None:
    """Add the caller's own method to the config.

    It takes the options of the config's entry with that label, if there is one.
    """
    entries = document.data.setdefault("methods", {})
    if isinstance(entries, dict):
        options = entries.get(label)
        if not isinstance(options, dict):
            options = {}
        entries[label] = options | {"method": code.label}
        document.mark(("methods", label, "method"), "the argument methods")
    for table in document.data.get("tables") or ():
        if (
            isinstance(table, dict)
            and isinstance(table.get("methods"), list)
            and label not in table["methods"]
        ):
            table["methods"].append(label)


def _only(config: Config, labels: Sequence[str], path: Path) -> Config:
    """The config with these of its methods alone."""
    for label in labels:
        if label not in config.methods:
            raise InputError(
                f'{worded("methods", "--method")}: {path} has no method labelled "{label}". '
                + suggest(label, config.methods)
            )
    kept = {label: entry for label, entry in config.methods.items() if label in labels}
    return config.model_copy(update={"methods": kept})
