"""The `data` section of a design that is written as equations."""

import math
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from qrbench.data.layout import Layout
from qrbench.data.limits import require_room
from qrbench.data.noise import Noise
from qrbench.errors import SettingError, blaming
from qrbench.validation import Section

Size = Annotated[int, Field(ge=0)]
Count = Annotated[int, Field(ge=1)]


class Panel(Section):
    """The training rows. Validation and test rows are of `new` periods, or of `new` units."""

    units: Count
    periods: Count
    new: Literal["periods", "units"] = "periods"


class Arrangement(NamedTuple):
    """All the rows of a replication, and those of each sample that has any."""

    layout: Layout
    samples: dict[str, slice]


class EquationsSection(Section):
    model: str
    train: Count | None = None
    panel: Panel | None = None
    validation: Size = 0
    test: Size = 1000
    constants: dict[str, Any] = Field(default_factory=dict)
    variables: Annotated[dict[str, Any], Field(min_length=1)]
    response: str
    noise: Noise = Noise()
    predictors: Annotated[list[str], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _check_rows(self) -> Self:
        if self.train is None and self.panel is None:
            raise SettingError((), 'needs the key "train", or a "panel".')
        if self.train is not None and self.panel is not None:
            raise SettingError(("train",), "cannot stand beside a panel, which says how many rows there are.")
        if self.panel is None:
            self.noise.refuse_units()
        sizes = {"panel" if self.panel else "train": self.training_rows}
        sizes |= {"validation": self.validation, "test": self.test}
        with blaming(max(sizes, key=sizes.__getitem__)):
            require_room(sum(sizes.values()), columns=3)  # the period, the noise and the response
        return self

    @property
    def training_rows(self) -> int:
        if self.panel:
            return self.panel.units * self.panel.periods
        return self.train or 0

    def arrangement(self) -> Arrangement:
        """The training rows come first. In a panel, each other sample starts with a new period or a new unit."""
        panel = self.panel
        by_unit = panel is not None and panel.new == "units"
        step = 1  # the rows that one more period or unit adds
        if panel:
            step = panel.periods if by_unit else panel.units
        samples = {}
        steps = 0
        for name, size in (
            ("train", self.training_rows),
            ("validation", self.validation),
            ("test", self.test),
        ):
            if size:
                samples[name] = slice(steps * step, steps * step + size)
                steps += math.ceil(size / step)
        if by_unit:
            return Arrangement(Layout(periods=step, units=steps, by_unit=True), samples)
        return Arrangement(Layout(periods=steps, units=step), samples)
