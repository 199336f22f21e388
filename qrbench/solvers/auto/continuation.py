"""Close τ on a tall problem, at one pass over X for each.

The last two fits, extrapolated in a line, are a better guess at the next than a subsample gives. So the pass that
certifies one τ also picks the band of the next, and `tall` does the rest. This builds on Chernozhukov, Fernández-Val
and Melly (2022), "Fast algorithms for the quantile regression process", Empirical Economics.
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
from qrbench.solvers.lp.program import Preconditioner, Program, starting_point
from qrbench.solvers.problem import Problem

# Chosen by judgement. They change only the time.
_CLOSE = 0.051  # the longest step in τ
_FARTHEST = 3  # times the last step: how far a line is extrapolated
_STANDARD_ERRORS = 4  # of the guess, that the band reaches on each side
_BENT = 0.05  # the share of the crossing rows by which a line misses, at a central τ
_MOST_BENT = 0.5  # the most that this share can be
_WIDEST = 0.5  # the largest share of the rows that a band may hold
_TIED = 3  # a band with this many times the rows that were meant is full of ties
_MOST_FAILURES = 3  # more than successes, after which each τ is fitted by itself


class _CentredFit(NamedTuple):
    """A linear fit, with its intercept measured from the data's centre as in `audit`."""

    tau: float
    centred_intercept: float
    coef: Array


class _BandBounds(NamedTuple):
    """Where a band lies: the arguments of `Passes.split`."""

    centred_intercept: float
    coef: Array
    inverse_scale: Array
    width: float


def suits(problem: Problem, taus: Sequence[float]) -> bool:
    """Whether the problem is tall, and most of its τ are close to the one before."""
    close_steps = sum(high - low <= _CLOSE for low, high in pairwise(taus))
    if close_steps <= max(2, len(taus) / 2):
        return False
    if problem.weights is not None and not problem.weights.all():
        return False
    return tall.is_tall(replace(problem, tau=0.5))


def follow(
    problem: Problem, taus: Sequence[float], solve_alone: Callable[..., LinearFit]
) -> Iterator[LinearFit]:
    """A fit for each of the rising `taus`."""
    sample, program, preconditioner = subsample(replace(problem, tau=0.5))
    gauge = Gauge.of(sample, preconditioner)
    centre = preconditioner.centre
    previous = None
    last_two: list[_CentredFit] = []
    step: _Step | None = None
    has_columns = len(program.columns) > 0
    failures = 0
    for tau, next_tau in zip(taus, [*taus[1:], math.nan], strict=True):
        at_tau = replace(problem, tau=tau)
        if step is None and has_columns and len(last_two) == 2 and failures < _MOST_FAILURES:
            step = _Step.after(last_two[0], last_two[1], at_tau, centre, gauge)
        fit = None
        if step is not None:
            at_next_tau = replace(problem, tau=next_tau)
            step.plan_next = partial(
                _Step.after, last_two[-1], problem=at_next_tau, centre=centre, gauge=gauge
            )
            fit = _solve_step(at_tau, step, sample, program, preconditioner)
            if fit is None:
                failures += 1
                step = None
            else:
                failures = max(failures - 1, 0)
                step = step.next
        if fit is None:
            fit = solve_alone(at_tau, start=previous)
        centred_intercept = fit.intercept - centre[-1] + centre[:-1] @ fit.coef
        last_two = [*last_two[-1:], _CentredFit(tau, centred_intercept, fit.coef)]
        yield fit
        previous = fit


def _solve_step(
    problem: Problem, step: "_Step", sample: Problem, program: Program, preconditioner: Preconditioner
) -> LinearFit | None:
    """The certified fit on a step's band. None if the band is too narrow or full of ties."""
    if step.band is None:
        subgradient, rows = step.split(*step.bounds)
    else:
        subgradient, rows = step.band
    if len(rows) >= _TIED * step.share * len(problem.y):
        return None
    start = step.bounds.coef
    if problem.intercept:
        centre = preconditioner.centre
        intercept = step.bounds.centred_intercept + centre[-1] - centre[:-1] @ step.bounds.coef
        start = np.append(intercept, start)
    guess = starting_point(sample, program, preconditioner, start)
    fit = tall.solve_band(problem, preconditioner, step, guess, subgradient, rows)
    if fit is None or not fit.converged:
        return None
    return fit


class _Step(Passes):
    """The passes of one τ.

    Its band lies within `bounds`, and is meant to hold a `share` of the rows. Its first scan plans the `next` step
    and finds that step's `band`, which is the result of `split`.
    """

    bounds: _BandBounds
    share: float
    band: tuple[Array, Array] | None = None
    plan_next: Callable[[_CentredFit], "_Step | None"]
    next: "_Step | None" = None

    @classmethod
    def after(
        cls, before: _CentredFit, last: _CentredFit, problem: Problem, centre: Array, gauge: Gauge
    ) -> "_Step | None":
        """Extrapolate the last two fits to the problem's τ.

        None if the problem's τ is too far on. A quantile is about linear in the log odds.
        """
        n, p = problem.X.shape
        rise = problem.tau - last.tau
        log_odds = [math.log(tau / (1 - tau)) for tau in (before.tau, last.tau, problem.tau)]
        last_stride, stride = np.diff(log_odds)
        if not (rise <= _CLOSE and stride < _FARTHEST * last_stride):
            return None
        ratio = float(stride / last_stride)
        intercept_change = last.centred_intercept - before.centred_intercept
        centred_intercept = last.centred_intercept + ratio * intercept_change
        coef = last.coef + ratio * (last.coef - before.coef)

        noise = math.sqrt((1 + ratio) * (p + 1) * rise / n)
        tail = min(last.tau, 1 - problem.tau)
        bend = rise * min(_BENT + rise / tail, _MOST_BENT)
        share = max(2 * (_STANDARD_ERRORS * noise + bend), tall.LEAST_SAMPLED / len(gauge.y))

        step = cls(problem, centre, threads=None)
        step.share = min(share, _WIDEST)
        width = gauge.width(centred_intercept, coef, step.share)
        step.bounds = _BandBounds(float(centred_intercept), coef, gauge.inverse_scale, width)
        return step

    def scan(self, centred_intercept: float, coef: Array, margin: float) -> tuple[Array, Array]:
        if self.next is None:
            self.next = self.plan_next(_CentredFit(self._tau, centred_intercept, coef))
            if self.next is not None:
                scanned, self.next.band = self.scan_and_split(
                    centred_intercept, coef, margin, self.next, *self.next.bounds
                )
                return scanned
        return super().scan(centred_intercept, coef, margin)
