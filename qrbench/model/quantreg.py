"""`qrbench.quantreg`: a formula and a frame in, a model with its errors out."""

import sys
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from qrbench.arrays.boundary import as_numbers, warn_of_misalignment
from qrbench.data.formula.parsing import Formula
from qrbench.data.kinds import NOT_PREDICTORS, Column, columns_of, names_of
from qrbench.data.rows import Rows
from qrbench.errors import Alarm, FitWarning, InputError, Notice, interruptible, suggest, warn
from qrbench.methods.inputs import as_taus
from qrbench.methods.recipe import Recipe
from qrbench.model.fitting import check_request, fit_model
from qrbench.model.inference.uncertainty import Uncertainty
from qrbench.model.model import Model

WEIGHT_TYPES = ("sampling", "frequency")


@interruptible
def quantreg(
    formula: str,
    data: Any,
    tau: float | Iterable[float] = 0.5,
    weights: Any = None,
    cluster: Any = None,
    se: str = "sandwich",
    level: float = 0.95,
    resamples: int = 1000,
    seed: int = 0,
    method: str = "auto",
    l1: float | str = 0.0,
    l2: float | str = 0.0,
    *,
    weight_type: str = "sampling",
    standardise: bool = False,
    **options: Any,
) -> Model:
    """Fit the quantiles `tau` of a formula such as "np.log(wage) ~ bs(age, df=4) + educ * C(region)".

    A formula is code, and may use the caller's functions. `weights` and `cluster` are a column's name or a value
    for each row. The weights are sampling weights, unless `weight_type` is "frequency". `se` is "sandwich", "iid",
    "kernel", "rank", "bootstrap" or "none". Rows with missing values are dropped and counted. docs/models.md has
    the rest.
    """
    if weight_type not in WEIGHT_TYPES:
        raise InputError(f'weight_type "{weight_type}" is unknown. {suggest(weight_type, WEIGHT_TYPES)}')
    if "intercept" in options:
        raise InputError('The formula says whether there is an intercept. For none, write "y ~ 0 + x".')
    parsed, taus = Formula.parse(formula), as_taus(tau)
    uncertainty = Uncertainty(
        "none" if se is None else se, level, resamples, seed, weight_type == "frequency"
    )
    recipe = Recipe.of_request(
        method, options | {name: value for name, value in (("l1", l1), ("l2", l2)) if value}
    )
    check_request(recipe, uncertainty, cluster is not None)
    caller = sys._getframe(2)  # past `interruptible`
    rows = _rows(parsed, data, weights, cluster, {**caller.f_globals, **caller.f_locals})
    return fit_model(rows, recipe, taus, standardise, uncertainty)


def _rows(formula: Formula, data: Any, weights: Any, cluster: Any, context: dict[str, Any]) -> Rows:
    names, reserved = names_of(data), [each for each in (weights, cluster) if isinstance(each, str)]
    unsuited = (
        data.attrs.get(NOT_PREDICTORS, {}) if isinstance(data, pd.DataFrame) and formula.has_dot else {}
    )
    terms = formula.bind(
        names, context, [name for name in names if name not in reserved and name not in unsuited]
    )
    for name in (name for name in names if name in unsuited and name not in (*reserved, *terms.columns)):
        warn(
            f'The dot leaves out "{name}", which {unsuited[name]}. To keep it, name it in the formula.',
            Notice,
        )
    columns, index = columns_of(data, [*terms.columns, *reserved])
    warn_of_misalignment(data=data, weights=weights, cluster=cluster)
    weights, cluster = (
        columns[given]
        if isinstance(given, str)
        else None
        if given is None
        else _by_row(name, given, len(index))
        for name, given in (("weights", weights), ("cluster", cluster))
    )
    notices: list[str] = []
    rows = Rows.of(
        terms, columns, index, notices, None if weights is None else as_numbers("weights", weights), cluster
    )
    for notice in notices:
        if isinstance(notice, Alarm):  # the summary counts a few dropped rows
            warn(notice, FitWarning)
    return rows


def _by_row(name: str, values: Any, n: int) -> Column:
    if np.shape(values) != (n,):
        raise InputError(
            f"{name} must be one column's name, or a value for each of the {n:,} rows, "
            f"but its shape is {np.shape(values)}."
        )
    return columns_of({name: values}, [name])[0][name]
