"""The keys of `grid` that vary a method's option, such as methods.lasso.l1. Each value gives a method of its own."""

from itertools import product
from typing import Any

from qrbench.errors import SettingError, suggest
from qrbench.experiment.config.grid import check_distinct, label_of, replaced_keys
from qrbench.experiment.config.schema import Config, MethodEntry
from qrbench.validation import inside

_PREFIX = "methods."
_MOST_METHODS = 1000


class MethodGrid:
    """`config` has the methods written out. `variants` has the labels that each varied method's label stands for."""

    def __init__(self, config: Config) -> None:
        self.variants: dict[str, list[str]] = {}
        self._origins: dict[str, tuple[str, dict[str, tuple[str, int]]]] = {}
        keys = [key for key in config.grid if key.startswith(_PREFIX)]
        options_of: dict[str, dict[str, str]] = {}
        for key in keys:
            label, option = _label_and_option(key, config)
            check_distinct(key, config.grid[key])
            options_of.setdefault(label, {})[option] = key
        methods: dict[str, MethodEntry] = {}
        for label, entry in config.methods.items():
            if label in options_of:
                methods |= self._variants_of(label, options_of[label], config)
            else:
                methods[label] = entry
        grid = {key: values for key, values in config.grid.items() if key not in keys}
        self.config = config
        if keys:
            self.config = self._with_references_written_out(
                config.model_copy(update={"methods": methods, "grid": grid})
            )

    def labels_for(self, labels: list[str]) -> list[str]:
        return [variant for label in labels for variant in self.variants.get(label, [label])]

    def placed(self, error: SettingError) -> SettingError:
        """A mistake in a method that the grid made, at the grid's value or at the entry that it came from."""
        if error.path[:1] != ("methods",) or len(error.path) < 2 or error.path[1] not in self._origins:
            return error
        label, places = self._origins[str(error.path[1])]
        inner = error.path[2:]
        for option, (key, index) in places.items():
            steps = tuple(option.split("."))
            if inner[: len(steps)] == steps:
                place = ("grid", key) if error.about_key else ("grid", key, index)
                return SettingError(place, error.problem, error.about_key)
        return SettingError(("methods", label, *inner), error.problem, error.about_key)

    def _variants_of(self, label: str, keys: dict[str, str], config: Config) -> dict[str, MethodEntry]:
        """A method for each combination of the values. `keys` has the grid's key for each of its options."""
        written = config.methods[label].model_dump(exclude_none=True)
        methods: dict[str, MethodEntry] = {}
        for indices in product(*(range(len(config.grid[key])) for key in keys.values())):
            places = {
                option: (key, index) for (option, key), index in zip(keys.items(), indices, strict=True)
            }
            point = {option: config.grid[key][index] for option, (key, index) in places.items()}
            name = ", ".join([label, *(f"{option}={label_of(value)}" for option, value in point.items())])
            if name in config.methods:
                raise SettingError(
                    ("methods", name), "has the label of a method that the grid makes. Rename it."
                )
            if len(methods) == _MOST_METHODS:
                raise SettingError(
                    ("grid",), f'makes over {_MOST_METHODS:,} methods of "{label}". Use fewer values.'
                )
            self._origins[name] = (label, places)
            try:
                with inside("methods", name):
                    methods[name] = MethodEntry.parse(written | replaced_keys(point, written))
            except SettingError as error:
                raise self.placed(error) from None
        self.variants[label] = list(methods)
        return methods

    def _with_references_written_out(self, config: Config) -> Config:
        """Wherever a list names a varied method, it names all of its variants."""

        def written_out(section: Any, *keys: str) -> Any:
            lists = {key: getattr(section, key) for key in keys if isinstance(getattr(section, key), list)}
            return section.model_copy(update={key: self.labels_for(labels) for key, labels in lists.items()})

        return config.model_copy(
            update={
                "scenarios": {
                    name: written_out(entry, "methods") for name, entry in config.scenarios.items()
                },
                "tables": [written_out(table, "methods") for table in config.tables],
                "figures": [written_out(figure, "methods") for figure in config.figures],
                "claims": [written_out(claim, "methods", "than") for claim in config.claims],
                "benchmark": written_out(config.benchmark, "against"),
            }
        )


def _label_and_option(key: str, config: Config) -> tuple[str, str]:
    """A label may hold dots, so the longest that fits is taken."""
    rest = key.removeprefix(_PREFIX)
    labels = [label for label in config.methods if rest.startswith(f"{label}.")]
    if labels:
        label = max(labels, key=len)
        return label, rest.removeprefix(f"{label}.")
    if rest in config.methods:
        raise SettingError(("grid", key), f"must name an option too, as in {key}.l1.")
    label = rest.rpartition(".")[0] or rest
    raise SettingError(
        ("grid", key), f'names "{label}", which is not a method label. {suggest(label, config.methods)}'
    )
