"""A fitted model at one or more τ: its table, tests and predictions."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from qrbench.arrays.boundary import Array, marked
from qrbench.arrays.matrices import Matrix, as_dense
from qrbench.data.formula.encoder import Encoder
from qrbench.data.formula.tabular import TableEncoder
from qrbench.data.kinds import Columns
from qrbench.data.scaling import Scaling
from qrbench.errors import FitWarning, InputError, listing, option, warn
from qrbench.methods.predictions import predict_all
from qrbench.model import hypotheses
from qrbench.model.hypotheses import INTERCEPT, WaldTest
from qrbench.model.inference.bootstrap import summarise
from qrbench.model.inference.infer import Inference, at_one_tau
from qrbench.model.inference.uncertainty import Uncertainty
from qrbench.solvers.fits import Fit


@dataclass(frozen=True)
class Estimate:
    """The fit at one τ. `plane` has the coefficients in the data's units, if it is linear. `loss` is a mean."""

    fit: Fit
    chosen: dict[str, Any]
    plane: Array | None
    loss: float
    pseudo_r1: float


class InSample(NamedTuple):
    """The labels and responses of the rows that were fitted, their fitted quantiles by τ, and the sample's size."""

    labels: pd.Index
    response: Array
    fitted: Array
    size: int


class Glimpse(NamedTuple):
    """The response's encoder, and the predictors and the response in some of the fitted rows, for a chart."""

    outcome: Encoder
    columns: Columns
    response: Array


@dataclass(frozen=True, repr=False)
class Fitted:
    """The numbers of a model, apart from their presentation.

    `columns` scales the design to the one that the fits were made on.

    `effects` has the columns of each set of fixed effects. They and the intercept then have estimates alone, and
    `inference` is of the other terms, those `shown`. With no intercept, `constant` is a combination of the terms that
    makes one, if there is any.
    """

    response: str
    method: str
    rows: int
    dropped_rows: int
    weighted: bool
    design: Encoder
    columns: Scaling
    estimates: list[Estimate]
    uncertainty: Uncertainty
    inference: Inference | None
    effects: dict[str, list[str]] = field(default_factory=dict)
    constant: Array | None = None
    in_sample: InSample | None = None
    glimpse: Glimpse | None = None
    constraints: Sequence[str] = ()

    @property
    def taus(self) -> list[float]:
        """The quantile levels, in rising order."""
        return [each.fit.tau for each in self.estimates]

    @property
    def terms(self) -> list[str]:
        """The names of the coefficients."""
        names = self.design.names
        basis = getattr(self.estimates[0].fit, "basis", None)
        return [INTERCEPT] * self.design.intercept + (
            names if basis is None else [names[j] for j in basis.linear]
        )

    @property
    def edf(self) -> pd.DataFrame:
        """The effective degrees of freedom of each smooth term, with a column for each τ. A straight line has 1."""
        own = [getattr(each.fit, "edf", {}) for each in self.estimates]
        return self._by_tau(
            np.array([list(each.values()) for each in own]), pd.Index(list(own[0]), name="term")
        )

    @property
    def members(self) -> pd.DataFrame:
        """A blend's members, with each one's ``weight`` and out-of-fold ``check_loss``, by stage and member."""
        return self._blend("members").member_frame()

    @property
    def out_of_fold(self) -> pd.DataFrame:
        """A blend's ``check_loss``, ``pseudo_r1`` and ``coverage`` out of fold, by τ."""
        return self._blend("out_of_fold").score_frame().loc[self.taus]

    @property
    def importance(self) -> pd.Series:
        """Each term's share of Sobol's total indices of a blend's predictions, the largest first."""
        shares = pd.Series(self._blend("importance").importance, pd.Index(self.design.names, name="term"))
        return shares.rename("importance").sort_values(ascending=False, kind="stable")

    def _blend(self, name: str) -> Any:
        if self.method != "blend":
            raise InputError(f"{name} is for the method blend, and this fit is by {self.method}.")
        return self.estimates[0].fit.model  # type: ignore[attr-defined]

    @property
    def shown(self) -> Array:
        """The places of the terms that are not fixed effects."""
        if not self.effects:
            return np.arange(len(self.terms))
        return places_beside(self.effects, self.design.names) + self.design.intercept

    @property
    def shown_terms(self) -> list[str]:
        """The terms that are not fixed effects."""
        terms = self.terms
        return [terms[j] for j in self.shown]

    @property
    def converged(self) -> bool:
        """Whether the fit converged at every τ."""
        return all(each.fit.converged for each in self.estimates)

    @property
    def nobs(self) -> int:
        """The number of observations: the rows that were fitted, or the sum of their frequency weights."""
        return self.in_sample.size if self.in_sample else self.inference.rows if self.inference else self.rows

    @property
    def coef(self) -> pd.DataFrame:
        """The coefficients, with a row for each term and a column for each τ."""
        return self._by_tau(self.planes(), pd.Index(self.terms, name="term"))

    @property
    def se(self) -> pd.DataFrame:
        """The standard errors, laid out as `coef`, with NaN where there is none."""
        se = self.numbers().get("se", np.full_like(self.planes(), np.nan))
        return self._by_tau(se, pd.Index(self.terms, name="term"))

    @property
    def fitted(self) -> pd.DataFrame:
        """The fitted quantiles, with the data's index and a column for each τ. Unlike predictions, they may cross."""
        return self._by_tau(self._in_sample().fitted, self._in_sample().labels)

    @property
    def residuals(self) -> pd.DataFrame:
        """The response less the fitted quantiles, laid out as `fitted`."""
        labels, response, fitted, _ = self._in_sample()
        return self._by_tau(response - fitted, labels)

    def _by_tau(self, values: Array, index: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(values.T, index, pd.Index(self.taus, name="tau"), copy=True)

    def _in_sample(self) -> InSample:
        if self.in_sample is None:
            raise InputError(
                "This model was stored by version 0.1, which kept no fitted values. Use predict(data)."
            )
        return self.in_sample

    def at(self, tau: float) -> Self:
        """The model at one of its τ, as for a column of its own in ``maketables``.

        Parameters
        ----------
        tau : float
            One of ``taus``.

        Returns
        -------
        Model
            With that τ alone. Nothing is fitted again.

        Examples
        --------
        >>> import numpy as np, qrbench
        >>> rng = np.random.default_rng(0)
        >>> x = rng.uniform(0, 4, 1000)
        >>> model = qrbench.quantreg("y ~ x", {"x": x, "y": x + (1 + x) * rng.normal(size=1000)}, [0.25, 0.75])
        >>> model.at(0.75).taus
        [0.75]
        """
        at = hypotheses.place_of(tau, self.taus)
        own = self.in_sample
        return replace(
            self,
            estimates=self.estimates[at : at + 1],
            inference=self.inference and at_one_tau(self.inference, at),
            in_sample=own and own._replace(fitted=own.fitted[at : at + 1]),
        )

    def conf_int(self, level: float | None = None) -> pd.DataFrame:
        """Confidence intervals for the coefficients.

        Parameters
        ----------
        level : float, optional
            The confidence level. The default is the one that the model was fitted with, and rank intervals have no
            other.

        Returns
        -------
        DataFrame
            The columns ``lower`` and ``upper``, indexed by τ and term.

        Examples
        --------
        >>> import numpy as np, qrbench
        >>> rng = np.random.default_rng(0)
        >>> x = rng.uniform(0, 4, 1000)
        >>> model = qrbench.quantreg("y ~ x", {"x": x, "y": x + (1 + x) * rng.normal(size=1000)}, [0.25, 0.75])
        >>> model.conf_int(0.9).loc[0.75, "x"].round(1).tolist()
        [1.5, 1.8]
        """
        inference = self._errors()
        numbers = self.numbers()
        bounds = np.array([numbers["lower"], numbers["upper"]])
        if level is not None and replace(self.uncertainty, level=level) != self.uncertainty:
            if inference.resamples is not None:
                bounds[:, :, self.shown] = np.where(
                    inference.unknown, np.nan, summarise(inference.resamples, level)[1]
                )
            elif self.uncertainty.kind in ("rank", "bootstrap"):
                raise InputError(
                    f"These intervals are worked out in the fit. Fit again with {option('level', level)}."
                )
            else:
                margin = stdtrit(inference.df, (1 + level) / 2) * numbers["se"]
                bounds = numbers["estimate"] + [-margin, margin]
        labels = pd.MultiIndex.from_product([self.taus, self.terms], names=["tau", "term"])
        return pd.DataFrame(bounds.reshape(2, -1).T, labels, ["lower", "upper"])

    def planes(self) -> Array:
        """The coefficients as an array. `coef` has them with labels.

        Returns
        -------
        ndarray of shape (taus, terms)
            The intercept, if any, comes first.

        Examples
        --------
        >>> import numpy as np, qrbench
        >>> rng = np.random.default_rng(0)
        >>> x = rng.uniform(0, 4, 1000)
        >>> model = qrbench.quantreg("y ~ x", {"x": x, "y": x + (1 + x) * rng.normal(size=1000)}, [0.25, 0.75])
        >>> model.planes().shape
        (2, 2)
        """
        if self.estimates[0].plane is None:
            raise InputError(f"This fit by {self.method} has no coefficients.")
        return np.array([each.plane for each in self.estimates])

    def numbers(self) -> dict[str, Array]:
        """The columns of `table` as arrays.

        Returns
        -------
        dict
            "estimate" and, if the model has standard errors, the other columns, each of shape (taus, terms).

        Examples
        --------
        >>> import numpy as np, qrbench
        >>> rng = np.random.default_rng(0)
        >>> x = rng.uniform(0, 4, 1000)
        >>> model = qrbench.quantreg("y ~ x", {"x": x, "y": x + (1 + x) * rng.normal(size=1000)}, [0.25, 0.75])
        >>> list(model.numbers())
        ['estimate', 'se', 'statistic', 'p_value', 'lower', 'upper']
        """
        planes = self.planes()
        inference = self.inference
        if inference is None:
            return {"estimate": planes}
        se, lower, upper = spread = np.full((3, *planes.shape), np.nan)
        spread[:, :, self.shown] = inference.se, inference.lower, inference.upper
        statistic = planes / se
        tests = {"statistic": statistic, "p_value": 2 * stdtr(inference.df, -np.abs(statistic))}
        return {"estimate": planes, "se": se, **tests, "lower": lower, "upper": upper}

    def table(self) -> pd.DataFrame:
        """The coefficients with their standard errors, t tests and intervals, as a tidy frame.

        Returns
        -------
        DataFrame
            A row for each τ and term, with NaN for what the model lacks.

        Examples
        --------
        >>> import numpy as np, qrbench
        >>> rng = np.random.default_rng(0)
        >>> x = rng.uniform(0, 4, 1000)
        >>> model = qrbench.quantreg("y ~ x", {"x": x, "y": x + (1 + x) * rng.normal(size=1000)}, [0.25, 0.75])
        >>> list(model.table())
        ['tau', 'term', 'estimate', 'se', 'statistic', 'p_value', 'lower', 'upper']
        """
        labels = {"tau": np.repeat(self.taus, len(self.terms)), "term": self.terms * len(self.taus)}
        empty = dict.fromkeys(["estimate", "se", "statistic", "p_value", "lower", "upper"], np.nan)
        return pd.DataFrame(
            labels | empty | {name: values.ravel() for name, values in self.numbers().items()}
        )

    def covariance(self) -> pd.DataFrame:
        """The joint covariance matrix of the coefficients at all τ, without any fixed effects.

        Returns
        -------
        DataFrame
            Its rows and columns are indexed by τ and term.

        Examples
        --------
        >>> import numpy as np, qrbench
        >>> rng = np.random.default_rng(0)
        >>> x = rng.uniform(0, 4, 1000)
        >>> model = qrbench.quantreg("y ~ x", {"x": x, "y": x + (1 + x) * rng.normal(size=1000)}, [0.25, 0.75])
        >>> model.covariance().shape
        (4, 4)
        """
        inference = self._errors()
        places = range(len(self.taus))
        matrix = np.block([[inference.covariance.block(a, b) for b in places] for a in places])
        matrix[inference.unknown.ravel()] = matrix[:, inference.unknown.ravel()] = np.nan
        labels = pd.MultiIndex.from_product([self.taus, self.shown_terms], names=["tau", "term"])
        return pd.DataFrame((matrix + matrix.T) / 2, labels, labels)

    def test(self, hypothesis: str | Sequence[str], tau: float | None = None) -> WaldTest:
        """A Wald test of linear hypotheses on the coefficients.

        Parameters
        ----------
        hypothesis : str or list of str
            Equations such as ``"a = 0, b = 2 * c"`` or ``"a = b = 0"``. ``a@0.9`` is the coefficient at τ = 0.9. The
            name of a factor or a spline stands for all its columns. Put a name that reads as arithmetic in backticks.
        tau : float, optional
            The τ to test at. The default is all of them jointly.

        Returns
        -------
        WaldTest
            The F ``statistic``, its two ``df`` and the ``p_value``.

        Examples
        --------
        >>> import numpy as np, qrbench
        >>> rng = np.random.default_rng(0)
        >>> x = rng.uniform(0, 4, 1000)
        >>> model = qrbench.quantreg("y ~ x", {"x": x, "y": x + (1 + x) * rng.normal(size=1000)}, [0.25, 0.75])
        >>> model.test("x@0.25 = x@0.75").df[0], model.test("x = 0").df[0]
        (1, 2)
        """
        inference = self._errors()
        text = hypothesis if isinstance(hypothesis, str) else ", ".join(hypothesis)
        at = range(len(self.taus)) if tau is None else [hypotheses.place_of(tau, self.taus)]
        constraints = hypotheses.parse(text, self._names(), self.taus, at)
        df = inference.df * (1 if inference.clusters else int(constraints.matrix.any(axis=(0, 2)).sum()))
        return hypotheses.wald(constraints, self.planes()[:, self.shown], inference, self.shown_terms, df)

    def test_equal_slopes(self, terms: str | Sequence[str] | None = None) -> WaldTest:
        """A Wald test that slopes are the same at every τ, as R's ``anova.rq`` makes.

        Parameters
        ----------
        terms : str or list of str, optional
            The terms, factors or splines to test. The default is every slope that has a standard error.

        Returns
        -------
        WaldTest
            The F ``statistic``, its two ``df`` and the ``p_value``.

        Examples
        --------
        >>> import numpy as np, qrbench
        >>> rng = np.random.default_rng(0)
        >>> x = rng.uniform(0, 4, 1000)
        >>> model = qrbench.quantreg("y ~ x", {"x": x, "y": x + (1 + x) * rng.normal(size=1000)}, [0.25, 0.75])
        >>> model.test_equal_slopes().p_value < 0.001
        True
        """
        inference = self._errors()
        count = len(self.taus)
        shown = self.shown_terms
        if terms is None:
            places = [
                j for j, name in enumerate(shown) if name != INTERCEPT and not inference.unknown[:, j].any()
            ]
        else:
            names = self._names()
            places = [
                j for name in ([terms] if isinstance(terms, str) else terms) for j in names.places_of(name)
            ]
        level = self.constant if terms is None else None
        constraints = hypotheses.equal_across_taus(list(dict.fromkeys(places)), count, len(shown), level)
        if not len(constraints.values):
            raise InputError(
                "A test of equal slopes takes two or more τ, and a slope that has a standard error."
            )
        df = (
            inference.df if inference.clusters else count * inference.rows - len(constraints.values)
        )  # as anova.rq
        return hypotheses.wald(constraints, self.planes()[:, self.shown], inference, self.shown_terms, df)

    def _names(self) -> hypotheses.Names:
        dropped = {self.design.names[j] for j in getattr(self.estimates[0].fit, "dropped", ())}
        terms = set(self.terms)
        groups = {name: own for name, own in self.design.groups.items() if terms.issuperset(own)}
        return hypotheses.Names(self.shown_terms, self.terms, groups, dropped)

    def predict(self, new: Any, interval: bool = False) -> pd.DataFrame:
        """Predict the quantiles at new rows, sorted within each row so that none cross.

        Parameters
        ----------
        new : DataFrame or mapping
            The new rows. Columns are matched by name.
        interval : bool, default False
            Add a pointwise confidence band for each quantile, such as ``q0.5_lower`` and ``q0.5_upper``. It is not a
            prediction interval for a new response.

        Returns
        -------
        DataFrame
            With the new rows' index, and a column for each τ, such as ``q0.5``. A row with a missing value, or with a
            level that the fit never saw, is NaN, except with the method "blend".

        Examples
        --------
        >>> import numpy as np, qrbench
        >>> rng = np.random.default_rng(0)
        >>> x = rng.uniform(0, 4, 1000)
        >>> model = qrbench.quantreg("y ~ x", {"x": x, "y": x + (1 + x) * rng.normal(size=1000)}, [0.25, 0.75])
        >>> model.predict({"x": [2]}).round(1)
           q0.25  q0.75
        0   -0.2    4.1
        """
        return self.predict_and_count(new, interval)[0]

    def predict_and_count(self, new: Any, interval: bool = False) -> tuple[pd.DataFrame, int]:
        """Predict as `predict` does, and count the rows whose quantiles crossed before they were sorted.

        Parameters
        ----------
        new : DataFrame or mapping
            The new rows. Columns are matched by name.
        interval : bool, default False
            Add a pointwise confidence band for each quantile, such as ``q0.5_lower`` and ``q0.5_upper``. It is not a
            prediction interval for a new response.

        Returns
        -------
        tuple of DataFrame and int
            The predictions and the count.

        Examples
        --------
        >>> import numpy as np, qrbench
        >>> rng = np.random.default_rng(0)
        >>> x = rng.uniform(0, 4, 1000)
        >>> model = qrbench.quantreg("y ~ x", {"x": x, "y": x + (1 + x) * rng.normal(size=1000)}, [0.25, 0.75])
        >>> model.predict_and_count({"x": [2, -100]})[1]
        1
        """
        if interval and self.effects:
            raise InputError(
                f"The fixed effects of {listing(list(self.effects))} have no standard errors, so there is no band."
            )
        inference = self._errors() if interval else None
        X, offset, known, index = self._known_rows(new)
        values = np.full((3 if interval else 1, len(index), len(self.taus)), np.nan)
        if known.any():
            values[:, known] = (
                predict_all([each.fit for each in self.estimates], self.columns.apply(X)) + offset
            ).T
        if inference and known.any():
            margins = self._margins(as_dense(X), inference)
            values[1:, known] += [-margins, margins]
        crossed = int((np.diff(values[0], axis=1) < 0).any(axis=1).sum())
        ordered = np.where(np.isnan(values).any(axis=2, keepdims=True), values, np.sort(values, axis=2))
        names = [f"q{tau:g}{end}" for tau in self.taus for end in ("", "_lower", "_upper")[: len(values)]]
        return pd.DataFrame(ordered.transpose(1, 2, 0).reshape(len(index), len(names)), index, names), crossed

    def _margins(self, X: Array, inference: Inference) -> Array:
        fits: list[Any] = [each.fit for each in self.estimates]
        if self.method == "additive":
            return inference.critical * np.column_stack([fit.standard_errors(X) for fit in fits])
        return _margins(
            np.column_stack([np.ones((len(X), int(self.design.intercept))), X]), inference, self.planes()
        )

    def _known_rows(self, new: Any) -> tuple[Matrix, Any, Array, pd.Index]:
        """The design and offset of the rows that can be predicted, which those are, and the labels of all."""
        (X, offset, undefined, unseen, by_rows), known, index = self.design.for_new(new)
        usable = np.ones(X.shape[0], bool) if undefined is None else ~undefined
        usable[
            marked(
                X, np.isinf if isinstance(self.design, TableEncoder) else lambda values: ~np.isfinite(values)
            ).nonzero()[0]
        ] = False
        usable &= offset is None or np.isfinite(offset)
        if not usable.all():
            warn(
                f"No prediction for {(~usable).sum():,} of {len(index):,} rows, in which a term has no value.",
                FitWarning,
            )
        for factor, values in unseen.items():
            usable[values.index] = False
            seen = f"the fit never saw {factor} = {listing(list(values.unique()), 5)}"
            warn(f"No prediction for {len(values):,} of {len(index):,} rows: {seen}.", FitWarning)
        if by_rows:
            warn(
                f"The value of {listing(by_rows, 5)} in a row depends on the other rows, and is worked out from the "
                "new rows alone, so these predictions may mislead. Make it a column of the data instead.",
                FitWarning,
            )
        known[known] = usable
        return X[usable], 0.0 if offset is None else offset[usable], known, index

    def _errors(self) -> Inference:
        if self.inference is None and self.constraints and self.uncertainty.kind != "none":
            raise InputError(
                "This needs standard errors, which a fit lacks if it is penalised or an inequality binds."
            )
        if self.inference is None:
            raise InputError(
                f"This needs standard errors, so an unpenalised linear fit without {option('se', 'none')}."
            )
        return self.inference


def places_beside(effects: dict[str, list[str]], names: list[str]) -> Array:
    hidden = {name for own in effects.values() for name in own}
    return np.array([j for j, name in enumerate(names) if name not in hidden], int)


def _margins(X: Array, inference: Inference, planes: Array) -> Array:
    """Half the width of each row's band at each τ. It is NaN where the row involves a term with no error."""
    margins = np.empty((len(X), len(planes)))
    for at, unknown in enumerate(inference.unknown):
        variance = np.einsum("ij,ij->i", X @ inference.covariance.block(at, at), X)
        fixed = inference.restricted & (inference.covariance.block(at, at).diagonal() == 0)
        doubtful = X[:, unknown & ~fixed & (planes[at] != 0)].any(axis=1) | unknown.all()
        margins[:, at] = np.where(doubtful, np.nan, inference.critical * np.sqrt(np.maximum(variance, 0)))
    return margins
