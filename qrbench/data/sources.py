"""From a config's `data` section to the source of its draws."""

from pathlib import Path
from typing import Any

from qrbench.data.draws import Source
from qrbench.data.generated import Generated
from qrbench.data.models import MODELS
from qrbench.data.observed import DatasetSpec, FileSpec, Observed
from qrbench.errors import SettingError, blaming, suggest
from qrbench.usercode import UserCode, is_reference

KINDS = ("model", "dataset", "file")


def open_source(section: dict[str, Any], folder: Path = Path()) -> Source:
    """Paths in the section are relative to `folder`."""
    if sum(kind in section for kind in KINDS) != 1:
        raise SettingError((), f"needs exactly one of these keys: {', '.join(KINDS)}.")
    if "dataset" in section:
        return Observed.of_dataset(DatasetSpec.parse(section))
    if "file" in section:
        return Observed.of_file(FileSpec.parse(section), folder)
    name = section["model"]
    if is_reference(name):
        with blaming("model"):
            code = UserCode.find(name, folder)
        return Generated.parse(code, section)
    if not isinstance(name, str) or name not in MODELS:
        raise SettingError(("model",), f'"{name}" is unknown. {suggest(name, MODELS)}')
    return MODELS[name].parse(section)
