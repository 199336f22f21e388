"""A simulation's `noise`: its distribution, and how its rows depend on each other."""

from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import ConfigDict, Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from qrbench.arrays.boundary import Array
from qrbench.data.distributions import Affine, Distribution, Mixture, Named, as_probabilities, standardised
from qrbench.data.layout import Layout
from qrbench.errors import SettingError, blaming
from qrbench.validation import Section

# A stored config has these keys only if they are set, so that a run without them has an earlier release's data.
_WRITTEN_IF_SET = ("loc", "standardise", "centre_at", "mixture", "ar", "within_unit")
_LEAST_LEVEL = 1e-15  # a copula's levels keep this far from 0 and 1, whose quantiles may be infinite


class _Variable(Section):
    """loc + scale × a standard variable. Any other key is one of SciPy's parameters of the distribution."""

    model_config = ConfigDict(extra="allow")

    distribution: str = "normal"
    scale: Annotated[float, Field(ge=0)] = 1.0
    df: Annotated[float, Field(gt=0)] | None = None
    loc: float = 0.0
    standardise: bool = False
    centre_at: Annotated[float, Field(gt=0, lt=1)] | None = None  # the τ whose quantile is moved to 0

    @model_validator(mode="after")
    def _check_law(self) -> Self:
        _ = self.law
        return self

    @model_serializer(mode="wrap")
    def _without_unset_keys(self, serialise: SerializerFunctionWrapHandler) -> dict[str, Any]:
        keys = serialise(self)
        if keys.get("mixture"):
            keys.pop("distribution", None)
        return {key: value for key, value in keys.items() if value or key not in _WRITTEN_IF_SET}

    @cached_property
    def law(self) -> Distribution:
        standard = self._standard_law()
        if self.standardise:
            with blaming("standardise"):
                standard = standardised(standard)
        if self.centre_at:
            quantile = standard.quantile(np.array([self.centre_at]))[0]
            standard = Affine(standard, loc=-quantile, scale=1.0)
        return Affine(standard, self.loc, self.scale)

    def _standard_law(self) -> Distribution:
        return Named.parse(self.distribution, self._shapes)

    @property
    def _shapes(self) -> dict[str, Any]:
        shapes = dict(self.model_extra or {})
        if self.df is not None:
            shapes["df"] = self.df
        return shapes


class Component(_Variable):
    weight: Annotated[float, Field(gt=0)]


class Noise(_Variable):
    """One distribution, or a `mixture`. The standard Laplace has density exp(−|x|)/2, and variance 2.

    `ar` and `within_unit` tie the rows together by a Gaussian copula, so each row keeps the distribution's quantiles.
    """

    mixture: Annotated[list[Component], Field(min_length=1)] | None = None
    ar: Annotated[float, Field(gt=-1, lt=1)] = 0.0
    within_unit: Annotated[float, Field(ge=0, le=1)] = 0.0

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, data: Any) -> Any:
        return {"distribution": data} if isinstance(data, str) else data

    def _standard_law(self) -> Distribution:
        if self.mixture is None:
            return super()._standard_law()
        misplaced = [*self.model_fields_set & {"distribution"}, *self._shapes]
        if misplaced:
            raise SettingError((misplaced[0],), "cannot stand beside a mixture. Give it to each component.")
        with blaming("mixture"):
            weights = as_probabilities([component.weight for component in self.mixture], "The weights")
        return Mixture(tuple(weights), tuple(component.law for component in self.mixture))

    def refuse_units(self) -> None:
        """For a design that has no panel."""
        if self.within_unit:
            raise SettingError(("noise", "within_unit"), "needs a panel, which the model equations can have.")

    def sample(self, random: np.random.Generator, layout: Layout) -> Array:
        """A value for each row."""
        if not (self.ar or self.within_unit):
            return self.law.sample(random, layout.rows)
        from scipy.special import ndtr

        scores = random.standard_normal((layout.rows, 1))
        if self.ar:
            scores = layout.autoregression(scores, self.ar)
        if self.within_unit:
            shared = layout.as_rows(random.spawn(1)[0].standard_normal((1, layout.units, 1)))
            scores = np.sqrt(self.within_unit) * shared + np.sqrt(1 - self.within_unit) * scores
        return self.law.quantile(ndtr(scores[:, 0]).clip(_LEAST_LEVEL, 1 - _LEAST_LEVEL))

    def quantile(self, tau: float) -> float:
        return float(self.law.quantile(np.array([tau]))[0])
