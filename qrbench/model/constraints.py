"""Reading the constraints on a model's coefficients."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.data.designs import INTERCEPT, Design, with_intercept
from qrbench.data.scaling import Scaling
from qrbench.errors import InputError, shortened, suggest
from qrbench.model.equations import UnknownName, relations
from qrbench.model.hypotheses import Names
from qrbench.model.inference.covariances import ExpandedCovariance
from qrbench.solvers.constrained import Constraints

_SIGNS = {0: "=", 1: ">=", -1: "<="}  # of each sense


def parse_constraints(given: Any, design: Design) -> Constraints:
    """Text, or a list of such. A factor's or a spline's name stands for each of its columns."""
    texts = [given] if isinstance(given, str) else given
    if not (isinstance(texts, (list, tuple)) and all(isinstance(text, str) for text in texts)):
        raise InputError(
            f'constraints must be text, such as "a >= 0, a + b = 1", not {shortened(repr(given))}.'
        )
    text = ", ".join(texts)
    columns = [
        INTERCEPT,
        *design.names,
    ]  # the solver has a column for the intercept, whether there is one or not
    names = Names(columns, with_intercept(design.names, design.intercept), design.groups, ())
    try:
        parsed = list(_rows(text, names))
    except InputError as error:
        cause = str(error)
        if isinstance(error, UnknownName):
            cause = f'"{error}" is not a term. {suggest(error, names.columns)}'
        raise InputError(f'The constraints "{shortened(text)}" cannot be used. {cause}') from None

    # The solver takes only = and >=, so the signs of a <= are turned.
    signs = np.array([sense or 1 for _, sense, _ in parsed])
    matrix = np.reshape([row for row, _, _ in parsed], (-1, len(columns)))
    return Constraints(
        matrix=matrix * signs[:, None],
        values=np.array([value for _, _, value in parsed]) * signs,
        equal=np.array([sense == 0 for _, sense, _ in parsed], bool),
        names=[_spelt_out(row, sense, value, columns) for row, sense, value in parsed],
    )


def _rows(text: str, names: Names) -> Iterator[tuple[Array, int, float]]:
    """Each constraint as its weights on the coefficients, its sense and its right-hand side."""
    longest_name = max(map(len, names.columns), default=0)
    for relation, sense in relations(text, names.known_as, longest_name):
        if sense is None or any(tau is not None for _, tau in relation.weights):
            raise InputError("Each needs =, >= or <=, and holds at every τ, so it takes no @.")
        places = {name: names.places_of(name) for name, _ in relation.weights}
        for name, columns in places.items():
            if len(places) > 1 and len(columns) != 1:
                raise InputError(f"{name} has {len(columns)} columns. Name the one that is meant.")
        weights = list(relation.weights.values())
        if not any(weights):
            raise InputError("One of them constrains no coefficient.")
        for used in zip(*places.values(), strict=True):
            yield np.bincount(used, weights, minlength=len(names.shown)), sense, -relation.constant


def _spelt_out(row: Array, sense: int, value: float, terms: list[str]) -> str:
    if row.max() <= 0:  # so that -a >= -1 reads a <= 1
        row = -row
        sense = -sense
        value = -value
    parts = []
    for j in np.flatnonzero(row):
        sign = "+" if row[j] > 0 else "-"
        factor = "" if abs(row[j]) == 1 else f"{abs(row[j]):g} * "
        parts.append(f"{sign} {factor}{terms[j]}")
    left_side = " ".join(parts).removeprefix("+ ")
    return f"{left_side} {_SIGNS[sense]} {value:zg}"


def on_scaled_columns(constraints: Constraints, scaling: Scaling) -> Constraints:
    """The same constraints, on the coefficients of standardised columns."""
    on_intercept = constraints.matrix[:, :1]
    on_slopes = (constraints.matrix[:, 1:] - on_intercept * scaling.centre) / scaling.scale
    return constraints._replace(matrix=np.hstack([on_intercept, on_slopes]))


_Expanded = ExpandedCovariance  # the name in released pickles
