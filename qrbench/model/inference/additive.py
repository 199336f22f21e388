"""The standard errors of an additive model's linear terms, from its Bayesian covariance, and its warnings."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from qrbench.arrays.boundary import Array
from qrbench.errors import FitWarning, InputError, warn
from qrbench.model.inference.infer import Inference
from qrbench.model.inference.reliability import tied
from qrbench.model.inference.uncertainty import Uncertainty


@dataclass(frozen=True)
class _Apart:
    """A covariance for each τ, and none between them."""

    matrices: list[Array]

    def block(self, first: int, second: int) -> Array:
        if first != second:
            raise InputError(
                "An additive model has no covariance across τ. Take one τ, by tau= or model.at(tau)."
            )
        return self.matrices[first]


def infer_additive(
    fits: Sequence[Any], y: Array, fitted: Array, rows: int, uncertainty: Uncertainty
) -> Inference:
    coefs, matrices = map(np.array, zip(*(fit.linear_part() for fit in fits), strict=True))
    se = np.sqrt(np.diagonal(matrices, axis1=1, axis2=2).clip(0))
    unknown = se == 0
    df = max(rows - se.shape[1] - round(max(sum(fit.edf.values()) for fit in fits)), 1)
    se = np.where(unknown, np.nan, se)
    doubts: dict[str, list[str]] = {}
    for fit, own in zip(fits, fitted, strict=True):
        if doubt := fit.doubt or tied(y, se.shape[1], fit.tau, y - own):
            doubts.setdefault(doubt, []).append(f"{fit.tau:g}")
    for doubt, taus in doubts.items():
        warn(f"At τ = {', '.join(taus)}, {doubt}", FitWarning)
    margin = stdtrit(df, (1 + uncertainty.level) / 2) * se
    return Inference(
        uncertainty, _Apart(list(matrices)), unknown, se, coefs - margin, coefs + margin, df, rows, None
    )
