"""The output of `qrbench claims`, in each format."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import pandas as pd

from qrbench.display import markdown
from qrbench.display.formats import WRITERS, as_csv, as_json
from qrbench.display.table import Entry, Table
from qrbench.report.claims.judging import VERDICTS, Judged

TIMINGS = "Timings of our implementations"
OF_OURS = "Times are of our implementations."
LEGEND = (
    "An effect is the mean difference as a share of the rival's value, with its 95% interval, from the shared draws. "
    "It is averaged over scenarios and τ. Of several pairs, the least favourable is shown."
)


def evidence(result: Judged) -> str:
    if math.isnan(result.effect.mean):
        return f"{result.run.name} has no values to test it on."
    metric = result.run.config.describe(result.claim.metric)
    form = "+z.1%" if result.theirs else "+z.2g"
    mean = format(result.effect.mean, form)
    lower = format(result.effect.lower, form)
    upper = format(result.effect.upper, form)
    interval = f"{lower} to {upper}"
    if math.isnan(result.effect.lower):
        interval = "too few replications for an interval"
    heading = metric.heading if metric else result.claim.metric
    sentences = [f"{result.run.name}, {heading}: {_pair(result)}, {mean} ({interval})."]
    if where := result.where():
        sentences.append(where)
    if result.lacking:
        sentences.append(
            f"It leaves out {result.lacking:.0%} of the draws, on which one of them has no value."
        )
    if result.is_of_time:
        sentences.append(OF_OURS)
    return " ".join(sentences)


def _pair(result: Judged) -> str:
    """The two methods that the effect compares, with their means if there is only one scenario."""
    scenarios = {scenario for scenario, _ in result.places}
    if len(scenarios) != 1:  # Means over several scenarios need not agree with the mean of their shares.
        return f"{result.method} against {result.rival}"
    text = f"{result.ours:.3g} for {result.method}, against {result.theirs:.3g}"
    if isinstance(result.claim.than, list):
        text += f" for {result.rival}"
    return text


def _subject(result: Judged) -> str:
    """A verdict on time is one on our code, and is not counted for or against the paper."""
    if not result.paper:
        return result.run.name
    return TIMINGS if result.is_of_time else result.paper


def source(result: Judged) -> str:
    section = result.claim.section
    if section[:1].isdigit():
        section = f"§{section}"
    if _subject(result) == TIMINGS:
        return f"{result.paper} {section}".strip()
    return section


def by_paper(judged: Sequence[Judged]) -> dict[str, list[Judged]]:
    """The claims of each paper, with those on time last."""
    groups: dict[str, list[Judged]] = {}
    for result in judged:
        groups.setdefault(_subject(result), []).append(result)
    if TIMINGS in groups:
        groups[TIMINGS] = groups.pop(TIMINGS)
    return groups


def counts(judged: Sequence[Judged]) -> Table:
    tallies = {}
    for paper, results in by_paper(judged).items():
        tallies[paper] = Counter(result.verdict for result in results)
    timings = tallies.pop(TIMINGS, None)
    blocks = []
    if tallies:
        blocks.append([_count_row(paper, tally) for paper, tally in tallies.items()])
    if len(tallies) > 1:
        blocks.append([_count_row("All", sum(tallies.values(), Counter[str]()))])
    if timings is not None:
        blocks.append([_count_row(TIMINGS, timings)])
    header = ["Paper", *(verdict.capitalize() for verdict in VERDICTS)]
    return Table(title="Claims", header=header, stubs=1, blocks=blocks, legend="", notes=[])


def _count_row(name: str, tally: Counter[str]) -> list[Entry]:
    return [Entry(name), *(Entry(str(tally[verdict])) for verdict in VERDICTS)]


def render_claims(judged: Sequence[Judged], form: str) -> str:
    if form not in WRITERS:
        rows = [_row(result) for result in judged]
        return as_json(rows) if form == "json" else as_csv(pd.DataFrame(rows))
    writer = WRITERS[form]
    parts = []
    for paper, results in by_paper(judged).items():
        parts.append(writer.heading(paper))
        if writer is markdown:
            parts.append(writer.table(_claims_table(results)))
        else:  # Sentences are too long for the columns of a text or LaTeX table.
            for result in results:
                statement = f"{result.verdict.upper()}: {result.claim.claim} {source(result)}"
                parts.append(writer.notes([statement, evidence(result)]))
    parts += [writer.table(counts(judged)), writer.notes([LEGEND])]
    return "\n\n".join(parts) + "\n"


def _claims_table(results: list[Judged]) -> Table:
    header = ["Verdict", "Where", "Claim", "Evidence"]
    rows = []
    for result in results:
        texts = (result.verdict, source(result), result.claim.claim, evidence(result))
        rows.append([Entry(text) for text in texts])
    return Table(title="", header=header, stubs=len(header), blocks=[rows], legend="", notes=[])


def _row(result: Judged) -> dict[str, Any]:
    claim = result.claim
    return {
        "paper": result.paper,
        "section": claim.section,
        "claim": claim.claim,
        "verdict": result.verdict,
        "effect": result.effect.mean,
        "lower": result.effect.lower,
        "upper": result.effect.upper,
        "metric": claim.metric,
        "method": result.method,
        "rival": result.rival,
        "experiment": result.run.name,
        "expected": claim.expected or "",
        "evidence": evidence(result),
        "timing": result.is_of_time,
    }
