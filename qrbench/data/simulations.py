"""Simulation models y = location(x) + spread(x)·ε, whose true quantiles are therefore known."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from qrbench.arrays.boundary import Array
from qrbench.arrays.matrices import Matrix, side_by_side
from qrbench.data.correlation import correlate_as_ar1, correlate_equally
from qrbench.data.draws import Draw, Outline, Sample, Streams, Truth
from qrbench.data.layout import Layout
from qrbench.data.limits import require_small_design
from qrbench.data.noise import Noise
from qrbench.errors import SettingError, blaming
from qrbench.validation import Section

Size = Annotated[int, Field(ge=0)]
Count = Annotated[int, Field(ge=1)]


class Sizes(Section):
    model: str
    train: Count
    validation: Size = 0
    test: Size = 1000

    def outline_with(self, truth: Truth | None) -> Outline:
        offers = set()
        if self.validation:
            offers.add("validation")
        if self.test:
            offers.add("test")
        if truth and self.test:
            offers.add("quantile")
        if truth and truth.slopes:
            offers.add("slopes")
        if truth and (truth.slopes or truth.informative is not None):
            offers.add("informative")
        return Outline(self.train, offers)


class Simulation(Sizes):
    """`noise_columns` independent standard normal predictors follow the model's own."""

    noise: Noise = Noise()
    noise_columns: Size = 0

    @property
    def width(self) -> int:
        """The number of the model's own predictors."""
        raise NotImplementedError

    @property
    def filled(self) -> int:
        """How many of them a row stores."""
        return self.width

    def predictors_from(self, random: np.random.Generator, n: int) -> Matrix:
        raise NotImplementedError

    def location(self, X: Array) -> Array:
        raise NotImplementedError

    def spread_at(self, X: Array) -> Array | float:
        return 1.0

    def quantile(self, X: Array, tau: float) -> Array:
        return self.location(X) + self.spread_at(X) * self.noise.quantile(tau)

    def truth(self) -> Truth:
        return Truth(self.quantile)

    def sample(self, random: np.random.Generator, n: int) -> Sample:
        X = self.predictors_from(random, n)
        y = self.location(X) + self.spread_at(X) * self.noise.sample(random, Layout(n))
        if self.noise_columns:
            X = side_by_side([X, random.standard_normal((n, self.noise_columns))])
        return Sample(X, y)

    def draw(self, streams: Streams) -> Draw:
        """Each sample has a stream of its own, so the size of one does not change another."""
        return Draw(
            train=self.sample(streams.generator("train"), self.train),
            validation=self._sample_if_any(streams, "validation", self.validation),
            test=self._sample_if_any(streams, "test", self.test),
            truth=self.truth(),
        )

    def _sample_if_any(self, streams: Streams, purpose: str, n: int) -> Sample | None:
        return self.sample(streams.generator(purpose), n) if n else None

    def outline(self) -> Outline:
        return self.outline_with(self.truth())

    def resolved(self) -> dict[str, Any]:
        return self.model_dump()

    def checksums(self) -> dict[str, str]:
        return {}

    def _padded(self, slopes: Any) -> Array:
        return np.pad(np.asarray(slopes, dtype=float), (0, self.width + self.noise_columns - len(slopes)))

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        self.noise.refuse_units()
        with blaming():
            require_small_design(self.train + self.validation + self.test, self.filled + self.noise_columns)
        return self


class Linear(Simulation):
    """Normal predictors of unit variance, correlated within `blocks` and independent between them.

    The noise is multiplied by exp(spread·(x₁ − mean)), so a nonzero `spread` bends the true quantiles.
    """

    coef: Annotated[list[float], Field(min_length=1)] | float
    predictors: Count | None = None
    intercept: float = 0.0
    mean: float = 0.0
    correlation: Annotated[float, Field(gt=-1, lt=1)] = 0.0
    structure: Literal["ar1", "equal"] = "ar1"
    blocks: list[Count] = Field(default_factory=list)
    spread: float = 0.0

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if isinstance(self.coef, float) and self.predictors is None:
            raise SettingError(
                ("coef",), 'is one number, so the key "predictors" must say how many there are.'
            )
        if isinstance(self.coef, list) and len(self.coef) > self.width:
            raise SettingError(("predictors",), f"is {self.width}, but coef has {len(self.coef)} entries.")
        if sum(self.blocks) > self.width:
            raise SettingError(
                ("blocks",), f"add up to {sum(self.blocks)}, but there are {self.width} predictors."
            )
        if self.structure == "equal" and self.correlation < 0:
            raise SettingError(("correlation",), "cannot be negative with structure: equal.")
        return self

    @property
    def width(self) -> int:
        return self.predictors or np.size(self.coef)

    def slopes(self, tau: float = 0.5) -> Array:
        return self._padded(self.coef if isinstance(self.coef, list) else [self.coef] * self.width)

    def predictors_from(self, random: np.random.Generator, n: int) -> Array:
        X = random.standard_normal((n, self.width))
        if self.correlation:
            for block in np.split(X, np.cumsum(self.blocks, dtype=int), axis=1):
                if self.structure == "equal":
                    correlate_equally(block, self.correlation, random)
                else:
                    correlate_as_ar1(block, self.correlation)
        X += self.mean
        return X

    def location(self, X: Array) -> Array:
        return self.intercept + X @ self.slopes()[: X.shape[1]]

    def spread_at(self, X: Array) -> Array | float:
        return np.exp(self.spread * (X[:, 0] - self.mean)) if self.spread else 1.0

    def truth(self) -> Truth:
        informative = self.slopes() != 0
        if not self.spread:
            return Truth(self.quantile, self.slopes, informative)
        informative[0] = True
        return Truth(self.quantile, slopes=None, informative=informative)


class Heteroscedastic(Simulation):
    """Eq. 24 of Zheng (2011): x₁ is normal, x₃ uniform, x₂ = x₁ + x₃ + z, and the noise (1 + spread·x₃)ε."""

    coef: list[float] = Field(default_factory=lambda: [1.0, 1.0, 1.0])
    intercept: float = 1.0
    spread: Annotated[float, Field(ge=-1)] = 1.0

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if len(self.coef) != 3:
            raise SettingError(("coef",), f"must have 3 entries, for x1, x2 and x3, not {len(self.coef)}.")
        return self

    @property
    def width(self) -> int:
        return 3

    def slopes(self, tau: float) -> Array:
        return self._padded(self.coef) + self._padded([0, 0, self.spread * self.noise.quantile(tau)])

    def predictors_from(self, random: np.random.Generator, n: int) -> Array:
        first = random.standard_normal(n)
        third = random.random(n)
        return np.column_stack([first, first + third + random.standard_normal(n), third])

    def location(self, X: Array) -> Array:
        return self.intercept + X[:, :3] @ self.coef

    def spread_at(self, X: Array) -> Array:
        return 1 + self.spread * X[:, 2]

    def truth(self) -> Truth:
        informative = (self._padded(self.coef) != 0) | (self._padded([0, 0, self.spread]) != 0)
        return Truth(self.quantile, self.slopes, informative)


class Surface(Simulation):
    """Eq. 35 of Zheng (2014): a smooth ridge over two uniform predictors."""

    @property
    def width(self) -> int:
        return 2

    def predictors_from(self, random: np.random.Generator, n: int) -> Array:
        return random.random((n, 2))

    def location(self, X: Array) -> Array:
        def bowl(first: float, second: float) -> Array:
            return np.exp(8 * ((X[:, 0] - first) ** 2 + (X[:, 1] - second) ** 2))

        return 40 * bowl(0.5, 0.5) / (bowl(0.2, 0.7) + bowl(0.7, 0.2))


class Curves(Simulation):
    """Smooth functions of uniform predictors on (0, 1). The noise is multiplied by 1 + spread·x₁."""

    curve: Literal["waves", "spurt", "line", "additive"]
    spread: Annotated[float, Field(ge=-1)] = 0.0

    @property
    def width(self) -> int:
        return 3 if self.curve == "additive" else 1

    def predictors_from(self, random: np.random.Generator, n: int) -> Array:
        return random.random((n, self.width))

    def location(self, X: Array) -> Array:
        x = X[:, 0]
        match self.curve:
            case "waves":
                return 2 * np.sin(5 * np.pi * x)
            case "spurt":
                return 3 * x + 2 * np.tanh(15 * (x - 0.6))
            case "line":
                return 4 * x
        return 2 * np.sin(2 * np.pi * x) + np.exp(2 * X[:, 1])  # and x₃ is idle

    def spread_at(self, X: Array) -> Array:
        return 1 + self.spread * X[:, 0]


class Sparse(Simulation):
    """A sparse X. Each row has `values` normal values in random columns, then an indicator for each of `factors`.

    With `values` at or above `predictors`, those columns are full. A factor is its number of levels, of which the
    first is the baseline. The levels' effects are cos(1), cos(2) and so on.
    """

    coef: Annotated[list[float], Field(min_length=1)] | float
    predictors: Count
    values: Count = 10
    factors: list[Annotated[int, Field(ge=2)]] = Field(default_factory=list)

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if isinstance(self.coef, list) and len(self.coef) > self.predictors:
            raise SettingError(
                ("predictors",), f"is {self.predictors}, but coef has {len(self.coef)} entries."
            )
        with blaming():
            require_small_design(self.width, 10)
        return self

    @property
    def width(self) -> int:
        return self.predictors + sum(self.factors) - len(self.factors)

    @property
    def filled(self) -> int:
        return min(self.values, self.predictors) + len(self.factors)

    def slopes(self, tau: float = 0.5) -> Array:
        slopes = self._padded(self.coef if isinstance(self.coef, list) else [self.coef] * self.predictors)
        slopes[self.predictors : self.width] = np.cos(1 + np.arange(self.width - self.predictors))
        return slopes

    def predictors_from(self, random: np.random.Generator, n: int) -> Matrix:
        from scipy import sparse

        def scattered(values: Array, width: int) -> Matrix:
            """Each of a row's values falls in a stretch of columns of its own."""
            edges = np.linspace(0, width, values.shape[1] + 1).astype(int)
            columns = random.integers(edges[:-1], edges[1:], values.shape)
            return sparse.csr_array(
                (values.ravel(), columns.ravel(), np.arange(n + 1) * values.shape[1]), (n, width)
            )

        numbers = scattered(random.standard_normal((n, min(self.values, self.predictors))), self.predictors)
        indicators = [scattered(np.ones((n, 1)), levels)[:, 1:] for levels in self.factors]
        return side_by_side([numbers, *indicators])

    def location(self, X: Matrix) -> Array:
        return X @ self.slopes()[: X.shape[1]]

    def truth(self) -> Truth:
        return Truth(self.quantile, self.slopes, self.slopes() != 0)


SIMULATIONS: dict[str, type[Simulation]] = {
    "linear": Linear,
    "heteroscedastic": Heteroscedastic,
    "surface": Surface,
    "curves": Curves,
    "sparse": Sparse,
}
