"""The largest design that qrbench will build, and the largest file that it will read."""

from qrbench.arrays.matrices import MAX_CELLS
from qrbench.errors import InputError

MANY_LEVELS = 200  # a factor with more makes its design sparse
MAX_FILE_BYTES = 4 * 10**9  # after unpacking


def require_small_design(rows: int, columns: int) -> None:
    if rows * max(columns, 1) > MAX_CELLS:
        raise InputError(
            f"The design would have {rows:,} rows and {columns:,} columns, over the limit of {MAX_CELLS:,} "
            "values. Use fewer rows or predictors."
        )
