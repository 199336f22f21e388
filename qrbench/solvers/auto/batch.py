"""The tall route for many τ at once, in the same three passes over X that one τ takes (see `sweeps`).

The last pass is the certificate: it gives each row the dual of its side, the band's rows on the fit then get their own,
and the gap is that of the result. It also picks a new band, for any τ that this shows to be off.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.solvers.auto import tall
from qrbench.solvers.auto.subsample import Gauge, sample_size, subsample
from qrbench.solvers.auto.sweeps import Sweeps, subgradient_in
from qrbench.solvers.fits import LinearFit
from qrbench.solvers.lp.certificate import DUAL_TOTAL, HEADER, SLACK
from qrbench.solvers.lp.program import Preconditioner, Program, Solution, coefficients, raw_coefficients
from qrbench.solvers.problem import Problem

# All measured. They change only the time.
_FEWEST_ROWS = 80_000  # under which X stays in cache, and a pass for each τ beats the wider bands here
_FEWEST_TAUS, _MOST_TAUS = 3, 64  # in a batch
_LARGEST_SAMPLE = 2  # times the median's: a τ that needs more would slow the others, and is fitted by itself
_TIED = 3  # a band with this many times the rows that were meant is full of ties

_MOST_TURNS = 4  # of solving on bands
_LATER_SHARE = 0.25  # of the first band: the one about a fit that only a few rows have spoilt


class _Trial(NamedTuple):
    """The optimum on a band of rows."""

    rows: Array
    program: Program
    solution: Solution


def suits(problem: Problem, taus: Sequence[float]) -> bool:
    positive = problem.weights is None or problem.weights.all()
    return bool(len(problem.y) >= _FEWEST_ROWS and positive and len(_inner(problem, taus)) >= _FEWEST_TAUS)


def _inner(problem: Problem, taus: Sequence[float]) -> list[Problem]:
    most = _LARGEST_SAMPLE * sample_size(replace(problem, tau=0.5))
    problems = (replace(problem, tau=tau) for tau in taus)
    return [each for each in problems if sample_size(each) <= most and tall.is_tall(each)]


def solve(
    problem: Problem, taus: Sequence[float], solve_alone: Callable[..., LinearFit]
) -> Iterator[LinearFit]:
    """A fit for each of the rising `taus`."""
    fits: dict[float, LinearFit] = {}
    inner = _inner(problem, taus)
    fit = None
    count = -(-len(inner) // _MOST_TAUS)
    for part in range(count):
        found = _together(inner[part * len(inner) // count : (part + 1) * len(inner) // count])
        fits |= {each.tau: each for each in found}
    for tau in taus:
        fit = fits.get(tau) or solve_alone(replace(problem, tau=tau), start=fit)
        yield fit


def _together(problems: list[Problem]) -> Iterator[LinearFit]:
    """The fits that it can certify."""
    sample, program, preconditioner = subsample(min(problems, key=lambda each: each.tail))
    if not len(program.columns):
        return
    sweeps = Sweeps(problems[0], preconditioner.centre, None)
    gauge = Gauge.of(sample, preconditioner)
    guesses = _estimates(problems, sample, program, preconditioner, sweeps)
    fits = [raw_coefficients(preconditioner, guess) for guess in guesses]
    shares = np.minimum([tall.band_share(each, len(sample.y)) for each in problems], 0.5)
    widths = np.array([gauge.width(*fit, share) for fit, share in zip(fits, shares, strict=True)])
    left = np.flatnonzero(~tall.seems_tied(widths, shares, preconditioner)).tolist()
    trials: dict[int, _Trial] = {}
    for turn in range(_MOST_TURNS + 1):
        if not left:
            return
        sides = np.empty((len(left), len(problems[0].y) * bool(trials)), bool)
        near = (
            gauge.inverse_scale,
            widths[left] * [_LATER_SHARE if k in trials and turn < 2 else 1.0 for k in left],
        )
        sums, bands = sweeps.sweep([problems[k].tau for k in left], [fits[k] for k in left], near, sides)
        swept = left
        left = []
        for k, own, band, below in zip(swept, sums, bands, sides, strict=True):
            problem = problems[k]
            subgradient = subgradient_in(own)
            trial = trials.pop(k, None)
            if trial and (fit := _certified(problem, preconditioner, trial, fits[k], own, below)).converged:
                yield fit
            elif turn < _MOST_TURNS and len(guesses[k]) <= len(band) < min(_TIED * shares[k], 0.5) * len(
                problem.y
            ):
                trial = _on_band(problem, preconditioner, guesses[k].copy(), subgradient, band)
                if trial.solution.converged:
                    trials[k], guesses[k] = trial, trial.solution.coef
                    fits[k] = coefficients(problem, trial.program, preconditioner, trial.solution)
                else:
                    widths[k], shares[k] = tall.WIDENING * widths[k], tall.WIDENING * shares[k]
                left.append(k)


def _estimates(
    problems: list[Problem], sample: Problem, program: Program, preconditioner: Preconditioner, sweeps: Sweeps
) -> list[Array]:
    """The subsample's smoothed fits, each corrected by the subgradient of all rows."""
    smoothed = []
    coef = program.rough_fit()
    for each in problems:
        coef = coef.copy()
        smoothed.append(
            tall.Smoothed(each, sample, program.at(each.tau, sample.row_weights()), preconditioner, coef)
        )
    fits = [raw_coefficients(preconditioner, each.coef) for each in smoothed]
    for own, sums in zip(smoothed, sweeps.sweep([each.tau for each in problems], fits)[0], strict=True):
        own.correct(subgradient_in(sums))
    return [each.coef for each in smoothed]


def _on_band(
    problem: Problem, preconditioner: Preconditioner, coef: Array, subgradient: Array, band: Array
) -> _Trial:
    """`subgradient` is of all rows. In `band`, a row below the fit is ~row."""
    rows = np.where(band < 0, ~band, band)
    part = problem.take(rows)
    counted = (problem.tau - (band < 0)) * part.row_weights()
    return _Trial(rows, *tall.band_optimum(part, preconditioner, coef, subgradient, len(rows) // 2, counted))


def _certified(
    problem: Problem,
    preconditioner: Preconditioner,
    trial: _Trial,
    fit: tuple[float, Array],
    sums: Array,
    below: Array,
) -> LinearFit:
    """Give the rows on the fit their own duals, and amend the sums to match."""
    rows, program, solution = trial
    intercept, slopes = fit
    centre = preconditioner.centre
    dual = problem.tau - below if problem.weights is None else (problem.tau - below) * problem.weights
    own = np.clip(solution.dual, program.lower, program.upper)[: len(rows)]
    moved = np.flatnonzero(own != dual[rows])
    at = rows[moved]
    change = own[moved] - dual[rows[moved]]
    centred = problem.X[at] - centre[:-1]
    dual[at] = own[moved]
    sums[SLACK] = np.abs(change * (problem.y[at] - centre[-1] - intercept - centred @ slopes)).sum()
    sums[DUAL_TOTAL] += change.sum()
    sums[HEADER : HEADER + len(slopes)] += change @ centred
    return tall.certified_band(problem, preconditioner, program, solution, sums, dual)
