"""Close τ on a tall problem, at one pass over X for each.

The last two fits, carried on in a line, are a better guess at the next than a subsample gives. So the pass that
certifies one τ also picks the band of the next, and `tall` does the rest.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.solvers.auto import tall
from qrbench.solvers.auto.passes import Passes
from qrbench.solvers.auto.subsample import Gauge, subsample
from qrbench.solvers.fits import LinearFit
from qrbench.solvers.lp.program import starting_point
from qrbench.solvers.problem import Problem

# Chosen by judgement. They change only the time.
_CLOSE = 0.051  # the longest step in τ
_FARTHEST = 3  # times the last step, that a line is carried on
_STANDARD_ERRORS = 4
_BENT, _MOST_BENT = (
    0.05,
    0.5,
)  # the share of the crossing rows by which a line misses, in the middle and at most
_TIED = 3  # a band with this many times the rows that were meant is full of ties
_MOST_FAILURES = 3  # more than successes, after which each τ is fitted by itself


class Step(NamedTuple):
    """A linear fit as in `audit`."""

    tau: float
    centred_intercept: float
    coef: Array


def suits(problem: Problem, taus: Sequence[float]) -> bool:
    close = sum(high - low <= _CLOSE for low, high in pairwise(taus))
    positive = problem.weights is None or problem.weights.all()
    return bool(close > max(2, len(taus) / 2) and positive and tall.is_tall(replace(problem, tau=0.5)))


def follow(
    problem: Problem, taus: Sequence[float], solve_alone: Callable[..., LinearFit]
) -> Iterator[LinearFit]:
    """A fit for each of the rising `taus`."""
    sample, program, preconditioner = subsample(replace(problem, tau=0.5))
    gauge = Gauge.of(sample, preconditioner)
    centre = preconditioner.centre
    fit = None
    steps: list[Step] = []
    step: _Step | None = None
    failures = 0 if len(program.columns) else _MOST_FAILURES
    for tau, following in zip(taus, [*taus[1:], math.nan], strict=True):
        own = replace(problem, tau=tau)
        found = None
        if not step and len(steps) > 1 and failures < _MOST_FAILURES:
            step = _Step.after(steps[0], steps[1], own, centre, gauge)
        if step:
            subgradient, rows = step.band or step.split(*step.where)
            step.plan_next = partial(
                _Step.after, steps[-1], problem=replace(own, tau=following), centre=centre, gauge=gauge
            )
            if len(rows) < _TIED * step.share * len(own.y):
                centred_intercept, coef = step.where[:2]
                coefficients = np.append(centred_intercept + centre[-1] - centre[:-1] @ coef, coef)[
                    1 - own.intercept :
                ]
                found = tall.solve_band(
                    own,
                    preconditioner,
                    step,
                    starting_point(sample, program, preconditioner, coefficients),
                    subgradient,
                    rows,
                )
            found = found if found and found.converged else None
            failures, step = (max(failures - 1, 0), step.next) if found else (failures + 1, None)
        fit = found or solve_alone(own, start=fit)
        steps = [*steps[-1:], Step(tau, fit.intercept - centre[-1] + centre[:-1] @ fit.coef, fit.coef)]
        yield fit


class _Step(Passes):
    """The passes of one τ. `where` is its band as `split` takes it, and its first scan finds the `next` one's."""

    where: tuple[float, Array, Array, float]
    share: float
    band: tuple[Array, Array] | None = None
    plan_next: Callable[[Step], "_Step | None"]
    next: "_Step | None" = None

    @classmethod
    def after(cls, before: Step, last: Step, problem: Problem, centre: Array, gauge: Gauge) -> "_Step | None":
        """Extrapolate the last two fits to the problem's τ.

        None if the problem's τ is too far on. A quantile is about linear in the log odds.
        """
        n, p = problem.X.shape
        rise = problem.tau - last.tau
        odds = np.diff([math.log(tau / (1 - tau)) for tau in (before.tau, last.tau, problem.tau)])
        if not (rise <= _CLOSE and odds[1] < _FARTHEST * odds[0]):
            return None
        ratio = float(odds[1] / odds[0])
        step = cls(problem, centre, None)
        centred_intercept = last.centred_intercept + ratio * (
            last.centred_intercept - before.centred_intercept
        )
        coef = last.coef + ratio * (last.coef - before.coef)
        noise = math.sqrt((1 + ratio) * (p + 1) * rise / n)
        bend = rise * min(_BENT + rise / min(last.tau, 1 - problem.tau), _MOST_BENT)
        step.share = min(max(2 * (_STANDARD_ERRORS * noise + bend), tall.LEAST_SAMPLED / len(gauge.y)), 0.5)
        step.where = (
            float(centred_intercept),
            coef,
            gauge.inverse_scale,
            gauge.width(centred_intercept, coef, step.share),
        )
        return step

    def scan(self, centred_intercept: float, coef: Array, margin: float) -> tuple[Array, Array]:
        if self.next is None and (following := self.plan_next(Step(self._tau, centred_intercept, coef))):
            self.next = following
            scanned, following.band = self.scan_and_split(
                centred_intercept, coef, margin, following, *following.where
            )
            return scanned
        return super().scan(centred_intercept, coef, margin)
