"""The one encoder: a design's columns, learned from the training rows and applied to any."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any, ClassVar, NamedTuple, Self

import cloudpickle
import numpy as np
import pandas as pd
from scipy import sparse

from qrbench.arrays.boundary import Array
from qrbench.arrays.matrices import Matrix, as_sparse, joined
from qrbench.arrays.smooths import Smooth
from qrbench.data.draws import Encoded
from qrbench.data.formula.coding import Block, Coding, blocks_of
from qrbench.data.formula.evaluation import State, Value
from qrbench.data.formula.expressions import Expression
from qrbench.data.formula.functions import SMOOTH, Factor
from qrbench.data.formula.library import Basis
from qrbench.data.formula.parsing import Terms
from qrbench.data.kinds import Columns, absent, columns_of, like, places_among, take
from qrbench.data.limits import MANY_LEVELS, require_small_design
from qrbench.errors import InputError

_MOST_COLUMNS = 10**6


class Evaluated(NamedTuple):
    """Expressions on some rows, with what they learned. `undefined` has the rows of those that have such."""

    values: dict[Expression, Value]
    states: dict[Expression, State]
    undefined: dict[str, Array]

    @classmethod
    def on(
        cls,
        expressions: list[Expression],
        columns: Columns,
        n: int,
        context: Mapping[str, Any],
        states: Any = None,
    ) -> "Evaluated":
        """Evaluate the expressions on these rows.

        Without `states`, these are the training rows.
        """
        made = cls({}, states or {each: {} for each in expressions if each.code}, {})
        for each in expressions:
            made.values[each], rows = each.evaluate(columns, n, context, made.states.get(each, {}))
            made.undefined.update({} if rows is None else {each.label: rows})
        return made

    def take(self, rows: Array) -> "Evaluated":
        values = {
            each: own._replace(values=own.values[rows]) if isinstance(own, (Factor, Basis)) else own[rows]
            for each, own in self.values.items()
        }
        return Evaluated(values, self.states, {})


@dataclass(frozen=True)
class Encoder:
    """What turns typed columns into a design matrix.

    `kinds` has an empty slice of each column that it needs. `by_rows` names the terms that depend on other rows.

    The caller's functions are kept as a pickle, so that this can be one too.
    """

    blocks: list[Block]
    offsets: list[Expression]
    intercept: bool
    factors: dict[Expression, list[Any]]  # their levels
    states: dict[Expression, State]
    kinds: Columns
    fills: frozenset[str]
    context: bytes
    is_sparse: bool
    by_rows: list[str] = field(default_factory=list)
    keeps_missing: ClassVar[bool] = False  # whether a missing value stays in the design, as NaN

    @classmethod
    def learn(cls, terms: Terms, columns: Columns, n: int, evaluated: Evaluated | None = None) -> Self:
        evaluated = evaluated or Evaluated.on(terms.expressions, columns, n, terms.context)
        values = {each: evaluated.values[each] for each in terms.expressions}
        levels = {each: _levels(own) for each, own in values.items() if isinstance(own, Factor)}
        blocks, many = cls._layout(terms, values, levels, n)
        return cls(
            blocks,
            terms.offsets,
            terms.intercept,
            levels,
            {each: state for each, state in evaluated.states.items() if each in values},
            {name: columns[name][:0].copy() for each in values for name in each.columns},
            terms.fills,
            cloudpickle.dumps(terms.context),
            many,
        )

    @staticmethod
    def _layout(
        terms: Terms, values: dict[Expression, Value], levels: dict[Expression, list[Any]], n: int
    ) -> tuple[list[Block], bool]:
        """The design's blocks, and whether it is sparse."""
        sizes = [
            math.prod(len(levels[each]) for each in term.factors if each in levels) for term in terms.terms
        ]
        if sum(sizes) > _MOST_COLUMNS:
            raise InputError(
                f"The formula makes about {sum(sizes):,} columns, over the limit of {_MOST_COLUMNS:,}."
            )
        blocks = blocks_of(terms, values, levels)
        many = max(sizes, default=0) > MANY_LEVELS
        require_small_design(n, len(blocks) if many else sum(len(block.names) for block in blocks))
        return blocks, many

    @cached_property
    def names(self) -> list[str]:
        return [name for block in self.blocks for name in block.names]

    @property
    def columns(self) -> list[str]:
        return list(self.kinds)

    @property
    def categorical(self) -> list[int]:
        """The places of the columns that hold a factor's codes. Here every factor is coded as indicators."""
        return []

    @property
    def levels(self) -> dict[str, list[Any]]:
        return {each.label: own for each, own in self.factors.items()}

    @property
    def baselines(self) -> dict[str, Any]:
        """The level that has no indicator, for each factor that is coded so."""
        found = {}
        for each, own in (block.parts[0] for block in self.blocks if len(block.parts) == 1):
            if each in self.factors and 0 < own.matrix.nnz == len(own.names) == len(self.factors[each]) - 1:
                found[each.label] = self.factors[each][int(np.argmin(np.diff(own.matrix.indptr)))]
        return found

    @property
    def groups(self) -> dict[str, list[str]]:
        """The columns that each term of the formula makes."""
        groups: dict[str, list[str]] = {}
        for block in self.blocks:
            groups.setdefault(block.term, []).extend(block.names)
        return groups

    @property
    def factor_groups(self) -> dict[str, list[str]]:
        """The `groups` of terms that have a factor."""
        having = {block.term for block in self.blocks if any(each in self.factors for each, _ in block.parts)}
        return {term: own for term, own in self.groups.items() if term in having}

    @property
    def smooths(self) -> list[Smooth]:
        """The terms that are s(), each with the place of its first column."""
        found = []
        start = 0
        for block in self.blocks:
            for each, _ in block.parts:
                states = (own for own in self.states.get(each, {}).values() if isinstance(own, dict))
                for smooth in (own[SMOOTH] for own in states if SMOOTH in own):
                    if (
                        len(block.parts) > 1
                        or not re.fullmatch(r"s\(.*\)", each.code)
                        or len(block.names) > 2
                    ):
                        raise InputError(
                            f"In {block.term}, s() must be a term by itself. For a curve for each level, use by=."
                        )
                    found.append(replace(smooth, label=each.label, column=start))
            start += len(block.names)
        return found

    def for_new(self, data: Any) -> tuple[Encoded, Array, pd.Index]:
        """The design of a table's complete rows, which those are, and the labels of all."""
        given, index = columns_of(data, self.kinds)
        columns = {name: like(self.kinds[name], column, name) for name, column in given.items()}
        complete = np.ones(len(index), bool)
        for name in columns.keys() - self.fills:
            complete &= ~absent(columns[name])
        if not complete.any():
            return Encoded(np.empty((0, len(self.names)))), complete, index
        return (
            self.apply(columns if complete.all() else take(columns, complete), int(complete.sum())),
            complete,
            index,
        )

    def apply(self, columns: Columns, n: int, evaluated: Evaluated | None = None) -> Encoded:
        """A level that was not seen in learning has zeros, as a baseline does."""
        evaluated = evaluated or self._evaluated(columns, n)
        values = dict(evaluated.values)
        unseen = {}
        for each in self.factors.keys() & values.keys():
            own = values[each].values if isinstance(values[each], Factor) else pd.Categorical(values[each])
            values[each] = np.append(places_among(self.factors[each], own.categories), -1)[own.codes]
            if len(rows := np.flatnonzero((values[each] < 0) & (own.codes >= 0))):
                unseen[each.label] = pd.Series(np.asarray(own[rows], object), rows)
        made = (self._block(block, values) for block in self.blocks)
        if self.is_sparse:
            X = as_sparse(sparse.hstack([as_sparse(own) for own in made], "csr"))
        elif (X := self._in_place(values)) is None:
            X = np.empty((n, len(self.names)), order="F")
            start = 0
            for own in made:
                X[:, start : start + own.shape[1]], start = own, start + own.shape[1]
        offset = (
            np.sum([_offset(each, values[each]) for each in self.offsets], axis=0) if self.offsets else None
        )
        undefined = np.logical_or.reduce(list(evaluated.undefined.values())) if evaluated.undefined else None
        return Encoded(X, offset, undefined, unseen, tuple(self.by_rows))

    def _evaluated(self, columns: Columns, n: int) -> Evaluated:
        expressions = dict.fromkeys(
            [*(each for block in self.blocks for each, _ in block.parts), *self.offsets]
        )
        return Evaluated.on(list(expressions), columns, n, cloudpickle.loads(self.context), self.states)

    def _in_place(self, values: dict[Expression, Any]) -> Array | None:
        """The design as a view of the data, if it is just columns that lie side by side in memory."""
        plain = all(
            len(block.parts) == 1 and block.parts[0][1].matrix is None and block.scale == 1
            for block in self.blocks
        )
        return joined([values[block.parts[0][0]] for block in self.blocks]) if plain else None

    def _block(self, block: Block, values: dict[Expression, Any]) -> Matrix:
        whole = reduce(_products, (self._columns(each, values[each], own) for each, own in block.parts))
        return whole if block.scale == 1 else whole * block.scale

    def _columns(self, each: Expression, value: Any, own: Coding) -> Matrix:
        if each in self.factors:  # the code −1 picks a row of zeros
            padded = sparse.vstack([own.matrix, sparse.csr_array((1, len(own.names)))], "csr")
            return padded[value] if self.is_sparse else padded.toarray().T.take(value, axis=1).T
        if isinstance(value, Factor):
            raise InputError(f"The term {each.label} was a number in the fit, but is text here.")
        if isinstance(value, Basis):
            return value.values[:, own.matrix]
        return value[:, None] if own.matrix is None else own.matrix[value.astype(np.intp)]


def _offset(each: Expression, value: Value) -> Array:
    if not isinstance(value, np.ndarray):
        raise InputError(f"{each.label} must be one column of numbers.")
    return value.astype(float)


def _levels(factor: Factor) -> list[Any]:
    """Those that occur, in the factor's own order."""
    values = factor.values
    return values.categories[
        np.bincount(values.codes.astype(np.intp) + 1, minlength=len(values.categories) + 1)[1:] > 0
    ].tolist()


def _products(first: Matrix, second: Matrix) -> Matrix:
    """Each column of the first times each of the second."""
    if not (sparse.issparse(first) or sparse.issparse(second)):
        return (second[:, :, None] * first[:, None, :].astype(float)).reshape(len(first), -1)
    first = as_sparse(first)
    second = as_sparse(second)
    rows = np.repeat(np.arange(first.shape[0]), np.diff(first.indptr))
    repeated = second[rows]  # a row for each entry of the first
    entry = np.repeat(np.arange(len(rows)), np.diff(repeated.indptr))
    places = rows[entry], repeated.indices.astype(np.intp) * first.shape[1] + first.indices[entry]
    return sparse.csr_array(
        (repeated.data * first.data[entry], places), shape=(first.shape[0], first.shape[1] * second.shape[1])
    )
