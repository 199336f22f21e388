"""The tables of `--compare`: ours beside the published values, and the count of verdicts."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import groupby

from qrbench.display.table import Entry, Table
from qrbench.experiment.storage.store import Run
from qrbench.report.papers.published import PAPERS, Published, published_cells
from qrbench.report.papers.verdicts import VERDICTS, Comparison
from qrbench.report.tables.caveats import caveats
from qrbench.report.tables.layout import cell_text
from qrbench.report.tables.numbers import Style


def comparison_tables(run: Run, comparisons: list[Comparison], spread: str | None = None) -> list[Table]:
    """One for each of the paper's tables. Brackets hold what the paper's do, or else `spread`."""
    by_table = groupby(comparisons, lambda comparison: comparison.published.table)
    return [_table(run, list(group), spread) for _, group in by_table]


def _table(run: Run, comparisons: list[Comparison], spread: str | None) -> Table:
    keys = [comparison.published.key for comparison in comparisons]
    first = comparisons[0].published
    spread = spread or ("se" if any(each.published.spread_kind == "se" for each in comparisons) else "sd")
    reasons = list(dict.fromkeys(filter(None, map(_remark, comparisons))))
    metrics = list(dict.fromkeys(key.metric for key in keys))
    blocks = []
    for scenario in dict.fromkeys(key.scenario for key in keys):
        for metric in metrics:
            block: list[list[Entry]] = []
            for comparison, key in sorted(zip(comparisons, keys, strict=True), key=lambda pair: pair[1].tau):
                if (key.scenario, key.metric) == (scenario, metric):
                    block.append(_row(comparison, spread, reasons, first_of_block=not block))
            blocks.append(block)
    skip = 0 if run.config.scenarios else 1
    fits = run.records[run.records["method"].isin({key.method for key in keys})]
    return Table(
        title=f"{PAPERS[first.paper]}, Table {first.table}",
        header=["Scenario", "Metric", "τ", "Method", "Ours", "Published", "Within", "Verdict"][skip:],
        stubs=4 - skip,
        blocks=[[row[skip:] for row in block] for block in blocks if block],
        legend=("Means." if spread == "none" else f"Mean ({spread}).")
        + " Within: the tolerance of a match. A loose one is over 10% off.",
        notes=[*caveats(fits), *(f"[{number}] {reason}" for number, reason in enumerate(reasons, 1))],
    )


def _remark(comparison: Comparison) -> str:
    reading = comparison.reading
    return (
        f"This match rests on {reading}, a reading that was taken from this table."
        if reading
        else comparison.reason
    )


def _row(comparison: Comparison, spread: str, reasons: list[str], first_of_block: bool) -> list[Entry]:
    published = comparison.published
    key = comparison.published.key
    decimals = None if key.metric == "seconds" else len(published.mean.partition(".")[2]) or 2
    style = Style(Style.suiting(key.metric, []).heading, decimals)
    theirs = published.mean
    if published.spread and spread == published.spread_kind:
        theirs += f" ({published.spread})"
    elif published.spread and spread != "none":
        sd = published.sd(comparison.paper_reps)
        theirs = style.write(published.value, sd / comparison.paper_reps**0.5 if spread == "se" else sd)
    note = ", loose" * comparison.is_loose + (
        f" [{reasons.index(remark) + 1}]" if (remark := _remark(comparison)) else ""
    )
    texts = [key.scenario * first_of_block, style.heading * first_of_block, f"{key.tau:g}", key.method]
    texts += [
        cell_text(comparison.cell, style, spread),
        theirs,
        "" if math.isnan(comparison.tolerance) else f"±{style.write(comparison.tolerance)}",
    ]
    return [*map(Entry, texts), Entry(comparison.verdict + note, comparison.verdict)]


def counts_by_paper(comparisons: Sequence[Comparison]) -> Table:
    return _counts("Verdicts", "Paper", comparisons, lambda cell: PAPERS[cell.paper])


def counts_by_experiment(comparisons: Sequence[Comparison]) -> Table:
    return _counts("Verdicts by experiment", "Experiment", comparisons, lambda cell: cell.experiment)


def _counts(
    title: str, subject: str, comparisons: Sequence[Comparison], group: Callable[[Published], str]
) -> Table:
    counts = Counter((group(comparison.published), comparison.verdict) for comparison in comparisons)
    totals = Counter(map(group, published_cells()))
    loose = Counter(group(each.published) for each in comparisons if each.is_loose)
    read_off = Counter(group(each.published) for each in comparisons if each.reading)
    rows = {
        name: [*(counts[name, verdict] for verdict in VERDICTS), total, loose[name], read_off[name]]
        for name, total in totals.items()
    }
    rows = {name: row for name, row in rows.items() if any(row[: len(VERDICTS)])}
    blocks = [rows, {"All": [*map(sum, zip(*rows.values(), strict=True))]}][: 1 + (len(rows) > 1)]
    return Table(
        title=title,
        header=[subject, *(verdict.capitalize() for verdict in VERDICTS), "Cells", "Loose", "Read off"],
        stubs=1,
        blocks=[
            [[Entry(name), *(Entry(str(count)) for count in row)] for name, row in block.items()]
            for block in blocks
        ],
        legend="Match: within three standard errors. Near: not a match, but within 10%. Differs: neither.",
        notes=[
            "Of the matches, the loose are over 10% off, and those read off rest on a reading of their own table."
        ],
    )
