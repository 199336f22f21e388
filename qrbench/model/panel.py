"""The rows of a panel as quantiles via moments take them, and the fit with its split-panel jackknife."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.grouping import Grouping, count_of, crossed, renumbered
from qrbench.arrays.matrices import as_dense, as_sparse
from qrbench.data.rows import Rows
from qrbench.errors import InputError, named
from qrbench.model.absorption import in_order_of_priority, places_of
from qrbench.solvers.moments import Equation, LocationScale

_FEWEST_EFFECTS = 10  # columns, from which a factor is a set of fixed effects without being declared
FEWEST_JACKKNIFE_PERIODS = 4


class EffectSet(NamedTuple):
    """Each row's level, numbered from 0, and each level's column of the design. The baseline's column is −1."""

    levels: Array
    columns: Array


@dataclass(frozen=True)
class Panel:
    """The rows that have a weight. `X` has the design's columns `slopes`, which are all but those of the `sets`."""

    X: Array
    y: Array
    weights: Array
    slopes: Array
    sets: dict[str, EffectSet]
    grouping: Grouping

    @classmethod
    def of(cls, rows: Rows) -> "Panel":
        design = rows.design
        X = rows.X
        y = rows.y
        weights = np.ones(len(y)) if rows.weights is None else rows.weights
        grouping = rows.grouping
        if not weights.all():
            present = np.flatnonzero(weights)
            X = X[present]
            y = y[present]
            weights = weights[present]
            grouping = grouping.take(present)

        factors = {
            term: columns
            for term, columns in design.factor_terms.items()
            if term in design.effects or len(columns) >= _FEWEST_EFFECTS
        }
        sets = {}
        is_slope = np.ones(X.shape[1], bool)
        for term, places in places_of(design, factors).items():
            if len(places) and (effects := _effect_set(X, places)):
                sets[term] = effects
                is_slope[places] = False
        slopes = np.concatenate(in_order_of_priority(design, np.flatnonzero(is_slope)))
        return cls(np.asfortranarray(as_dense(X[:, slopes])), y, weights, slopes, sets, grouping)

    def fit(self, rows: Array | None = None) -> LocationScale:
        """The two regressions, on all the rows or on some."""
        sets = [effects.levels for effects in self.sets.values()]
        if rows is None:
            return LocationScale.fit(self.X, self.y, self.weights, sets)
        sets = [renumbered(levels[rows]) for levels in sets]
        return LocationScale.fit(self.X[rows], self.y[rows], self.weights[rows], sets)

    @property
    def effect_count(self) -> int:
        """The number of effects that are estimated, with the intercept, if the sets are connected."""
        return 1 + sum(len(effects.columns) - 1 for effects in self.sets.values())

    def halves(self) -> list[Array]:
        """The rows of the first and of the second half of each unit's periods. The first gets an odd one."""
        periods = self.grouping.periods
        assert periods is not None
        units = self._units(periods)
        cells = crossed(units, periods)  # which are numbered unit by unit, in the order of time
        first_cell = np.full(count_of(units), len(cells))
        np.minimum.at(first_cell, units, cells)
        lengths = np.diff(np.append(first_cell, count_of(cells)))[units]
        usual = int(np.median(lengths))
        if usual < FEWEST_JACKKNIFE_PERIODS:
            raise InputError(
                f"The jackknife fits each half of the periods, so it needs {FEWEST_JACKKNIFE_PERIODS} or more, but by "
                f"{named('time')} most units have {usual} or fewer."
            )
        is_first = 2 * (cells - first_cell[units]) < lengths
        return [np.flatnonzero(is_first), np.flatnonzero(~is_first)]

    def _units(self, periods: Array) -> Array:
        """The largest set of effects whose levels last for several periods. Without one, all rows are one unit."""
        sets = sorted((effects.levels for effects in self.sets.values()), key=count_of, reverse=True)
        for levels in sets:
            if count_of(crossed(levels, periods)) > count_of(levels):
                return levels
        return np.zeros(len(periods), int)


def _effect_set(X: Array, places: Array) -> EffectSet | None:
    """The levels behind a factor's columns, if those are its indicators."""
    block = as_sparse(X[:, places[0] : places[-1] + 1])
    entries = np.diff(block.indptr)
    if entries.max() > 1 or (block.data != 1).any():
        return None
    levels = np.zeros(len(entries), int)
    levels[entries > 0] = block.indices + 1
    is_used = np.bincount(levels, minlength=len(places) + 1) > 0
    return EffectSet(renumbered(levels), np.append(-1, places)[is_used])


class Half(NamedTuple):
    rows: Array
    fit: LocationScale


@dataclass(frozen=True)
class PanelFit:
    """The fit to all the rows, and for the jackknife those to the `halves`. `scale` and `noise` are the final ones."""

    whole: LocationScale
    halves: list[Half]
    scale: Equation
    noise: Array

    @classmethod
    def of(cls, panel: Panel, taus: Sequence[float], jackknife: bool) -> "PanelFit":
        """The jackknife takes twice γ and q(τ), less the means of the halves' (Dhaene and Jochmans, 2015)."""
        whole = panel.fit()
        noise = whole.noise_quantiles(taus)
        if not jackknife:
            return cls(whole, [], whole.scale, noise)
        halves = [Half(rows, panel.fit(rows)) for rows in panel.halves()]
        slopes = 2 * whole.scale.slopes - np.mean([half.fit.scale.slopes for half in halves], axis=0)
        noise = 2 * noise - np.mean([half.fit.noise_quantiles(taus) for half in halves], axis=0)
        is_corrected = _in_all(whole, halves)
        return cls(whole, halves, whole.scale_with(np.where(is_corrected, slopes, whole.scale.slopes)), noise)

    @property
    def is_corrected(self) -> Array:
        """The slopes that the jackknife corrects, which are those that both halves can estimate."""
        return _in_all(self.whole, self.halves) & bool(self.halves)

    @property
    def converged(self) -> bool:
        return self.whole.absorber.converged and all(half.fit.absorber.converged for half in self.halves)


def _in_all(whole: LocationScale, halves: list[Half]) -> Array:
    return np.logical_and.reduce([whole.kept, *(half.fit.kept for half in halves)])
