"""The standard errors and intervals of a model's coefficients, of whichever kind."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtr, stdtrit

from qrbench.arrays.boundary import Array
from qrbench.model.inference.covariances import Covariance, PerTauCovariance
from qrbench.model.inference.uncertainty import Uncertainty


@dataclass(frozen=True, kw_only=True)
class Inference:
    """Each array has a row for each τ and a column for each term, with NaN where the error is `unknown`.

    Fixed effects, and the intercept beside them, have no columns here.
    """

    uncertainty: Uncertainty
    covariance: Covariance
    unknown: Array
    se: Array
    lower: Array
    upper: Array
    df: int
    rows: int
    # The numbers of the clusters and the periods that it allows for.
    clusters: int | None = None
    second_clusters: int | None = None
    periods: int | None = None
    # Whether the levels of fixed effects stood in for clusters.
    by_levels: bool = False
    # The bootstrap's coefficients, by τ, resample and term.
    resamples: Array | None = None
    # Whether there are constraints, which can make the covariance singular.
    restricted: bool = False
    # In a model with no intercept, a combination of the terms that makes one, if there is any.
    constant: Array | None = None
    # The standard errors of each of the result's further `equations`.
    equation_se: dict[str, Array] | None = None
    # Whether quantiles via moments needed their exact influence functions.
    exact_influence: bool = False
    # Each τ at which the default took the adaptive kernel, with the cause.
    why_adaptive: tuple[tuple[float, str], ...] = ()

    @property
    def critical(self) -> float:
        return critical_value(self.df, self.uncertainty.level)

    @property
    def takes_rows_as_independent(self) -> bool:
        return not (self.clusters or self.periods)

    def t_tests(self, estimates: Array, se: Array) -> dict[str, Array]:
        """The first columns of a table of coefficients."""
        statistic = estimates / se
        p_value = 2 * stdtr(self.df, -np.abs(statistic))
        return {"estimate": estimates, "se": se, "statistic": statistic, "p_value": p_value}

    def at(self, place: int, tau: float) -> "Inference":
        """The inference at one of the τ, which has this place."""
        one = slice(place, place + 1)
        return replace(
            self,
            covariance=PerTauCovariance([self.covariance.block(place, place)]),
            unknown=self.unknown[one],
            se=self.se[one],
            lower=self.lower[one],
            upper=self.upper[one],
            resamples=None if self.resamples is None else self.resamples[one],
            why_adaptive=tuple((each, cause) for each, cause in self.why_adaptive if each == tau),
        )


def critical_value(df: int, level: float) -> float:
    """The number of standard errors on each side of a t interval."""
    return float(stdtrit(df, (1 + level) / 2))
