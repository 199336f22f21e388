"""Opening the pickled models of releases 0.1 and 0.2.0, which held every kind's attributes in the model itself."""

from dataclasses import replace
from typing import Any

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.model.choice import estimator_named
from qrbench.model.estimators.additive import AdditiveResult
from qrbench.model.estimators.blend import BlendResult
from qrbench.model.estimators.constrained import ConstrainedResult
from qrbench.model.result import Result
from qrbench.solvers.constrained import Constraints


class OneBlock:
    """The covariance of a model that `at` had cut down to one τ."""

    matrix: Array

    def block(self, first: int, second: int) -> Array:
        return self.matrix


def migrated(old: dict[str, Any]) -> dict[str, Any]:
    """The attributes of today's model, from those of a released one."""
    parts = {
        "design": old["design"],
        "estimates": old["estimates"],
        "scaling": old["columns"],
        "effects": old.get("effects", {}),
    }
    estimator = "linear"
    if old["method"] == "additive":
        estimator = "additive"
        result: Result = AdditiveResult(**parts)
    elif old["method"] == "blend":
        result = BlendResult(**parts)
    elif old.get("constraints"):
        estimator = "constrained"
        # Only the names were stored. The numbers are needed only while fitting.
        system = Constraints(np.empty((0, 0)), np.empty(0), np.empty(0, bool), list(old["constraints"]))
        result = ConstrainedResult(**parts, system=system)
    else:
        result = Result(**parts)

    inference = old["inference"]
    standard_errors = None
    if inference is not None:
        inference = replace(inference, constant=old.get("constant"))
        standard_errors = estimator_named(estimator).standard_errors[old["uncertainty"].kind]
    unchanged = ("response", "method", "rows", "dropped_rows", "weighted", "design", "uncertainty")
    return {name: old[name] for name in unchanged} | {
        "result": result,
        "standard_errors": standard_errors,
        "inference": inference,
        "in_sample": old.get("in_sample"),
        "plot_sample": old.get("glimpse"),
    }
