"""What a model keeps of the rows that it was fitted to."""

from typing import NamedTuple

import pandas as pd

from qrbench.arrays.boundary import Array
from qrbench.data.formula.encoder import Encoder
from qrbench.data.kinds import Columns


class InSample(NamedTuple):
    """The labels and responses of the rows that were fitted, their fitted quantiles by τ, and the sample's size."""

    labels: pd.Index
    response: Array
    fitted: Array
    size: int


class PlotSample(NamedTuple):
    """The response's encoder, and the predictors and the response in some of the fitted rows, for a chart."""

    response_encoder: Encoder
    columns: Columns
    response: Array
