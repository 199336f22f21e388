"""A design's equations, parsed and in order, and the value of every variable in one replication."""

import ast
import keyword
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.data.draws import Streams
from qrbench.data.equations.evaluation import (
    Randomness,
    Scope,
    UnknownVariable,
    as_number,
    column_of,
    evaluate,
    has_numbered_columns,
)
from qrbench.data.equations.functions import listed
from qrbench.data.equations.section import EquationsSection
from qrbench.data.equations.syntax import names_in, parse
from qrbench.data.equations.values import (
    ConstantMatrix,
    FactorColumn,
    Value,
    numbers,
    varies_by_row,
    width_of,
)
from qrbench.data.limits import require_room
from qrbench.errors import InputError, blaming, suggest

RESPONSE = "y"
NOISE = "noise"
UNIT = "unit"
PERIOD = "period"
_RESERVED = {
    RESPONSE: "the response",
    NOISE: "the noise",
    UNIT: "a panel's unit",
    PERIOD: "each row's period",
    "train": "the number of training rows",
}


@dataclass(frozen=True)
class System:
    """`constants` has their values. `variables` and `response` are trees."""

    section: EquationsSection
    constants: dict[str, Value]
    variables: dict[str, ast.expr]
    response: ast.expr

    @classmethod
    def parse(cls, section: EquationsSection) -> "System":
        variables = {}
        for name, text in section.variables.items():
            with blaming("variables", name):
                if isinstance(text, (dict, list)) or text is None:
                    raise InputError(
                        "A variable is an equation, such as normal(0, 1). Put a list under constants."
                    )
                variables[_checked_name(name)] = parse(str(text))
                if name in section.constants:
                    raise InputError("A constant has the same name. Rename one of the two.")
        with blaming("response"):
            response = parse(section.response)
            if NOISE not in names_in(response):
                raise InputError(
                    "It does not use noise, from whose quantiles the true ones are derived. "
                    "Write the error term as noise, and give its distribution under the key noise."
                )
        return cls(section, _constants(section), variables, response)

    @property
    def used_names(self) -> set[str]:
        """Every name in an equation, those of the constants included."""
        of_constants = re.findall(r"\w+", str(list(self.section.constants.values())))
        trees = [*self.variables.values(), self.response]
        return {*of_constants, *(name for tree in trees for name in names_in(tree))}

    def draw(self, streams: Streams) -> Scope:
        """Every variable, the noise and the response, in the rows of all the samples.

        Each random call has a stream of its own, so adding a variable or test rows changes no other value.
        """
        layout = self.section.arrangement().layout
        panel = self.section.panel
        scope = Scope(self.constants | {PERIOD: layout.period_numbers()})
        if panel:
            scope.values[UNIT] = layout.unit_numbers()
        for name, tree in self.variables.items():
            generators = _generators(streams, name)
            randomness = Randomness(generators, layout, panel.periods if panel else None)
            with blaming("variables", name), self._explaining_names(name, scope):
                _define(scope, name, evaluate(tree, scope, randomness), tree, layout.rows)
        scope.values[NOISE] = self.section.noise.sample(streams.generator(NOISE), layout)[:, None]
        with blaming(NOISE):
            _require_finite(scope[NOISE])
        with blaming("response"), self._explaining_names(RESPONSE, scope):
            response = numbers(evaluate(self.response, scope))
            if response.shape != (layout.rows, 1):
                raise InputError(
                    f"It gives {width_of(response):,} columns, and must give one. To add columns up, write x @ slopes."
                )
            _require_finite(response)
        scope.values[RESPONSE] = response
        return scope

    @contextmanager
    def _explaining_names(self, user: str, scope: Scope) -> Iterator[None]:
        try:
            yield
        except UnknownVariable as error:
            raise InputError(self._why_unknown(str(error), user, scope)) from None

    def _why_unknown(self, name: str, user: str, scope: Scope) -> str:
        """Why the equation of the variable `user` cannot have this name."""
        if name == RESPONSE:
            return "No equation can use the response y, nor its past values."
        if name == NOISE:
            return "Only the response can use the noise."
        if name == UNIT:
            return "There are no units. Give the design a panel, in place of train."
        later = self._variable_of(name)
        if later in scope.blocks:
            columns = scope.column_names(str(later))
            return f'There is no "{name}". The columns of {later} are {columns[0]} to {columns[-1]}.'
        if later is None or later in scope.values:
            known = [each for each in scope.values if each not in (NOISE, "train")]
            return f'"{name}" is neither a constant nor a variable. {suggest(name, known)}'
        if cycle := self._path(later, user, seen=set()):
            return f"The equations form a cycle: {' uses '.join([user, *cycle])}."
        return f'It uses "{name}", which is defined after it. Put {later} first.'

    def _variable_of(self, name: str) -> str | None:
        """The variable that has this name, or would have a column of it."""
        for candidate in (name, re.sub(r"\d+$", "", name)):
            if candidate in self.variables:
                return candidate
        return None

    def _path(self, start: str, end: str, seen: set[str]) -> list[str]:
        """Variables of which each uses the next, from `start` to `end`. It is empty if there are none."""
        if start == end:
            return [end]
        seen.add(start)
        for used in filter(None, map(self._variable_of, names_in(self.variables[start]))):
            if used not in seen and (rest := self._path(used, end, seen)):
                return [start, *rest]
        return []


def _generators(streams: Streams, variable: str) -> Iterator[np.random.Generator]:
    return (streams.generator(f"variable {variable}, call {number}") for number in count())


def _checked_name(name: str) -> str:
    if name in _RESERVED:
        raise InputError(f'"{name}" is the name of {_RESERVED[name]}. Choose another.')
    if keyword.iskeyword(name):
        raise InputError(f'"{name}" is a reserved word. Choose another name, such as {name}_.')
    if not name.isidentifier() or unicodedata.normalize("NFKC", name) != name:
        raise InputError("A name has only letters, digits and _, and does not start with a digit.")
    return name


def _constants(section: EquationsSection) -> dict[str, Value]:
    scope = Scope({"pi": as_number(np.pi), "train": as_number(section.training_rows)})
    for name, given in section.constants.items():
        with blaming("constants", name):
            try:
                scope.values[_checked_name(name)] = _constant(given, scope)
            except UnknownVariable as error:
                hint = suggest(error, scope.values)
                raise InputError(f'"{error}" is not an earlier constant. {hint}') from None
    return scope.values


def _constant(given: Any, scope: Scope) -> Value:
    """A number, an equation of earlier constants, a list of such, a list of lists, or a list of levels."""
    if given is None or isinstance(given, dict):
        raise InputError("A constant is a number, a list or an equation.")
    if isinstance(given, list):
        return _constant_list(given, scope)
    value = evaluate(parse(given), scope) if isinstance(given, str) else as_number(given)
    if isinstance(value, np.ndarray) and not np.isfinite(value).all():
        raise InputError("It is NaN or overflows.")
    return value


def _constant_list(items: list[Any], scope: Scope) -> Value:
    """A list of words that name no constant is one of levels. Any use of it as numbers is refused later."""

    def is_level(item: Any) -> bool:
        return isinstance(item, str) and item.isidentifier() and item not in scope.values

    if items and all(map(is_level, items)):
        return items
    values = [_constant(item, scope) for item in items]
    if not any(isinstance(item, list) for item in items):
        return listed(values)
    rows = [numbers(value) for value in values]
    if len({row.shape for row in rows}) > 1:
        raise InputError("In a list of lists, all must be equally long.")
    return ConstantMatrix(np.array(rows))


def _define(scope: Scope, name: str, value: Value, tree: ast.expr, rows: int) -> None:
    """Give a variable its value. The name of a block's column replaces that column."""
    if not isinstance(value, FactorColumn):
        value = _as_columns(value, rows)
        _require_finite(value)
    place = scope.place_in_block(name)
    if place:
        block, _ = place
        if isinstance(value, FactorColumn) or width_of(value) > 1:
            raise InputError(f"It replaces a column of {block}, so it must be one column of numbers.")
    if place or isinstance(value, FactorColumn):
        scope.assign(name, value)
        return

    require_room(rows, scope.column_count + width_of(value))
    if any(np.may_share_memory(value, table) for table in scope.tables):
        value = value.copy()  # or replacing a column of one would change the other
    scope.values[name] = value
    if width_of(value) > 1 or has_numbered_columns(tree, scope):
        _refuse_taken_names(scope, name)
        scope.blocks.add(name)


def _as_columns(value: Value, rows: int) -> Array:
    values = numbers(value)
    if values.ndim == 1:
        raise InputError("It is a list, the same in every row. Put it under constants.")
    return values if varies_by_row(values) else np.full((rows, 1), values)


def _refuse_taken_names(scope: Scope, block: str) -> None:
    """A new block's columns must have names of their own."""
    others = [name for name in scope.values if name != block]
    for other in scope.blocks:
        if other.startswith(block) or block.startswith(other):
            others += scope.column_names(other)
    for name in others:
        if column_of(block, width_of(scope.values[block]), name) is not None:
            raise InputError(f'Its columns are numbered, and one would be called "{name}", which is taken.')


def _require_finite(values: Array) -> None:
    with np.errstate(all="ignore"):
        if np.isfinite(values.sum()):
            return
    faults = {
        "is NaN": (
            np.isnan,
            "Look for 0 / 0, the logarithm or root of a negative number, or Phi_inv or logit outside (0, 1).",
        ),
        "is infinite": (np.isinf, "Look for an overflow, a division by 0 or the logarithm of 0."),
    }
    for fault, (is_faulty, advice) in faults.items():
        if faulty_rows := int(is_faulty(values).any(axis=1).sum()):
            raise InputError(f"It {fault} in {faulty_rows:,} of {len(values):,} rows. {advice}")
