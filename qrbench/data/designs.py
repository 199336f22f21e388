"""What an estimator is told about the columns of X."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from qrbench.arrays.smooths import Smooth

INTERCEPT = "(Intercept)"


class Design(Protocol):
    """The columns of a design matrix. A formula's `Encoder` is one."""

    @property
    def names(self) -> list[str]:
        """A name for each column."""

    @property
    def intercept(self) -> bool:
        """Whether the model has an intercept, which is never a column."""

    @property
    def groups(self) -> dict[str, list[str]]:
        """The columns that each term makes."""

    @property
    def factor_groups(self) -> dict[str, list[str]]:
        """The `groups` of the terms that have a factor."""

    @property
    def smooths(self) -> list[Smooth]:
        """The terms that are s()."""

    @property
    def categorical(self) -> Sequence[int]:
        """The places of the columns that hold a factor's codes."""


@dataclass(frozen=True)
class ArrayDesign:
    """The design of a matrix that came with no formula. Without `labels`, its columns are x1, x2 and so on."""

    width: int
    labels: list[str] | None = None
    intercept: bool = True
    categorical: Sequence[int] = ()

    @cached_property
    def names(self) -> list[str]:
        return self.labels or [f"x{j + 1}" for j in range(self.width)]

    @property
    def groups(self) -> dict[str, list[str]]:
        return {}

    @property
    def factor_groups(self) -> dict[str, list[str]]:
        return {}

    @property
    def smooths(self) -> list[Smooth]:
        return []


def with_intercept(names: list[str], intercept: bool) -> list[str]:
    """The names of the coefficients, of which an intercept comes first."""
    return [INTERCEPT, *names] if intercept else list(names)
