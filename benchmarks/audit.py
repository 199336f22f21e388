"""Judge the audit's runs in results/audit against its standards, and write the tables of docs/audit.md."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.page import filled, table
from benchmarks.record import ROOT
from qrbench.experiment.storage.records import BETWEEN_WARNINGS
from qrbench.experiment.storage.store import Run, read_run

RUNS = ROOT / "results" / "audit"
PAGE = ROOT / "docs" / "audit.md"

# The standards.
LEAST_COVERAGE = 0.9  # of a 95% interval or band
LEAST_WARNED = 0.8  # the share of fits that must warn, if they miss a standard
LONGEST = 1.5  # times the length that the estimates' spread needs
PREDICTED_COVERAGE = (0.75, 0.85)  # of an 80% interval
LEAST_IN_A_TENTH = 0.65
LARGEST_ERROR = 2.0  # times a fixed spline's
MOST_WARNED_IF_REGULAR = 0.05

ALLOWANCE = 2  # Monte Carlo standard errors, by which a figure may miss its standard
NORMAL_SPAN = 2 * 1.96  # of a 95% interval, in standard deviations

TIED_NOISE = ("rounded", "mostly zero")
# The designs that have nothing to warn of, unless their noise is tied. Each has at least 30 rows beyond its τ.
REGULAR = re.compile(
    r"300 rows|3,000 rows|50 controls, 1,500|60 clusters|series, 1,000|10 units of 100|(line|wave), 3000 rows"
)


class Estimate(NamedTuple):
    """A figure, with its Monte Carlo standard error."""

    value: float
    error: float

    @classmethod
    def mean_of(cls, values: pd.Series) -> "Estimate":
        return cls(values.mean(), values.sem())

    @classmethod
    def share_of(cls, events: pd.Series, standard: float) -> "Estimate":
        """The error is that of a share that just meets the standard."""
        return cls(events.mean(), np.sqrt(standard * (1 - standard) / len(events)))

    def over(self, other: "Estimate") -> "Estimate":
        ratio = self.value / other.value
        return Estimate(ratio, ratio * np.hypot(self.error / self.value, other.error / other.value))

    def is_within(self, low: float = -np.inf, high: float = np.inf) -> bool:
        margin = ALLOWANCE * self.error
        return bool(low - margin <= self.value <= high + margin)


class Verdict(NamedTuple):
    """How one design does by one standard. `outcome` is "meets", "warns" or "misses"."""

    standard: str
    design: str
    outcome: str
    figure: float
    warned: float


class Design(NamedTuple):
    """One method's records in one scenario, at one τ or for an interval between two."""

    name: str
    noise: str
    taus: str
    records: pd.DataFrame
    warned: pd.Series

    @property
    def label(self) -> str:
        return f"{self.name}; {self.noise}; τ = {self.taus}"

    def verdict(self, standard: str, figure: Estimate, low: float = -np.inf, high: float = np.inf) -> Verdict:
        outcome = "misses"
        if figure.is_within(low, high):
            outcome = "meets"
        elif self.warned.mean() >= LEAST_WARNED:
            outcome = "warns"
        return Verdict(standard, self.label, outcome, figure.value, self.warned.mean())

    def quietness(self, standard: str) -> Iterator[Verdict]:
        """A regular design's verdict on how often it gives any warning."""
        if REGULAR.fullmatch(self.name.split(" by ")[0]) and self.noise not in TIED_NOISE:
            warned = Estimate.share_of(self.records["message"].fillna("") != "", MOST_WARNED_IF_REGULAR)
            outcome = "meets" if warned.is_within(high=MOST_WARNED_IF_REGULAR) else "misses"
            yield Verdict(standard, self.label, outcome, warned.value, warned.value)


def designs_of(run: Run) -> Iterator[Design]:
    config = run.manifest["config"]
    noise_names = config["tables"][0]["headings"]
    first_method = next(iter(config["methods"]))
    for (scenario, method, tau), records in run.records.groupby(["scenario", "method", "tau"], sort=False):
        name, response = scenario.split(", response=")
        name = re.sub(r"train=(\d+)", r"\1 rows", name)
        if method != first_method and method not in name:
            name += f" by {method}"
        first_slope = config["scenarios"][scenario]["predictors"][0]
        warned = pd.Series([_warns_of(message, first_slope) for message in records["message"].fillna("")])
        yield Design(name, noise_names[response], f"{tau:g}", records, warned)


def intervals_of(run: Run) -> Iterator[Design]:
    """Each design's interval from τ = 0.1 to 0.9. A fit has warned if either end has."""
    designs = {(design.name, design.noise, design.taus): design for design in designs_of(run)}
    for (name, noise, taus), upper in designs.items():
        if taus == "0.9":
            lower = designs[name, noise, "0.1"]
            yield upper._replace(taus="0.1 to 0.9", warned=lower.warned | upper.warned)


def _warns_of(message: str, term: str) -> bool:
    """Whether some warning is of this term's interval, and not only of other terms'."""
    for warning in filter(None, message.split(BETWEEN_WARNINGS)):
        names_terms = re.search(r'(intervals of|trusted for|standard error for) "', warning)
        if not names_terms or f'"{term}"' in warning:
            return True
    return False


def judge_intervals(run: Run) -> Iterator[Verdict]:
    for design in designs_of(run):
        records = design.records.dropna(subset="ci_coverage_1")
        if records.empty:  # the slope has no true value
            continue
        coverage = Estimate.share_of(records["ci_coverage_1"], LEAST_COVERAGE)
        yield design.verdict("A slope's interval covers", coverage, low=LEAST_COVERAGE)
        squares = Estimate.mean_of(records["bias_1"] ** 2)
        spread = np.sqrt(squares.value)
        needed = Estimate(NORMAL_SPAN * spread, NORMAL_SPAN * squares.error / (2 * spread))
        length = Estimate.mean_of(records["ci_length_1"])
        yield design.verdict("Its length", length.over(needed), high=LONGEST)
        yield from design.quietness("A regular linear fit is quiet")


def judge_curves(run: Run) -> Iterator[Verdict]:
    is_fixed = run.records["method"].str.endswith("spline")
    fixed = run.records[is_fixed].groupby(["scenario", "tau"])["max_error"]
    for design in designs_of(run):
        records = design.records
        if design.name.endswith("spline"):
            continue
        yield design.verdict("A band covers", Estimate.mean_of(records["band_coverage"]), low=LEAST_COVERAGE)
        # A normal error's standard deviation is √(π/2) times its mean size.
        needed = Estimate.mean_of(NORMAL_SPAN * np.sqrt(np.pi / 2) * records["mad"])
        length = Estimate.mean_of(records["band_length"])
        yield design.verdict("The band's length", length.over(needed), high=LONGEST)
        fixed_error = Estimate.mean_of(fixed.get_group(tuple(records.iloc[0][["scenario", "tau"]])))
        error = Estimate.mean_of(records["max_error"])
        yield design.verdict("A curve's largest error", error.over(fixed_error), high=LARGEST_ERROR)
        yield from design.quietness("A regular curve is quiet")
    for design in intervals_of(run):
        if not design.name.endswith("spline"):
            yield from _judge_predicted(design, "The curves'")


def judge_predictions(run: Run) -> Iterator[Verdict]:
    for design in intervals_of(run):
        yield from _judge_predicted(design, "The blend's")
        yield from design.quietness("A regular blend is quiet")


def _judge_predicted(design: Design, whose: str) -> Iterator[Verdict]:
    low, high = PREDICTED_COVERAGE
    has_ties = design.noise in TIED_NOISE or design.name.startswith("zero")
    overall = Estimate.mean_of(design.records["interval_coverage"])
    yield design.verdict(f"{whose} 80% interval covers", overall, low, np.inf if has_ties else high)
    worst = Estimate.mean_of(design.records["worst_coverage"])
    yield design.verdict(f"{whose} interval covers in each tenth", worst, low=LEAST_IN_A_TENTH)


JUDGES: dict[str, Callable[[Run], Iterator[Verdict]]] = {
    "slopes": judge_intervals,
    "curves": judge_curves,
    "blend": judge_predictions,
}


def verdicts_of(run: Run) -> pd.DataFrame:
    with np.errstate(divide="ignore", invalid="ignore"):  # an exact fit has no spread
        return pd.DataFrame(JUDGES[run.name](run))


def current() -> str:
    """The page with each table as results/ now gives it."""
    verdicts = pd.concat([verdicts_of(read_run(RUNS / name)) for name in JUDGES])
    counts = []
    for standard, of_standard in verdicts.groupby("standard", sort=False):
        outcomes = of_standard["outcome"]
        numbers = [len(outcomes), *((outcomes == each).sum() for each in ("meets", "warns", "misses"))]
        counts.append([str(standard), *map(str, numbers)])
    misses = []
    for standard, missed in verdicts[verdicts["outcome"] == "misses"].groupby("standard", sort=False):
        for row in missed.itertuples():
            misses.append([str(standard), row.design, f"{row.figure:.2f}", f"{row.warned:.0%}"])
    tables = {
        "counts": table(["standard", "designs", "meet it", "warn instead", "miss it"], counts),
        "misses": table(["standard", "design", "figure", "fits that warn"], misses),
    }
    return filled(PAGE.read_text(encoding="utf-8"), tables)


if __name__ == "__main__":
    PAGE.write_text(current(), encoding="utf-8")
