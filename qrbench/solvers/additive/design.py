"""An additive model's sparse design, and its Demmler-Reinsch coordinates, in which every penalty is diagonal."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from qrbench.arrays.boundary import Array
from qrbench.arrays.matrices import Matrix, independent_columns
from qrbench.arrays.smooths import Smooth
from qrbench.errors import InputError
from qrbench.solvers.additive.averages import quantile
from qrbench.solvers.additive.splines import Spline
from qrbench.solvers.numerics.normal import add_products
from qrbench.solvers.numerics.sparse_columns import places

_MOST_FUNCTIONS = 4000
_STEEPENING = 1.25  # the power of each roughness, between a second and a third derivative's (measured)
_MEDIAN_ROWS = 1000  # about the most rows from which a linear column's centre is taken
_MOST_CENTRING_ROWS = 20_000  # With more, a level's curve is centred on quantiles of x,
_CENTRING_POINTS = 5000  # of which there are this many.
_MOST_DENSE_PRODUCTS = 2_000_000  # rows times the square of the columns (measured)
_NO_CURVE = -1  # the owner of a coordinate that belongs to no curve


@dataclass(frozen=True)
class AdditiveBasis:
    """The intercept, the standardised `linear` columns, and then each spline's functions."""

    linear: Array
    centre: Array
    scale: Array
    splines: list[Spline]

    @property
    def starts(self) -> Array:
        """Where each spline's functions start, and the last one's end."""
        return np.cumsum([1 + len(self.linear), *(spline.functions for spline in self.splines)])

    def rows_of(self, index: int, X: Array) -> Array | slice:
        """The rows that this spline applies to."""
        smooth = self.splines[index].smooth
        level = sum(spline.smooth == smooth for spline in self.splines[:index])
        return _rows_of_level(X, smooth, level)

    def rows(self, X: Array) -> Matrix:
        """The sparse design of X.

        A row holds the intercept, the linear columns, and four values for each smooth. A smooth by a factor has a
        spline for each level, and a row's values are those of its level's spline.
        """
        smooths = list(dict.fromkeys(spline.smooth for spline in self.splines))
        count = 1 + len(self.linear)
        values = np.ones((len(X), count + 4 * len(smooths)))
        columns = np.tile(np.arange(values.shape[1], dtype=np.int32), (len(X), 1))
        values[:, 1:count] = (X[:, self.linear] - self.centre) / self.scale
        starts = self.starts
        level = 0
        for index, spline in enumerate(self.splines):
            smooth = spline.smooth
            level = level + 1 if _is_later_level(self.splines, index) else 0
            rows = _rows_of_level(X, smooth, level)
            x = X[rows, smooth.column]
            if not len(x):
                continue
            first_slot = count + 4 * smooths.index(smooth)
            slots = slice(first_slot, first_slot + 4)
            first_function, function_values = spline.at(x)
            values[rows, slots] = function_values
            columns[rows, slots] = (starts[index] + first_function)[:, None] + np.arange(4)
        ends = np.arange(len(X) + 1, dtype=np.int32) * values.shape[1]
        matrix = sparse.csr_array((values.ravel(), columns.ravel(), ends), shape=(len(X), starts[-1]))
        if not values.all():
            matrix.eliminate_zeros()
        return matrix


class Curve(NamedTuple):
    """A spline, and the places of its coordinates."""

    spline: Spline
    places: Array


@dataclass(frozen=True)
class Design:
    """The design is `rows @ transform`. Each coordinate has a `roughness`, and `shapes @ coordinates` is not negative.

    Every curve is centred on all the rows' x, those of other levels too. `dropped` lists the columns of X that
    others determine.
    """

    basis: AdditiveBasis
    rows: Matrix
    transform: Array
    roughness: Array
    curves: list[Curve]
    shapes: Array
    dropped: tuple[int, ...]

    @classmethod
    def of(cls, X: Array, smooths: Sequence[Smooth], weights: Array) -> "Design":
        return cls.on(_basis(X, smooths, weights), X, weights)

    @classmethod
    def on(cls, basis: AdditiveBasis, X: Array, weights: Array) -> "Design":
        rows = basis.rows(X)
        gram = _gram(rows, weights / weights.sum())
        coordinates, linear_places = _coordinates(basis, gram)
        directions = np.array([coordinate.direction for coordinate in coordinates])
        roughness = np.array([coordinate.roughness for coordinate in coordinates])
        owners = np.array([coordinate.owner for coordinate in coordinates])

        # The unpenalised coordinates come first, and only they can be dropped.
        free = np.count_nonzero(roughness == 0)
        offsets = _level_offsets(basis, X, weights, directions, owners)
        directions[:free] -= offsets[:free]
        kept = np.ones(len(roughness), bool)
        kept[:free] = independent_columns(directions[:free] @ gram @ directions[:free].T)
        if offsets.any():
            # A penalised coordinate stays the same function, so the levels' intercepts take up what it loses.
            unpenalised = directions[:free][kept[:free]]
            products = unpenalised @ gram
            as_intercepts = np.linalg.solve(products @ unpenalised.T, products @ offsets[free:].T)
            directions[free:] += as_intercepts.T @ unpenalised - offsets[free:]
        transform = directions[kept].T
        curves = [
            Curve(spline, np.flatnonzero(owners[kept] == index)) for index, spline in enumerate(basis.splines)
        ]
        dropped = basis.linear[~kept[linear_places]]
        shapes = _shape_rows(basis) @ transform
        shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
        return cls(
            basis=basis,
            rows=rows,
            transform=transform,
            roughness=roughness[kept],
            curves=curves,
            shapes=shapes,
            dropped=tuple(dropped.tolist()),
        )

    def with_splines(self, splines: list[Spline], X: Array, weights: Array) -> "Design":
        """The design with these splines. It is this one if they are its own, or have too many functions."""
        basis = replace(self.basis, splines=splines)
        is_same = all(new is old for new, old in zip(splines, self.basis.splines, strict=True))
        if is_same or basis.starts[-1] > _MOST_FUNCTIONS:
            return self
        return Design.on(basis, X, weights)

    def curve_at(self, index: int, coef: Array, x: Array) -> Array:
        """One spline's part of the fit at each x."""
        return self.basis.splines[index].curve(self.coefficients_of(index, coef), x)

    def coefficients_of(self, index: int, coef: Array) -> Array:
        """Those of one spline's functions."""
        starts = self.basis.starts
        return self.transform[starts[index] : starts[index + 1]] @ coef

    @cached_property
    def rough_places(self) -> list[slice]:
        """Each curve's penalised coordinates, which lie together."""
        spans = []
        for _, curve_places in self.curves:
            rough = curve_places[self.roughness[curve_places] > 0].tolist()
            spans.append(slice(rough[0], rough[-1] + 1))
        return spans

    @cached_property
    def _transposed(self) -> Matrix:
        return self.rows.T

    @cached_property
    def _dense(self) -> Array | None:
        """The whole design, if it is so small that dense products are the quicker."""
        n, count = self.rows.shape
        return self.rows @ self.transform if n * count**2 <= _MOST_DENSE_PRODUCTS else None

    def combine(self, coef: Array) -> Array:
        if self._dense is not None:
            return self._dense @ coef
        return self.rows @ (self.transform @ coef)

    def correlate(self, values: Array) -> Array:
        if self._dense is not None:
            return values @ self._dense
        return (self._transposed @ values) @ self.transform

    def gram(self, weights: Array) -> Array:
        if self._dense is not None:
            return (self._dense.T * weights) @ self._dense
        return self.transform.T @ _gram(self.rows, weights) @ self.transform


class _Coordinate(NamedTuple):
    """A combination of the basis functions, its roughness, and the index of the spline that it belongs to."""

    direction: Array
    roughness: float = 0.0
    owner: int = _NO_CURVE


def _coordinates(basis: AdditiveBasis, gram: Array) -> tuple[list[_Coordinate], slice]:
    """All the coordinates, and the places of the linear columns among them.

    A coordinate is dropped if earlier ones determine it. So the order is: the intercept, each curve's straight line,
    the linear columns, the intercepts of a factor's later levels, and last what the penalties keep apart.
    """
    starts = basis.starts
    identity = np.eye(starts[-1])
    intercept = _Coordinate(identity[0])
    linear = [_Coordinate(identity[1 + j]) for j in range(len(basis.linear))]
    lines = []
    level_intercepts = []
    penalised = []
    for index, spline in enumerate(basis.splines):
        functions = slice(starts[index], starts[index + 1])
        curves, roughnesses = _diagonalised(spline, gram[functions, functions])
        for direction, roughness in zip(curves.T @ identity[functions], roughnesses, strict=True):
            coordinate = _Coordinate(direction, roughness, owner=index)
            if roughness:
                penalised.append(coordinate)
            else:
                lines.append(coordinate)
        if _is_later_level(basis.splines, index):
            level_intercepts.append(_Coordinate(identity[functions].sum(axis=0)))
    first_linear = 1 + len(lines)
    linear_places = slice(first_linear, first_linear + len(linear))
    return [intercept, *lines, *linear, *level_intercepts, *penalised], linear_places


def _level_offsets(basis: AdditiveBasis, X: Array, weights: Array, directions: Array, owners: Array) -> Array:
    """For each coordinate of a level's curve, its mean over every level's x, as a constant in that level's functions.

    Without these constants, a level's coefficient is the mean difference between the curves at the same x.
    """
    starts = basis.starts
    offsets = np.zeros_like(directions)
    for index, spline in enumerate(basis.splines):
        if not spline.smooth.levels:
            continue
        if not _is_later_level(basis.splines, index):
            shares = (np.arange(_CENTRING_POINTS) + 0.5) / _CENTRING_POINTS
            points = X[:, spline.smooth.column]
            point_weights = weights
            if len(points) > _MOST_CENTRING_ROWS:
                points = quantile(points, shares, weights)
                point_weights = np.ones(len(points))
        first_function, values = spline.at(points)
        totals = np.bincount(
            (first_function[:, None] + np.arange(4)).ravel(),
            (values * point_weights[:, None]).ravel(),
            spline.functions,
        )
        functions = slice(starts[index], starts[index + 1])
        owned = owners == index
        means = directions[owned, functions] @ totals / point_weights.sum()
        offsets[owned, functions] = means[:, None]
    return offsets


def _shape_rows(basis: AdditiveBasis) -> Array:
    """Every spline's shape constraints, on the coefficients of all the basis functions."""
    starts = basis.starts
    parts = [np.empty((0, starts[-1]))]
    for index, spline in enumerate(basis.splines):
        selection = np.eye(spline.functions, starts[-1], k=starts[index])
        parts.append(spline.shape_rows() @ selection)
    return np.vstack(parts)


def _is_later_level(splines: list[Spline], index: int) -> bool:
    """Whether this spline belongs to a smooth by a factor, and is not that of its first level."""
    return index > 0 and splines[index].smooth == splines[index - 1].smooth


def _rows_of_level(X: Array, smooth: Smooth, level: int) -> Array | slice:
    """The rows that a spline applies to. A smooth by a factor has the factor's codes in the next column."""
    if smooth.levels:
        return X[:, smooth.column + 1] == level
    return slice(None)


def _basis(X: Array, smooths: Sequence[Smooth], weights: Array) -> AdditiveBasis:
    splines = []
    for smooth in smooths:
        labels = [smooth.label]
        if smooth.levels:
            labels = [f"{smooth.label}[{name}]" for name in smooth.levels]
        for level, label in enumerate(labels):
            rows = _rows_of_level(X, smooth, level)
            splines.append(Spline.of(smooth, label, X[rows, smooth.column], weights[rows].sum()))
    smoothed = {j for smooth in smooths for j in smooth.columns}
    linear = np.array([j for j in range(X.shape[1]) if j not in smoothed], int)
    stride = 1 + len(X) // _MEDIAN_ROWS
    centre = np.median(X[::stride, linear], axis=0) if len(linear) else np.empty(0)
    deviations = [np.abs(X[:, j] - median).mean() for j, median in zip(linear, centre, strict=True)]
    scale = np.array([deviation or 1.0 for deviation in deviations])
    basis = AdditiveBasis(linear, centre, scale, splines)
    if basis.starts[-1] > _MOST_FUNCTIONS:
        raise InputError(
            f"This additive model has {basis.starts[-1]:,} basis functions, and can have {_MOST_FUNCTIONS:,}. "
            "Use fewer terms or levels, or a lower k."
        )
    return basis


def _gram(rows: Matrix, weights: Array) -> Array:
    gram = np.zeros((rows.shape[1], rows.shape[1]))
    add_products(*places(rows), rows.data, weights, gram)
    symmetric = gram + gram.T
    np.fill_diagonal(symmetric, gram.diagonal())
    return symmetric


def _diagonalised(spline: Spline, gram: Array) -> tuple[Array, Array]:
    """Orthonormal curves of mean zero, and the roughness of each, from the least. A straight line's is 0."""
    wrapping = spline.wrapping()
    gram = wrapping.T @ gram @ wrapping
    centred = np.linalg.qr(gram.sum(axis=0)[:, None], "complete").Q[:, 1:]
    jitter = 1e-8 * gram.trace() / len(gram)
    factor = np.linalg.cholesky(centred.T @ gram @ centred + jitter * np.eye(len(gram) - 1))
    whitened = solve_triangular(factor, centred.T, lower=True, check_finite=False).T
    _, singular_values, rotation = np.linalg.svd(spline.roughness() @ whitened)
    roughness = (singular_values / singular_values[-1]) ** (2 * _STEEPENING)
    roughness = np.append(roughness, np.zeros(len(rotation) - len(singular_values)))
    curves = wrapping @ whitened @ rotation.T
    return curves[:, ::-1], roughness[::-1]


Basis = AdditiveBasis  # the name in released pickles
