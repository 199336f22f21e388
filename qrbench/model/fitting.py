"""From rows to a `Model`: the one way that both `qrbench.quantreg` and `qrbench fit` take."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.matrices import Matrix, as_dense, is_sparse
from qrbench.data.formula.tabular import TableEncoder
from qrbench.data.rows import Rows, some_of
from qrbench.data.scaling import Scaling
from qrbench.errors import FitWarning, InputError, named, option, warn, worded
from qrbench.methods.inputs import as_problem
from qrbench.methods.options import takes
from qrbench.methods.predictions import predict_all
from qrbench.methods.recipe import Recipe
from qrbench.methods.registry import DEFAULT_SOLVERS
from qrbench.methods.tuning.search import Tuned
from qrbench.model.constraints import infer_within, on_scaled, parse
from qrbench.model.fitted import Estimate, Glimpse, InSample, places_beside
from qrbench.model.hypotheses import INTERCEPT
from qrbench.model.inference.additive import infer_additive
from qrbench.model.inference.effects import Absorbed
from qrbench.model.inference.infer import Inference, infer
from qrbench.model.inference.sample import Observations
from qrbench.model.inference.uncertainty import Uncertainty
from qrbench.model.model import Model
from qrbench.model.units import in_column_units, in_response_units
from qrbench.solvers import constrained
from qrbench.solvers.constrained import Constraints
from qrbench.solvers.kernels import KernelFit
from qrbench.solvers.numerics.compiled import sparing_the_compiler
from qrbench.solvers.problem import Problem, check_loss, quantile

_NARROW = 0.05  # α for a standardised response: the default 0.2 moves an outer quantile by a tenth
_FEWEST_EFFECTS = 50  # columns of a factor, in a design that a larger one has made sparse
_MOST_RANKED = 500


def check_request(recipe: Recipe, uncertainty: Uncertainty, clustered: bool) -> None:
    """Refuse errors that cannot be had, before any work."""
    kind = uncertainty.kind
    if recipe.name == "additive" and (clustered or kind not in ("sandwich", "none")):
        asked = named("cluster") if clustered else option("se", kind)
        raise InputError(
            f"{asked} is for linear fits. An additive model has its own standard errors. Leave it out."
        )
    if (clustered or kind != "sandwich") and kind != "none" and not recipe.is_plain:
        asked = named("cluster") if kind == "sandwich" else option("se", kind)
        raise InputError(f"{asked} is for unpenalised linear fits. Leave it out.")
    if clustered and kind not in ("sandwich", "bootstrap", "none"):
        raise InputError(
            f"{option('se', kind)} takes the rows as independent. With {named('cluster')}, use sandwich or bootstrap."
        )


def fit_model(
    rows: Rows,
    recipe: Recipe,
    taus: Sequence[float],
    standardise: bool,
    uncertainty: Uncertainty,
    constraints: Any = None,
) -> Model:
    """A few small fits by the default solver need no compiling."""
    if smooths := rows.design.smooths:
        if recipe.name not in (*DEFAULT_SOLVERS, "additive") or recipe.tuning or any(recipe.options.values()):
            raise InputError(
                f"{smooths[0].label} is fitted by the method additive, and takes its options inside s(). "
                "Leave out the method, its options and any penalty, or use a fixed spline such as ns()."
            )
        recipe = Recipe("additive", {})
        check_request(recipe, uncertainty, rows.clusters is not None)
    if constraints is not None and (
        recipe.name not in DEFAULT_SOLVERS or recipe.tuning or uncertainty.kind == "rank"
    ):
        raise InputError(
            f"{named('constraints')} is for linear fits by the method auto, with no tuning and no rank intervals."
        )
    few = (
        recipe.name in (*DEFAULT_SOLVERS, "additive")
        and not recipe.tuning
        and uncertainty.kind != "bootstrap"
    )
    restraints = None if constraints is None else parse(constraints, rows.design)
    work = partial(_fit_model, rows, recipe, sorted(set(taus)), standardise, uncertainty, restraints)
    return sparing_the_compiler(work, (rows.X.shape, tuple(taus), "model")) if few else work()


def _fit_model(
    rows: Rows,
    recipe: Recipe,
    taus: list[float],
    standardise: bool,
    uncertainty: Uncertainty,
    constraints: Constraints | None,
) -> Model:
    intercept = rows.design.intercept and recipe.options.get("intercept") is not False
    effects = {} if constraints else _fixed_effects(rows, recipe, uncertainty)
    if tabular := isinstance(rows.design, TableEncoder):
        recipe = recipe.for_table(rows.design.names, rows.X.shape[1], rows.design.categorical)
        standardise = False
    problem = as_problem(rows.X, rows.y, 0.5, rows.weights, 0.0, 0.0, intercept, not tabular, bool(effects))
    problem = replace(problem, X=rows.X) if effects else problem
    if uncertainty.frequencies and (problem.weights is None or (problem.weights % 1).any()):
        raise InputError(
            "Frequency weights count repeated rows, so they must be given, and be whole numbers."
        )
    recipe, additive = recipe if intercept else recipe.without_intercept(), recipe.name == "additive"
    if caution := rows.leak():
        warn(caution, FitWarning)
    columns = Scaling.of_columns(problem.X, intercept) if standardise and not additive else Scaling()
    scaled = replace(problem, X=columns.apply(problem.X))
    results = _results(
        rows, recipe, scaled, taus, standardise, uncertainty, constraints and on_scaled(constraints, columns)
    )
    fits = [result.fit for result in results]
    fitted = predict_all(fits, scaled.X)
    estimates = [_estimate(result, rows, own, columns) for result, own in zip(results, fitted, strict=True)]
    count = int(problem.row_weights().sum()) if uncertainty.frequencies else len(rows.y)
    inference = None
    if additive and uncertainty.kind != "none":
        inference = infer_additive(fits, rows.y, fitted, count, uncertainty)
    # With the option intercept=False, a design's intercept stays in the table as a 0 with no error to show.
    elif recipe.is_plain and intercept == rows.design.intercept and uncertainty.kind != "none":
        uncertainty = replace(uncertainty, threads=recipe.options.get("threads") or 1)
        planes = [in_column_units(fit, columns) for fit in fits]
        inference = _infer(rows, problem, planes, effects, uncertainty, constraints)
    offset = 0.0 if rows.offset is None else rows.offset
    fitted += offset
    response = rows.y + offset
    return Model(
        rows.response,
        recipe.name,
        len(rows.y),
        rows.dropped,
        problem.weights is not None,
        rows.design,
        columns,
        estimates,
        uncertainty,
        inference,
        effects,
        _constant_in(problem.X) if inference and not (intercept or effects) and len(estimates) > 1 else None,
        InSample(rows.index, response, fitted, count),
        Glimpse(rows.outcome, rows.some_columns(), some_of(response)),
        constraints.names if constraints else [],
    )


def _results(
    rows: Rows,
    recipe: Recipe,
    problem: Problem,
    taus: list[float],
    standardise: bool,
    uncertainty: Uncertainty,
    constraints: Constraints | None,
) -> list[Tuned]:
    """The fit at each τ, in the response's units, after any warnings about them."""
    response = Scaling()
    problems = [replace(problem, tau=tau) for tau in taus]
    if standardise and recipe.method.in_units:
        response = Scaling.of_response(problem.y, problem.intercept)
        if takes(recipe.method, "alpha") and "alpha" not in recipe.tuned:
            recipe = replace(recipe, options={"alpha": _NARROW} | recipe.options)
    train = problem.X, response.apply(problem.y)
    if constraints:
        penalties = {name: recipe.options.get(name, 0.0) for name in ("l1", "l2")}
        results = [
            Tuned(constrained.solve(replace(each, **penalties), constraints), {}, [], 0.0)
            for each in problems
        ]
    elif recipe.name == "additive":
        from qrbench.solvers import additive  # with SciPy's splines, which are slow to import

        if recipe.tuning:
            raise InputError("An additive model chooses its own smoothness, so it takes no cv.")
        smooths = rows.design.smooths or additive.of_every_number(
            problem, rows.design.names, **recipe.options
        )
        results = [
            Tuned(additive.fit_smooths(each, smooths, uncertainty.frequencies), {}, [], 0.0)
            for each in problems
        ]
    else:
        results = [
            each
            for group in recipe.groups(taus)
            for each in recipe.fit(train, group, None, uncertainty.seed, weights=problem.weights)
        ]
    recipe.warn_about([result.fit for result in results], train, rows.design.names, problem.weights)
    return [replace(result, fit=in_response_units(result.fit, response)) for result in results]


def _infer(
    rows: Rows,
    problem: Problem,
    planes: list[Any],
    effects: dict[str, list[str]],
    uncertainty: Uncertainty,
    constraints: Constraints | None,
) -> Inference | None:
    names = rows.design.names
    problem = problem.with_zeros_in(getattr(planes[0], "dropped", ()))
    terms = [INTERCEPT] * problem.intercept + names
    if constraints:
        return infer_within(problem, constraints, planes, terms, uncertainty, rows.clusters)
    if not effects:
        return infer(
            Observations.of(problem, uncertainty.frequencies, rows.clusters), planes, terms, uncertainty
        )
    if not len(shown := places_beside(effects, names)):
        return None
    sample = Absorbed.beside(shown, problem, uncertainty.frequencies, rows.clusters)
    return infer(sample, planes, [names[j] for j in shown], uncertainty)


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
    fit = result.fit
    y = rows.y
    weights = rows.weights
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
    if hasattr(fit, "linear_part"):
        plane = fit.linear_part()[0]
    elif fit.coef is not None and not isinstance(fit, KernelFit):
        own = in_column_units(fit, columns)
        plane = np.append(own.intercept, own.coef) if rows.design.intercept else own.coef
    total = len(y) if weights is None else weights.sum()
    return Estimate(fit, result.chosen, plane, loss / total, 1 - loss / constant if constant else np.nan)
