"""What a reader must know about the fits behind a mean."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator

import pandas as pd

from qrbench.data.draws import same_draws
from qrbench.display.text import plain
from qrbench.experiment.storage.records import BETWEEN_WARNINGS, DIGEST
from qrbench.experiment.storage.store import Run

UNCONVERGED = "†"
INCOMPLETE = "‡"
MANY_TIES = 0.05  # the share of test rows on the prediction from which coverage says little
_GRID_END_SHARE = 0.25  # the share of tuned fits at one end of a grid that deserves a warning
_MOST_KINDS = 3  # the most kinds of warning that are shown for one method
_KIND_LETTERS = 20  # how much of a warning's opening decides its kind


def caveats(records: pd.DataFrame, with_coverage: bool = False, with_advice: bool = True) -> Iterator[str]:
    """A sentence for each method with unconverged, failed or skipped fits.

    The advice is for whoever ran the study: the causes of those, the fits' warnings, and too short a grid.
    """
    for method, fits in records.groupby("method", sort=False):
        for status, group in fits[fits["status"] != "ok"].groupby("status"):
            share = f"{method}: {len(group)} of {len(fits)} fits"
            cause = group["message"].iloc[0]
            if status == "not_converged":
                yield f"{UNCONVERGED} {share} did not converge. They are in the means."
            elif not with_advice:
                outcome = "failed, and are left out" if status == "failed" else "were skipped"
                yield f"{INCOMPLETE} {share} {outcome}."
            elif status == "failed":
                yield f"{INCOMPLETE} {share} failed, and are left out. The first: {cause}"
            else:
                yield f"{INCOMPLETE} {share} were skipped. {cause}"
        if with_advice:
            yield from _warnings(str(method), fits)
        if with_advice and "grid_end" in fits:
            yield from _grid_ends(str(method), fits)
    if DIGEST in records:
        digests = records.groupby(["scenario", "rep"])[DIGEST]
        paired = same_draws(digests.min(), digests.max())
        unpaired = int((~paired).sum())
        if unpaired:
            yield f"In {unpaired} replications the methods had different data, so their comparison is not paired."
    if with_coverage and "on_prediction" in records:
        yield from _ties(records)


def caveats_of(run: Run) -> Iterator[str]:
    """The caveats of a whole run. They are shown apart from any table, so they have no footnote signs."""
    sentences = [*run.cautions, *caveats(run.records, with_coverage=run.config.shows("coverage"))]
    if run.unfinished:
        sentences.insert(0, run.unfinished)
    for sentence in sentences:
        without_sign = plain(sentence).lstrip(f"{UNCONVERGED}{INCOMPLETE} ")
        yield f"{run.name}: {without_sign}"


def _warnings(method: str, fits: pd.DataFrame) -> Iterator[str]:
    """Warnings that open with the same words are of one kind."""
    kinds: dict[str, dict[int, str]] = defaultdict(dict)
    messages = fits["message"][fits["status"].isin(["ok", "not_converged"])]
    for number, message in enumerate(messages):
        for text in message.split(BETWEEN_WARNINGS):
            if text and not text.startswith("Not converged"):
                opening = re.split(r"[\d:]", text)[0][:_KIND_LETTERS]
                kinds[opening].setdefault(number, text)
    for texts in list(kinds.values())[:_MOST_KINDS]:
        first = next(iter(texts.values()))
        yield f"{method}: {len(texts)} of {len(fits)} fits warned. {first}"


def _ties(records: pd.DataFrame) -> Iterator[str]:
    shares = records.groupby(["method", "scenario", "tau"], sort=False)["on_prediction"].mean()
    most = shares[shares >= MANY_TIES].groupby(level="method", sort=False).max()
    if len(most):
        yield (
            f"Up to {most.max():.0%} of test rows lie exactly on the prediction ({', '.join(most.index)}). Coverage "
            "counts them as below it, so it need not be near τ, and no method is marked as best on it."
        )


def _grid_ends(method: str, fits: pd.DataFrame) -> Iterator[str]:
    """A sentence for each end of a tuning grid that many fits chose."""
    counts = Counter[str]()
    for ends in fits["grid_end"]:
        if ends:
            counts.update(ends.split("; "))
    for end, count in counts.items():
        if count > max(1, _GRID_END_SHARE * len(fits)):
            name, side = end.rsplit(" ", 1)
            yield (
                f"{method}: {count} of {len(fits)} fits chose the {side}est {name} of their grid. "
                "A value beyond it may be better."
            )
