"""Replications of real data: split the rows, then build the design."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from qrbench.data.datasets import DATASETS
from qrbench.data.design import Design, centre_and_scale
from qrbench.data.downloads import checksum
from qrbench.data.draws import Array, Draw, Outline, Sample, Streams
from qrbench.errors import SettingError, suggest
from qrbench.settings import Section

Rows = Annotated[int, Field(ge=0)] | Annotated[float, Field(gt=0, lt=1)]


class ObservedSpec(Section):
    """`train` and `validation` are numbers of rows, or shares of them. The other rows are the test set."""

    dataset: str
    response: str | None = None
    predictors: Annotated[list[str], Field(min_length=1)] | None = None
    train: Rows = 0.75
    validation: Rows = 0
    standardise: Literal["train", "all", "none"] = "train"
    standardise_response: bool = False
    squares: bool = False


@dataclass(frozen=True)
class Observed:
    spec: ObservedSpec
    predictors: pd.DataFrame
    response: Array
    files: dict[str, str]

    @classmethod
    def load(cls, spec: ObservedSpec) -> "Observed":
        if spec.dataset not in DATASETS:
            raise SettingError(
                ("dataset",), f'"{spec.dataset}" is unknown. {suggest(spec.dataset, DATASETS)}'
            )
        dataset = DATASETS[spec.dataset]
        frame, path = dataset.load(), dataset.path()
        response = spec.response or dataset.responses[0]
        names = spec.predictors or [name for name in frame if name not in (response, *dataset.responses)]
        for place, name in [
            (("response",), response),
            *((("predictors", at), x) for at, x in enumerate(names)),
        ]:
            if name not in frame:
                raise SettingError(place, f'"{name}" is not a column. {suggest(name, frame.columns)}')
        if response in names:
            raise SettingError(("predictors",), f'includes the response, "{response}". Remove it.')
        source = cls(spec, frame[names], frame[response].to_numpy(), {path.name: checksum(path)})
        source._sizes()
        return source

    def _sizes(self) -> tuple[int, int]:
        n = len(self.response)
        train, validation = (
            rows if isinstance(rows, int) else round(rows * n)
            for rows in (self.spec.train, self.spec.validation)
        )
        if train < 1 or train + validation >= n:
            also = f" and {validation} validation" if validation else ""
            raise SettingError(
                ("train",),
                f"asks for {train} training{also} rows, but the data has {n}. "
                f"Take from 1 to {n - 1} in all, so that some are left to test on.",
            )
        return train, validation

    def draw(self, streams: Streams) -> Draw:
        spec = self.spec
        order = streams.generator("split").permutation(len(self.response))
        train, validation, test = np.split(order, np.cumsum(self._sizes()))
        known = order if spec.standardise == "all" else train
        design = Design.learn(self.predictors.iloc[known], spec.standardise != "none", spec.squares)
        X, y = design.apply(self.predictors), self.response
        if spec.standardise_response:
            centre, scale = centre_and_scale(y[known])
            y = (y - centre) / scale
        held = Sample(X[validation], y[validation]) if len(validation) else None
        return Draw(Sample(X[train], y[train]), held, Sample(X[test], y[test]), names=design.names)

    def outline(self) -> Outline:
        train, validation = self._sizes()
        return Outline(train, {"test", "validation"} if validation else {"test"})

    def resolved(self) -> dict[str, Any]:
        return self.spec.model_dump()

    def checksums(self) -> dict[str, str]:
        return self.files
