"""Scores that weigh a fit's training loss against its degrees of freedom."""

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.errors import InputError
from qrbench.solvers.fits import Fit
from qrbench.solvers.problem import Problem, check_loss

_ON_THE_FIT = 1e-6  # of y's spread: a smaller residual puts its row in the elbow set


def criterion(name: str, count: str, fit: Fit, residual: Array, problem: Problem, spread: float) -> float:
    """Yuan's (2006) GACV, or the SIC of Koenker, Ng and Portnoy (1994).

    GACV is Σρ/(n − df). SIC is log(Σρ/n) + df·log(n)/2n, and this returns its exponential.

    df is the `count` of "nonzeros" or of the "elbow" set. From df = n on, the score is infinite. `spread` is y's.
    """
    n = len(residual)
    elbow = np.abs(residual) <= _ON_THE_FIT * spread
    if count == "elbow":
        df = int(elbow.sum())
    elif fit.coef is None:
        raise InputError(f"{name} counts nonzero coefficients, and this method has none. Tune by cv.")
    else:
        df = int(np.count_nonzero(fit.coef))
    if df >= n:
        return np.inf
    loss = 0.0 if elbow.all() else check_loss(residual, fit.tau, problem.weights)
    if name == "gacv":
        return loss / (n - df)
    return loss / n * n ** (df / (2 * n))
