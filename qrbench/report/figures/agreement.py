"""Ours against the published values."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from qrbench.display.charts import GREY, Chart, grid, legend, logarithmic
from qrbench.experiment.storage.store import Run
from qrbench.report.figures.palette import Palette
from qrbench.report.papers.published import PAPERS
from qrbench.report.papers.verdicts import DIFFERS, MATCH, NEAR, NEAR_SHARE, NOT_COMPARABLE, Comparison
from qrbench.report.tables.numbers import Style

_VERDICT_LOOKS: dict[str, dict[str, Any]] = {
    MATCH: {"color": "#222222", "marker": "o", "markersize": 3},
    NEAR: {"color": "#888888", "marker": "s", "markersize": 4, "markerfacecolor": "none"},
    DIFFERS: {"color": "#BB0022", "marker": "x", "markersize": 5},
}
_MOST_PANELS = 3  # in one row
_BAND = f"On the line they agree, and the band is ±{NEAR_SHARE:.0%}."


def overall(comparisons: Sequence[Comparison]) -> Iterator[Chart]:
    shown = [each for each in _comparable(comparisons) if each.published.value > 0 and each.cell.mean > 0]
    sources = [each.published.source for each in shown]
    papers = [paper for paper in dict.fromkeys([*PAPERS.values(), *sources]) if paper in sources]
    if not papers:
        return
    columns = min(len(papers), _MOST_PANELS)
    figure, axes = grid(math.ceil(len(papers) / columns), columns, 2.9)
    for spare in axes.flat[len(papers) :]:
        spare.remove()
    for paper, panel in zip(papers, axes.flat, strict=False):
        cells = [each for each in shown if each.published.source == paper]
        for verdict, look in _VERDICT_LOOKS.items():
            _scatter(panel, [each for each in cells if each.verdict == verdict], look)
        logarithmic(panel, "xy")
        _diagonal(panel, paper)
    legend(figure, _VERDICT_LOOKS)
    yield Chart(
        "published", f"Ours against published, for every comparable cell that is not zero. {_BAND}", figure
    )


def by_method(run: Run, comparisons: Sequence[Comparison], palette: Palette) -> Iterator[Chart]:
    shown = _comparable(comparisons)
    metrics = list(dict.fromkeys(each.published.key.metric for each in shown))
    if not metrics:
        return
    looks = {each.published.key.method: palette.look(run, each.published.key.method) for each in shown}
    columns = min(len(metrics), _MOST_PANELS)
    rows = math.ceil(len(metrics) / columns)
    height = 3.1 if columns < _MOST_PANELS else 2.7
    figure, axes = grid(rows, columns, height)
    for metric, panel in zip(metrics, axes.flat, strict=False):
        of_metric = [each for each in shown if each.published.key.metric == metric]
        for label, look in looks.items():
            cells = [each for each in of_metric if each.published.key.method == label]
            _scatter(panel, cells, look | {"markersize": 4.5, "alpha": 0.85})
        _diagonal(panel, Style.suiting(metric, []).heading)
    for spare in axes.flat[len(metrics) :]:
        spare.remove()
    legend(figure, looks)
    yield Chart("published", f"Ours against published. {_BAND}", figure)


def _comparable(comparisons: Sequence[Comparison]) -> list[Comparison]:
    return [each for each in comparisons if each.verdict != NOT_COMPARABLE]


def _scatter(axes: Any, comparisons: list[Comparison], look: dict[str, Any]) -> None:
    published = [each.published.value for each in comparisons]
    ours = [each.cell.mean for each in comparisons]
    axes.plot(published, ours, linestyle="none", **look)


def _diagonal(axes: Any, title: str) -> None:
    axes.update_datalim(axes.dataLim.get_points()[:, ::-1])  # so that both axes span all the points
    axes.autoscale_view()
    limits = [*axes.get_xlim(), *axes.get_ylim()]
    ends = np.array([min(limits), max(limits)])
    axes.fill_between(
        ends, ends * (1 - NEAR_SHARE), ends * (1 + NEAR_SHARE), color=GREY, alpha=0.15, linewidth=0
    )
    axes.plot(ends, ends, color=GREY, linewidth=0.8, zorder=1)
    axes.set(title=title, xlabel="Published", ylabel="Ours", xlim=ends, ylim=ends)
    # A full row of panels fills the width as it is, and making them square would clip their labels.
    if axes.get_gridspec().ncols < _MOST_PANELS:
        axes.set_box_aspect(1)
