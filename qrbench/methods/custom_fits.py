"""A fit from whatever a user's method returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.errors import InputError
from qrbench.solvers.fits import Fit
from qrbench.system.r.process import RObject
from qrbench.system.signatures import Signature


@dataclass(frozen=True, kw_only=True, eq=False)
class CustomFit(Fit):
    """`model` is what the user's code returned, and `conf_int` its function for intervals, if it has one."""

    predictor: Callable[[Array], Any] = field(repr=False)
    model: Any = field(default=None, repr=False)
    conf_int: Callable[[float], Any] | None = field(default=None, repr=False)

    def _predict(self, X: Array) -> Array:
        predicted = np.asarray(self.predictor(X.copy()), dtype=float)
        if predicted.size != len(X):
            raise InputError(f"The method predicted an array of shape {predicted.shape} for {len(X)} rows.")
        return predicted.reshape(len(X))

    def bounds(self, level: float) -> Array:
        """The lower and the upper bounds of the intercept and each slope, in two rows. NaN is no interval."""
        assert self.conf_int
        takes_alpha = Signature.of(self.conf_int).names[:1] == ("alpha",)  # as those of statsmodels do
        given = self.conf_int(1 - level if takes_alpha else level)
        bounds = np.atleast_2d(np.asarray(given, float))
        p = self.n_features
        is_pair = isinstance(given, tuple) and all(isinstance(side, np.ndarray) for side in given)
        if bounds.shape[1] == 2 and not is_pair:
            bounds = bounds.T
        if bounds.shape not in ((2, p), (2, p + 1)):
            raise InputError(
                f"conf_int returned the shape {np.shape(given)}. It must give a row of a lower and an upper bound "
                f"for each of the {p + 1} coefficients, with the intercept first, or for each slope."
            )
        if (bounds[0] > bounds[1]).any():
            raise InputError("conf_int returned a lower bound above its upper bound.")
        return np.pad(bounds, [(0, 0), (p + 1 - bounds.shape[1], 0)], constant_values=np.nan)

    def __getstate__(self) -> dict[str, Any]:
        """A pickle needs only the predictor. The rest serves a run's metrics, and may live in R."""
        return vars(self) | {"model": None, "conf_int": None}


class FitAndModel(CustomFit):
    """A user's fit as their metric sees it: our attributes where those have a value, and otherwise their object's."""

    @classmethod
    def of(cls, fit: CustomFit) -> "FitAndModel":
        return cls(**vars(fit))

    def __getattribute__(self, name: str) -> Any:
        value = super().__getattribute__(name)
        if value is None and name in Fit.__dataclass_fields__:
            return getattr(_with_attributes(self.model), name, None)
        return value

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(_with_attributes(self.model), name)

    def __getitem__(self, key: Any) -> Any:
        return self.model[key]

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.model(*arguments, **keywords)


def _with_attributes(model: Any) -> Any:
    """The keys of a dict, or of a list in R, become attributes."""
    if isinstance(model, RObject):
        model = model.contents()
    if isinstance(model, Mapping):
        return SimpleNamespace(**{str(key): value for key, value in model.items()})
    return model


def model_of(fit: Fit) -> Any:
    """The very object that a user's method returned. For any other method it is the fit."""
    return fit.model if isinstance(fit, CustomFit) else fit


def one_for_each(results: Any, taus: Sequence[float]) -> list[Any]:
    """What a method that takes all τ has returned for each. A mapping has the τ as its keys."""
    if isinstance(results, Mapping) and set(results) == set(taus):
        return [results[tau] for tau in taus]
    is_sequence = isinstance(results, Sequence) or np.ndim(results) > 0 or hasattr(results, "__next__")
    if is_sequence:
        results = list(results.to_numpy() if hasattr(results, "to_numpy") else results)
        if len(results) == len(taus):
            return results
    found = f"{len(results)}" if is_sequence else f"one {type(results).__name__}"
    raise InputError(
        f"The method takes taus, so it must return a list of {len(taus)} fits, but it returned {found}."
    )


def as_fit(result: Any, tau: float, p: int) -> Fit:
    """From one of our fits, a model, a function, or coefficients. A mapping's keys stand for a model's attributes."""
    if isinstance(result, Fit):
        return result
    predictor = _attribute(result, "predict")
    if predictor is None:
        predictor = result
    intercept = _attribute(result, "intercept")
    coef = _attribute(result, "coef")
    if not callable(predictor):
        parts = result
        if coef is not None and not isinstance(result, Sequence):
            parts = [coef] if intercept is None else [intercept, coef]
        intercept, coef = _coefficients(parts, result, p)
        predictor = partial(_linear_predictions, intercept, coef)

    iterations = _attribute(result, "n_iter", "iterations")
    converged = _attribute(result, "converged")
    conf_int = _attribute(result, "conf_int")
    fit = CustomFit(
        tau=tau,
        n_features=p,
        converged=converged is None or bool(converged),
        iterations=int(iterations) if isinstance(iterations, (int, np.integer)) else None,
        predictor=predictor,
        model=result,
        conf_int=conf_int if callable(conf_int) else None,
    )
    if coef is None or np.size(coef) != p:
        return fit
    if intercept is None:
        intercept = 0.0
    return replace(fit, intercept=float(np.ravel(intercept)[0]), coef=np.ravel(coef).astype(float))


def _linear_predictions(intercept: float, coef: Array, X: Array) -> Array:
    return intercept + X @ coef


def _attribute(model: Any, *names: str) -> Any:
    """The first of these that the model has, with or without scikit-learn's trailing underscore."""
    if hasattr(model, "iloc"):  # A pandas Series has its labels as attributes.
        return None
    for name in names:
        for spelling in (f"{name}_", name):
            value = getattr(model, spelling, None)
            if value is None and isinstance(model, Mapping):
                value = model.get(spelling)
            if value is not None:
                return value
    return None


def _coefficients(parts: Any, result: Any, p: int) -> tuple[float, Array]:
    try:
        values = np.hstack(list(parts)).astype(float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != (p + 1,):
        raise InputError(
            f"The method returned {type(result).__name__} with {values.size} numbers. It must return a model with "
            f"predict(X), a function of X, or {p + 1} coefficients with the intercept first."
        )
    return values[0], values[1:]
