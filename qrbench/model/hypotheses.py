"""Wald tests of linear hypotheses on the coefficients, within and across τ."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from qrbench.arrays.boundary import Array
from qrbench.data.designs import INTERCEPT
from qrbench.errors import InputError, listing, shortened, suggest
from qrbench.model.equations import Linear, UnknownName, equations
from qrbench.model.inference.inference import Inference


class WaldTest(NamedTuple):
    """The statistic is F: Wald's χ² over the number of constraints. `df` has that number, and the denominator's."""

    statistic: float
    df: tuple[int, int]
    p_value: float

    def __str__(self) -> str:
        p = "< 1e-16" if self.p_value < 1e-16 else f"= {self.p_value:.3g}"
        return f"F({self.df[0]}, {self.df[1]}) = {self.statistic:.5g}, p {p}"


class Constraints(NamedTuple):
    """Σ matrix[k, t, j]·(term j at the t-th τ) = values[k]."""

    matrix: Array
    values: Array


class Names:
    """What a hypothesis may name: the `shown` terms, which have standard errors, and the groups of a formula.

    A group is a factor or a spline. It stands for its columns, but for those that were `dropped` as collinear.
    """

    def __init__(
        self, shown: list[str], terms: list[str], groups: Mapping[str, list[str]], dropped: Collection[str]
    ) -> None:
        self.shown = shown
        self._at = {name: j for j, name in enumerate(shown)}
        self.columns = {
            group: [name for name in own if name not in dropped] or own for group, own in groups.items()
        }
        self.columns |= {"Intercept": [INTERCEPT]} if INTERCEPT in terms else {}
        self.columns |= {name: [name] for name in terms}
        self.spelt: dict[str, list[str]] = {}
        for name in self.columns:
            self.spelt.setdefault(_squeezed(name), []).append(name)

    def known_as(self, text: str) -> str | None:
        """The name that this is, but for the spaces and quotation marks within a call."""
        alike = self.spelt.get(_squeezed(text), [])
        return text if text in self.columns else alike[0] if len(alike) == 1 else None

    def places_of(self, text: str) -> list[int]:
        if (name := self.known_as(text)) is None:
            raise InputError(f'"{text}" is not a term. {suggest(text, self.columns)}')
        if not all(each in self._at for each in self.columns[name]):
            raise InputError(f"{name} is among the fixed effects, which have no standard errors, so no test.")
        return [self._at[each] for each in self.columns[name]]


def _squeezed(name: str) -> str:
    def tight(call: re.Match[str]) -> str:
        spaces = r"""('[^']*'|"[^"]*")|(?<![\w.])\s+|\s+(?![\w.])|`"""
        return re.sub(
            spaces, lambda match: f"'{match[1][1:-1]}'" if match[1] else "", call[0].replace("^", "**")
        )

    return re.sub(r"(?<=\w)\(.*\)", tight, name)


def parse(hypothesis: str, names: Names, taus: list[float], at: Sequence[int]) -> Constraints:
    """Turn a hypothesis into constraints.

    `term@0.9` is a coefficient at one τ. Without that, the constraint holds at each of the places `at`.
    """
    rows = []
    values = []
    try:
        for equation in equations(hypothesis, names.known_as, max(map(len, names.columns), default=0)):
            for used in _by_column(equation, names, taus):
                for default in at if any(own is None for _, own, _ in used) else at[:1]:
                    rows.append(np.zeros((len(taus), len(names.shown))))
                    values.append(-equation.constant)
                    for weight, own, j in used:
                        rows[-1][default if own is None else own, j] += weight
    except UnknownName as error:
        cause = f'"{error}" is not a term. {suggest(error, names.columns)}'
        raise InputError(f'The hypothesis "{shortened(hypothesis)}" cannot be read. {cause}') from None
    except InputError as error:
        raise InputError(f'The hypothesis "{shortened(hypothesis)}" cannot be tested. {error}') from None
    return Constraints(np.array(rows), np.array(values, dtype=float))


def _by_column(
    equation: Linear, names: Names, taus: list[float]
) -> Iterator[list[tuple[float, int | None, int]]]:
    """An equation's weights, each with the places of its τ and term. A group's equation holds for each column."""
    places = {name: names.places_of(name) for name, _ in equation.weights}
    group = next((name for name, own in places.items() if len(own) != 1), None)
    if group and (len(places) > 1 or equation.constant or not places[group]):
        raise InputError(
            f'{group} has {len(places[group])} columns. Test "{group} = 0", or name its columns.'
        )
    for k in range(len(places[group]) if group else 1):
        yield [
            (weight, None if tau is None else place_of(tau, taus), places[name][k])
            for (name, tau), weight in equation.weights.items()
        ]


def place_of(tau: float, taus: list[float]) -> int:
    found = np.flatnonzero(np.isclose(taus, tau, rtol=1e-9))
    if not len(found):
        raise InputError(f"The model has no τ = {tau:g}. It has {', '.join(f'{each:g}' for each in taus)}.")
    return int(found[0])


def equal_across_taus(places: list[int], taus: int, terms: int, level: Array | None = None) -> Constraints:
    """The constraints that these slopes are the same at every τ.

    `level` is a combination of the terms that acts as an intercept, and so is free to move with τ.
    """
    slopes = np.eye(terms)[places]
    if level is not None and level[places].any():
        first = int(np.argmax(np.abs(level[places])))
        slopes = np.delete(
            slopes - np.outer(level[places] / level[places][first], slopes[first]), first, axis=0
        )
    matrix = np.einsum("st,kj->sktj", np.diff(np.eye(taus), axis=0), slopes).reshape(-1, taus, terms)
    return Constraints(matrix, np.zeros(len(matrix)))


def wald(constraints: Constraints, coefs: Array, inference: Inference, terms: list[str], df: int) -> WaldTest:
    """Test linear constraints by Wald's F statistic.

    `df` is the denominator's. Constraints that repeat others do not count.
    """
    used: Array = np.asarray(constraints.matrix.any(axis=0))
    if not used.any():
        raise InputError("The hypothesis constrains no coefficient.")
    if lacking := [terms[j] for j in np.flatnonzero((used & inference.unknown).any(axis=0))]:
        raise InputError(f"There is no standard error for {listing(lacking, 5)}, so no test.")
    places = np.flatnonzero(used.any(axis=1)).tolist()
    matrix = constraints.matrix[:, used]
    covariance = np.block(
        [[inference.covariance.block(a, b)[np.ix_(used[a], used[b])] for b in places] for a in places]
    )
    scale = np.sqrt(covariance.diagonal())
    sizes = np.linalg.norm(matrix * scale, axis=1)
    kept = sizes > 0
    rows = matrix[kept] * scale / sizes[kept, None]
    misses = (matrix @ coefs[used] - constraints.values)[kept] / sizes[kept]
    left, singular, right = np.linalg.svd(rows, full_matrices=False)
    independent = left[:, singular > 1e-12 * singular[0]].T
    if constraints.values[~kept].any() or not np.allclose(
        independent.T @ (independent @ misses), misses, atol=1e-6 * np.abs(misses).max()
    ):
        raise InputError("The hypothesis contradicts itself.")
    rows = right[: len(independent)]
    misses = independent @ misses / singular[: len(independent)]
    variances, directions = np.linalg.eigh(rows @ (covariance / np.outer(scale, scale)) @ rows.T)
    if inference.restricted and variances[0] <= 1e-11:
        raise InputError(
            "The model's constraints settle all or a part of this hypothesis, so there is no test."
        )
    if variances[0] <= 1e-14 * variances[-1]:
        raise InputError(
            f"The covariance comes from too few clusters or resamples to test {len(rows):,} constraints at once."
        )
    statistic = float(((misses @ directions) ** 2 / variances).mean())
    return WaldTest(statistic, (len(rows), df), float(fdtrc(len(rows), df, statistic)))
