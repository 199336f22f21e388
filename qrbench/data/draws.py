"""One replication's data, and the random streams that it is made from."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.grouping import Grouping
from qrbench.arrays.matrices import Matrix, as_dense
from qrbench.arrays.spread import robust_centre_and_scale
from qrbench.data.designs import ArrayDesign, Design
from qrbench.data.scaling import Scaling

if TYPE_CHECKING:
    from qrbench.data.periods import Times

EVERY_COLUMN = "(every column)"  # among the texts that name columns of real data, it asks for all


class Sample(NamedTuple):
    X: Matrix
    y: Array


class Encoded(NamedTuple):
    """Some rows as a design. `unseen` has each factor's values that the training rows lacked, by their position.

    `undefined` marks the rows in which a term has no value, and `by_rows` names the terms that depend on other rows.
    """

    X: Matrix
    offset: Array | None = None
    undefined: Array | None = None
    unseen: Mapping[str, Any] = MappingProxyType({})
    by_rows: tuple[str, ...] = ()
    new_levels: Mapping[str, Any] = MappingProxyType(
        {}
    )  # in place of `unseen`, if the method can predict them


@dataclass(frozen=True)
class Truth:
    """What a simulation knows.

    `quantile` gives the τ-quantile in each row, from X or from the draw's other `conditions`. `slopes` gives each
    predictor's slope at a τ, with NaN for one whose slope is not the same in all rows. `informative` marks the
    predictors that matter at any τ, where that is stated.
    """

    quantile: Callable[[Any, float], Array]
    slopes: Callable[[float], Array] | None = None
    informative: Array | None = None

    def matters_at(self, tau: float) -> Array | None:
        """Which predictors the τ-quantile depends on, if that is known."""
        if self.slopes:
            return self.slopes(tau) != 0
        return self.informative


class WholeTable(NamedTuple):
    """All the rows that lags are worked out from, even those that no sample has. `places` has each sample's."""

    columns: dict[str, Any]
    places: dict[str, Array]
    times: "Times | None"


class Variables(NamedTuple):
    """A draw as named columns, for a method's formula. Each sample has the response and all that a formula may name."""

    response: str
    predictors: list[str]
    samples: dict[str, dict[str, Any]]
    # False if the predictors are simply all the variables, and so include any column of weights or clusters.
    are_listed: bool = True
    # The samples whose means and standard deviations standardise a design, if the data asks for that.
    standardising: tuple[str, ...] = ()
    # For real data, each sample's rows by their numbers in the file.
    row_numbers: dict[str, Array] | None = None
    # For real data, the table before any row was dropped.
    whole: WholeTable | None = None
    # For a simulation, the column that numbers its periods, if it has one.
    time: str | None = None


@dataclass(frozen=True)
class Draw:
    train: Sample
    validation: Sample | None
    test: Sample | None
    truth: Truth | None = None
    names: list[str] | None = None
    intercept: bool = True  # False if a formula leaves it out
    factors: Sequence[int] = ()  # the columns that hold codes
    scaling: Scaling | None = None  # that has standardised the columns of real data
    # For each sample, what the truth depends on, if that is more than X.
    conditions: Mapping[str, Any] | None = None
    # The groups and periods of real data's training rows, which every method's folds keep whole.
    grouping: Grouping = field(default_factory=Grouping)
    # The design of the data's formula, if that declares fixed effects.
    encoder: Design | None = None
    # These make the draw's other forms, when a method first asks for one.
    tabulate: Callable[[], "Draw"] | None = None
    name_columns: Callable[[], Variables] | None = None

    @property
    def samples(self) -> dict[str, Sample]:
        """Those that it has, by name."""
        samples = {"train": self.train, "validation": self.validation, "test": self.test}
        return {name: sample for name, sample in samples.items() if sample is not None}

    @cached_property
    def design(self) -> ArrayDesign:
        return ArrayDesign(self.train.X.shape[1], self.names, self.intercept, self.factors, self.encoder)

    @cached_property
    def variables(self) -> Variables:
        """A simulation that names no variables has x1, x2 and so on, and y."""
        if self.name_columns:
            return self.name_columns()
        names = self.design.names
        samples = {}
        for name, (X, y) in self.samples.items():
            samples[name] = dict(zip(names, as_dense(X).T, strict=True)) | {"y": y}
        return Variables("y", names, samples)

    def true_quantile(self, tau: float, sample: str = "test") -> Array:
        assert self.truth
        given = self.conditions[sample] if self.conditions else self.samples[sample].X
        return self.truth.quantile(given, tau)

    def true_intercept(self, tau: float) -> float:
        """What the true slopes leave of the true quantile, if that is the same in all training rows, or else NaN."""
        if not (self.truth and self.truth.slopes):
            return np.nan
        linear_part = self.train.X @ self.truth.slopes(tau)
        rest = self.true_quantile(tau, "train") - linear_part
        rounding = 1e-8 * (np.abs(linear_part).max() + np.abs(rest).max())
        if not np.ptp(rest) <= rounding:
            return np.nan
        intercept = float(np.median(rest))
        return 0.0 if abs(intercept) <= 1e-2 * rounding else intercept

    @cached_property
    def table(self) -> "Draw":
        """The same rows for a tabular method: with a factor as codes, and a missing value as NaN."""
        return self.tabulate() if self.tabulate else self

    @cached_property
    def response_scale(self) -> float:
        return robust_centre_and_scale(self.train.y)[1]

    @cached_property
    def digest(self) -> float:
        """A number that any change to the data or to the order of its rows moves, but rounding does not.

        A hash would differ between processors, whose sums round differently. See `same_draws`.
        """
        total = 0.0
        for place, sample in enumerate((self.train, self.validation, self.test), 1):
            if sample is not None:
                total += place * _digest_of(sample.X @ _mixing(sample.X.shape[1]))
                total += place * _digest_of(sample.y)
        return float(total)


def _digest_of(values: Array) -> float:
    size = float(np.abs(values).max())
    if not size:
        return 0.0
    return values @ _mixing(len(values)) / size / len(values) ** 0.5 + np.log(size)


@lru_cache(maxsize=16)
def _mixing(n: int) -> Array:
    return np.random.default_rng(0).uniform(-1, 1, n)


def same_draws(digests: Any, others: Any) -> Array:
    """Where they agree. A record of an earlier release has no digest, and agrees with any."""
    return ~(np.abs(np.asarray(digests, float) - np.asarray(others, float)) > 1e-8)


@dataclass(frozen=True)
class Streams:
    """Independent random streams that depend on (seed, scenario, rep) and on nothing else."""

    seed: int
    scenario: str
    rep: int

    def generator(self, purpose: str) -> np.random.Generator:
        key = hashlib.sha256(repr((self.seed, self.scenario, self.rep, purpose)).encode()).digest()
        return np.random.default_rng(int.from_bytes(key, "little"))

    def seed_for(self, purpose: str) -> int:
        return int(self.generator(purpose).integers(2**31))

    def method_seed(self) -> int:
        return self.seed_for("method")


class Outline(NamedTuple):
    """What is known before a draw: its training rows, and which samples and truths it `offers`."""

    train: int
    offers: set[str]
    most_reps: int | None = None
    intercept: bool = True
    cautions: tuple[str, ...] = ()  # what makes any comparison on this data misleading
    unit: float | None = None  # about what 1 is in the response's own units, if it is standardised


class Source(Protocol):
    """A checked `data` section with whatever it has loaded. It is pickled to the workers."""

    def draw(self, streams: Streams) -> Draw: ...

    def outline(self) -> Outline: ...

    def resolved(self) -> dict[str, Any]:
        """The section with every default written out."""

    def checksums(self) -> dict[str, str]:
        """The SHA-256 of each file that the draws depend on."""
