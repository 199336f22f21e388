"""From a config's `data` section to the source of its draws."""

from typing import Any

from qrbench.data.draws import Source
from qrbench.data.models import MODELS
from qrbench.data.observed import Observed, ObservedSpec
from qrbench.errors import SettingError, suggest

KINDS = ("model", "dataset")


def open_source(section: dict[str, Any]) -> Source:
    kinds = [kind for kind in KINDS if kind in section]
    if len(kinds) != 1:
        raise SettingError((), f"needs exactly one of these keys: {', '.join(KINDS)}.")
    if kinds != ["model"]:
        return Observed.load(ObservedSpec.parse(section))
    name = section["model"]
    if not isinstance(name, str) or name not in MODELS:
        raise SettingError(("model",), f'"{name}" is unknown. {suggest(name, MODELS)}')
    return MODELS[name].parse(section)
