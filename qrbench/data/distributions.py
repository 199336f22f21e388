"""A distribution by name, or a mixture of such, with its draws and quantiles."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.errors import InputError, SettingError, suggest

# Our names for distributions that SciPy spells otherwise.
_IN_SCIPY = {"normal": "norm", "exponential": "expon", "lognormal": "lognorm"}
_DEFAULT_SHAPES = {"lognormal": {"s": 1.0}}
_OTHER_NAMES = {
    "chisq": "chi2",
    "chisquare": "chi2",
    "gaussian": "normal",
    "student": "t",
    "exp": "exponential",
}
_OTHER_KEYS = {
    "sd": "scale",
    "std": "scale",
    "sigma": "scale",
    "mean": "loc",
    "location": "loc",
    "mu": "loc",
}

_CHECKED_LEVELS = np.array([0.01, 0.5, 0.99])
_LEVEL_TOLERANCE = 1e-4  # between a level and the distribution function at its quantile
_SUM_TOLERANCE = 0.011  # so that three probabilities of 0.33 add up to 1
_BISECTIONS = 200


class Distribution(Protocol):
    def sample(self, random: np.random.Generator, n: int) -> Array: ...

    def quantile(self, levels: Array) -> Array: ...

    def cdf(self, values: Array) -> Array: ...

    def moments(self) -> tuple[float, float]:
        """The mean and the variance, which may be infinite or NaN."""


@dataclass(frozen=True)
class Named:
    """One of SciPy's continuous distributions, at location 0 and scale 1.

    The five of the first release are drawn as they were then, and need no import of scipy.stats, which is slow.
    """

    name: str
    shapes: tuple[tuple[str, float], ...] = ()

    @classmethod
    def parse(cls, name: str, shapes: dict[str, Any]) -> "Named":
        shapes = _DEFAULT_SHAPES.get(name, {}) | shapes
        _check_shapes(name, shapes)
        distribution = cls(name, tuple(sorted(shapes.items())))
        if name not in _FIRST_FIVE:
            _check_quantiles(distribution)
        return distribution

    def sample(self, random: np.random.Generator, n: int) -> Array:
        match self.name:
            case "normal":
                return random.standard_normal(n)
            case "laplace":
                return random.laplace(size=n)
            case "exponential":
                return random.standard_exponential(n)
            case "t" | "cauchy":
                return random.standard_t(self._t_df, n)
        return _frozen(self).rvs(size=n, random_state=random)

    def quantile(self, levels: Array) -> Array:
        from scipy.special import ndtri, stdtrit

        match self.name:
            case "normal":
                return ndtri(levels)
            case "laplace":
                return np.copysign(np.log(2 * np.minimum(levels, 1 - levels)), levels - 0.5)
            case "exponential":
                return -np.log1p(-levels)
            case "t" | "cauchy":
                return stdtrit(self._t_df, levels)
        return _frozen(self).ppf(levels)

    def cdf(self, values: Array) -> Array:
        return _frozen(self).cdf(values)

    def moments(self) -> tuple[float, float]:
        with warnings.catch_warnings(action="ignore"):
            mean, variance = _frozen(self).stats("mv")
        return float(mean), float(variance)

    @property
    def _t_df(self) -> float:
        """Cauchy is t with one degree of freedom."""
        return dict(self.shapes).get("df", 1.0)


@dataclass(frozen=True)
class Affine:
    """loc + scale × a variable of another distribution. With a scale of 0 it is the constant loc."""

    base: Distribution
    loc: float
    scale: float

    def sample(self, random: np.random.Generator, n: int) -> Array:
        return self.loc + self.scale * self.base.sample(random, n)

    def quantile(self, levels: Array) -> Array:
        return self.loc + self.scale * self.base.quantile(levels)

    def cdf(self, values: Array) -> Array:
        if not self.scale:
            return (values >= self.loc).astype(float)
        return self.base.cdf((values - self.loc) / self.scale)

    def moments(self) -> tuple[float, float]:
        if not self.scale:
            return self.loc, 0.0
        mean, variance = self.base.moments()
        return self.loc + self.scale * mean, self.scale**2 * variance


@dataclass(frozen=True)
class Mixture:
    """Each value comes from one of the `components`, which is chosen with the probabilities `weights`."""

    weights: tuple[float, ...]
    components: tuple[Distribution, ...]

    def sample(self, random: np.random.Generator, n: int) -> Array:
        chosen = random.choice(len(self.weights), n, p=self.weights)
        values = np.empty(n)
        streams = random.spawn(len(self.components))
        for place, (component, stream) in enumerate(zip(self.components, streams, strict=True)):
            rows = np.flatnonzero(chosen == place)
            values[rows] = component.sample(stream, len(rows))
        return values

    def quantile(self, levels: Array) -> Array:
        """The least value at which the distribution function reaches each level, by bisection.

        It lies between the least and the greatest of the components' quantiles.
        """
        of_components = np.array([component.quantile(levels) for component in self.components])
        low = of_components.min(axis=0)
        high = of_components.max(axis=0)
        resolution = 1e-15 * (high - low)
        for _ in range(_BISECTIONS):
            middle = low / 2 + high / 2
            if ((high - low <= resolution) | (middle == low) | (middle == high)).all():
                break
            reaches = self.cdf(middle) >= levels
            high = np.where(reaches, middle, high)
            low = np.where(reaches, low, middle)
        # A constant component gives many levels one quantile, which must then be the very same number.
        for quantiles in of_components:
            high = np.where((low <= quantiles) & (quantiles <= high), quantiles, high)
        return high

    def cdf(self, values: Array) -> Array:
        return np.tensordot(self.weights, [component.cdf(values) for component in self.components], axes=1)

    def moments(self) -> tuple[float, float]:
        means, variances = np.transpose([component.moments() for component in self.components])
        with np.errstate(invalid="ignore"):
            mean = np.dot(self.weights, means)
            return float(mean), float(np.dot(self.weights, variances + (means - mean) ** 2))


def standardised(distribution: Distribution) -> Affine:
    """The distribution with a mean of 0 and a variance of 1."""
    mean, variance = distribution.moments()
    if not 0 < variance < np.inf:
        raise InputError("This distribution has no finite variance above 0, so it cannot be standardised.")
    sd = variance**0.5
    return Affine(distribution, loc=-mean / sd, scale=1 / sd)


def as_probabilities(values: Sequence[float] | Array, what: str) -> Array:
    """Numbers that add up to 1 but for rounding, made to do so exactly."""
    shares = np.asarray(values, float)
    if not (shares >= 0).all():
        raise InputError(f"{what} cannot be negative.")
    if abs(shares.sum() - 1) > _SUM_TOLERANCE:
        raise InputError(f"{what} must add up to 1, but add up to {shares.sum():g}.")
    return shares / shares.sum()


_FIRST_FIVE: dict[str, list[str]] = {
    "normal": [],
    "laplace": [],
    "exponential": [],
    "cauchy": [],
    "t": ["df"],
}


def _scipy_family(name: str) -> Callable[..., Any]:
    from scipy import stats

    families = {key: value for key, value in vars(stats).items() if isinstance(value, stats.rv_continuous)}
    if _IN_SCIPY.get(name, name) in families:
        return families[_IN_SCIPY.get(name, name)]
    if isinstance(vars(stats).get(name), stats.rv_discrete):
        raise SettingError(
            ("distribution",),
            f'"{name}" is discrete, and the noise must be continuous. For whole numbers, round the response.',
        )
    hint = suggest(_OTHER_NAMES.get(name.lower(), name), [*_FIRST_FIVE, *_IN_SCIPY, *families])
    if "(" in name or not hint.startswith("Did"):
        hint = "Name a continuous distribution of scipy.stats, with its parameters, as in {distribution: t, df: 3}."
    raise SettingError(("distribution",), f'"{name}" is unknown. {hint}')


@lru_cache(maxsize=256)
def _frozen(distribution: Named) -> Any:
    return _scipy_family(distribution.name)(**dict(distribution.shapes))


def _shape_names(name: str) -> list[str]:
    if name in _FIRST_FIVE:
        return _FIRST_FIVE[name]
    family: Any = _scipy_family(name)
    return (family.shapes or "").replace(",", " ").split()


def _check_shapes(name: str, shapes: dict[str, Any]) -> None:
    needed = _shape_names(name)
    for key, value in shapes.items():
        if key not in needed:
            keys = [*needed, "loc", "scale", "standardise"]
            hint = f'Use "{_OTHER_KEYS[key]}".' if key in _OTHER_KEYS else suggest(key, keys)
            raise SettingError(
                (key,), f'has no key "{key}" for the distribution {name}. {hint}', about_key=True
            )
        if isinstance(value, bool) or not isinstance(value, (int, float)):
            raise SettingError((key,), f"must be a number, not {value!r}.")
    if lacking := [key for key in needed if key not in shapes]:
        if lacking == ["df"]:
            raise SettingError((), f"needs the degrees of freedom, as in {{distribution: {name}, df: 3}}.")
        example = ", ".join(f"{key}: 2" for key in needed)
        raise SettingError(
            (), f"needs SciPy's parameters of {name}, as in {{distribution: {name}, {example}}}."
        )


@lru_cache(maxsize=256)
def _check_quantiles(distribution: Named) -> None:
    """Refuse parameters that are out of range, or at which SciPy's quantiles are wrong, since they are the truth."""
    frozen = _frozen(distribution)
    given = ", ".join(f"{key} = {value:g}" for key, value in distribution.shapes)
    with warnings.catch_warnings(action="ignore"):
        support = frozen.support()
        if np.isnan(support).any():
            raise SettingError(
                (), f"has {given}, which is outside the range that {distribution.name} allows."
            )
        quantiles = frozen.ppf(_CHECKED_LEVELS)
        agrees = np.abs(frozen.cdf(quantiles) - _CHECKED_LEVELS) <= _LEVEL_TOLERANCE
    at_a_bound = np.isfinite(quantiles) & np.isclose(
        quantiles[:, None], support, rtol=1e-12, atol=1e-300
    ).any(axis=1)
    if not (agrees | at_a_bound).all():
        raise SettingError(
            (), f"has {given}, at which SciPy cannot work out the quantiles of {distribution.name}."
        )
