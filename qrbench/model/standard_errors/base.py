"""What a kind of standard error has to say for itself."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import ClassVar

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.grouping import Grouping
from qrbench.data.rows import Rows
from qrbench.errors import InputError, option
from qrbench.model.inference.inference import Inference, critical_value
from qrbench.model.inference.uncertainty import Uncertainty
from qrbench.model.result import Result


class StandardErrors(ABC):
    """One kind of standard error: its computation, its diagnostics and its line in the summary."""

    # A few words for `qrbench list`.
    summary: ClassVar[str]
    # Whether it allows for clusters.
    takes_clusters: bool = False
    # Whether it is made for a series, and so cannot do without the rows' times.
    needs_time: bool = False
    # False for a kind that gives intervals alone.
    gives_errors: bool = True
    # Whether it can leave large factors aside as fixed effects. If not, each level is a term like any other.
    absorbs_effects: bool = True
    # Whether it refits the model so often that compiled code pays even for a small one.
    refits_often: bool = False

    def check_rows(self, rows: Rows) -> None:
        """Refuse, before the fit, rows that it cannot serve."""
        if self.needs_time and rows.grouping.second_clusters is not None:
            raise InputError(
                f"{option('se', 'hac')} allows for the periods and for one column of clusters. Leave the other out."
            )

    def used(self, grouping: Grouping) -> Grouping:
        """What it allows for, of the rows' clusters and periods."""
        if self.needs_time or grouping.periods is None:
            return grouping
        return replace(grouping, periods=None)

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
