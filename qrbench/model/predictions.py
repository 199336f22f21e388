"""A model's quantiles and bands at the rows of a new table."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qrbench.arrays.boundary import Array, marked
from qrbench.arrays.matrices import Matrix, as_dense
from qrbench.data.formula.encoder import Encoder
from qrbench.errors import FitWarning, listing, warn
from qrbench.model.inference.inference import Inference
from qrbench.model.result import Result


class _NewRows(NamedTuple):
    """The design and the offset of the rows that can be predicted, which rows those are, and the labels of all."""

    X: Matrix
    offset: Array | float
    predictable: Array
    index: pd.Index
    new_levels: Mapping[str, Any]


def predict_table(
    encoder: Encoder, result: Result, new: Any, inference: Inference | None
) -> tuple[pd.DataFrame, int]:
    """The sorted quantiles, with bands if `inference` is given, and the number of rows in which they crossed."""
    rows = _encode(encoder, result, new)
    suffixes = ["", "_lower", "_upper"] if inference else [""]
    values = np.full((len(suffixes), len(rows.index), len(result.taus)), np.nan)
    if rows.predictable.any():
        quantiles = (result.predict_new(rows.X, rows.new_levels) + rows.offset).T
        values[0, rows.predictable] = quantiles
        if inference:
            margins = result.band_margins(as_dense(rows.X), inference).T
            values[1, rows.predictable] = quantiles - margins
            values[2, rows.predictable] = quantiles + margins

    crossed = int((np.diff(values[0], axis=1) < 0).any(axis=1).sum())
    has_gaps = np.isnan(values).any(axis=2, keepdims=True)  # which sorting would move to the last τ
    ordered = np.where(has_gaps, values, np.sort(values, axis=2))
    names = [f"q{tau:g}{suffix}" for tau in result.taus for suffix in suffixes]
    table = ordered.transpose(1, 2, 0).reshape(len(rows.index), len(names))
    return pd.DataFrame(table, rows.index, names), crossed


def _encode(encoder: Encoder, result: Result, new: Any) -> _NewRows:
    """Warn of the rows that get no prediction, unless that is for a missing value."""
    encoded, complete, index = encoder.for_new(new)
    usable = np.ones(encoded.X.shape[0], bool)
    if encoded.undefined is not None:
        usable &= ~encoded.undefined
    if encoded.offset is not None:
        usable &= np.isfinite(encoded.offset)
    is_unusable = np.isinf if encoder.keeps_missing else _is_not_finite
    usable[marked(encoded.X, is_unusable).nonzero()[0]] = False
    if not usable.all():
        warn(
            f"No prediction for {(~usable).sum():,} of {len(index):,} rows, in which a term has no value.",
            FitWarning,
        )

    for factor, values in encoded.unseen.items():
        usable[values.index] = False
        cause = f"the fit never saw {factor} = {listing(list(values.unique()), 5)}"
        warn(f"No prediction for {len(values):,} of {len(index):,} rows: {cause}.", FitWarning)
    if result.collinearity is not None:
        is_broken = result.collinearity.is_broken_in(encoded.X[usable])
        _warn_of_inestimable(result, is_broken, len(index))
        usable[usable] = ~is_broken
    if encoded.by_rows:
        warn(
            f"The value of {listing(encoded.by_rows, 5)} in a row depends on the other rows, and is worked out from "
            "the new rows alone, so these predictions may mislead. Make it a column of the data instead.",
            FitWarning,
        )

    predictable = complete.copy()
    predictable[complete] = usable
    offset = 0.0 if encoded.offset is None else encoded.offset[usable]
    return _NewRows(encoded.X[usable], offset, predictable, index, encoded.new_levels)


def _warn_of_inestimable(result: Result, is_broken: Array, count: int) -> None:
    """Warn of any rows that break a collinearity. `count` is the number of all the new rows."""
    if is_broken.any():
        dropped = {result.design.names[j] for j in result.fits[0].dropped}
        terms = [term for term, columns in result.design.groups.items() if dropped.intersection(columns)]
        warn(
            f"No prediction for {is_broken.sum():,} of {count:,} rows: no training row has such a combination of "
            f"values, so the fit cannot estimate {listing(terms, 3)} there.",
            FitWarning,
        )


def _is_not_finite(values: Array) -> Array:
    return ~np.isfinite(values)
