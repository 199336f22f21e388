"""The largest design that qrbench will build, and the largest file that it will read."""

from qrbench.arrays.matrices import MAX_CELLS
from qrbench.errors import InputError
from qrbench.system.machine import memory_allowance

MANY_LEVELS = 200  # a factor with more makes its design sparse
MAX_FILE_BYTES = 4 * 10**9  # after unpacking

_COPIES = 3  # of a draw that are held at once: its variables, its design and a solver's
_SURELY_FITS = 10**7  # values


def require_small_design(rows: int, columns: int) -> None:
    if rows * max(columns, 1) > MAX_CELLS:
        raise InputError(
            f"The design would have {rows:,} rows and {columns:,} columns, over the limit of {MAX_CELLS:,} "
            "values. Use fewer rows or predictors."
        )


def require_room(rows: int, columns: int) -> None:
    """Refuse to draw a table that is over the limit, or that this machine's memory could not hold."""
    if rows * columns <= _SURELY_FITS:
        return
    needed = _COPIES * 8 * rows * columns
    available = memory_allowance()
    if needed > available:
        raise InputError(
            f"A draw of {rows:,} rows and {columns:,} columns needs about {needed / 2**30:,.1f} GiB of memory, "
            f"but there are {available / 2**30:,.1f}. Use fewer rows or columns."
        )
    require_small_design(rows, columns)
