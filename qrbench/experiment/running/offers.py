"""The further arguments of a user's metric."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from qrbench.arrays.boundary import Array
from qrbench.data.draws import Draw
from qrbench.experiment.config.method_rows import MethodRows
from qrbench.experiment.running.metrics import matched_coefficients
from qrbench.methods.custom_fits import CustomFit, FitAndModel, model_of
from qrbench.model.result import Result
from qrbench.model.units import in_column_units


def offers_to_metrics(result: Result, given: MethodRows, draw: Draw) -> dict[str, Callable[[], Any]]:
    """What a user's metric may ask for. `fit` predicts from `X`, and if it is linear both are in the data's units."""
    fit = result.fits[0]
    is_linear = fit.slopes is not None
    truth = draw.truth

    def fit_for_metric() -> Any:
        if not is_linear:
            converted = fit
        elif isinstance(fit, CustomFit) and not result.scaling.changes_nothing:
            converted = replace(
                in_column_units(fit, result.scaling), predictor=lambda X: result.predict(X)[0]
            )
        else:
            converted = in_column_units(fit, result.scaling)
        return FitAndModel.of(converted) if isinstance(converted, CustomFit) else converted

    def slopes() -> Array | None:
        coefficients = matched_coefficients(result, given, draw)
        return None if coefficients is None else coefficients[1:]

    return {
        "X": lambda: given.test_X if is_linear else result.scaling.apply(given.test_X),
        "fit": fit_for_metric,
        "model": lambda: model_of(fit),
        "slopes": slopes,
        "true_quantile": lambda: draw.true_quantile(fit.tau) if truth else None,
        "true_slopes": lambda: truth.slopes(fit.tau) if truth and truth.slopes else None,
    }
