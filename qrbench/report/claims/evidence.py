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


def evidence(each: Judged) -> str:
    if math.isnan(each.effect.mean):
        return f"{each.run.name} has no values to test it on."
    metric = each.run.config.describe(each.claim.metric)
    form = "+z.1%" if each.theirs else "+z.2g"
    mean, lower, upper = (format(value, form) for value in each.effect)
    interval = (
        "too few replications for an interval" if math.isnan(each.effect.lower) else f"{lower} to {upper}"
    )
    heading = metric.heading if metric else each.claim.metric
    pair = f"{each.method} against {each.rival}"
    # The means of several scenarios need not go with their shares.
    if len({scenario for scenario, _ in each.places}) == 1:
        rival = f" for {each.rival}" * isinstance(each.claim.than, list)
        pair = f"{each.ours:.3g} for {each.method}, against {each.theirs:.3g}{rival}"
    facts = f"{each.run.name}, {heading}: {pair}, {mean} ({interval})."
    lacking = f"It leaves out {each.lacking:.0%} of the draws, on which one of them has no value." * bool(
        each.lacking
    )
    return " ".join(filter(None, [facts, each.where(), lacking, OF_OURS * each.is_of_time]))


def _subject(each: Judged) -> str:
    """A verdict on time is one on our code, and is not counted for or against the paper."""
    return TIMINGS if each.paper and each.is_of_time else each.paper or each.run.name


def source(each: Judged) -> str:
    section = f"§{each.claim.section}" if each.claim.section[:1].isdigit() else each.claim.section
    return f"{each.paper} {section}".strip() if _subject(each) == TIMINGS else section


def by_paper(judged: Sequence[Judged]) -> dict[str, list[Judged]]:
    subjects = sorted(dict.fromkeys(map(_subject, judged)), key=lambda subject: subject == TIMINGS)
    return {subject: [each for each in judged if _subject(each) == subject] for subject in subjects}


def counts(judged: Sequence[Judged]) -> Table:
    rows = {paper: Counter(each.verdict for each in own) for paper, own in by_paper(judged).items()}
    timings = {TIMINGS: rows.pop(TIMINGS)} if TIMINGS in rows else {}
    blocks = [rows, {"All": sum(rows.values(), Counter[str]())} if len(rows) > 1 else {}, timings]
    cells = [
        [[Entry(name), *(Entry(str(own[verdict])) for verdict in VERDICTS)] for name, own in block.items()]
        for block in blocks
        if block
    ]
    return Table("Claims", ["Paper", *(verdict.capitalize() for verdict in VERDICTS)], 1, cells, "", [])


def render_claims(judged: Sequence[Judged], form: str) -> str:
    if form not in WRITERS:
        rows = [_row(each) for each in judged]
        return as_json(rows) if form == "json" else as_csv(pd.DataFrame(rows))
    writer = WRITERS[form]
    parts = []
    for paper, own in by_paper(judged).items():
        parts.append(writer.heading(paper))
        if writer is markdown:
            cells = [
                [*map(Entry, (each.verdict, source(each), each.claim.claim, evidence(each)))] for each in own
            ]
            parts.append(
                writer.table(Table("", ["Verdict", "Where", "Claim", "Evidence"], 4, [cells], "", []))
            )
        else:  # sentences are too long for the columns of these
            parts += [
                writer.notes([f"{each.verdict.upper()}: {each.claim.claim} {source(each)}", evidence(each)])
                for each in own
            ]
    return "\n\n".join([*parts, writer.table(counts(judged)), writer.notes([LEGEND])]) + "\n"


def _row(each: Judged) -> dict[str, Any]:
    claim = each.claim
    return {
        "paper": each.paper,
        "section": claim.section,
        "claim": claim.claim,
        "verdict": each.verdict,
        **dict(zip(("effect", "lower", "upper"), each.effect, strict=True)),
        "metric": claim.metric,
        "method": each.method,
        "rival": each.rival,
        "experiment": each.run.name,
        "expected": claim.expected or "",
        "evidence": evidence(each),
        "timing": each.is_of_time,
    }
