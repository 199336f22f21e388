"""How simulated rows are arranged in units and periods."""

from dataclasses import dataclass

import numpy as np

from qrbench.arrays.boundary import Array


@dataclass(frozen=True)
class Layout:
    """A row for each unit in each period. Rows that are no panel are the periods of one unit.

    Rows run period by period, or if `by_unit` unit by unit. So later periods, or further units, come last, and
    adding some changes none of the earlier rows.
    """

    periods: int
    units: int = 1
    by_unit: bool = False

    @property
    def rows(self) -> int:
        return self.periods * self.units

    def as_grid(self, values: Array) -> Array:
        """A view of a table of the rows, by period, unit and column."""
        if self.by_unit:
            return values.reshape(self.units, self.periods, -1).swapaxes(0, 1)
        return values.reshape(self.periods, self.units, -1)

    def as_rows(self, grid: Array) -> Array:
        """The table of a grid. One with a single period or unit holds for all of them."""
        grid = np.broadcast_to(grid, (self.periods, self.units, grid.shape[2]))
        if self.by_unit:
            grid = grid.swapaxes(0, 1)
        return grid.copy().reshape(self.rows, -1)

    def period_numbers(self) -> Array:
        """Each row's period, counting from 1, as a column."""
        return self.as_rows(np.arange(1.0, self.periods + 1).reshape(-1, 1, 1))

    def unit_numbers(self) -> Array:
        """Each row's unit, counting from 1, as a column."""
        return self.as_rows(np.arange(1.0, self.units + 1).reshape(1, -1, 1))

    def autoregression(self, innovations: Array, r: float) -> Array:
        """A stationary AR(1) series of variance 1 within each unit, from a table of standard normal values."""
        from scipy.signal import lfilter  # slow to import

        innovation_sd = np.sqrt(1 - r * r)
        grid = self.as_grid(innovations) * innovation_sd
        grid[0] /= innovation_sd  # the first period has the whole variance
        return self.as_rows(lfilter([1.0], [1.0, -r], grid, axis=0))
