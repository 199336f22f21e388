"""Which columns each term of a formula gets, so that none repeats what earlier terms span."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qrbench.data.formula.evaluation import Value
from qrbench.data.formula.expressions import Expression
from qrbench.data.formula.functions import Factor
from qrbench.data.formula.library import Basis, coding
from qrbench.data.formula.parsing import Term, Terms
from qrbench.errors import InputError

Part = tuple[Expression, bool]  # a factor of a term, and whether it leaves out what an earlier term spans


class Coding(NamedTuple):
    """How a factor becomes columns. `matrix` has a row for each level, or picks among a basis's columns."""

    names: list[str]
    matrix: Any = None


class Block(NamedTuple):
    """Columns that are products of one column from each part. The first part's change fastest."""

    term: str
    parts: tuple[tuple[Expression, Coding], ...]
    scale: float

    @property
    def names(self) -> list[str]:
        return [
            ":".join(each[::-1]) for each in itertools.product(*(own.names for _, own in self.parts[::-1]))
        ]


def blocks_of(
    terms: Terms, values: dict[Expression, Value], levels: dict[Expression, list[Any]]
) -> list[Block]:
    def coded(each: Expression, reduced: bool) -> tuple[Expression, Coding]:
        return each, _coding(each, values[each], levels.get(each), reduced, terms.plain)

    return [
        Block(
            ":".join(each.label for each in term.factors), tuple(coded(*part) for part in parts), term.scale
        )
        for term, parts in _full_rank(terms, values)
    ]


def _coding(each: Expression, value: Value, levels: Any, reduced: bool, plain: bool) -> Coding:
    label = each.label
    if isinstance(value, Basis):
        kept = [j for j in range(len(value.fields)) if not (reduced and j == value.spare)]
        return Coding([f"{label}[{value.fields[j]}]" for j in kept], kept)
    if not isinstance(value, Factor):
        as_levels = value.dtype == bool and not reduced
        return Coding([f"{label}[False]", f"{label}[True]"], np.eye(2)) if as_levels else Coding([label])
    if value.contrasts is None:
        form = "{}={}" if plain else "{}[T.{}]" if reduced else "{}[{}]"
        matrix = sparse.eye_array(len(levels), len(levels) - reduced, k=-int(reduced), format="csr")
        return Coding([form.format(label, level) for level in levels[reduced:]], matrix)
    try:
        matrix, endings = coding(value.contrasts, levels, reduced)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"The term {label} cannot be coded: {str(error).rstrip('.')}. Its levels are {levels[:8]}."
        ) from None
    return Coding([label + ending for ending in endings], matrix)


def _spans_intercept(value: Value) -> bool:
    """Whether its columns in full add up to a constant.

    As in R, a logical is a factor of two levels.
    """
    if isinstance(value, Factor):
        return value.spans_intercept
    return value.spare is not None if isinstance(value, Basis) else value.dtype == bool


def _full_rank(terms: Terms, values: dict[Expression, Value]) -> Iterator[tuple[Term, tuple[Part, ...]]]:
    """Each term's blocks, which leave out what the terms before it span.

    A factor in full is its contrasts and a constant. So a term spans a product of contrasts for each subset of its
    factors, and those that are new are joined into full factors again where they can be.
    """
    spanned: set[frozenset[Part]] = {frozenset()} if terms.intercept else set()
    for term in terms.terms:
        choices = [
            [(each, True), None] if _spans_intercept(values[each]) else [(each, False)]
            for each in term.factors
        ]
        pieces = [tuple(filter(None, parts)) for parts in itertools.product(*choices)]
        new = [parts for parts in pieces if frozenset(parts) not in spanned]
        spanned.update(map(frozenset, new))
        yield from ((term, parts) for parts in _joined(new))


def _joined(pieces: list[tuple[Part, ...]]) -> list[tuple[Part, ...]]:
    joined: list[tuple[Part, ...]] = []
    for parts in sorted(pieces, key=len):
        for other in joined:
            extra = set(parts) - set(other)
            if len(parts) == len(other) + 1 and len(extra) == 1 and next(iter(extra))[1]:
                full = tuple((each, reduced and (each, reduced) not in extra) for each, reduced in parts)
                joined = _joined([*(each for each in joined if each != other), full])
                break
        else:
            joined.append(parts)
    return joined
