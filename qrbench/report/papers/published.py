"""The cells of the papers' tables."""

import csv
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from qrbench.experiment.config.schema import PublishedCell
from qrbench.experiment.storage.store import Run
from qrbench.report.tables.cells import Key

PAPERS = {"zheng2011": "Zheng 2011", "zheng2014": "Zheng 2014", "choi2008": "Choi and Kim 2008"}

# The rows that a paper computed with R are compared with our exact solver's.
_OUR_LABELS = {"QReg R": "QReg exact", "L1 QReg R": "L1 QReg exact"}

# The readings that were taken from a table's own values: by paper, table and any one scenario.
_READINGS = {
    ("zheng2011", "1", ""): "the width 0.1/α",
    ("zheng2014", "6", "laplace"): "Laplace noise of variance 1",
    ("choi2008", "3.1", ""): "noise of standard deviation 2",
    ("choi2008", "3.3", ""): "the rows on the fit as GACV's df",
}


@dataclass(frozen=True)
class Published:
    """One cell of a paper's table.

    `mean` and `spread` are text, as printed, since their digits say how they were rounded.
    """

    paper: str
    table: str
    experiment: str
    key: Key
    mean: str
    spread: str = ""
    spread_kind: str = ""
    reps: int | None = None
    is_users: bool = False  # It comes from a config's `published`, and `paper` is then a name to show.

    @property
    def source(self) -> str:
        return self.paper if self.is_users else PAPERS[self.paper]

    @property
    def title(self) -> str:
        """The paper and the table."""
        if not self.table:
            return f"{self.source}: ours beside the published values"
        number = f"Table {self.table}" if self.table[0].isdigit() else self.table
        return f"{self.source}, {number}"

    @property
    def value(self) -> float:
        return float(self.mean)

    @property
    def reading(self) -> str:
        for scenario in ("", self.key.scenario):
            place = (self.paper, self.table, scenario)
            if place in _READINGS and not self.is_users:
                return _READINGS[place]
        return ""

    @property
    def decimals(self) -> int:
        """The decimals to which the mean is exact."""
        printed = len(self.mean.partition(".")[2])
        # In our papers, a whole number stands among means with two decimals, so it is exact to those.
        return printed if printed or self.is_users else 2

    @property
    def rounding(self) -> float:
        """The standard deviation of an error that is uniform over the last printed digit."""
        return 10.0**-self.decimals / math.sqrt(12)

    def sd(self, reps: int) -> float:
        """The deviation between replications, or NaN. `reps` stands in where the paper gives no number."""
        if not self.spread:
            return math.nan
        if self.spread_kind == "se":
            return float(self.spread) * math.sqrt(self.reps or reps)
        return float(self.spread)


@cache
def published_cells() -> tuple[Published, ...]:
    with Path(__file__).with_name("published.csv").open(encoding="utf-8", newline="") as file:
        return tuple(_parse_cell(row) for row in csv.DictReader(file))


def _parse_cell(row: dict[str, str]) -> Published:
    method = _OUR_LABELS.get(row["method"], row["method"])
    return Published(
        paper=row["paper"],
        table=row["table"],
        experiment=row["experiment"],
        key=Key(row["scenario"], method, float(row["tau"]), row["metric"]),
        mean=row["mean"],
        spread=row["spread"],
        spread_kind=row["spread_kind"],
        reps=int(row["reps"]) if row["reps"] else None,
    )


def published_for(run: Run) -> list[Published]:
    """The cells that a run mirrors: its config's own, or else those that go by its name and its paper."""
    if run.config.published is not None:
        tables = [cell.table for cell in run.config.published_cells]
        cells = sorted(run.config.published_cells, key=lambda cell: tables.index(cell.table))
        return [_users_cell(run, cell) for cell in cells]
    return [
        cell for cell in published_cells() if (cell.paper, cell.experiment) == (run.config.paper, run.name)
    ]


def _users_cell(run: Run, cell: PublishedCell) -> Published:
    return Published(
        paper=run.config.paper or run.name,
        table=cell.table,
        experiment=run.name,
        key=Key(cell.scenario, cell.method, cell.tau, cell.metric),
        mean=cell.mean,
        spread=cell.spread,
        spread_kind=cell.spread_kind if cell.spread else "",
        reps=cell.reps,
        is_users=True,
    )


def all_published(runs: Iterable[Run]) -> list[Published]:
    """The cells of our papers, and those of these runs' own."""
    cells = [cell for run in runs if run.config.published for cell in published_for(run)]
    return [*published_cells(), *cells]


def place_of(experiment: str) -> int:
    """A sort key that follows the papers' order, with other experiments last."""
    order = list(dict.fromkeys(cell.experiment for cell in published_cells()))
    return order.index(experiment) if experiment in order else len(order)
