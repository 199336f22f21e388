"""A verdict on each of a config's claims, from paired differences on the shared draws.

At one scenario and τ, a comparison holds if its 95% interval lies wholly where the claim says, and fails if it lies
wholly elsewhere. The claim holds there if all its comparisons do, and fails if any does.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from qrbench.experiment.config.schema import Claim
from qrbench.experiment.storage.store import Run
from qrbench.report.papers.published import PAPERS
from qrbench.report.tables.relative import with_relative_metrics

HOLDS, FAILS, MIXED, UNCLEAR = VERDICTS = ("holds", "fails", "mixed", "unclear")
TIMES = ("seconds", "speedup")
_EQUAL = 1e-3  # relative: a smaller difference can be a solver's stopping rule, however surely it shows
_FEWEST_REPS = 3
_FEWEST_ALIKE = 5  # with fewer, differences that are all the same may be chance, as with counts

Place = tuple[str, float]  # a scenario and a τ


class Effect(NamedTuple):
    """A mean difference with its interval. It is a share of the rival's mean, unless that is zero."""

    mean: float
    lower: float
    upper: float

    @classmethod
    def of(cls, differences: np.ndarray) -> "Effect":
        known = differences[np.isfinite(differences)]
        if len(known) < _FEWEST_REPS or (len(known) < _FEWEST_ALIKE and not np.ptp(known)):
            return cls(float(known.mean()) if len(known) else math.nan, math.nan, math.nan)
        reach = stdtrit(len(known) - 1, 0.975) * known.std(ddof=1) / math.sqrt(len(known))
        return cls(float(known.mean()), float(known.mean() - reach), float(known.mean() + reach))


@dataclass(frozen=True)
class Judged:
    """A claim with its verdict and evidence.

    `effect` is that of `method` against `rival`, the pair least favourable to the claim, over all the `places`.
    """

    run: Run
    claim: Claim
    verdict: str
    places: dict[Place, str]
    method: str = ""
    rival: str = ""
    effect: Effect = Effect(math.nan, math.nan, math.nan)  # noqa: RUF009
    ours: float = math.nan
    theirs: float = math.nan
    lacking: float = 0.0  # the share of that pair's draws that one of them has no value on

    @property
    def paper(self) -> str:
        paper = self.claim.paper or self.run.config.paper or ""
        return PAPERS.get(paper, paper)

    @property
    def is_of_time(self) -> bool:
        return self.claim.metric in TIMES

    def where(self) -> str:
        """How the verdict differs by scenario and τ, if it does."""
        counts = Counter(self.places.values())
        if len(counts) < 2:
            return ""
        parts = [f"{verdict} {self._at(verdict, counts[verdict])}" for verdict in VERDICTS if counts[verdict]]
        return f"It {'; '.join(parts).replace(UNCLEAR, 'is unclear')}."

    def _at(self, verdict: str, count: int) -> str:
        own = [place for place, found in self.places.items() if found == verdict]
        for side, words in ((1, "at τ = "), (0, "in ")):
            values = list(dict.fromkeys(place[side] for place in own))
            if sum(place[side] in values for place in self.places) == count and len(values) <= 4:
                return words + (
                    ", ".join(f"{each:g}" for each in values)
                    if side
                    else " and ".join(f'"{each}"' for each in values)
                )
        return (
            f'in "{own[0][0]}" at τ = {own[0][1]:g}'
            if count == 1
            else f"in {count} of {len(self.places)} cases"
        )


def judge_claims(runs: Sequence[Run]) -> list[Judged]:
    return [_judge(run, claim) for run in runs for claim in run.config.claims]


def _judge(run: Run, claim: Claim) -> Judged:
    rivals: list[Any] = claim.than if isinstance(claim.than, list) else [claim.than]
    pairs = list(product(claim.methods, rivals))
    values = dict(_values(run, claim, rivals))
    if not values:
        return Judged(run, claim, UNCLEAR, {})
    # By place, pair, side and replication. A draw counts only where both sides have a value.
    both = np.array([[[own[method], own[rival]] for method, rival in pairs] for own in values.values()])
    both = np.ma.masked_array(
        both, np.broadcast_to(~np.isfinite(both).all(axis=2, keepdims=True), both.shape)
    )
    both = both**2 if claim.metric == "rmse" else both
    units = np.abs(both[:, :, 1].mean(axis=-1, keepdims=True))
    differences = ((both[:, :, 0] - both[:, :, 1]) / np.ma.where(units > 0, units, 1.0)) / (
        1 + (claim.metric == "rmse")
    )
    places = {
        place: _of_all([_verdict(claim, Effect.of(pair)) for pair in own])
        for place, own in zip(values, differences.filled(np.nan), strict=True)
    }
    found = set(places.values())
    verdict = (
        (HOLDS if len(found) == 1 else MIXED) if HOLDS in found else FAILS if FAILS in found else UNCLEAR
    )
    effects = [Effect.of(pair) for pair in differences.mean(axis=0).filled(np.nan)]
    worst = max(
        range(len(pairs)), key=lambda at: np.nan_to_num(_against(claim, effects[at].mean), nan=-np.inf)
    )
    means = both[:, worst].mean(axis=(0, 2)).filled(np.nan) ** (0.5 if claim.metric == "rmse" else 1)
    method, rival = pairs[worst]
    return Judged(
        run,
        claim,
        verdict,
        places,
        method,
        rival if isinstance(rival, str) else f"{rival:g}",
        effects[worst],
        float(means[0]),
        float(means[1]),
        float(np.ma.getmaskarray(both[:, worst]).mean()),
    )


def _values(run: Run, claim: Claim, rivals: list[Any]) -> Iterator[tuple[Place, dict[Any, np.ndarray]]]:
    """At each place where all the claim's methods were to run, each one's values by replication."""
    records = with_relative_metrics(run.records, run.config)
    labels = [*claim.methods, *rivals]
    if claim.metric not in records:
        return
    groups = records.groupby(["scenario", "tau", "method"]).indices
    reps = records["rep"].to_numpy()
    column = records[claim.metric].to_numpy(float)
    for scenario in claim.scenarios or run.config.scenario_names:
        if not {label for label in labels if isinstance(label, str)} <= set(run.config.methods_of(scenario)):
            continue
        for tau in (tau for tau in run.config.taus_of(scenario) if tau in (claim.taus or [tau])):
            own = {
                label: np.full(run.config.reps, np.nan if isinstance(label, str) else label)
                for label in labels
            }
            for label in labels:
                rows = groups.get((scenario, tau, label), [])
                own[label][reps[rows]] = column[rows]
            yield (scenario, tau), own


def _allowed(claim: Claim) -> tuple[float, float]:
    """The effects that the claim stands for."""
    margin = max(_EQUAL, claim.margin) * (claim.than != 0)
    least = _EQUAL if claim.than != 0 else math.ulp(0.0)
    return {
        "lower": (-math.inf, -least),
        "higher": (least, math.inf),
        "similar": (-margin, margin),
        "no higher": (-math.inf, margin),
        "no lower": (-margin, math.inf),
    }[claim.test]


def _against(claim: Claim, effect: float) -> float:
    low, high = _allowed(claim)
    return max(low - effect, effect - high)


def _verdict(claim: Claim, effect: Effect) -> str:
    low, high = _allowed(claim)
    if low <= effect.lower and effect.upper <= high:
        return HOLDS
    return FAILS if effect.upper < low or effect.lower > high else UNCLEAR


def _of_all(verdicts: list[str]) -> str:
    return FAILS if FAILS in verdicts else UNCLEAR if UNCLEAR in verdicts else HOLDS


def surprises(run: Run) -> Iterator[str]:
    """A line for each verdict that is not the expected one.

    A short or partial run has less power, and times that mean little, so it fails only on the opposite verdict.
    """
    short = bool(run.unfinished or run.manifest.get("abridged"))
    for each in judge_claims([run]):
        expected = each.claim.expected
        opposite = {expected, each.verdict} == {HOLDS, FAILS} and not each.is_of_time
        if expected not in (None, each.verdict) and (opposite or not short):
            yield f'{run.name}: the verdict on "{each.claim.claim}" is {each.verdict}, but {expected} is expected.'
