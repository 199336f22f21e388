"""Telling methods apart in the report's figures."""

from collections.abc import Sequence
from typing import Any

from qrbench.display.charts import COLOURS, SPARE_COLOURS
from qrbench.experiment.storage.store import Run

# The colours for a run of one algorithm, chosen to be far apart.
_LABEL_COLOURS = [COLOURS[name] for name in ("auto", "interior", "gradient", "forest", "boost", "svm", "mm")]
_MARKERS = "osD^vP<X>ph*"


class Palette:
    """A colour for each algorithm, and a marker for each label of it, both the same in every run.

    A run of one algorithm alone has a colour for each label.
    """

    def __init__(self, runs: Sequence[Run]) -> None:
        self._colours = dict(COLOURS)
        self._variants: dict[tuple[str, str], int] = {}
        for run in runs:
            for label, entry in run.config.methods.items():
                spare = SPARE_COLOURS[(len(self._colours) - len(COLOURS)) % len(SPARE_COLOURS)]
                self._colours.setdefault(entry.method, spare)
                taken = sum(method == entry.method for method, _ in self._variants)
                self._variants.setdefault((entry.method, label), taken)

    def colour(self, run: Run, label: str) -> str:
        methods = run.config.methods
        if len(methods) > 1 and len({entry.method for entry in methods.values()}) == 1:
            return _LABEL_COLOURS[list(methods).index(label) % len(_LABEL_COLOURS)]
        return self._colours[methods[label].method]

    def look(self, run: Run, label: str) -> dict[str, Any]:
        colour = self.colour(run, label)
        variant = self._variants[run.config.methods[label].method, label]
        face = "white" if variant % 2 else colour
        return {"color": colour, "marker": _MARKERS[variant % len(_MARKERS)], "markerfacecolor": face}
