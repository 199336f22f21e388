"""A user's own metric: a function `(y, predicted, tau)` of the test rows, named as `file.py:name`."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.data.draws import Draw
from qrbench.errors import InputError, SettingError, blaming
from qrbench.experiment.config.catalogue import describe
from qrbench.experiment.config.document import Document
from qrbench.solvers.fits import Fit
from qrbench.system.usercode import UserCode, is_reference, keywords_of

_TAKEN = {"scenario", "rep", "tau", "method", "status", "message", "grid_end", "draw_tau"}
_EXTRAS: dict[str, Callable[[Draw, Fit], Any]] = {
    "X": lambda draw, fit: draw.test and draw.test.X,
    "fit": lambda draw, fit: fit,
    "true_quantile": lambda draw, fit: draw.truth and draw.test and draw.truth.quantile(draw.test.X, fit.tau),
    "true_slopes": lambda draw, fit: draw.truth and draw.truth.slopes and draw.truth.slopes(fit.tau),
}


@dataclass(frozen=True)
class OwnMetric:
    name: str
    code: UserCode

    @classmethod
    def parse(cls, name: str, reference: str, find: Callable[[str], UserCode]) -> "OwnMetric":
        if not name.isidentifier() or describe(name) or name in _TAKEN:
            raise SettingError(
                (), "needs a name of letters, digits and _ that is not one of qrbench's own columns."
            )
        with blaming():
            code = find(reference)
        try:
            inspect.signature(code.load()).bind("y", "predicted", "tau", **dict.fromkeys(_asked(code)))
        except (TypeError, ValueError):
            raise SettingError(
                (), f"must take (y, predicted, tau), and may take {', '.join(_EXTRAS)} too."
            ) from None
        return cls(name, code)

    def of(self, fit: Fit, predicted: Array, draw: Draw) -> float:
        assert draw.test
        extras = {key: _EXTRAS[key](draw, fit) for key in _asked(self.code)}
        try:
            value = self.code.load()(draw.test.y.copy(), predicted.copy(), fit.tau, **extras)
        except Exception as error:
            raise InputError(f"the metric {self.name} raised {type(error).__name__}: {error}") from error
        value = value.item() if isinstance(value, (np.ndarray, np.generic)) and value.size == 1 else value
        if not (value is None or isinstance(value, Real)):
            raise InputError(f"the metric {self.name} returned {type(value).__name__}, not one number.")
        return math.nan if value is None else float(value)


def _asked(code: UserCode) -> list[str]:
    return [key for key in keywords_of(code.load(), 3) if key in _EXTRAS]


def declare_own_metrics(document: Document) -> None:
    """Put a metric that is given by its reference alone, in a list or a table, under its function's name."""
    data = document.data
    listed = data.get("metrics", {})
    tables = data.get("tables")
    declared = data["metrics"] = {} if isinstance(listed, list) and all(map(is_reference, listed)) else listed
    lists: list[tuple[Any, Any]] = [(("metrics",), listed)] + [
        (("tables", index, "metrics"), table.get("metrics"))
        for index, table in enumerate(tables if isinstance(tables, list) else ())
        if isinstance(table, dict)
    ]
    for place, names in lists if isinstance(declared, dict) else ():
        for index, reference in enumerate(names if isinstance(names, list) else ()):
            if is_reference(reference):
                name = names[index] = reference.rpartition(":")[2].rpartition(".")[2]
                entry = declared.setdefault(name, reference)
                if reference != (entry.get("metric") if isinstance(entry, dict) else entry):
                    problem = f'is a second metric called "{name}". Name each under the key "metrics".'
                    raise document.blame(SettingError((*place, index), problem))
                document.origins.setdefault(
                    ("metrics", name), document.origins.get((*place, index), "line 1")
                )
