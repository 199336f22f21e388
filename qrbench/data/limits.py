"""The largest design that qrbench will build."""

from qrbench.errors import SettingError

MAX_CELLS = 10**9  # 8 GB of float64, five times the largest benchmark


def require_small_design(rows: int, columns: int) -> None:
    if rows * max(columns, 1) > MAX_CELLS:
        raise SettingError(
            (),
            f"would make a design of {rows:,} rows by {columns:,} columns, over the limit of {MAX_CELLS:,} "
            "values. Use fewer rows or predictors.",
        )
