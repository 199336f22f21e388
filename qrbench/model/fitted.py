"""A fitted model at one or more τ: its table, tests and predictions."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr

from qrbench.arrays.boundary import Array, marked
from qrbench.arrays.matrices import Matrix, as_dense
from qrbench.data.formula.encoder import Encoder
from qrbench.data.scaling import Scaling
from qrbench.errors import FitWarning, InputError, listing, warn
from qrbench.methods.predictions import predict_all
from qrbench.model import hypotheses
from qrbench.model.hypotheses import INTERCEPT, WaldTest
from qrbench.model.inference.infer import Inference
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


@dataclass(frozen=True, repr=False)
class Fitted:
    """What `qrbench.quantreg` returns. `columns` scales the design to the one that the fits were made on.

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

    @property
    def taus(self) -> list[float]:
        return [each.fit.tau for each in self.estimates]

    @property
    def terms(self) -> list[str]:
        return [INTERCEPT] * self.design.intercept + self.design.names

    @property
    def shown(self) -> Array:
        """The places of the terms that are not fixed effects."""
        if not self.effects:
            return np.arange(len(self.terms))
        return places_beside(self.effects, self.design.names) + self.design.intercept

    @property
    def shown_terms(self) -> list[str]:
        terms = self.terms
        return [terms[j] for j in self.shown]

    @property
    def converged(self) -> bool:
        return all(each.fit.converged for each in self.estimates)

    def planes(self) -> Array:
        """The coefficients, with a row for each τ."""
        if self.estimates[0].plane is None:
            raise InputError(f"This fit by {self.method} has no coefficients.")
        return np.array([each.plane for each in self.estimates])

    def numbers(self) -> dict[str, Array]:
        """The table's columns, each with a row for each τ. Those that need errors are there only with errors."""
        planes, inference = self.planes(), self.inference
        if inference is None:
            return {"estimate": planes}
        se, lower, upper = spread = np.full((3, *planes.shape), np.nan)
        spread[:, :, self.shown] = inference.se, inference.lower, inference.upper
        statistic = planes / se
        tests = {"statistic": statistic, "p_value": 2 * stdtr(inference.df, -np.abs(statistic))}
        return {"estimate": planes, "se": se, **tests, "lower": lower, "upper": upper}

    def table(self) -> pd.DataFrame:
        """A row for each τ and term. What cannot be had is NaN."""
        labels = {"tau": np.repeat(self.taus, len(self.terms)), "term": self.terms * len(self.taus)}
        empty = dict.fromkeys(["estimate", "se", "statistic", "p_value", "lower", "upper"], np.nan)
        return pd.DataFrame(
            labels | empty | {name: values.ravel() for name, values in self.numbers().items()}
        )

    def covariance(self) -> pd.DataFrame:
        """Of all the coefficients but fixed effects, labelled by τ and term in the table's order."""
        inference, places = self._errors(), range(len(self.taus))
        matrix = np.block([[inference.covariance.block(a, b) for b in places] for a in places])
        matrix[inference.unknown.ravel()] = matrix[:, inference.unknown.ravel()] = np.nan
        labels = pd.MultiIndex.from_product([self.taus, self.shown_terms], names=["tau", "term"])
        return pd.DataFrame((matrix + matrix.T) / 2, labels, labels)

    def test(self, hypothesis: str | Sequence[str], tau: float | None = None) -> WaldTest:
        """A Wald test of equations such as "a = 0, b = 2 * c", at one τ or jointly at all.

        `a@0.9` is a's coefficient at τ = 0.9. A factor's or spline's name alone stands for all its columns being 0.
        """
        inference, text = self._errors(), hypothesis if isinstance(hypothesis, str) else ", ".join(hypothesis)
        at = range(len(self.taus)) if tau is None else [hypotheses.place_of(tau, self.taus)]
        constraints = hypotheses.parse(text, self._names(), self.taus, at)
        df = inference.df * (1 if inference.clusters else int(constraints.matrix.any(axis=(0, 2)).sum()))
        return hypotheses.wald(constraints, self.planes()[:, self.shown], inference, self.shown_terms, df)

    def test_equal_slopes(self, terms: str | Sequence[str] | None = None) -> WaldTest:
        """That these terms' coefficients, or all the slopes that have errors, are the same at every τ."""
        inference, count, shown = self._errors(), len(self.taus), self.shown_terms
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
        return hypotheses.Names(self.shown_terms, self.terms, self.design.groups, dropped)

    def predict(self, new: Any, interval: bool = False) -> pd.DataFrame:
        """A column for each τ, such as q0.5, sorted within each row so that none cross. Columns go by name.

        `interval` adds q0.5_lower and q0.5_upper: a confidence band for the quantile, not for a new response. A
        row with missing values, or with a level that the fit never saw, is NaN.
        """
        return self.predict_and_count(new, interval)[0]

    def predict_and_count(self, new: Any, interval: bool = False) -> tuple[pd.DataFrame, int]:
        """With the number of rows in which the quantiles had crossed."""
        if interval and self.effects:
            raise InputError(
                f"A band needs the errors of the fixed effects of {listing(list(self.effects))}, which have none."
            )
        inference, (X, offset, known, index) = self._errors() if interval else None, self._known_rows(new)
        values = np.full((3 if interval else 1, len(index), len(self.taus)), np.nan)
        if known.any():
            values[:, known] = (
                predict_all([each.fit for each in self.estimates], self.columns.apply(X)) + offset
            ).T
        if inference and known.any():
            ones = np.ones((X.shape[0], int(self.design.intercept)))
            margins = _margins(np.column_stack([ones, as_dense(X)]), inference, self.planes())
            values[1:, known] += [-margins, margins]
        crossed = int((np.diff(values[0], axis=1) < 0).any(axis=1).sum())
        ordered = np.where(np.isnan(values).any(axis=2, keepdims=True), values, np.sort(values, axis=2))
        names = [f"q{tau:g}{end}" for tau in self.taus for end in ("", "_lower", "_upper")[: len(values)]]
        return pd.DataFrame(ordered.transpose(1, 2, 0).reshape(len(index), len(names)), index, names), crossed

    def _known_rows(self, new: Any) -> tuple[Matrix, Any, Array, pd.Index]:
        """The design and offset of the rows that can be predicted, which those are, and the labels of all."""
        (X, offset, undefined, unseen, by_rows), known, index = self.design.for_new(new)
        usable = np.ones(X.shape[0], bool) if undefined is None else ~undefined
        usable[marked(X, lambda values: ~np.isfinite(values)).nonzero()[0]] = False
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
        if self.inference is None:
            raise InputError(
                'This takes standard errors: an unpenalised linear fit, and an se other than "none".'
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
        doubtful = X[:, unknown & (planes[at] != 0)].any(axis=1) | unknown.all()
        margins[:, at] = np.where(doubtful, np.nan, inference.critical * np.sqrt(np.maximum(variance, 0)))
    return margins
