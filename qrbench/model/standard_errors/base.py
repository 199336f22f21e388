"""What a kind of standard error has to say for itself."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.data.rows import Rows
from qrbench.model.inference.inference import Inference, critical_value
from qrbench.model.inference.uncertainty import Uncertainty
from qrbench.model.result import Result


class StandardErrors(ABC):
    """One kind of standard error: its computation, its diagnostics and its line in the summary."""

    # A few words for `qrbench list`.
    summary: ClassVar[str]
    # Whether it allows for clusters.
    takes_clusters: bool = False
    # False for a kind that gives intervals alone.
    gives_errors: bool = True
    # Whether it can leave large factors aside as fixed effects. If not, each level is a term like any other.
    absorbs_effects: bool = True
    # Whether it refits the model so often that compiled code pays even for a small one.
    refits_often: bool = False

    def check_rows(self, rows: Rows) -> None:  # noqa: B027  (most kinds refuse nothing)
        """Refuse, before the fit, rows that it cannot serve."""

    @abstractmethod
    def infer(self, rows: Rows, result: Result, uncertainty: Uncertainty) -> Inference | None:
        """Work out the errors, and warn where they cannot be trusted. None means that no term has any."""

    @abstractmethod
    def describe(self, inference: Inference) -> str:
        """A sentence for the summary, which says where the errors come from."""

    def bounds(self, inference: Inference, coefficients: Array, level: float) -> Array:
        """The lower and the upper bounds at another confidence level than the fit's."""
        margins = critical_value(inference.df, level) * inference.se
        return np.array([coefficients - margins, coefficients + margins])
