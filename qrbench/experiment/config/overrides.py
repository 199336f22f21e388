"""`--set KEY=VALUE`: changing a config from the command line."""

import contextlib
import copy
import warnings
from typing import Any

from qrbench.errors import InputError, option, worded
from qrbench.experiment.config.document import Document, Place, parse_document
from qrbench.experiment.config.grid import expanded
from qrbench.experiment.config.method_grid import MethodGrid
from qrbench.experiment.config.schema import Claim, Config, KnownDifference


def apply_override(document: Document, assignment: str) -> None:
    """KEY is a dotted path. A `*` in it stands for every entry that already has the rest of the path.

    A `*` may match nothing, since one command can run several configs. It then says so.
    """
    origin = worded(option("overrides", [assignment]), f"--set {assignment}")
    targets = _targets(document.data, (), assignment, create=True)
    has_wildcard = "*." in assignment and "=" in assignment
    if not targets and not has_wildcard:
        raise InputError(f"{origin}: expected KEY=VALUE with a key in the config, as in data.train=200.")
    if not targets:
        warnings.warn(f"{origin} changes nothing in {document.label}.", stacklevel=2)
    for parent, place, text in targets:
        parent[place[-1]] = parse_document(text, origin).data
        document.mark(place, origin)


def names_before(data: dict[str, Any]) -> tuple[set[str], set[str]]:
    """The labels of a config's methods and the names of its scenarios, before any `--set`."""
    methods = _keys_of(data.get("methods"))
    scenarios = _keys_of(data.get("scenarios"))
    with contextlib.suppress(InputError):
        only = {key: data[key] for key in ("methods", "data", "scenarios", "grid") if key in data}
        config = Config.parse(copy.deepcopy(only))
        config = MethodGrid(config).config
        methods |= set(config.methods)
        scenarios |= set(expanded(config).scenario_names)
    return methods, scenarios


def _keys_of(section: Any) -> set[str]:
    return set(section) if isinstance(section, dict) else set()


def without_lapsed(config: Config, before: tuple[set[str], set[str]]) -> Config:
    """Claims and known differences go with the methods and scenarios that `--set` has taken away.

    One with a name that was never there stays, to be refused as a mistake.
    """
    methods_before, scenarios_before = before

    def stands(methods: list[str], scenarios: list[str] | None) -> bool:
        missing_methods = set(methods) - set(config.methods)
        missing_scenarios = set(scenarios or ()) - set(config.scenario_names)
        if not (missing_methods or missing_scenarios):
            return True
        were_there = missing_methods <= methods_before and missing_scenarios <= scenarios_before
        return not were_there

    def labels(claim: Claim) -> list[str]:
        rivals = claim.than if isinstance(claim.than, list) else []
        return claim.methods + rivals

    def trimmed(entry: KnownDifference) -> KnownDifference:
        cells = entry.cells
        if cells:
            cells = [cell for cell in cells if stands([cell.method], [cell.scenario])]
        return entry.model_copy(update={"cells": cells})

    claims = [claim for claim in config.claims if stands(labels(claim), claim.scenarios)]
    differences = [entry for entry in map(trimmed, config.known_differences) if entry.cells != []]
    return config.model_copy(update={"claims": claims, "known_differences": differences})


def _targets(node: Any, place: Place, rest: str, create: bool) -> list[tuple[Any, Place, str]]:
    """Each container that `rest` leads to, with the place to set in it and the text of the value."""
    if not isinstance(node, (dict, list)) or "=" not in rest:
        return []
    keys = list(node) if isinstance(node, dict) else list(range(len(node)))
    if rest.startswith("*."):
        targets = []
        for key in keys:
            targets += _targets(node[key], (*place, key), rest.removeprefix("*."), create=False)
        return targets
    # Labels may hold dots and equals signs, so the keys that exist are tried first, the longest first.
    known = []
    for key in keys:
        for text in (str(key), f'"{key}"'):
            if rest.startswith((f"{text}.", f"{text}=")):
                known.append((key, text))
    if known:
        key, text = max(known, key=lambda pair: len(pair[1]))
    elif create and isinstance(node, dict):
        text = rest.split("=")[0].split(".")[0]
        key = text
        node[key] = {}
    else:
        return []
    separator = rest[len(text)]
    rest = rest[len(text) + 1 :]
    if separator == "=":
        return [(node, (*place, key), rest)]
    return _targets(node[key], (*place, key), rest, create)
