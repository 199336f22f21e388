"""The tables of `--compare`: ours beside the published values, and the count of verdicts."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import groupby

from qrbench.display.latex import with_subscript
from qrbench.display.table import Entry, Table
from qrbench.experiment.storage.store import Run
from qrbench.report.papers.published import Published, all_published
from qrbench.report.papers.verdicts import VERDICTS, Comparison
from qrbench.report.tables.caveats import caveats
from qrbench.report.tables.layout import as_table_text, cell_text, usual_label
from qrbench.report.tables.numbers import Style


def comparison_tables(
    run: Run, comparisons: list[Comparison], spread: str | None = None, with_advice: bool = True
) -> list[Table]:
    """One for each of the paper's tables. Brackets hold what the paper's do, or else `spread`."""
    by_table = groupby(comparisons, lambda comparison: comparison.published.table)
    tables = [_table(run, list(group), spread, with_advice) for _, group in by_table]
    return [
        replace(table, label=usual_label(run, f"published-{number}"))
        for number, table in enumerate(tables, 1)
    ]


def _table(run: Run, comparisons: list[Comparison], spread: str | None, with_advice: bool) -> Table:
    keys = [comparison.published.key for comparison in comparisons]
    first = comparisons[0].published
    if not spread:
        kinds = {comparison.published.spread_kind for comparison in comparisons}
        spread = "se" if "se" in kinds else "sd"
    reasons = list(dict.fromkeys(filter(None, map(_remark, comparisons))))
    metrics = list(dict.fromkeys(key.metric for key in keys))
    by_tau = sorted(comparisons, key=lambda comparison: comparison.published.key.tau)
    headings = {}
    if first.is_users:  # so that the names are those of the user's other tables
        headings = {
            name: as_table_text(text) for table in run.config.tables for name, text in table.headings.items()
        }
    blocks = []
    for scenario in dict.fromkeys(key.scenario for key in keys):
        for metric in metrics:
            block: list[list[Entry]] = []
            for comparison in by_tau:
                key = comparison.published.key
                if (key.scenario, key.metric) == (scenario, metric):
                    block.append(_row(comparison, spread, reasons, headings, first_of_block=not block))
            blocks.append(block)
    skip = 0 if run.config.scenarios else 1  # A run without scenarios has no column for them.
    averages = "Means." if spread == "none" else f"Mean ({spread})."
    remarks = [f"[{number}] {reason}" for number, reason in enumerate(reasons, 1)]
    fits = run.records[run.records["method"].isin({key.method for key in keys})]
    return Table(
        title=first.title,
        header=["Scenario", "Metric", "τ", "Method", "Ours", "Published", "Within", "Verdict"][skip:],
        stubs=4 - skip,
        blocks=[[row[skip:] for row in block] for block in blocks if block],
        legend=f"{averages} Within: the tolerance of a match. A loose one is over 10% off.",
        notes=[*caveats(fits, with_advice=with_advice), *remarks],
    )


def _remark(comparison: Comparison) -> str:
    if comparison.reading:
        return f"This match rests on {comparison.reading}, a reading that was taken from this table."
    return comparison.reason


def _row(
    comparison: Comparison, spread: str, reasons: list[str], headings: dict[str, str], first_of_block: bool
) -> list[Entry]:
    published = comparison.published
    key = comparison.published.key
    decimals = None if key.metric == "seconds" else published.decimals
    if published.is_users and decimals is not None:
        decimals = max(decimals, 2)  # so that our mean and its tolerance show beside a whole number
    style = Style(Style.suiting(key.metric, []).heading, decimals)
    theirs = published.mean
    if published.spread and spread == published.spread_kind:
        theirs += f" ({published.spread})"
    elif published.spread and spread != "none":
        sd = published.sd(comparison.paper_reps)
        se = sd / comparison.paper_reps**0.5
        theirs = style.write(published.value, se if spread == "se" else sd)
    verdict = comparison.verdict
    if comparison.is_loose:
        verdict += ", loose"
    if remark := _remark(comparison):
        verdict += f" [{reasons.index(remark) + 1}]"
    within = "" if math.isnan(comparison.tolerance) else f"±{style.write(comparison.tolerance)}"
    block_labels = ["", ""]
    if first_of_block:
        scenario = headings.get(key.scenario, key.scenario)
        block_labels = [scenario, headings.get(key.metric, with_subscript(style.heading))]
    ours = cell_text(comparison.cell, style, spread)
    texts = [*block_labels, f"{key.tau:g}", headings.get(key.method, key.method), ours, theirs, within]
    return [*map(Entry, texts), Entry(verdict, mark=comparison.verdict)]


def counts_by_paper(comparisons: Sequence[Comparison], runs: Sequence[Run] = ()) -> Table:
    return _counts("Verdicts", "Paper", comparisons, all_published(runs), lambda cell: cell.source)


def counts_by_experiment(comparisons: Sequence[Comparison], runs: Sequence[Run] = ()) -> Table:
    return _counts(
        "Verdicts by experiment", "Experiment", comparisons, all_published(runs), lambda cell: cell.experiment
    )


def _count_row(name: str, counts: list[int]) -> list[Entry]:
    return [Entry(name), *(Entry(str(count)) for count in counts)]


def _counts(
    title: str,
    subject: str,
    comparisons: Sequence[Comparison],
    cells: Sequence[Published],
    group: Callable[[Published], str],
) -> Table:
    counts = Counter((group(comparison.published), comparison.verdict) for comparison in comparisons)
    totals = Counter(map(group, cells))
    loose = Counter(group(comparison.published) for comparison in comparisons if comparison.is_loose)
    read_off = Counter(group(comparison.published) for comparison in comparisons if comparison.reading)
    has_readings = not all(comparison.published.is_users for comparison in comparisons)
    rows = {}
    for name, total in totals.items():
        by_verdict = [counts[name, verdict] for verdict in VERDICTS]
        if any(by_verdict):
            rows[name] = [*by_verdict, total, loose[name]]
            if has_readings:
                rows[name].append(read_off[name])
    blocks = [[_count_row(name, row) for name, row in rows.items()]]
    if len(rows) > 1:
        sums = [sum(column) for column in zip(*rows.values(), strict=True)]
        blocks.append([_count_row("All", sums)])
    header = [subject, *(verdict.capitalize() for verdict in VERDICTS), "Cells", "Loose"]
    note = "Of the matches, the loose are over 10% off."
    if has_readings:
        header.append("Read off")
        note = "Of the matches, the loose are over 10% off, and those read off rest on a reading of their own table."
    return Table(
        title=title,
        header=header,
        stubs=1,
        blocks=blocks,
        legend="Match: within three standard errors. Near: not a match, but within 10%. Differs: neither.",
        notes=[note],
    )
