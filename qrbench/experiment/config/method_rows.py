"""A draw in the form that one method's specification asks for."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qrbench.arrays.boundary import Array
from qrbench.arrays.matrices import Matrix, is_sparse
from qrbench.data.designs import ArrayDesign, variable_and_level
from qrbench.data.draws import Draw, Sample
from qrbench.data.formula.encoder import Encoder
from qrbench.data.formula.parsing import Formula
from qrbench.data.formula.safety import require_known_functions
from qrbench.data.kinds import Column, Columns, absent, as_floats, is_factor
from qrbench.data.rows import Rows, TableRows
from qrbench.errors import FitWarning, InputError, SettingError, blaming, listing, suggest, warn
from qrbench.experiment.config.specification import INFORMATIVE, Specification
from qrbench.methods.inputs import as_weights
from qrbench.methods.recipe import Recipe

_FITTED_RESPONSE = "(response)"  # the column that a method's formula is fitted to


class Transformation(NamedTuple):
    """A rising function of the response. Quantiles commute with it, so its inverse takes them back."""

    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]


_TRANSFORMATIONS = {
    "log": Transformation(np.log, np.exp),
    "log1p": Transformation(np.log1p, np.expm1),
    "log2": Transformation(np.log2, np.exp2),
    "log10": Transformation(np.log10, lambda values: 10.0**values),
    "sqrt": Transformation(np.sqrt, lambda values: np.maximum(values, 0) ** 2),
}


@dataclass(frozen=True)
class MethodRows:
    """The rows that a method learns from, and the design of the test rows, if there are any.

    `variables` names those that its formula uses, and is None without a formula.
    """

    rows: Rows
    test_X: Matrix | None
    test_offset: Array | None = None
    transformation: Transformation | None = None
    variables: list[str] | None = None

    def as_response(self, fitted: Array) -> Array:
        """A model's quantiles in the test rows, on the scale of the response."""
        if self.test_offset is not None:
            fitted = fitted + self.test_offset
        return self.transformation.inverse(fitted) if self.transformation else fitted


def method_rows(
    specification: Specification, recipe: Recipe, draw: Draw, taus: Sequence[float]
) -> MethodRows:
    """A mistake is blamed on the key of the specification that made it."""
    with blaming("weights"):
        weights = _weights(draw, specification.weights)
    with blaming("cluster"):
        cluster = _training_column(draw, specification.cluster)
    chosen = _chosen_columns(specification, draw, taus)
    if specification.formula is None:
        return _of_shared_design(draw, recipe, chosen, weights, cluster)
    with blaming("formula"):
        return _of_formula(specification, draw, recipe, chosen, weights, cluster)


def _training_column(draw: Draw, name: str | None) -> Column:
    if name is None:
        return None
    columns = draw.variables.samples["train"]
    if name not in columns:
        raise InputError(f'The data has no column "{name}". {suggest(name, columns)}')
    if absent(columns[name]).any():
        raise InputError(
            f'"{name}" is missing in some rows. Leave those out of the data, which all methods share.'
        )
    return columns[name]


def _weights(draw: Draw, name: str | None) -> Array | None:
    column = _training_column(draw, name)
    if column is None:
        return None
    if is_factor(column):
        raise InputError(f'"{name}" is a factor, and weights are numbers.')
    return as_weights(f'"{name}"', as_floats(column), len(column))


def _chosen_columns(specification: Specification, draw: Draw, taus: Sequence[float]) -> list[int] | None:
    """The places in the shared design of the method's `predictors`, or None for all."""
    if specification.predictors is None:
        return None
    if specification.predictors == INFORMATIVE:
        if draw.truth is None or draw.truth.matters_at(taus[0]) is None:
            raise SettingError(
                ("predictors",), "is informative, but this data does not know which predictors matter."
            )
        matters: Any = [draw.truth.matters_at(tau) for tau in taus]
        return np.flatnonzero(np.any(matters, axis=0)).tolist()

    names = draw.design.names
    variables = _variables_of(draw, range(len(names)))
    chosen: set[int] = set()
    for index, wanted in enumerate(specification.predictors):
        places = [j for j, name in enumerate(names) if wanted in (name, variables[j])]
        if not places:  # x stands for x1, x2 and so on
            places = [j for j, name in enumerate(names) if re.fullmatch(rf"{re.escape(wanted)}\d+", name)]
        if not places:
            problem = f'"{wanted}" is not among the predictors of the data. {suggest(wanted, variables)}'
            raise SettingError(("predictors", index), problem)
        chosen.update(places)
    return sorted(chosen)


def _variables_of(draw: Draw, columns: Sequence[int]) -> list[str]:
    """The variable behind each of these columns of the shared design."""
    names = draw.design.names
    if draw.name_columns is None:
        return [names[j] for j in columns]
    known = set(draw.variables.predictors)
    return [variable_and_level(names[j], known)[0] for j in columns]


def _of_shared_design(
    draw: Draw, recipe: Recipe, chosen: list[int] | None, weights: Array | None, cluster: Column
) -> MethodRows:
    if recipe.method.tabular:
        if chosen is not None:
            wanted = set(_variables_of(draw, chosen))
            chosen = [j for j, name in enumerate(draw.table.design.names) if name in wanted]
        draw = draw.table
    design = draw.design
    samples = draw.samples
    if chosen is not None:
        factors = [place for place, j in enumerate(chosen) if j in design.categorical]
        design = ArrayDesign(len(chosen), [design.names[j] for j in chosen], design.intercept, factors)
        samples = {name: Sample(X[:, chosen], y) for name, (X, y) in samples.items()}
    if not recipe.has_intercept:
        design = replace(design, intercept=False)
    rows = Rows(
        design=design,
        X=samples["train"].X,
        y=samples["train"].y,
        weights=weights,
        clusters=None if cluster is None else pd.factorize(np.asarray(cluster), sort=True)[0],
        validation=samples.get("validation"),
    )
    return MethodRows(rows, samples["test"].X if "test" in samples else None)


def _of_formula(
    specification: Specification,
    draw: Draw,
    recipe: Recipe,
    chosen: list[int] | None,
    weights: Array | None,
    cluster: Column,
) -> MethodRows:
    """Knots and levels are learned from the training rows."""
    formula = Formula.parse(specification.formula)
    variables = draw.variables
    transformation = _transformation_in(formula, variables.response)
    responses = {
        name: _transformed(sample.y, transformation, formula) for name, sample in draw.samples.items()
    }
    train = variables.samples["train"] | {_FITTED_RESPONSE: responses["train"]}
    in_dot = variables.predictors if chosen is None else list(dict.fromkeys(_variables_of(draw, chosen)))
    in_dot = [name for name in in_dot if name not in (specification.weights, specification.cluster)]
    terms = Formula(f"`{_FITTED_RESPONSE}`", formula.terms).bind(train, others=in_dot)
    require_known_functions(terms)

    notices: list[str] = []
    index = pd.RangeIndex(len(draw.train.y))
    rows = TableRows.of(terms, train, index, notices, weights, cluster, recipe.method.tabular)
    for notice in notices:
        warn(notice, FitWarning)
    if draw.validation:
        X, offset = _encoded(
            rows.design, variables.samples["validation"], len(draw.validation.y), "validation"
        )
        y = responses["validation"]
        rows = replace(rows, validation=Sample(X, y if offset is None else y - offset))
    test_X = test_offset = None
    if draw.test:
        test_X, test_offset = _encoded(rows.design, variables.samples["test"], len(draw.test.y), "test")
    return MethodRows(rows, test_X, test_offset, transformation, rows.design.columns)


def _transformation_in(formula: Formula, response: str) -> Transformation | None:
    """All methods are scored on the data's response, so a formula's must be that, or a function that can be undone."""

    def squeezed(text: str) -> str:
        return re.sub(r"[\s`]|\bnp\.", "", text)

    written = squeezed(formula.response)
    if written == squeezed(response):
        return None
    for name, transformation in _TRANSFORMATIONS.items():
        if written == f"{name}({squeezed(response)})":
            return transformation
    raise InputError(
        f'Its response is "{formula.response}", but all methods are scored on "{response}". '
        f"Write that, by itself or inside one of {', '.join(_TRANSFORMATIONS)}."
    )


def _transformed(y: Array, transformation: Transformation | None, formula: Formula) -> Array:
    if transformation is None:
        return y
    with np.errstate(all="ignore"):
        values = transformation.forward(y)
    if not np.isfinite(values).all():
        raise InputError(f"{formula.response} has no value where the response is {y.min():.4g}.")
    return values


def _encoded(design: Encoder, columns: Columns, n: int, sample: str) -> tuple[Matrix, Array | None]:
    """The design and the offset of a held-out sample. Every row needs a prediction, as all methods share the rows."""
    encoded = design.apply({name: columns[name] for name in design.columns}, n)
    values = encoded.X.data if is_sparse(encoded.X) else encoded.X
    has_gaps = not design.keeps_missing and not np.isfinite(values).all()
    if has_gaps or (encoded.undefined is not None and encoded.undefined.any()):
        raise InputError(f"A term has no value in some {sample} rows, so those could not be predicted.")
    for factor, unseen in encoded.unseen.items():
        warn(
            f"In {len(unseen):,} of {n:,} {sample} rows, {factor} has a level that the training rows lack, such as "
            f"{listing(list(unseen.unique()[:1]))}. They are predicted as the baseline.",
            FitWarning,
        )
    return encoded.X, encoded.offset
