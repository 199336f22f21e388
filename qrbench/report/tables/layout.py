"""Laying cells out as a config's tables."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import cache, partial
from typing import Any

from qrbench.display.latex import joined, with_subscript
from qrbench.display.table import Entry, Table, WithLatex
from qrbench.errors import listing, plural
from qrbench.experiment.config.grid import Point, factors_of, label_of
from qrbench.experiment.config.schema import TableSpec
from qrbench.experiment.config.wording import Wording
from qrbench.experiment.storage.store import Run
from qrbench.report.tables.caveats import INCOMPLETE, UNCONVERGED, caveats
from qrbench.report.tables.cells import POOLED, Cell, Key, cells_of
from qrbench.report.tables.marks import FEWEST_REPS, rank, rivalries
from qrbench.report.tables.numbers import Style

# The fields that run down a table, and last the one that runs across it.
_LAYOUTS = {
    "across": ["scenario", "metric", "tau", "method"],
    "down": ["scenario", "tau", "method", "metric"],
}
# The metrics that are in the units of the response.
_IN_UNITS = ("check_loss", "objective", "interval_width", "interval_score", "ci_length", "crps")
# The fields whose values can head a column without the field's name.
_SELF_EVIDENT = ("scenario", "method", "metric")

_SPREADS = {"sd": " (sd)", "se": " (se)", "iqr": " (interquartile range)", "none": ""}

Labels = dict[str, dict[Any, str]]  # for each field, the text of each of its values, in the table's order


def tables_of(run: Run, spread: str | None = None, with_advice: bool = True) -> list[Table]:
    """The config's tables that have anything to show. `spread` overrides what their brackets hold.

    Without advice, the notes have only what a reader of a paper needs.
    """
    specs = [spec.model_copy(update={"spread": spread or spec.spread}) for spec in run.config.tables]
    cells = cache(partial(cells_of, run))
    tables = []
    for number, spec in enumerate(specs, 1):
        table = _table(run, spec, cells(spec.rep, spec.pool_taus), with_advice)
        if table.blocks:
            tables.append(replace(table, label=spec.label or usual_label(run, str(number))))
    return tables


def usual_label(run: Run, ending: str) -> str:
    """A label for LaTeX, of a table that has none of its own."""
    name = re.sub(r"[^A-Za-z0-9_-]+", "-", run.name)
    return f"tab:{name}-{ending}"


def _table(run: Run, spec: TableSpec, cells: dict[Key, Cell], with_advice: bool) -> Table:
    all_points = factors_of(run.config)
    scenarios = {name: all_points[name] for name in spec.scenarios or all_points}
    methods = [label for label in spec.methods or run.config.methods if label in run.config.methods]
    shown = {
        key: cell
        for key, cell in cells.items()
        if key.scenario in scenarios and key.method in methods and key.metric in spec.metrics
    }
    statistics = {name: _statistic(run, spec, name) for name in spec.metrics}
    styles = {}
    for name in spec.metrics:
        centres = [cell.centre(statistics[name]) for key, cell in shown.items() if key.metric == name]
        styles[name] = Style.suiting(name, centres, run.config.describe(name))
        digits = spec.digits.get(name) if isinstance(spec.digits, dict) else spec.digits
        if digits is not None:
            styles[name] = replace(styles[name], decimals=digits)
    taus = sorted({key.tau for key in shown})
    labels = _labels(run, spec, scenarios=scenarios, taus=taus, methods=methods, styles=styles)

    down, across = _fields(spec, list(run.config.grid))
    # A scenario or metric that is the same on every row goes in the legend, not in a column.
    constant = [field for field in down if field in ("scenario", "metric") and len(labels[field]) == 1]
    down = [field for field in down if field not in constant]

    records = run.records[run.records["scenario"].isin(list(scenarios)) & run.records["method"].isin(methods)]
    if spec.rep is not None:
        records = records[records["rep"] == spec.rep]
    reps = records["rep"].nunique()
    marks = rank(shown, cells, statistics) if reps >= FEWEST_REPS else {}

    point_labels = {}
    for name, point in scenarios.items():
        point_labels[name] = {field: label_of(value) for field, value in point.items()}
    entries = []
    for key, cell in shown.items():
        fields = key._asdict() | point_labels[key.scenario]
        statistic = statistics[key.metric]
        spread = "se" if statistic != spec.statistic and spec.spread == "iqr" else spec.spread
        text = cell_text(cell, styles[key.metric], spread, statistic)
        entries.append((fields, Entry(text, marks.get(key, ""))))
    columns, blocks = _arrange(entries, labels, down, across)
    names = {field: _name(field, spec) for field in labels}
    levels = [[_heading(field, names[field], text) for field, text in column.items()] for column in columns]
    header = [names[field] for field in down] + [", ".join(parts) for parts in levels]

    legend = _legend(spec, reps) + _of_medians(spec, statistics, labels)
    if with_advice and reps < FEWEST_REPS and rivalries(shown):
        legend += f" Too few to tell methods apart, so none is marked: that takes {FEWEST_REPS}."
    if marks and any(cell.failed for cell in shown.values()):
        legend += " Marks compare methods on the draws that both have."
    legend += _units(run, spec, list(scenarios))
    notes = [*caveats(records, "coverage" in spec.metrics, with_advice), *map(as_table_text, spec.notes)]
    table = Table(
        title=as_table_text(spec.title),
        header=header,
        levels=levels,
        stubs=len(down),
        blocks=blocks,
        legend=joined([*_subject(constant, names, labels), legend]),
        notes=notes,
    )
    if set(statistics.values()) == {"median"}:
        return replace(table, tie_tests="paired sign test")
    if spec.statistic == "median":
        return replace(table, tie_tests="paired sign test, and for a mean a t test too")
    return table


def _statistic(run: Run, spec: TableSpec, name: str) -> str:
    """A rate stays a mean in a table of medians, since the median of zeros and ones is one or the other."""
    metric = run.config.describe(name)
    return "mean" if metric and metric.is_rate else spec.statistic


def _of_medians(spec: TableSpec, statistics: dict[str, str], labels: Labels) -> str:
    """What a legend must add if the table has medians."""
    if spec.statistic != "median":
        return ""
    sentences = ""
    for name, statistic in statistics.items():
        heading = labels["metric"][name]
        if statistic == "mean":
            spread = " (se)" if spec.spread == "iqr" else ""
            sentences += f" {heading} is a rate, so it is a mean{spread}."
        elif name.startswith("rmse_"):
            sentences += f" {heading} is here the median absolute error."
    return sentences


def _labels(
    run: Run,
    spec: TableSpec,
    scenarios: dict[str, Point],
    taus: list[float],
    methods: list[str],
    styles: dict[str, Style],
) -> Labels:
    """The text of each value of each field. The table's `headings` replace the usual ones."""

    def headed(names: Iterable[str]) -> dict[Any, str]:
        return {name: as_table_text(spec.headings.get(name, name)) for name in names}

    labels = {"scenario": headed(str(point["scenario"]) for point in scenarios.values())}
    for factor, values in run.config.grid.items():
        labels[factor] = headed(map(label_of, values))
    labels["tau"] = {tau: "all" if tau == POOLED else f"{tau:g}" for tau in taus}
    labels["method"] = headed(methods)
    labels["metric"] = {
        name: as_table_text(spec.headings.get(name, with_subscript(styles[name].heading)))
        for name in spec.metrics
    }
    return labels


def _fields(spec: TableSpec, factors: list[str]) -> tuple[list[str], list[str]]:
    """What runs down a table, and what across it. Whatever it does not place runs down, before its `rows`."""
    _, *usual = _LAYOUTS[spec.layout]
    rows = spec.rows or []
    across = spec.columns
    if not across:
        free = [field for field in usual if field not in rows]
        across = free[-1:]
    unplaced = [field for field in ["scenario", *factors, *usual] if field not in rows + across]
    return unplaced + rows, across


def _arrange(
    entries: list[tuple[dict[str, Any], Entry]],
    labels: Labels,
    down: list[str],
    across: list[str],
) -> tuple[list[dict[str, str]], list[list[list[Entry]]]]:
    """Place each entry by its fields, in the order of their labels. Return each column's labels, and the blocks."""
    places = {}
    texts = {}
    for field, text_of in labels.items():
        places[field] = {value: at for at, value in enumerate(text_of)}
        texts[field] = list(text_of.values())
    grid: dict[tuple, dict[tuple, Entry]] = defaultdict(dict)
    for fields, entry in entries:
        row = tuple(places[field][fields[field]] for field in down)
        column = tuple(places[field][fields[field]] for field in across)
        grid[row][column] = entry
    columns = sorted({column for by_column in grid.values() for column in by_column})
    blocks: dict[tuple, list[list[Entry]]] = defaultdict(list)
    for row in sorted(grid):
        block = blocks[row[:-1]]
        stubs = [texts[field][at] for field, at in zip(down, row, strict=True)]
        if block:  # Only a block's first row has the labels that its rows share.
            stubs = [""] * (len(down) - 1) + stubs[-1:]
        numbers = [grid[row].get(column, Entry("")) for column in columns]
        block.append([*map(Entry, stubs), *numbers])

    of_columns = [
        {field: texts[field][at] for field, at in zip(across, column, strict=True)} for column in columns
    ]
    return of_columns, list(blocks.values())


def as_table_text(wording: Wording) -> str:
    return wording if isinstance(wording, str) else WithLatex.of(wording.text, wording.latex)


def _name(field: str, spec: TableSpec) -> str:
    """The heading of a field itself."""
    if field in spec.headings:
        return as_table_text(spec.headings[field])
    if field == "tau":
        return "τ"
    return field.capitalize() if field in _SELF_EVIDENT else field


def _heading(field: str, name: str, text: str) -> str:
    """The heading of the columns in which a field has one value."""
    return text if field in _SELF_EVIDENT else joined([name, " = ", text])


def _subject(constant: list[str], names: dict[str, str], labels: Labels) -> list[str]:
    """The opening of a legend in parts, which names the fields that are the same on every row."""
    parts = []
    for field in constant:
        for text in labels[field].values():
            if text:
                parts += [names[field], ": ", text, ". "]
    return parts


def _legend(spec: TableSpec, reps: int) -> str:
    if reps == 1 and not spec.pool_taus:
        return f"Replication {spec.rep or 0} alone."
    spread = _SPREADS[spec.spread]
    pooled = ", each averaged over τ" if spec.pool_taus else ""
    return f"{spec.statistic.capitalize()}{spread} of {reps} {plural(reps, 'replication')}{pooled}."


def _units(run: Run, spec: TableSpec, scenarios: list[str]) -> str:
    """What to say if the table has values in the units of a standardised response."""
    scaled = [name for name in scenarios if run.config.data_of(name).get("standardise_response")]
    has_units = any(name in _IN_UNITS or name.startswith(("coef_", "ci_length_")) for name in spec.metrics)
    if not (scaled and has_units):
        return ""
    where = f" in {listing(scaled, 3)}" if len(scaled) < len(scenarios) else ""
    unit_of = run.manifest.get("response_units", {})
    units = {f"{unit_of.get(name, 0):.3g}" for name in scaled}
    size = ""
    if len(units) == 1 and units != {"0"}:
        size = f": 1 is about {units.pop()} in its own"
    return (
        f" The response is standardised{where} (standardise_response), so values are not in its units{size}."
    )


def cell_text(cell: Cell, style: Style, spread: str, statistic: str = "mean") -> str:
    if not cell.reps:
        if cell.failed:
            return f"failed{INCOMPLETE}"
        if cell.skipped:
            return f"skipped{INCOMPLETE}"
        return "NA"
    text = style.write(cell.centre(statistic), cell.spread(spread, statistic))
    if cell.not_converged:
        text += UNCONVERGED
    if cell.failed or cell.skipped:
        text += INCOMPLETE
    return text
