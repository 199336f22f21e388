"""From rows to a `Model`: the one way that both `qrbench.quantreg` and `qrbench fit` take."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.matrices import Matrix, as_dense, is_sparse
from qrbench.data.rows import Rows
from qrbench.data.scaling import Scaling
from qrbench.errors import FitWarning, InputError, named, option, warn, worded
from qrbench.methods.inputs import as_problem
from qrbench.methods.options import takes
from qrbench.methods.predictions import predict_all
from qrbench.methods.recipe import Recipe
from qrbench.methods.registry import DEFAULT_SOLVERS
from qrbench.methods.tuning.search import Tuned
from qrbench.model.fitted import Estimate, InSample, places_beside
from qrbench.model.hypotheses import INTERCEPT
from qrbench.model.inference.effects import Absorbed
from qrbench.model.inference.infer import infer
from qrbench.model.inference.sample import Observations
from qrbench.model.inference.uncertainty import Uncertainty
from qrbench.model.model import Model
from qrbench.model.units import in_column_units, in_response_units
from qrbench.solvers.kernels import KernelFit
from qrbench.solvers.numerics.compiled import sparing_the_compiler
from qrbench.solvers.problem import check_loss, quantile

_NARROW = 0.05  # α for a standardised response: the default 0.2 moves an outer quantile by a tenth
_FEWEST_EFFECTS = 50  # columns of a factor, in a design that a larger one has made sparse
_MOST_RANKED = 500


def check_request(recipe: Recipe, uncertainty: Uncertainty, clustered: bool) -> None:
    """Refuse errors that cannot be had, before any work."""
    kind = uncertainty.kind
    if (clustered or kind != "sandwich") and kind != "none" and not recipe.is_plain:
        asked = named("cluster") if kind == "sandwich" else option("se", kind)
        raise InputError(f"{asked} is for unpenalised linear fits. Leave it out.")
    if clustered and kind not in ("sandwich", "bootstrap", "none"):
        raise InputError(
            f"{option('se', kind)} takes the rows as independent. With {named('cluster')}, use sandwich or bootstrap."
        )


def fit_model(
    rows: Rows, recipe: Recipe, taus: Sequence[float], standardise: bool, uncertainty: Uncertainty
) -> Model:
    """A few small fits by the default solver need no compiling."""
    few = recipe.name in DEFAULT_SOLVERS and not recipe.tuning and uncertainty.kind != "bootstrap"
    work = partial(_fit_model, rows, recipe, taus, standardise, uncertainty)
    return sparing_the_compiler(work, (rows.X.shape, tuple(taus), "model")) if few else work()


def _fit_model(
    rows: Rows, recipe: Recipe, taus: Sequence[float], standardise: bool, uncertainty: Uncertainty
) -> Model:
    intercept = rows.design.intercept and recipe.options.get("intercept") is not False
    effects = _fixed_effects(rows, recipe, uncertainty)
    problem = as_problem(rows.X, rows.y, 0.5, rows.weights, 0.0, 0.0, intercept, sparse=bool(effects))
    problem = replace(problem, X=rows.X) if effects else problem
    if uncertainty.frequencies and (problem.weights is None or (problem.weights % 1).any()):
        raise InputError(
            "Frequency weights count repeated rows, so they must be given, and be whole numbers."
        )
    recipe = recipe if intercept else recipe.without_intercept()
    if caution := rows.leak():
        warn(caution, FitWarning)
    columns, response = Scaling.of_columns(problem.X, intercept) if standardise else Scaling(), Scaling()
    if standardise and recipe.method.in_units:
        response = Scaling.of_response(problem.y, intercept)
        if takes(recipe.method, "alpha") and "alpha" not in recipe.tuned:
            recipe = replace(recipe, options={"alpha": _NARROW} | recipe.options)

    train, names = (columns.apply(problem.X), response.apply(problem.y)), rows.design.names
    groups = recipe.groups(sorted(set(taus)))
    results = [
        each
        for group in groups
        for each in recipe.fit(train, group, None, uncertainty.seed, weights=problem.weights)
    ]
    recipe.warn_about([result.fit for result in results], train, names, problem.weights)
    results = [replace(result, fit=in_response_units(result.fit, response)) for result in results]
    fitted = predict_all([result.fit for result in results], train[0])
    estimates = [_estimate(result, rows, own, columns) for result, own in zip(results, fitted, strict=True)]
    inference = None
    # With the option intercept=False, a design's intercept stays in the table as a 0 with no error to show.
    if recipe.is_plain and intercept == rows.design.intercept and uncertainty.kind != "none":
        uncertainty = replace(uncertainty, threads=recipe.options.get("threads") or 1)
        planes = [in_column_units(each.fit, columns) for each in results]
        problem = problem.with_zeros_in(getattr(results[0].fit, "dropped", ()))
        if not effects:
            sample = Observations.of(problem, uncertainty.frequencies, rows.clusters)
            inference = infer(sample, planes, [INTERCEPT] * intercept + names, uncertainty)
        elif len(shown := places_beside(effects, names)):
            sample = Absorbed.beside(shown, problem, uncertainty.frequencies, rows.clusters)
            inference = infer(sample, planes, [names[j] for j in shown], uncertainty)
    weighted, offset = problem.weights is not None, 0.0 if rows.offset is None else rows.offset
    fitted += offset
    count = problem.row_weights().sum() if uncertainty.frequencies else len(rows.y)
    return Model(
        rows.response,
        recipe.name,
        len(rows.y),
        rows.dropped,
        weighted,
        rows.design,
        columns,
        estimates,
        uncertainty,
        inference,
        effects,
        _constant_in(problem.X) if inference and not (intercept or effects) and len(estimates) > 1 else None,
        InSample(rows.index, rows.y + offset, fitted, int(count)),
    )


def _constant_in(X: Matrix) -> Array | None:
    """The combination of the columns that is 1 in every row, as a factor's indicators are, if there is one."""
    X = as_dense(X)
    sizes = np.maximum(np.abs(X).max(axis=0), 1e-300)
    weights = np.linalg.lstsq(X / sizes, np.ones(len(X)))[0]
    return (
        np.where(np.abs(weights) > 1e-8, weights / sizes, 0.0)
        if np.allclose(X @ (weights / sizes), 1, 0, 1e-8)
        else None
    )


def _fixed_effects(rows: Rows, recipe: Recipe, uncertainty: Uncertainty) -> dict[str, list[str]]:
    """The columns of each factor that is too large to list. Other methods and rank intervals list them all."""
    if not is_sparse(rows.X):
        return {}
    if uncertainty.kind == "rank" and rows.X.shape[1] > _MOST_RANKED:
        raise InputError(
            f"Rank intervals take at most {_MOST_RANKED:,} terms, not {rows.X.shape[1]:,}. Use the sandwich."
        )
    if uncertainty.kind == "rank" or not recipe.method.sparse:
        return {}
    return {name: own for name, own in rows.design.factor_groups.items() if len(own) >= _FEWEST_EFFECTS}


def _estimate(result: Tuned, rows: Rows, fitted: Array, columns: Scaling) -> Estimate:
    fit, y, weights = result.fit, rows.y, rows.weights
    at = f"At τ = {fit.tau:g},"
    for end in result.grid_ends:
        warn(f"{at} the choice is at an end of its grid ({end}).", FitWarning)
    if not fit.converged:
        warn(
            f"{at} the fit did not converge. Try {option('standardise')}, "
            f"or raise {worded('max_iter', '--option max_iter=N')}.",
            FitWarning,
        )
    loss = check_loss(y - fitted, fit.tau, weights)
    constant = check_loss(y - quantile(y, fit.tau, weights), fit.tau, weights)
    plane = None
    if fit.coef is not None and not isinstance(fit, KernelFit):
        own = in_column_units(fit, columns)
        plane = np.append(own.intercept, own.coef) if rows.design.intercept else own.coef
    total = len(y) if weights is None else weights.sum()
    return Estimate(fit, result.chosen, plane, loss / total, 1 - loss / constant if constant else np.nan)
