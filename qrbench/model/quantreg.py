"""`qrbench.quantreg`: a formula and a frame in, a model with its errors out."""

import sys
from collections.abc import Iterable, Sequence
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
    constraints: str | Sequence[str] | None = None,
    **options: Any,
) -> Model:
    """Fit a quantile regression from a formula, with standard errors and tests.

    Rows with a missing value in a column that is used are dropped and counted. The method "blend" keeps those that
    lack only predictors.

    Parameters
    ----------
    formula : str
        R's notation, with Python inside the calls: ``"np.log(wage) ~ ns(age, df=4) + educ * C(region)"``. It has
        ``+ - * : / ^``, ``0 +`` for no intercept, ``.`` for all other columns, backticks for odd names, ``I()``,
        ``C()``, ``bs()``, ``ns()``, ``poly()``, ``scale()``, ``cut()`` and ``offset()``. It is run as code, and may
        call the caller's functions. ``s(x)`` is a penalised spline that chooses its own smoothness. It takes ``by=`` a
        factor; a ``shape`` of "increasing", "decreasing", "convex" or "concave", or a list of two; ``cyclic=True`` with
        a ``period``; ``df`` to fix its degrees of freedom; and ``k`` for its number of basis functions.
    data : DataFrame or mapping
        A pandas, Polars or Arrow table, or a mapping of names to columns.
    tau : float or list of float, default 0.5
        The quantile levels, each strictly between 0 and 1.
    weights : str or array-like, optional
        A column's name, or a weight for each row. A row of weight 0 is absent. See ``weight_type``.
    cluster : str or array-like, optional
        A column's name, or a label for each row, for cluster-robust standard errors. ``se`` must then be
        "sandwich" (Parente and Santos Silva) or "bootstrap", which resamples whole clusters.
    se : str, default "sandwich"
        The standard errors, for an unpenalised linear fit. "sandwich" is Hendricks and Koenker's (R's
        "nid"), "iid" assumes i.i.d. noise, and "kernel" is Powell's sandwich (R's "ker"). "rank" inverts a rank
        test, and gives intervals alone. "bootstrap" resamples rows, for percentile intervals. "none" skips them.
    level : float, default 0.95
        The confidence level of intervals and bands.
    resamples : int, default 1000
        The number of bootstrap resamples.
    seed : int, default 0
        The seed of the bootstrap, of cross-validation's folds and of a random method.
    method : str, default "auto"
        An exact method: "auto", which takes the fastest route, "simplex", "interior", "smoothing", "drqr" or
        "composite". An approximate one: "mm", "newton", "gradient" or "boost". For the best predictions, "blend"
        (see `BlendQuantileRegressor`). Or "additive", "svm", "forest" or a peer such as "lightgbm". ``qrbench list``
        at the command line gives them all.
    l1, l2 : float or "cv", default 0
        The lasso and ridge penalties: l1·‖b‖₁ + (l2/2)·‖b‖² is added to the sum of the check losses. "cv" chooses
        one by 5-fold cross-validation.
    weight_type : {"sampling", "frequency"}, default "sampling"
        The scale of sampling weights does not matter. A frequency weight counts its row that many times.
    standardise : bool, default False
        Fit on standardised columns, so that a penalty treats them alike. For "gradient", "boost" and "newton" the
        response is standardised too. Results stay in the data's units.
    constraints : str or list of str, optional
        Linear equations and inequalities on the coefficients, such as ``"a >= 0, a + b = 1"``, which hold at every τ.
        Standard errors are withheld where an inequality binds.
    **options
        The method's own, such as ``max_iter``, ``kernel="rbf"`` for "svm", or ``trees`` for "forest". A wrong name
        raises an error that gives the right ones. The value "cv" tunes ``C`` or ``sigma``, and ``threads=2`` shares
        out the bootstrap.

    Returns
    -------
    Model
        With ``summary()``, ``coef``, ``se``, ``conf_int()``, ``test()``, ``predict()``, ``centile()`` and ``plot()``.

    Raises
    ------
    InputError
        If an argument, the formula or the data cannot be used.

    Warns
    -----
    FitWarning
        If the fit or its intervals may mislead, as with few rows beyond τ or a heavily tied response.
    CollinearityWarning
        If a column is dropped as collinear.

    Examples
    --------
    >>> import numpy as np, qrbench
    >>> rng = np.random.default_rng(0)
    >>> x = rng.uniform(0, 4, 1000)
    >>> model = qrbench.quantreg("y ~ x", {"x": x, "y": x + (1 + x) * rng.normal(size=1000)}, [0.25, 0.75])
    >>> model.coef.round(1)  # doctest: +NORMALIZE_WHITESPACE
    tau          0.25  0.75
    term
    (Intercept)  -0.8   0.8
    x             0.3   1.6
    >>> model.test_equal_slopes().p_value < 0.001
    True
    """
    if weight_type not in WEIGHT_TYPES:
        raise InputError(f'weight_type "{weight_type}" is unknown. {suggest(weight_type, WEIGHT_TYPES)}')
    if "intercept" in options:
        raise InputError('The formula says whether there is an intercept. For none, write "y ~ 0 + x".')
    parsed = Formula.parse(formula)
    taus = as_taus(tau)
    uncertainty = Uncertainty(
        "none" if se is None else se, level, resamples, seed, weight_type == "frequency"
    )
    recipe = Recipe.of_request(
        method, options | {name: value for name, value in (("l1", l1), ("l2", l2)) if value}
    )
    check_request(recipe, uncertainty, cluster is not None)
    caller = sys._getframe(2)  # past `interruptible`
    rows = _rows(
        parsed, data, weights, cluster, {**caller.f_globals, **caller.f_locals}, recipe.method.tabular
    )
    return fit_model(rows, recipe, taus, standardise, uncertainty, constraints)


def _rows(
    formula: Formula, data: Any, weights: Any, cluster: Any, context: dict[str, Any], tabular: bool
) -> Rows:
    names = names_of(data)
    reserved = [each for each in (weights, cluster) if isinstance(each, str)]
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
        terms,
        columns,
        index,
        notices,
        None if weights is None else as_numbers("weights", weights),
        cluster,
        tabular,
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
