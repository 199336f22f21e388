"""From a config's `data` section to the source of its draws."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from qrbench.data.draws import Source
from qrbench.data.equations.source import Equations
from qrbench.data.generated import Generated
from qrbench.data.observed import DatasetSpec, FileSpec, Observed, RdatasetSpec
from qrbench.data.simulations import SIMULATIONS
from qrbench.errors import InputError, SettingError, blaming, speaking, suggest
from qrbench.system.usercode import UserCode, is_r_script, is_reference

MODELS: dict[str, Any] = {"equations": Equations, **SIMULATIONS}
KINDS = ("model", "dataset", "rdataset", "file")
_SPECS: dict[str, Any] = {"dataset": DatasetSpec, "rdataset": RdatasetSpec, "file": FileSpec}
_NO_EFFECT_ON_ROWS = {
    "train",
    "validation",
    "folds",
    "window",
    "gap",
    "standardise",
    "standardise_response",
    "squares",
}


def open_source(
    section: dict[str, Any],
    folder: Path = Path(),
    read: dict[str, Any] | None = None,
    mentions: Sequence[str] = (),
) -> Source:
    """Check a `data` section and load its data.

    Paths in the section are relative to `folder`. Sections that are given one dict as `read` share their rows.
    Real data also loads any other column whose name occurs in the `mentions`, or all if one of those is EVERY_COLUMN.
    """
    if sum(kind in section for kind in KINDS) != 1:
        raise SettingError((), f"needs exactly one of these keys: {', '.join(KINDS)}.")
    for kind, spec in _SPECS.items():
        if kind in section:
            return _observed(spec.parse(section), folder, {} if read is None else read, mentions)
    name = section["model"]
    if is_reference(name):
        with blaming("model"):
            if is_r_script(name.rpartition(":")[0]):
                raise InputError("A generator must be in Python. Most designs can be written as equations.")
            code = UserCode.find(name, folder)
        return Generated.parse(code, section)
    if not isinstance(name, str) or name not in MODELS:
        raise SettingError(("model",), f'"{name}" is unknown. {suggest(name, MODELS)}')
    return MODELS[name].parse(section)


def _observed(
    spec: DatasetSpec | RdatasetSpec | FileSpec, folder: Path, read: dict[str, Any], mentions: Sequence[str]
) -> Observed:
    key = spec.model_dump_json(exclude=_NO_EFFECT_ON_ROWS)
    if key not in read:
        with speaking("config"):
            if isinstance(spec, FileSpec):
                read[key] = Observed.of_file(spec, folder, mentions)
            elif isinstance(spec, DatasetSpec):
                read[key] = Observed.of_dataset(spec, mentions)
            else:
                read[key] = Observed.of_rdataset(spec, mentions)
    return replace(read[key], spec=spec)
