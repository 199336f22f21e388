"""The draws of a design that is written as equations."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from qrbench.arrays.boundary import Array
from qrbench.data.draws import Draw, Outline, Sample, Streams, Truth, Variables
from qrbench.data.equations.evaluation import Scope
from qrbench.data.equations.predictors import Predictor, names_of, predictors_of
from qrbench.data.equations.quantiles import TrueQuantiles
from qrbench.data.equations.section import EquationsSection
from qrbench.data.equations.slopes import collinear_predictors, true_slopes
from qrbench.data.equations.system import NOISE, PERIOD, RESPONSE, UNIT, System
from qrbench.data.equations.trial import trial_rows
from qrbench.data.equations.values import FactorColumn, varies_by_row
from qrbench.data.kinds import Columns
from qrbench.data.limits import require_room
from qrbench.errors import blaming, listing

_TRIAL_TAUS = (0.5, 0.3)  # a design offers true slopes if it has one at either


@dataclass(frozen=True)
class Equations:
    """`names` are those of the design's columns, in which a factor has an indicator for each level but its first."""

    quantiles: TrueQuantiles
    predictors: list[Predictor]
    names: list[str]
    _slopes_by_tau: dict[float, Array] = field(default_factory=dict)

    @classmethod
    def parse(cls, keys: dict[str, Any]) -> "Equations":
        """Check the section, and try its equations on a draw, so that any mistake is refused before a run."""
        system = System.parse(EquationsSection.parse(keys))
        quantiles = TrueQuantiles(system)
        trial = trial_rows(system)
        with blaming("response"):
            quantiles.require_monotone(trial)
        predictors = predictors_of(system, trial)
        names = [name for predictor in predictors for name in predictor.design_names(trial)]
        with blaming("predictors" if system.section.predictors else "variables"):
            require_room(system.section.arrangement().layout.rows, len(names))
        return cls(quantiles, predictors, names)

    @property
    def system(self) -> System:
        return self.quantiles.system

    def draw(self, streams: Streams) -> Draw:
        scope = self.system.draw(streams)
        samples = self.system.section.arrangement().samples
        scopes = {name: scope.take(rows) for name, rows in samples.items()}
        draw = Draw(
            *self._samples(scope, coded=False),
            truth=Truth(self.quantiles.at, self.slopes),
            names=self.names,
            conditions=scopes,
            name_columns=partial(self._variables, scopes),
        )
        if any(isinstance(scope[predictor.variable], FactorColumn) for predictor in self.predictors):
            return replace(draw, tabulate=partial(self._table, draw, scope))
        return draw

    def slopes(self, tau: float) -> Array:
        if tau not in self._slopes_by_tau:
            trial = trial_rows(self.system)
            self._slopes_by_tau[tau] = true_slopes(self.quantiles, trial, self.predictors, tau)
        return self._slopes_by_tau[tau].copy()

    def outline(self) -> Outline:
        section = self.system.section
        offers = {"informative"}
        if section.validation:
            offers.add("validation")
        if section.test:
            offers |= {"test", "quantile"}
        if any(np.isfinite(self.slopes(tau)).any() for tau in _TRIAL_TAUS):
            offers.add("slopes")
        return Outline(section.training_rows, offers, cautions=self._cautions())

    def _cautions(self) -> tuple[str, ...]:
        collinear = collinear_predictors(self.system, trial_rows(self.system), self.predictors)
        if not collinear:
            return ()
        return (
            f"{listing(collinear)} is a linear combination of other predictors, so no fit can find the true slopes. "
            "Every variable is a predictor unless data.predictors lists them. List the others there.",
        )

    def resolved(self) -> dict[str, Any]:
        return self.system.section.model_dump()

    def checksums(self) -> dict[str, str]:
        return {}

    def _samples(self, scope: Scope, coded: bool) -> tuple[Sample, Sample | None, Sample | None]:
        """The training, validation and test rows. A factor is its indicators, or if `coded` one column of codes."""
        parts = [predictor.values(scope, coded) for predictor in self.predictors]
        X = parts[0] if len(parts) == 1 else np.hstack(parts)
        y = scope[RESPONSE][:, 0]
        places = self.system.section.arrangement().samples
        samples = {name: Sample(X[rows], y[rows]) for name, rows in places.items()}
        return samples["train"], samples.get("validation"), samples.get("test")

    def _table(self, draw: Draw, scope: Scope) -> Draw:
        train, validation, test = self._samples(scope, coded=True)
        names = names_of(self.predictors, scope)
        factors = [j for j, name in enumerate(names) if isinstance(scope[name], FactorColumn)]
        return replace(draw, train=train, validation=validation, test=test, names=names, factors=factors)

    def _variables(self, scopes: dict[str, Scope]) -> Variables:
        samples = {name: _named_columns(scope) for name, scope in scopes.items()}
        predictors = names_of(self.predictors, scopes["train"])
        are_listed = self.system.section.predictors is not None
        return Variables(RESPONSE, predictors, samples, are_listed, time=PERIOD)


def _named_columns(scope: Scope) -> Columns:
    """Every variable, with the unit as a factor."""
    columns: Columns = {}
    if UNIT in scope.values:
        columns[UNIT] = pd.Categorical(scope[UNIT][:, 0].astype(np.int64))
    columns[PERIOD] = scope[PERIOD][:, 0].astype(np.int64)
    for variable, value in scope.values.items():
        if isinstance(value, FactorColumn):
            columns[variable] = pd.Categorical.from_codes(value.codes[:, 0], list(value.levels))
        elif varies_by_row(value) and variable not in (UNIT, PERIOD, NOISE):
            columns |= dict(zip(scope.column_names(variable), value.T, strict=True))
    return columns
