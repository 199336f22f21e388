"""Which predictors the fixed effects absorb. A solver would drop whichever column comes last, even a level's."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.matrices import (
    Matrix,
    as_dense,
    as_sparse,
    independent_columns,
    side_by_side,
    without_columns,
)
from qrbench.data.designs import Design
from qrbench.data.rows import Rows
from qrbench.errors import CollinearityWarning, listing, plural, warn
from qrbench.methods.diagnostics import unquoted
from qrbench.model.result import Result

AnyResult = TypeVar("AnyResult", bound=Result)

MANY_EFFECTS = (
    50  # columns, from which a factor of a sparse design is a set of fixed effects without being declared
)
_FEWEST_COLUMNS = (
    2  # of a factor that comes before the predictors. With one, it is an indicator like any other.
)


def fit_without_absorbed(fit: Callable[[Rows], AnyResult], rows: Rows) -> AnyResult:
    """Fit, with zeros in any column that the effects absorb.

    Unless effects are declared, such columns are sought only if a first fit has found some collinear ones.
    """
    result = None
    if not rows.design.effects:
        result = fit(rows)
        if not (result.fits[0].dropped and _ranked_factors(rows.design)):
            return result
    absorbed = _absorbed_columns(rows)
    if result is None or not set(absorbed) <= set(result.fits[0].dropped):
        result = fit(replace(rows, X=without_columns(rows.X, absorbed)))
    if not absorbed:
        return result
    estimates = []
    for estimate in result.estimates:
        dropped = tuple(sorted({*estimate.fit.dropped, *absorbed}))
        estimates.append(replace(estimate, fit=replace(estimate.fit, dropped=dropped)))
    return replace(result, estimates=estimates, absorbed=absorbed)


def warn_of_absorbed(result: Result) -> None:
    if not result.absorbed:
        return
    design = result.design
    names = [design.names[j] for j in result.absorbed]
    factors = dict.fromkeys([*result.effects, *design.effects, *_ranked_factors(design)])
    absorbing = [factor for factor in factors if not set(design.groups.get(factor, ())) & set(names)]
    pronoun = "it" if len(names) == 1 else "them"
    warn(
        f"Dropped {plural(len(names), 'column')} {unquoted(names)}: the effects of {listing(absorbing)} absorb "
        f"{pronoun}, so the data cannot identify {pronoun}. A dropped column's coefficient is 0.",
        CollinearityWarning,
    )


def places_of(design: Design, groups: dict[str, list[str]]) -> dict[str, Array]:
    """The places in the design of each group's columns, which lie side by side."""
    places = {}
    start = 0
    for term, columns in design.groups.items():
        if term in groups:
            places[term] = np.arange(start, start + len(columns))
        start += len(columns)
    return places


def in_order_of_priority(design: Design, columns: Array) -> tuple[Array, Array]:
    """These columns in two parts: those of factors, the largest factor first, and then the plain predictors."""
    factors = _ranked_factors(design)
    places = places_of(design, factors)
    of_factors = np.concatenate([np.empty(0, int), *(places[term] for term in factors)])
    return of_factors[np.isin(of_factors, columns)], np.setdiff1d(columns, of_factors)


def not_merely_collinear(lost: Array, predictors: Array, X: Matrix, weights: Array) -> tuple[int, ...]:
    """Those of the `lost` columns that the plain `predictors` would keep if there were no effects."""
    if not len(lost):
        return ()
    centred = _centred(X[:, predictors], weights)
    collinear = predictors[~independent_columns((centred * weights) @ centred.T)]
    return tuple(np.setdiff1d(lost, collinear).tolist())


def _ranked_factors(design: Design) -> dict[str, list[str]]:
    factors = [item for item in design.factor_terms.items() if len(item[1]) >= _FEWEST_COLUMNS]
    return dict(sorted(factors, key=lambda item: -len(item[1])))


def _absorbed_columns(rows: Rows) -> tuple[int, ...]:
    """The large sets of effects are projected out together, and the other columns are then tried in turn."""
    from qrbench.solvers.numerics.normal import normal_equations

    design = rows.design
    large = {
        term: columns
        for term, columns in design.factor_groups.items()
        if term in design.effects or (len(columns) >= MANY_EFFECTS and term in design.factor_terms)
    }
    effects = np.concatenate([np.empty(0, int), *places_of(design, large).values()])
    candidates = np.setdiff1d(np.arange(rows.X.shape[1]), effects)
    interactions = {
        term: columns
        for term, columns in design.factor_groups.items()
        if len(columns) >= MANY_EFFECTS and term not in large
    }
    for places in places_of(design, interactions).values():  # which are too many to try, and are not listed
        candidates = np.setdiff1d(candidates, places)
    of_factors, predictors = in_order_of_priority(design, candidates)
    order = np.append(of_factors, predictors)
    if not len(order):
        return ()

    weights = np.ones(len(rows.y)) if rows.weights is None else (rows.weights > 0).astype(float)
    columns = _centred(rows.X[:, order], weights) if design.intercept else as_dense(rows.X[:, order]).T
    sizes = columns**2 @ weights
    if len(effects):
        constant = np.ones((len(weights), int(design.intercept)))
        normal = normal_equations(side_by_side([as_sparse(rows.X[:, effects]), constant]))
        normal.hold_dependent(weights)
        columns = columns - (normal.design @ normal.fitted(columns, weights)).T
    lost = order[~independent_columns((columns * weights) @ columns.T, sizes)]
    return not_merely_collinear(lost, predictors, rows.X, weights)


def _centred(X: Matrix, weights: Array) -> Array:
    """The columns, as rows. A constant one becomes exactly zero."""
    columns = as_dense(X).T
    columns = columns - columns[:, [weights.argmax()]]
    return columns - (columns @ weights / weights.sum())[:, None]
