"""Hard input for the exact solvers.

Each kind takes a tame problem, and returns a `Case` with the hard one. HiGHS itself fails on some of these,
so a case may name an equivalent problem that it can solve.
"""

from dataclasses import dataclass, field

import numpy as np

from tests import oracles
from tests.problems import regression


@dataclass
class Case:
    X: np.ndarray
    y: np.ndarray
    tau: float | None = None
    keys: dict = field(default_factory=dict)
    tame: tuple | None = None  # an (X, y) whose optimum is ours over `unit`
    unit: float = 1.0
    tol: float = 1e-8

    def optimum(self):
        return self.unit * oracles.highs(*(self.tame or (self.X, self.y)), self.tau, **self.keys)

    def rounding(self):
        """What a loss of zero may come to in floating point, or in the oracle."""
        return 1e-10 * self.unit * np.abs((self.tame or (self.X, self.y))[1]).sum()


def plain(X, y, random):
    return Case(X, y)


def discrete_response(X, y, random):
    return Case(X, np.clip((y / y.std()).round(), -1, 2))


def all_discrete(X, y, random):
    return Case(random.integers(0, 3, X.shape).astype(float), random.integers(0, 3, len(y)).astype(float))


def mostly_zero_response(X, y, random):
    return Case(X, y * (random.random(len(y)) < 0.2))


def repeated_rows(X, y, random):
    rows = random.integers(0, max(len(y) // 6, 2), len(y))
    return Case(X[rows], y[rows])


def redundant_columns(X, y, random):
    extra = [np.full(len(y), 0.3), X[:, 0], X @ random.normal(size=X.shape[1]) + 7, np.zeros(len(y))]
    return Case(np.column_stack([X, *extra])[:, random.permutation(X.shape[1] + 4)], y, tame=(X, y))


def full_set_of_dummies(X, y, random):
    return Case(np.column_stack([np.eye(4)[random.integers(0, 4, len(y))], X]), y)


def scaled_columns(X, y, random):
    return Case(X * 10.0 ** random.integers(-150, 150, X.shape[1]), y, tame=(X, y))


def scaled_response(X, y, random):
    unit = 10.0 ** random.choice([-140, -12, 12, 140])
    return Case(X, y * unit, tame=(X, y), unit=unit)


def offsets(X, y, random):
    X, y = (X * 64).round(), (y * 64).round()  # whole numbers survive the offset exactly
    return Case(X + 2.0**30, y - 2.0**34, tame=(X, y), tol=1e-6)


def outlying_responses(X, y, random):
    rows = random.choice(len(y), 3, replace=False)
    return Case(X, y + np.bincount(rows, [1e9, -1e7, 1e8], len(y)))


def outlying_predictors(X, y, random):
    X = X.copy()
    X[random.integers(len(y))] *= 1e6
    X[random.integers(len(y)), 0] = -1e5
    return Case(X, y)


def ill_conditioned(X, y, random):
    p = X.shape[1]
    left, right = (np.linalg.qr(random.normal(size=(p, p)))[0] for _ in range(2))
    return Case(X @ left * np.geomspace(1, 1e-8, p) @ right, y, tame=(X, y), tol=1e-6)


def polynomial(X, y, random):
    x = random.random(len(y))
    return Case(
        np.vander(x, 9)[:, :-1], y, tame=(np.polynomial.legendre.legvander(2 * x - 1, 8)[:, 1:], y), tol=1e-7
    )


def sorted_rows(X, y, random):
    order = np.argsort(y)
    return Case(X[order], y[order])


def rare_indicators(X, y, random):
    rare = np.column_stack([random.permutation(len(y)) < count for count in (1, 2, 5, 1 + len(y) // 500)])
    return Case(np.column_stack([X, rare]), y + rare @ [30, -20, 10, 5])


def extreme_tau(X, y, random):
    return Case(X, y, random.choice([1e-6, 1e-3, 0.01, 0.99, 0.999, 1 - 1e-6]), tol=1e-7)


def constant_response(X, y, random):
    return Case(X, np.full(len(y), random.choice([0, 0.1, -7e5])))


def perfect_fit(X, y, random):
    return Case(X, 2 + X @ random.normal(size=X.shape[1]))


def mostly_perfect_fit(X, y, random):
    return Case(X, X @ random.normal(size=X.shape[1]) + y * (random.random(len(y)) < 0.3))


def zero_weights(X, y, random):
    weights = random.integers(0, 3, len(y)).astype(float)
    weights[0] = 1
    return Case(X, y, keys={"weights": weights})


def uneven_weights(X, y, random):
    return Case(X, y, keys={"weights": 10 ** random.uniform(-3, 3, len(y)), "l1": random.choice([0, 5.0])})


def no_intercept(X, y, random):
    return Case(X, y, keys={"intercept": False, "l1": random.choice([0, 1.0])})


def lasso(X, y, random):
    return Case(X, y, keys={"l1": len(y) * random.choice([1e-6, 0.01, 0.1, 1e6])})


def lasso_with_ties(X, y, random):
    return Case(
        np.column_stack([X, X, np.ones(len(y))]).round(),
        y.round(),
        keys={"l1": random.choice([0.5, 1.0, 4.0])},
    )


def wide(X, y, random):
    n = random.integers(1, 25)
    return Case(
        random.normal(size=(n, 40)), random.normal(size=n), keys={"l1": random.choice([0, 1e-3, 0.3, 2.0])}
    )


def no_predictors(X, y, random):
    return Case(X[:, :0], y)


KINDS = [
    plain,
    discrete_response,
    all_discrete,
    mostly_zero_response,
    repeated_rows,
    redundant_columns,
    full_set_of_dummies,
    scaled_columns,
    scaled_response,
    offsets,
    outlying_responses,
    outlying_predictors,
    ill_conditioned,
    polynomial,
    sorted_rows,
    rare_indicators,
    extreme_tau,
    constant_response,
    perfect_fit,
    mostly_perfect_fit,
    zero_weights,
    uneven_weights,
    no_intercept,
    lasso,
    lasso_with_ties,
    wide,
    no_predictors,
]


def hard_case(kind, seed, tau, n=None, p=None):
    case = kind(*regression(seed, n, p), np.random.default_rng([seed, 1]))
    case.tau = case.tau or tau
    return case
