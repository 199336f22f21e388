"""The true quantiles of a design.

Quantiles commute with monotone functions (Koenker, 2005, section 2.2). So where the response rises with the noise, its
τ-quantile is the same equation at the noise's τ-quantile, and where it falls, at the noise's (1 − τ)-quantile.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.data.equations.evaluation import Scope, evaluate
from qrbench.data.equations.system import NOISE, PERIOD, System
from qrbench.errors import InputError

_TAIL = np.geomspace(1e-5, 0.005, 8)
_LEVELS = np.concatenate(
    [_TAIL, np.linspace(0.01, 0.99, 99), 1 - _TAIL[::-1]]
)  # at which the response is tried
ROUNDING = 1e-12  # relative


@dataclass(frozen=True)
class TrueQuantiles:
    system: System

    def at(self, scope: Scope, tau: float) -> Array:
        """The τ-quantile of the response in each row, given every variable."""
        return self.response(scope, self.noise_for(scope, tau))

    def response(self, scope: Scope, noise: Array | float) -> Array:
        noise = np.broadcast_to(noise, len(scope[PERIOD]))[:, None]
        return evaluate(self.system.response, Scope(scope.values | {NOISE: noise}, scope.blocks))[:, 0]

    def noise_for(self, scope: Scope, tau: float) -> Array | float:
        """The value of the noise that gives each row its τ-quantile."""
        falls = self.response(scope, self._noise_values[-1]) < self.response(scope, self._noise_values[0])
        if not falls.any():
            return self._noise_quantile(tau)
        return np.where(falls, self._noise_quantile(1 - tau), self._noise_quantile(tau))

    def require_monotone(self, scope: Scope) -> None:
        """Refuse a response that, in one of these rows, both rises and falls with the noise, or has no value."""
        responses = np.array([self.response(scope, noise) for noise in self._noise_values])
        is_finite = np.isfinite(responses).all(axis=1)
        if not is_finite.all():
            faulty = np.flatnonzero(~is_finite)
            likeliest = faulty[np.argmin(np.abs(_LEVELS[faulty] - 0.5))]
            fault = "is NaN" if np.isnan(responses[likeliest]).any() else "is infinite"
            raise InputError(
                f"It {fault} when the noise is {self._noise_values[likeliest]:.4g}, "
                f"which is its {_LEVELS[likeliest]:.6g} quantile. Change the equation or the noise."
            )
        steps = np.diff(responses, axis=0)
        # A step counts if it is more than rounding, both at its own size and at the row's usual one.
        sizes = np.abs(responses)
        rounding = ROUNDING * (sizes[1:] + np.median(sizes, axis=0))
        turns = (steps > rounding).any(axis=0) & (steps < -rounding).any(axis=0)
        if turns.any():
            raise InputError(
                f"It is not monotone in the noise: in {turns.sum():,} of {len(turns):,} trial rows it both rises and "
                "falls. Its true quantiles are then not those of the noise. Give the noise the distribution that you "
                "mean, such as chi2 in place of noise^2, or halfnorm in place of abs(noise)."
            )

    @cached_property
    def _noise_values(self) -> Array:
        return self.system.section.noise.law.quantile(_LEVELS)

    def _noise_quantile(self, tau: float) -> float:
        """A median that is 0 but for rounding is 0, so that a predictor of the spread has no slope there."""
        quantile = self.system.section.noise.quantile(tau)
        lower, upper = np.interp([0.25, 0.75], _LEVELS, self._noise_values)
        return 0.0 if abs(quantile) <= ROUNDING * (upper - lower) else quantile
