"""An additive model's sparse design, and its Demmler-Reinsch coordinates, in which every penalty is diagonal."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from qrbench.arrays.boundary import Array
from qrbench.arrays.matrices import Matrix
from qrbench.arrays.smooths import Smooth
from qrbench.errors import InputError
from qrbench.solvers.additive.splines import Spline
from qrbench.solvers.numerics.normal import add_products
from qrbench.solvers.numerics.sparse_columns import places

_MOST_FUNCTIONS = 4000
_STEEPENING = 1.25  # the power of each roughness, between a second and a third derivative's (measured)
_DEPENDENT = 1e-10  # of a column's square: what the earlier ones leave of it is rounding


@dataclass(frozen=True)
class Basis:
    """The intercept, the standardised `linear` columns, and then each spline's functions."""

    linear: Array
    centre: Array
    scale: Array
    splines: list[Spline]

    @property
    def starts(self) -> Array:
        """Where each spline's functions start, and the last one's end."""
        return np.cumsum([1 + len(self.linear), *(each.functions for each in self.splines)])

    def rows(self, X: Array) -> Matrix:
        smooths = list(dict.fromkeys(each.smooth for each in self.splines))
        count = 1 + len(self.linear)
        values = np.ones((len(X), count + 4 * len(smooths)))
        columns = np.tile(np.arange(values.shape[1], dtype=np.int32), (len(X), 1))
        values[:, 1:count] = (X[:, self.linear] - self.centre) / self.scale
        level = 0
        for at, (spline, start) in enumerate(zip(self.splines, self.starts, strict=False)):
            smooth = spline.smooth
            level = level + 1 if at and smooth == self.splines[at - 1].smooth else 0
            rows = X[:, smooth.column + 1] == level if smooth.levels else slice(None)
            own = slice(count + 4 * smooths.index(smooth), count + 4 * smooths.index(smooth) + 4)
            if len(x := X[rows, smooth.column]):
                first, values[rows, own] = spline.at(x)
                columns[rows, own] = (start + first)[:, None] + np.arange(4)
        ends = np.arange(len(X) + 1, dtype=np.int32) * values.shape[1]
        matrix = sparse.csr_array((values.ravel(), columns.ravel(), ends), (len(X), self.starts[-1]))
        matrix.eliminate_zeros()
        return matrix


class Curve(NamedTuple):
    """A spline, and the places of its coordinates."""

    spline: Spline
    places: Array


@dataclass(frozen=True)
class Design:
    """The design is `rows @ transform`. Each coordinate has a `roughness`, and `shapes @ coordinates` is not negative.

    Every curve is centred on its rows. `dropped` lists the columns of X that others determine.
    """

    basis: Basis
    rows: Matrix
    transform: Array
    roughness: Array
    curves: list[Curve]
    shapes: Array
    dropped: tuple[int, ...]

    @classmethod
    def of(cls, X: Array, smooths: Sequence[Smooth], weights: Array) -> "Design":
        basis = _basis(X, smooths, weights)
        rows = basis.rows(X)
        starts = basis.starts
        count = 1 + len(basis.linear)
        gram = _gram(rows, weights / weights.sum())
        identity = np.eye(starts[-1])
        # In the order in which a column that the earlier ones determine is dropped: the intercept, each curve's
        # straight line, the linear columns, a level's own intercept, and last what the penalties keep apart.
        parts: list[list[tuple[Array, float, int]]] = [[(identity[0], 0.0, -1)], [], [], [], []]
        parts[2] = [(identity[j], 0.0, -1) for j in range(1, count)]
        shapes = [np.empty((0, starts[-1]))]
        for at, spline in enumerate(basis.splines):
            own = slice(starts[at], starts[at + 1])
            directions, roughness = _diagonalised(spline, gram[own, own])
            for direction, each in zip(directions.T @ identity[own], roughness, strict=True):
                parts[4 if each else 1].append((direction, each, at))
            if at and spline.smooth == basis.splines[at - 1].smooth:
                parts[3].append((identity[own].sum(axis=0), 0.0, -1))
            shapes.append(spline.shape_rows() @ identity[own])
        transform, roughness, owners = map(
            np.array, zip(*(each for part in parts for each in part), strict=True)
        )
        free = np.count_nonzero(roughness == 0)
        kept = np.ones(len(roughness), bool)
        kept[:free] = _independent(transform[:free] @ gram @ transform[:free].T)
        curves = [Curve(each, np.flatnonzero(owners[kept] == at)) for at, each in enumerate(basis.splines)]
        dropped = basis.linear[~kept[1 + len(parts[1]) :][: count - 1]]
        own_shapes = np.vstack(shapes) @ transform[kept].T
        own_shapes /= np.linalg.norm(own_shapes, axis=1, keepdims=True)
        return cls(
            basis, rows, transform[kept].T, roughness[kept], curves, own_shapes, tuple(dropped.tolist())
        )

    def combine(self, coef: Array) -> Array:
        return self.rows @ (self.transform @ coef)

    def correlate(self, values: Array) -> Array:
        return (self.rows.T @ values) @ self.transform

    def gram(self, weights: Array) -> Array:
        return self.transform.T @ _gram(self.rows, weights) @ self.transform


def _basis(X: Array, smooths: Sequence[Smooth], weights: Array) -> Basis:
    splines = []
    for smooth in smooths:
        for at, level in enumerate(smooth.levels or [None]):
            rows = X[:, smooth.column + 1] == at if smooth.levels else slice(None)
            label = f"{smooth.label}[{level}]" if smooth.levels else smooth.label
            splines.append(Spline.of(smooth, label, X[rows, smooth.column], weights[rows].sum()))
    linear = np.setdiff1d(np.arange(X.shape[1]), [j for smooth in smooths for j in smooth.columns])
    centre = np.median(X[:: 1 + len(X) // 1000, linear], axis=0) if len(linear) else np.empty(0)
    scale = np.array([np.abs(X[:, j] - own).mean() or 1.0 for j, own in zip(linear, centre, strict=True)])
    basis = Basis(linear, centre, scale, splines)
    if basis.starts[-1] > _MOST_FUNCTIONS:
        raise InputError(
            f"This additive model has {basis.starts[-1]:,} basis functions, and can have {_MOST_FUNCTIONS:,}. "
            "Use fewer terms or levels, or a lower k."
        )
    return basis


def _gram(rows: Matrix, weights: Array) -> Array:
    gram = np.zeros((rows.shape[1],) * 2)
    add_products(*places(rows), rows.data, weights, gram)
    return gram + np.tril(gram, -1).T


def _diagonalised(spline: Spline, gram: Array) -> tuple[Array, Array]:
    """Orthonormal curves of mean zero, and the roughness of each, from the least. A straight line's is 0."""
    wrapping = spline.wrapping()
    gram = wrapping.T @ gram @ wrapping
    centred = np.linalg.qr(gram.sum(axis=0)[:, None], "complete").Q[:, 1:]
    factor = np.linalg.cholesky(
        centred.T @ gram @ centred + 1e-8 * gram.trace() / len(gram) * np.eye(len(gram) - 1)
    )
    whitened = solve_triangular(factor, centred.T, lower=True).T
    _, sizes, turns = np.linalg.svd(spline.roughness() @ whitened)
    roughness = np.pad((sizes / sizes[-1]) ** (2 * _STEEPENING), (0, len(turns) - len(sizes)))
    return (wrapping @ whitened @ turns.T)[:, ::-1], roughness[::-1]


def _independent(gram: Array) -> Array:
    """Which columns are no combination of earlier ones."""
    left = gram.copy()
    kept = np.zeros(len(gram), bool)
    for j in range(len(gram)):
        if left[j, j] > _DEPENDENT * gram[j, j]:
            kept[j] = True
            left[j:, j:] -= np.outer(left[j:, j], left[j:, j] / left[j, j])
    return kept
