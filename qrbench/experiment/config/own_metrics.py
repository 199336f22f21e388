"""A user's own metric: a function `(y, predicted, tau)` of the test rows, named as `file.py:name`."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.matrices import as_dense
from qrbench.errors import InputError, SettingError, blaming
from qrbench.experiment.config.catalogue import is_reserved
from qrbench.experiment.config.document import Document, Place
from qrbench.methods.custom_fits import model_of
from qrbench.system.r.code import RCode
from qrbench.system.r.values import Kept
from qrbench.system.usercode import UserCode, is_reference

_TAKEN = {"scenario", "rep", "tau", "method", "status", "message", "grid_end", "draw_tau"}
# The further arguments that a metric may ask for by name. Each is None where the data or the method has no such thing.
_EXTRAS = ("X", "fit", "model", "slopes", "true_quantile", "true_slopes")


@dataclass(frozen=True)
class OwnMetric:
    name: str
    code: UserCode

    @classmethod
    def parse(cls, name: str, reference: str, find: Callable[[str], UserCode]) -> "OwnMetric":
        if not name.isidentifier() or is_reserved(name) or name in _TAKEN:
            raise SettingError(
                (), "needs a name of letters, digits and _ that is not one of qrbench's own columns."
            )
        with blaming():
            code = find(reference)
        if not _can_be_called(code):
            raise SettingError((), f"must take (y, predicted, tau), and may take {', '.join(_EXTRAS)} too.")
        return cls(name, code)

    def of(self, y: Array, predicted: Array, tau: float, offers: Mapping[str, Callable[[], Any]]) -> float:
        """`offers` has a function for each of the further arguments, so that only those asked for are worked out."""
        extras = {key: offers[key]() for key in _asked(self.code)}
        try:
            if isinstance(self.code, RCode):
                value = _call_in_r(self.code, [y, predicted, tau], extras)
            else:
                value = self.code.load()(y.copy(), predicted.copy(), tau, **extras)
        except Exception as error:
            raise InputError(f"the metric {self.name} raised {type(error).__name__}: {error}") from error
        if isinstance(value, (np.ndarray, np.generic)) and value.size == 1:
            value = value.item()
        if not (value is None or isinstance(value, Real)):
            raise InputError(f"the metric {self.name} returned {type(value).__name__}, not one number.")
        return math.nan if value is None else float(value)


def _asked(code: UserCode) -> list[str]:
    """A parameter `model` that has a value of its own keeps it, as it did before there was that argument."""
    asked = [key for key in code.signature.keywords(positional=3) if key in _EXTRAS]
    return [key for key in asked if key != "model" or key not in code.signature.preset]


def _can_be_called(code: UserCode) -> bool:
    if isinstance(code, RCode):
        return code.signature.has_room_for(3)
    try:
        inspect.signature(code.load()).bind("y", "predicted", "tau", **dict.fromkeys(_asked(code)))
    except (TypeError, ValueError):
        return False
    return True


def _call_in_r(code: RCode, leading: list[Any], extras: dict[str, Any]) -> Any:
    """R gets the object that an R method returned, or else a list of the fit's numbers."""
    for key in extras.keys() & {"fit", "model"}:
        fit = extras[key]
        model = model_of(fit)
        if isinstance(model, Kept):
            extras[key] = model
        else:
            extras[key] = {
                name: getattr(fit, name, None) for name in ("tau", "intercept", "coef", "objective")
            }
    if extras.get("X") is not None:
        extras["X"] = as_dense(extras["X"])
    seed = np.random.randint(2**31)  # A run has seeded the global stream.
    return code.call(leading, extras, seed).value


def declare_own_metrics(document: Document) -> None:
    """Put a metric that is given by its reference alone, in a list or a table, under its function's name."""
    data = document.data
    listed = data.get("metrics", {})
    declared = listed
    if isinstance(listed, list) and all(map(is_reference, listed)):
        declared = {}
    data["metrics"] = declared
    if not isinstance(declared, dict):  # The schema reports this mistake.
        return
    _declare(document, ("metrics",), listed)
    tables = data.get("tables")
    if isinstance(tables, list):
        for index, table in enumerate(tables):
            if isinstance(table, dict):
                _declare(document, ("tables", index, "metrics"), table.get("metrics"))


def _declare(document: Document, place: Place, names: Any) -> None:
    """Replace each reference in the list `names` by its function's name, and add it to the config's metrics."""
    if not isinstance(names, list):
        return
    for index, reference in enumerate(names):
        if not is_reference(reference):
            continue
        name = reference.rpartition(":")[2].rpartition(".")[2]
        names[index] = name
        entry = document.data["metrics"].setdefault(name, reference)
        declared_as = entry.get("metric") if isinstance(entry, dict) else entry
        if declared_as != reference:
            problem = f'is a second metric called "{name}". Name each under the key "metrics".'
            raise document.blame(SettingError((*place, index), problem))
        origin = document.origins.get((*place, index), "line 1")
        document.origins.setdefault(("metrics", name), origin)
