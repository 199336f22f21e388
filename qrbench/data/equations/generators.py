"""The functions of an equation that draw. A parameter may be a number, a list for the columns, or another variable."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.data.correlation import correlate_as_ar1, correlate_equally
from qrbench.data.distributions import as_probabilities
from qrbench.data.equations.values import (
    ConstantMatrix,
    FactorColumn,
    Value,
    common_shape,
    level_name,
    numbers,
    one_number,
    varies_by_row,
    whole_number,
)
from qrbench.data.layout import Layout
from qrbench.data.limits import require_room
from qrbench.errors import InputError, suggest

_STRUCTURES = ("ar1", "equal")
_MOST_LEVELS = 100_000
_LARGEST_COUNT = 1e15  # NumPy draws counts as 64-bit integers


class Sampler(NamedTuple):
    """What one call draws with: a stream of its own, the rows, and the `columns` that it asked for, if it did."""

    random: np.random.Generator
    layout: Layout
    columns: int | None

    def shape(self, *parameters: Value) -> tuple[int, ...]:
        """The rows and columns to draw. Without `columns`, the parameters say how many there are."""
        asked = (self.layout.rows, self.columns or 1)
        shape = common_shape(asked, *(numbers(parameter).shape for parameter in parameters))
        if self.columns and shape != asked:
            raise InputError(f"columns is {self.columns}, but a parameter has {shape[1]:,} entries.")
        return shape


def _checked(value: Value, name: str, condition: str, holds: Callable[[Array], Array]) -> Array:
    values = numbers(value)
    is_valid = holds(values) & np.isfinite(values)
    if not is_valid.all():
        where = " in some rows" if varies_by_row(values) else ""
        raise InputError(f"{name} must be {condition}, but is {values[~is_valid].flat[0]:g}{where}.")
    return values


def _positive(value: Value, name: str) -> Array:
    return _checked(value, name, "above 0", lambda values: values > 0)


def _not_negative(value: Value, name: str) -> Array:
    return _checked(value, name, "0 or more", lambda values: values >= 0)


def _probability(value: Value) -> Array:
    return _checked(value, "p", "from 0 to 1", lambda values: (values >= 0) & (values <= 1))


def _correlation(value: Value, name: str) -> float:
    r = one_number(value, name)
    if not -1 < r < 1:
        raise InputError(f"{name} must be strictly between -1 and 1, not {r:g}.")
    return r


def _rescaled(values: Array, shift: Value, scale: Array) -> Array:
    """shift + scale × values, in place, and with no pass over the values that would change nothing."""
    if (scale != 1).any():
        values *= scale
    if numbers(shift).any():
        values += shift
    return values


def normal(
    sampler: Sampler,
    mean: Value = 0.0,
    sd: Value = 1.0,
    *,
    correlation: Value = 0.0,
    structure: Value = "ar1",
) -> Array:
    """`correlation` is between the columns. It is a matrix, or one number r with a `structure`."""
    if not isinstance(structure, str) or structure not in _STRUCTURES:
        raise InputError(f'structure must be "ar1" or "equal". {suggest(structure, _STRUCTURES)}')
    if isinstance(correlation, ConstantMatrix):
        sampler = sampler._replace(columns=sampler.columns or len(correlation.entries))
    values = sampler.random.standard_normal(sampler.shape(mean, sd))
    if isinstance(correlation, ConstantMatrix):
        values = values @ _cholesky_factor(correlation.entries, values.shape[1]).T
    elif r := _correlation(correlation, "correlation"):
        values = _correlated(values, r, structure, sampler)
    return _rescaled(values, mean, _not_negative(sd, "sd"))


def _correlated(values: Array, r: float, structure: str, sampler: Sampler) -> Array:
    count = values.shape[1]
    if count == 1 and sampler.columns is None:
        raise InputError("correlation is between columns, so give columns too. For a series, use ar1(r).")
    if structure == "ar1":
        correlate_as_ar1(values, r)
    elif r > 0:
        correlate_equally(values, r, sampler.random.spawn(1)[0])
    else:
        require_room(count, count)
        matrix = np.where(np.eye(count, dtype=bool), 1.0, r)
        return values @ _cholesky_factor(matrix, count).T
    return values


def _cholesky_factor(matrix: Array, count: int) -> Array:
    if matrix.shape != (count, count):
        height, width = matrix.shape
        raise InputError(f"The correlation matrix is {height} × {width}, but must be {count} × {count}.")
    if not (np.allclose(matrix, matrix.T, atol=1e-6) and np.allclose(matrix.diagonal(), 1)):
        raise InputError(
            "A correlation matrix must be symmetric, with 1 on its diagonal. Give the scales as sd."
        )
    try:
        return np.linalg.cholesky((matrix + matrix.T) / 2)
    except np.linalg.LinAlgError:
        raise InputError(
            f"No {count} variables have these correlations: their matrix is not positive definite."
        ) from None


def uniform(sampler: Sampler, low: Value = 0.0, high: Value = 1.0) -> Array:
    values = sampler.random.random(sampler.shape(low, high))
    return _rescaled(values, low, _not_negative(numbers(high) - low, "high - low"))


def bernoulli(sampler: Sampler, p: Value = 0.5) -> Array:
    return (sampler.random.random(sampler.shape(p)) < _probability(p)).astype(float)


def binomial(sampler: Sampler, n: Value, p: Value) -> Array:
    trials = _checked(n, "n", "a whole number", lambda n: (n >= 0) & (n % 1 == 0) & (n < _LARGEST_COUNT))
    return sampler.random.binomial(trials.astype(int), _probability(p), sampler.shape(n, p)).astype(float)


def poisson(sampler: Sampler, mean: Value) -> Array:
    means = _checked(mean, "mean", "from 0 to 1e15", lambda mean: (mean >= 0) & (mean <= _LARGEST_COUNT))
    return sampler.random.poisson(means, sampler.shape(mean)).astype(float)


def t(sampler: Sampler, df: Value) -> Array:
    return sampler.random.standard_t(_positive(df, "df"), sampler.shape(df))


def chi2(sampler: Sampler, df: Value) -> Array:
    return sampler.random.chisquare(_positive(df, "df"), sampler.shape(df))


def lognormal(sampler: Sampler, mean: Value = 0.0, sd: Value = 1.0) -> Array:
    """`mean` and `sd` are those of its logarithm."""
    return np.exp(normal(sampler, mean, sd))


def exponential(sampler: Sampler, mean: Value = 1.0) -> Array:
    return sampler.random.exponential(_not_negative(mean, "mean"), sampler.shape(mean))


def gamma(sampler: Sampler, shape: Value, scale: Value = 1.0) -> Array:
    size = sampler.shape(shape, scale)
    return sampler.random.gamma(_positive(shape, "shape"), _not_negative(scale, "scale"), size)


def beta(sampler: Sampler, a: Value, b: Value) -> Array:
    return sampler.random.beta(_positive(a, "a"), _positive(b, "b"), sampler.shape(a, b))


def ar1(sampler: Sampler, r: Value) -> Array:
    """A stationary normal series of variance 1, within each unit."""
    innovations = sampler.random.standard_normal(sampler.shape())
    return sampler.layout.autoregression(innovations, _correlation(r, "r"))


def factor(sampler: Sampler, levels: Value, p: Value = None) -> FactorColumn:
    """`levels` is their number or their names. They are equally likely, unless `p` has their probabilities."""
    if sampler.columns is not None:
        raise InputError("A factor is one column. Give each factor a line of its own.")
    names = _level_names(levels)
    probabilities = np.full(len(names), 1 / len(names))
    if p is not None:
        if numbers(p).shape != (len(names),):
            raise InputError(f"p must be a list with a probability for each of the {len(names):,} levels.")
        probabilities = as_probabilities(p, "The probabilities")
    codes = sampler.random.choice(len(names), (sampler.layout.rows, 1), p=probabilities)
    return FactorColumn(codes, names)


def _level_names(levels: Value) -> tuple[str, ...]:
    if isinstance(levels, list) or numbers(levels).ndim == 1:
        names = tuple(map(level_name, levels))
    else:
        count = whole_number(levels, "levels", least=2)
        if count > _MOST_LEVELS:
            raise InputError(f"A factor has at most {_MOST_LEVELS:,} levels, not {count:,}.")
        names = tuple(str(number) for number in range(1, count + 1))
    if len(set(names)) < max(len(names), 2):
        raise InputError("A factor needs two or more levels, each with a name of its own.")
    return names


GENERATORS: dict[str, Callable[..., Value]] = {
    "normal": normal,
    "uniform": uniform,
    "bernoulli": bernoulli,
    "binomial": binomial,
    "poisson": poisson,
    "t": t,
    "chi2": chi2,
    "lognormal": lognormal,
    "exponential": exponential,
    "gamma": gamma,
    "beta": beta,
    "ar1": ar1,
    "factor": factor,
}
