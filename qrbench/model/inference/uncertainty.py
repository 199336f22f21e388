"""The request for standard errors."""

from dataclasses import dataclass
from numbers import Integral, Real

from qrbench.errors import InputError

AUTO = "auto"  # the first kind that the estimator declares
NONE = "none"


@dataclass(frozen=True)
class Uncertainty:
    """What kind of standard error is wanted. The estimator says whether it has that kind.

    `frequencies` says that the weights count repeated rows.
    """

    kind: str = AUTO
    level: float = 0.95
    resamples: int = 1000
    seed: int = 0
    frequencies: bool = False
    threads: int = 1
    shows_progress: bool = True

    def __post_init__(self) -> None:
        if not (isinstance(self.level, Real) and 0 < self.level < 1):
            raise InputError(f"level must be strictly between 0 and 1, as in 0.95, not {self.level!r}.")
        _require_whole_number("resamples", self.resamples, least=2)
        _require_whole_number("seed", self.seed, least=0)


def _require_whole_number(name: str, value: object, least: int) -> None:
    if not (isinstance(value, Integral) and int(value) >= least):
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.")
