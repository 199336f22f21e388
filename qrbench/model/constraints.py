"""A model's constraints: reading them, and the standard errors of a fit that meets them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.matrices import as_dense
from qrbench.data.formula.encoder import Encoder
from qrbench.data.scaling import Scaling
from qrbench.errors import InputError, shortened, suggest
from qrbench.model.equations import UnknownName, relations
from qrbench.model.hypotheses import INTERCEPT, Names
from qrbench.model.inference.bootstrap import summarise
from qrbench.model.inference.covariances import Covariance
from qrbench.model.inference.infer import Inference, infer
from qrbench.model.inference.sample import Observations
from qrbench.model.inference.uncertainty import Uncertainty
from qrbench.solvers import auto
from qrbench.solvers.constrained import Constraints
from qrbench.solvers.problem import Problem


def parse(given: Any, design: Encoder) -> Constraints:
    """Text, or a list of such. A factor's or a spline's name stands for each of its columns."""
    texts = [given] if isinstance(given, str) else given
    if not (isinstance(texts, (list, tuple)) and all(isinstance(each, str) for each in texts)):
        raise InputError(
            f'constraints must be text, such as "a >= 0, a + b = 1", not {shortened(repr(given))}.'
        )
    text = ", ".join(texts)
    terms = [INTERCEPT, *design.names]
    names = Names(terms, terms[1 - design.intercept :], design.groups, ())
    rows = []
    values = []
    equal = []
    spelt = []
    try:
        for linear, sense in relations(text, names.known_as, max(map(len, names.columns), default=0)):
            if sense is None or any(tau is not None for _, tau in linear.weights):
                raise InputError("Each needs =, >= or <=, and holds at every τ, so it takes no @.")
            places = {name: names.places_of(name) for name, _ in linear.weights}
            if len(places) > 1 and (group := [name for name, own in places.items() if len(own) != 1]):
                raise InputError(
                    f"{group[0]} has {len(places[group[0]])} columns. Name the one that is meant."
                )
            if not any(linear.weights.values()):
                raise InputError("One of them constrains no coefficient.")
            for columns in zip(*places.values(), strict=True):
                row = np.bincount(columns, list(linear.weights.values()), len(terms))
                rows.append(row * (sense or 1))
                values.append(-linear.constant * (sense or 1))
                equal.append(not sense)
                spelt.append(_spelt(row, terms, sense, -linear.constant))
    except InputError as error:
        cause = (
            f'"{error}" is not a term. {suggest(error, names.columns)}'
            if isinstance(error, UnknownName)
            else error
        )
        raise InputError(f'The constraints "{shortened(text)}" cannot be used. {cause}') from None
    return Constraints(np.reshape(rows, (-1, len(terms))), np.array(values), np.array(equal, bool), spelt)


def _spelt(row: Array, terms: list[str], sense: int, value: float) -> str:
    sign = -1 if row.max() <= 0 else 1
    parts = [
        f"{'+' if sign * row[j] > 0 else '-'} {f'{abs(row[j]):g} * ' * bool(abs(row[j]) != 1)}{terms[j]}"
        for j in np.flatnonzero(row)
    ]
    return f"{' '.join(parts).removeprefix('+ ')} {['=', '>=', '<='][sign * sense]} {sign * value:zg}"


def on_scaled(constraints: Constraints, columns: Scaling) -> Constraints:
    """The same constraints, on the coefficients of standardised columns."""
    first = constraints.matrix[:, :1]
    slopes = constraints.matrix[:, 1:]
    return constraints._replace(matrix=np.hstack([first, (slopes - first * columns.centre) / columns.scale]))


@dataclass(frozen=True)
class _Expanded:
    """The covariance of all the terms, from that of the free ones."""

    free: Covariance
    to_terms: Array

    def block(self, first: int, second: int) -> Array:
        return self.to_terms @ self.free.block(first, second) @ self.to_terms.T


def infer_within(
    problem: Problem,
    constraints: Constraints,
    fits: Sequence[Any],
    terms: list[str],
    uncertainty: Uncertainty,
    clusters: Array | None,
) -> Inference | None:
    """The standard errors of the model that the equations leave, at each τ where no inequality binds."""
    first = int(problem.intercept)
    binds = np.array([bool(fit.binding) for fit in fits])
    to_terms, fixed, free = _eliminated(
        constraints.matrix[constraints.equal, 1 - first :], constraints.values[constraints.equal]
    )
    if binds.all() or not free:
        return None
    design = np.column_stack([np.ones((len(problem.y), first)), as_dense(problem.X)])
    keeps = bool(first and free[0] == 0 and not to_terms[1:, 0].any())  # the intercept, as a column of ones
    reduced = replace(problem, X=design @ to_terms[:, keeps:], y=problem.y - design @ fixed, intercept=keeps)
    own = [auto.solve(replace(reduced, tau=fit.tau)) for fit in fits]
    sample = Observations.of(reduced.with_zeros_in(own[0].dropped), uncertainty.frequencies, clusters)
    found = infer(sample, own, [terms[j] for j in free], uncertainty)
    covariance = _Expanded(found.covariance, to_terms)
    unknown = (found.unknown @ (to_terms != 0).T) | ~to_terms.any(axis=1) | binds[:, None]
    se = np.sqrt([covariance.block(at, at).diagonal().clip(0) for at in range(len(fits))])
    coefs = np.array([np.append(fit.intercept, fit.coef)[1 - first :] for fit in fits])
    bounds = coefs + found.critical * np.array([-se, se])
    resamples = found.resamples
    if resamples is not None:
        lost = np.isnan(resamples) @ (to_terms != 0).T
        resamples = np.where(lost, np.nan, np.nan_to_num(resamples) @ to_terms.T + fixed)
        bounds = summarise(resamples, uncertainty.level)[1]
    se, lower, upper = np.where(unknown, np.nan, [se, *bounds])
    return replace(
        found,
        covariance=covariance,
        unknown=unknown,
        se=se,
        lower=lower,
        upper=upper,
        resamples=resamples,
        restricted=True,
    )


def _eliminated(matrix: Array, values: Array) -> tuple[Array, Array, list[int]]:
    """Solve each equation for its last term. Then all the terms are `to_terms @ (the free ones) + fixed`."""
    count = matrix.shape[1]
    to_terms = np.eye(count)
    fixed = np.zeros(count)
    free = list(range(count))
    for row, value in zip(matrix, values, strict=True):
        left = row @ to_terms
        left[np.abs(left) <= 1e-12 * (np.abs(row) @ np.abs(to_terms))] = 0.0
        if left.any():
            last = np.flatnonzero(left)[-1]
            fixed = fixed + to_terms[:, last] * (value - row @ fixed) / left[last]
            taken = np.outer(to_terms[:, last], left / left[last])
            to_terms = np.where(np.isclose(to_terms, taken, 1e-12, 0), 0.0, to_terms - taken)
            to_terms = np.delete(to_terms, last, axis=1)
            free = free[:last] + free[last + 1 :]
    return to_terms, fixed, free
