"""The keys of a method's entry that say which model it fits, as the arguments of `quantreg` do."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from qrbench.data.formula.parsing import Formula
from qrbench.errors import SettingError, blaming
from qrbench.validation import Section, as_list

INFORMATIVE = "informative"


class Specification(Section):
    """With none of them, a method gets the design that all methods share.

    `predictors: informative` is the oracle, which gets those that the true quantile depends on.
    """

    formula: str | None = None
    predictors: Literal["informative"] | Annotated[list[str], Field(min_length=1)] | None = None
    weights: str | None = None
    weight_type: Literal["sampling", "frequency"] = "sampling"
    cluster: str | Annotated[list[str], Field(min_length=1, max_length=2)] | None = None
    time: str | None = None
    constraints: str | list[str] | None = None
    standardise: bool = False

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if self.formula is not None:
            with blaming("formula"):
                formula = Formula.parse(self.formula)
            if self.predictors and not formula.has_dot:
                raise SettingError(
                    ("predictors",), "cannot stand beside a formula, unless that has a dot for them."
                )
        if self.weight_type == "frequency" and self.weights is None:
            raise SettingError(("weight_type",), 'needs the key "weights".')
        return self

    @property
    def given(self) -> dict[str, object]:
        """The keys that ask for something."""
        return self.model_dump(exclude_defaults=True)

    @property
    def clusters(self) -> list[str]:
        return as_list(self.cluster) or []

    @property
    def texts(self) -> list[str]:
        """Whatever may name a column of the data."""
        return [text for text in (self.formula, self.weights, *self.clusters, self.time) if text]
