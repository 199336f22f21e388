"""What is asked of an estimator."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from qrbench.methods.recipe import Recipe
from qrbench.model.inference.uncertainty import Uncertainty


@dataclass(frozen=True, kw_only=True)
class Request:
    """All that `quantreg`, `qrbench fit` or a config's entry asks for, apart from the rows.

    `clustered` says that the rows will come with clusters, and `timed` that they will come with times.
    A benchmark repeats each fit until `min_time` is spent.
    """

    recipe: Recipe
    taus: Sequence[float] = (0.5,)
    uncertainty: Uncertainty = field(default_factory=Uncertainty)
    standardise: bool = False
    constraints: str | Sequence[str] | None = None
    clustered: bool = False
    timed: bool = False
    min_time: float = 0.0

    @property
    def seed(self) -> int:
        """One seed serves the method, its folds and the bootstrap."""
        return self.uncertainty.seed
