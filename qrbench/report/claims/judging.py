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

HOLDS = "holds"
FAILS = "fails"
MIXED = "mixed"
UNCLEAR = "unclear"
VERDICTS = (HOLDS, FAILS, MIXED, UNCLEAR)
TIMES = ("seconds", "speedup")
_EQUAL = 1e-3  # relative: a smaller difference can be a solver's stopping rule, however surely it shows
_MOST_NAMED = 4  # the most τ or scenarios that a sentence names one by one
_FEWEST_REPS = 3  # for an interval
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
        n = len(known)
        if n == 0:
            return cls(math.nan, math.nan, math.nan)
        mean = known.mean()
        if n < _FEWEST_REPS or (n < _FEWEST_ALIKE and np.ptp(known) == 0):
            return cls(float(mean), math.nan, math.nan)
        half_width = stdtrit(n - 1, 0.975) * known.std(ddof=1) / math.sqrt(n)
        return cls(float(mean), float(mean - half_width), float(mean + half_width))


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
        parts = [f"{verdict} {self._at(verdict)}" for verdict in VERDICTS if counts[verdict]]
        return f"It {'; '.join(parts).replace(UNCLEAR, 'is unclear')}."

    def _at(self, verdict: str) -> str:
        """Name the places that have this verdict: by their τ or their scenarios, if those single them out."""
        places = [place for place, verdict_there in self.places.items() if verdict_there == verdict]
        taus = list(dict.fromkeys(tau for _, tau in places))
        at_those_taus = sum(tau in taus for _, tau in self.places)
        if at_those_taus == len(places) and len(taus) <= _MOST_NAMED:
            return "at τ = " + ", ".join(f"{tau:g}" for tau in taus)
        scenarios = list(dict.fromkeys(scenario for scenario, _ in places))
        in_those_scenarios = sum(scenario in scenarios for scenario, _ in self.places)
        if in_those_scenarios == len(places) and len(scenarios) <= _MOST_NAMED:
            return "in " + " and ".join(f'"{scenario}"' for scenario in scenarios)
        if len(places) == 1:
            return f'in "{scenarios[0]}" at τ = {taus[0]:g}'
        return f"in {len(places)} of {len(self.places)} cases"


def judge_claims(runs: Sequence[Run]) -> list[Judged]:
    return [_judge(run, claim) for run in runs for claim in run.config.claims]


def _judge(run: Run, claim: Claim) -> Judged:
    rivals: list[Any] = claim.than if isinstance(claim.than, list) else [claim.than]
    pairs = list(product(claim.methods, rivals))
    values = dict(_values(run, claim, rivals))
    if not values:
        return Judged(run, claim, UNCLEAR, {})
    both = _paired(values, pairs)
    metric = run.config.describe(claim.metric)
    is_root = metric is not None and metric.is_root
    if is_root:  # Squares are averaged, and not their roots.
        both = both**2
    units = np.abs(both[:, :, 1].mean(axis=-1, keepdims=True))
    differences = (both[:, :, 0] - both[:, :, 1]) / np.ma.where(units > 0, units, 1.0)
    if is_root:  # By the delta method, a root moves by half the share that its square does.
        differences = differences / 2

    places = {}
    for place, by_pair in zip(values, differences.filled(np.nan), strict=True):
        places[place] = _of_all_pairs([_verdict(claim, Effect.of(pair)) for pair in by_pair])

    effects = [Effect.of(pair) for pair in differences.mean(axis=0).filled(np.nan)]
    shortfalls = [np.nan_to_num(_shortfall(claim, effect.mean), nan=-np.inf) for effect in effects]
    worst = int(np.argmax(shortfalls))
    means = both[:, worst].mean(axis=(0, 2)).filled(np.nan)
    if is_root:
        means = means**0.5
    method, rival = pairs[worst]
    return Judged(
        run=run,
        claim=claim,
        verdict=_of_all_places(set(places.values())),
        places=places,
        method=method,
        rival=rival if isinstance(rival, str) else f"{rival:g}",
        effect=effects[worst],
        ours=float(means[0]),
        theirs=float(means[1]),
        lacking=float(np.ma.getmaskarray(both[:, worst]).mean()),
    )


def _paired(values: dict[Place, dict[Any, np.ndarray]], pairs: list[tuple[str, Any]]) -> np.ma.MaskedArray:
    """The values by place, pair, side and replication. A draw is masked unless both sides have a value."""
    by_place = []
    for by_label in values.values():
        by_place.append([[by_label[method], by_label[rival]] for method, rival in pairs])
    both = np.array(by_place)
    lacking = ~np.isfinite(both).all(axis=2, keepdims=True)
    return np.ma.masked_array(both, np.broadcast_to(lacking, both.shape))


def _values(run: Run, claim: Claim, rivals: list[Any]) -> Iterator[tuple[Place, dict[Any, np.ndarray]]]:
    """At each place where all the claim's methods were to run, each one's values by replication."""
    records = with_relative_metrics(run.records, run.config)
    if claim.metric not in records:
        return
    labels = [*claim.methods, *rivals]
    methods = {label for label in labels if isinstance(label, str)}  # A rival may be a number instead.
    groups = records.groupby(["scenario", "tau", "method"]).indices
    reps = records["rep"].to_numpy()
    column = records[claim.metric].to_numpy(float)
    for scenario in claim.scenarios or run.config.scenario_names:
        if not methods <= set(run.config.methods_of(scenario)):
            continue
        for tau in run.config.taus_of(scenario):
            if claim.taus and tau not in claim.taus:
                continue
            by_label = {}
            for label in labels:
                by_label[label] = np.full(run.config.reps, np.nan if label in methods else label)
                rows = groups.get((scenario, tau, label), [])
                by_label[label][reps[rows]] = column[rows]
            yield (scenario, tau), by_label


def _allowed(claim: Claim) -> tuple[float, float]:
    """The effects that the claim stands for."""
    if claim.than == 0:  # Any share of zero is zero, so there is no margin.
        margin = 0.0
        least = math.ulp(0.0)
    else:
        margin = max(_EQUAL, claim.margin)
        least = _EQUAL
    return {
        "lower": (-math.inf, -least),
        "higher": (least, math.inf),
        "similar": (-margin, margin),
        "no higher": (-math.inf, margin),
        "no lower": (-margin, math.inf),
    }[claim.test]


def _shortfall(claim: Claim, effect: float) -> float:
    """How far the effect lies outside what the claim stands for. It is negative inside."""
    low, high = _allowed(claim)
    return max(low - effect, effect - high)


def _verdict(claim: Claim, effect: Effect) -> str:
    low, high = _allowed(claim)
    if low <= effect.lower and effect.upper <= high:
        return HOLDS
    if effect.upper < low or effect.lower > high:
        return FAILS
    return UNCLEAR


def _of_all_pairs(verdicts: list[str]) -> str:
    if FAILS in verdicts:
        return FAILS
    if UNCLEAR in verdicts:
        return UNCLEAR
    return HOLDS


def _of_all_places(verdicts: set[str]) -> str:
    if verdicts == {HOLDS}:
        return HOLDS
    if HOLDS in verdicts:
        return MIXED
    if FAILS in verdicts:
        return FAILS
    return UNCLEAR


def surprises(run: Run) -> Iterator[str]:
    """A line for each verdict that is not the expected one.

    A short or partial run has less power, and times that mean little, so it fails only on the opposite verdict.
    """
    short = bool(run.unfinished or run.manifest.get("abridged"))
    for result in judge_claims([run]):
        expected = result.claim.expected
        if expected is None or expected == result.verdict:
            continue
        opposite = {expected, result.verdict} == {HOLDS, FAILS} and not result.is_of_time
        if opposite or not short:
            yield f'{run.name}: the verdict on "{result.claim.claim}" is {result.verdict}, but {expected} is expected.'
