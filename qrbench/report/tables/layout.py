"""Laying cells out as a config's tables."""

from collections import defaultdict
from functools import cache, partial
from typing import Any

from qrbench.display.table import Entry, Table
from qrbench.errors import listing
from qrbench.experiment.config.grid import factors_of, label_of
from qrbench.experiment.config.schema import TableSpec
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
_IN_UNITS = ("check_loss", "objective", "interval_width", "interval_score", "ci_length")
_SELF_EVIDENT = ("scenario", "method", "metric")


def tables_of(run: Run, spread: str | None = None) -> list[Table]:
    """The config's tables that have anything to show. `spread` overrides what their brackets hold."""
    specs = [spec.model_copy(update={"spread": spread or spec.spread}) for spec in run.config.tables]
    cells = cache(partial(cells_of, run))
    built = [_table(run, spec, cells(spec.rep, spec.pool_taus)) for spec in specs]
    return [table for table in built if table.blocks]


def _table(run: Run, spec: TableSpec, cells: dict[Key, Cell]) -> Table:
    everywhere = factors_of(run.config)
    scenarios = {name: everywhere[name] for name in spec.scenarios or everywhere}
    methods = [label for label in spec.methods or run.config.methods if label in run.config.methods]
    shown = {
        key: cell
        for key, cell in cells.items()
        if key.scenario in scenarios and key.method in methods and key.metric in spec.metrics
    }
    styles = {
        name: Style.suiting(name, [cell.mean for key, cell in shown.items() if key.metric == name])
        for name in spec.metrics
    }
    labels: dict[str, dict[Any, str]] = {
        "scenario": {
            name: spec.headings.get(name, name)
            for name in (str(own["scenario"]) for own in scenarios.values())
        },
        **{
            factor: {name: spec.headings.get(name, name) for name in map(label_of, values)}
            for factor, values in run.config.grid.items()
        },
        "tau": {tau: "all" if tau == POOLED else f"{tau:g}" for tau in sorted({key.tau for key in shown})},
        "method": {name: spec.headings.get(name, name) for name in methods},
        "metric": {name: spec.headings.get(name, styles[name].heading) for name in spec.metrics},
    }
    down, across = _fields(spec, list(run.config.grid))
    # A scenario or metric that is the same on every row goes in the legend, not in a column.
    constant = [field for field in down if field in ("scenario", "metric") and len(labels[field]) == 1]
    down = [field for field in down if field not in constant]
    records = run.records[run.records["scenario"].isin(list(scenarios)) & run.records["method"].isin(methods)]
    records = records if spec.rep is None else records[records["rep"] == spec.rep]
    reps = records["rep"].nunique()
    marks = rank(shown, cells) if reps >= FEWEST_REPS else {}
    points = {
        name: {field: label_of(value) for field, value in own.items()} for name, own in scenarios.items()
    }
    entries = [
        (
            key._asdict() | points[key.scenario],
            Entry(cell_text(cell, styles[key.metric], spec.spread), marks.get(key, "")),
        )
        for key, cell in shown.items()
    ]
    header, blocks = _arrange(entries, labels, down, across)
    subject = "".join(
        f"{field.capitalize()}: {text}. " for field in constant for text in labels[field].values() if text
    )
    legend = subject + _legend(spec, reps)
    if reps < FEWEST_REPS and rivalries(shown):
        legend += f" Too few to tell methods apart, so none is marked: that takes {FEWEST_REPS}."
    legend += " Marks compare methods on the draws that both have." * bool(
        marks and any(cell.failed for cell in shown.values())
    )
    legend += _units(run, spec, list(scenarios))
    notes = [*caveats(records, "coverage" in spec.metrics), *spec.notes]
    return Table(spec.title, header, len(down), blocks, legend, notes)


def _fields(spec: TableSpec, factors: list[str]) -> tuple[list[str], list[str]]:
    """What runs down a table, and what across it. Whatever it does not place runs down, before its `rows`."""
    _, *usual = _LAYOUTS[spec.layout]
    rows = spec.rows or []
    across = spec.columns or [field for field in usual if field not in rows][-1:]
    return [field for field in ["scenario", *factors, *usual] if field not in rows + across] + rows, across


def _arrange(
    entries: list[tuple[dict[str, Any], Entry]],
    labels: dict[str, dict[Any, str]],
    down: list[str],
    across: list[str],
) -> tuple[list[str], list[list[list[Entry]]]]:
    """The header and blocks of a grid of entries, each placed by its fields, in the order of their labels."""
    places = {field: {value: at for at, value in enumerate(own)} for field, own in labels.items()}
    texts = {field: list(own.values()) for field, own in labels.items()}
    grid: dict[tuple, dict[tuple, Entry]] = defaultdict(dict)
    for fields, entry in entries:
        row, column = (tuple(places[field][fields[field]] for field in own) for own in (down, across))
        grid[row][column] = entry
    columns = sorted({column for own in grid.values() for column in own})
    blocks: dict[tuple, list[list[Entry]]] = defaultdict(list)
    for row in sorted(grid):
        block = blocks[row[:-1]]
        stubs = [texts[field][at] for field, at in zip(down, row, strict=True)]
        stubs = [""] * (len(down) - 1) + stubs[-1:] if block else stubs
        block.append([*map(Entry, stubs), *(grid[row].get(column, Entry("")) for column in columns)])

    def heading(field: str, at: int) -> str:
        return texts[field][at] if field in _SELF_EVIDENT else f"{_name(field)} = {texts[field][at]}"

    header = [*map(_name, down), *(", ".join(map(heading, across, column)) for column in columns)]
    return header, list(blocks.values())


def _name(field: str) -> str:
    return "τ" if field == "tau" else field.capitalize() if field in _SELF_EVIDENT else field


def _legend(spec: TableSpec, reps: int) -> str:
    if reps == 1 and not spec.pool_taus:
        return f"Replication {spec.rep or 0} alone."
    spread = "" if spec.spread == "none" else f" ({spec.spread})"
    return f"Mean{spread} of {reps} replication{'s' * (reps > 1)}{' and all τ' * spec.pool_taus}."


def _units(run: Run, spec: TableSpec, scenarios: list[str]) -> str:
    """What to say if the table has values in the units of a standardised response."""
    sections = {name: run.config.scenarios[name].others if name else run.config.data for name in scenarios}
    scaled = [name for name, data in sections.items() if data.get("standardise_response")]
    if not (scaled and any(name in _IN_UNITS or name.startswith("coef_") for name in spec.metrics)):
        return ""
    units = {f"{run.manifest.get('response_units', {}).get(name, 0):.3g}" for name in scaled}
    where = f" in {listing(scaled, 3)}" * (len(scaled) < len(scenarios))
    one = f": 1 is about {units.pop()} in its own" if len(units) == 1 and units != {"0"} else ""
    return (
        f" The response is standardised{where} (standardise_response), so values are not in its units{one}."
    )


def cell_text(cell: Cell, style: Style, spread: str) -> str:
    if not cell.reps:
        return f"failed{INCOMPLETE}" if cell.failed else f"skipped{INCOMPLETE}" if cell.skipped else "NA"
    text = style.write(cell.mean, {"sd": cell.sd, "se": cell.se}.get(spread))
    return text + UNCONVERGED * bool(cell.not_converged) + INCOMPLETE * bool(cell.failed or cell.skipped)
