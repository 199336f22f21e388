"""Very many rows are read, encoded and given standard errors where they lie, with the results of a copy."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import qrbench
from qrbench.data.reader import frames
from qrbench.model.inference import sample

pytestmark = pytest.mark.filterwarnings("ignore::qrbench.FitWarning", "ignore::qrbench.CollinearityWarning")
ROWS = 60_000


def table(p=3):
    random = np.random.default_rng(0)
    frame = pd.DataFrame(50 + random.normal(size=(ROWS, p))).add_prefix("x")
    return frame.assign(y=frame.sum(axis=1) + random.exponential(size=ROWS), w=random.integers(1, 4, ROWS))


@pytest.mark.parametrize(
    ("terms", "keys"),
    [
        ("x0 + x1 + x2", {}),
        ("0 + x0 + x1", {"se": "kernel"}),
        ("x0 + x1", {"weights": "w", "se": "iid"}),
        ("x0 + x1", {"weights": "w", "weight_type": "frequency"}),
        ("x0", {"se": "bootstrap", "resamples": 5}),
        ("x0 + I(x1 == x1.max())", {}),
        ("x0 + I(np.where(x1 == x1.max(), 1e9, x1))", {}),
        ("x0 + I(x0**2) + I(x0**3) + I(2 * x0)", {}),
    ],
)
def test_standard_errors_are_those_of_a_whole_basis(terms, keys, monkeypatch):
    own = qrbench.quantreg(f"y ~ {terms}", table(), [0.3, 0.8], **keys)
    monkeypatch.setattr(sample, "_IN_PLACE_ROWS", 10**9)
    whole = qrbench.quantreg(f"y ~ {terms}", table(), [0.3, 0.8], **keys)
    pd.testing.assert_frame_equal(own.covariance(), whole.covariance(), rtol=1e-6, atol=1e-14)


def test_a_frame_of_floats_is_not_copied_nor_kept():
    data = table(30).drop(columns="w")
    expected = qrbench.quantreg("y ~ .", {name: own.copy() for name, own in data.items()})
    tracemalloc.start()
    model = qrbench.quantreg("y ~ .", data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.8 * data.memory_usage().sum()
    data.iloc[:] = 0.0
    pd.testing.assert_frame_equal(model.residuals, expected.residuals)


@pytest.mark.parametrize("index", [None, "x1", "when"])
def test_a_long_parquet_file_is_what_pandas_reads(index, monkeypatch, tmp_path):
    monkeypatch.setattr(frames, "_MANY_ROWS", 0)
    data = (
        table()
        .head(500)
        .assign(
            g=pd.Categorical(np.resize(["b", "a", None], 500), ["b", "a"]),
            when=pd.date_range("2020-01-01", periods=500, tz="UTC"),
            holed=lambda own: own["x0"].where(own["w"] > 1),
            single=lambda own: own["x0"].astype("float32"),
        )
    )
    (data.set_index(index) if index else data).to_parquet(
        path := tmp_path / "rows.parquet", row_group_size=170
    )
    for source in (path, path.read_bytes()):
        pd.testing.assert_frame_equal(frames.arrow_frame(source, "Parquet", "y"), pd.read_parquet(path))
