"""Replications of real data, from a named data set or a user's file: split the rows, then build the design."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import pandas as pd
from pydantic import Field, model_validator

from qrbench.data.datasets import DATASETS
from qrbench.data.design import Design, centre_and_scale, standardising
from qrbench.data.downloads import checksum
from qrbench.data.draws import Array, Draw, Outline, Sample, Streams
from qrbench.data.formula import Formula, FormulaDesign, finite_rows
from qrbench.data.leaks import leak
from qrbench.data.reader.cells import is_numeric
from qrbench.data.reader.columns import unusable
from qrbench.data.reader.dates import as_dates, time_order
from qrbench.data.reader.options import ReadOptions
from qrbench.data.reader.selection import Variables, select, select_for, usable
from qrbench.data.reader.table import Table, read_table
from qrbench.data.reader.unpacking import STANDARD_INPUT, packed_bytes
from qrbench.data.splits import Split
from qrbench.errors import Alarm, SettingError, blaming, notify, suggest
from qrbench.files import without_folders
from qrbench.matrices import rescaled
from qrbench.spread import robust_centre_and_scale

_WRITTEN_IF_SET = (
    "formula",
    "as_is",
)  # so that a run that does without them has the data of an earlier release's


class _Spec(Split):
    response: str | None = None
    predictors: Annotated[list[str], Field(min_length=1)] | None = None
    standardise: Literal["train", "all", "none"] = "train"
    standardise_response: bool | Literal["robust"] = False
    squares: bool = False
    formula: str | None = None

    @model_validator(mode="after")
    def _check_formula(self) -> Self:
        for name in ("response", "predictors", "squares"):
            if self.formula and getattr(self, name):
                raise SettingError((name,), "cannot stand beside a formula, which says that too. Remove one.")
        return self

    def parsed_formula(self) -> Formula | None:
        with blaming("formula"):
            return None if self.formula is None else Formula.parse(self.formula)


class DatasetSpec(_Spec):
    dataset: str


class FileSpec(_Spec, ReadOptions):
    file: str
    time: str | None = None


@dataclass(frozen=True)
class Observed:
    spec: _Spec
    predictors: pd.DataFrame  # with a formula, all the columns that it uses
    response: Array
    files: dict[str, str]
    intercept: bool = True
    cautions: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, spec: _Spec, variables: Variables, files: dict[str, str], order: Any = slice(None)
    ) -> "Observed":
        """With the rows in this `order`. A design that is too large is refused here."""
        formula = spec.parsed_formula()
        if formula is None:
            plain = Design.learn(variables.predictors)
            found = leak(
                plain.apply(variables.predictors), variables.response, plain.names, variables.response_name
            )
            return cls(
                spec,
                variables.predictors.iloc[order],
                variables.response[order],
                files,
                True,
                (found,) * bool(found),
            )
        frame = variables.frame.iloc[order]
        with blaming("formula"):
            y, (design, X) = formula.response_of(frame), formula.learn(frame)
            kept = finite_rows(X, y, [formula.response, *design.names], frame.index)
        notify(
            str(spec.formula),
            [Alarm(f"Dropped {(~kept).sum():,} rows, in which a term is not a number.")] * (not kept.all()),
        )
        return cls(
            spec,
            frame[kept],
            y[kept],
            files,
            design.intercept,
            tuple(filter(None, [leak(X[kept], y[kept], design.names, formula.response)])),
        )

    @classmethod
    def of_dataset(cls, spec: DatasetSpec) -> "Observed":
        if spec.dataset not in DATASETS:
            raise SettingError(
                ("dataset",), f'"{spec.dataset}" is unknown. {suggest(spec.dataset, DATASETS)}'
            )
        dataset = DATASETS[spec.dataset]
        frame, path = dataset.load(), dataset.path()
        table = Table.of(spec.dataset, frame)
        variables = _select(table, spec, spec.response or dataset.responses[0], reserved=dataset.responses)
        return cls.of(spec, variables, {path.name: checksum(path)})

    @classmethod
    def of_file(cls, spec: FileSpec, folder: Path) -> "Observed":
        if spec.time and spec.split != "time":
            raise SettingError(("time",), "orders the rows for split: time. Set that too, or remove this.")
        path = STANDARD_INPUT if spec.file == "-" else folder / Path(spec.file).expanduser()
        formula = spec.parsed_formula()
        order: Any = slice(None)
        landmark = formula.landmark if formula else spec.response
        if landmark is None:
            raise SettingError((), 'needs the key "response", or a "formula".')
        with blaming("file"):
            table = read_table(path, spec, landmark)
            variables = _select(table, spec, landmark, reserved=[spec.time] if spec.time else [])
        if spec.time:
            with blaming("time"):
                at = table.find(spec.time)
                dated = (
                    spec.date_format
                    or unusable(table, at)
                    or (table.options.as_is and not is_numeric(table.columns[at]))
                )
                times = (
                    as_dates(table, at, order_alone=True)
                    if dated
                    else usable(table, at, must_be_numeric=True)
                )
                order = time_order(table, spec.time, times, variables.predictors.index)
        notify(table.label, table.notices)
        sha = hashlib.sha256(packed_bytes(path)).hexdigest() if spec.file == "-" else checksum(path)
        return cls.of(spec, variables, {without_folders(spec.file): sha}, order)

    def draw(self, streams: Streams) -> Draw:
        spec = self.spec
        train, validation, test = spec.rows(len(self.response), streams)
        known = slice(None) if spec.standardise == "all" else train
        design: Design | FormulaDesign
        if formula := spec.parsed_formula():
            design, _ = formula.learn(self.predictors.iloc[train])
            X = design.apply(self.predictors)
            if spec.standardise != "none":
                centres, scales = standardising(X[known])
                X = rescaled(X, centres * self.intercept, scales)
        else:
            design = Design.learn(self.predictors.iloc[known], spec.standardise != "none", spec.squares)
            X = design.apply(self.predictors)
        y = self.response
        if spec.standardise_response:
            measure = robust_centre_and_scale if spec.standardise_response == "robust" else centre_and_scale
            centre, scale = measure(y[known])
            y = (y - centre * self.intercept) / scale
        held = Sample(X[validation], y[validation]) if len(validation) else None
        return Draw(
            Sample(X[train], y[train]),
            held,
            Sample(X[test], y[test]),
            names=design.names,
            intercept=self.intercept,
        )

    def outline(self) -> Outline:
        train, validation = self.spec.sizes(len(self.response))
        most_reps = self.spec.folds if self.spec.split == "time" else None
        return Outline(
            train,
            {"test", "validation"} if validation else {"test"},
            most_reps,
            self.intercept,
            self.cautions,
        )

    def resolved(self) -> dict[str, Any]:
        section = self.spec.model_dump(
            exclude={key for key in _WRITTEN_IF_SET if not getattr(self.spec, key, None)}
        )
        return section | ({"file": without_folders(section["file"])} if "file" in section else {})

    def checksums(self) -> dict[str, str]:
        return self.files


def _select(table: Table, spec: _Spec, response: str, **choices: Any) -> Variables:
    """Each name is looked up first, so that a wrong one is blamed on its own line."""
    if formula := spec.parsed_formula():
        with blaming("formula"):
            return select_for(table, formula, **choices)
    with blaming("response"):
        table.find(response)
    for index, name in enumerate(spec.predictors or []):
        with blaming("predictors", index):
            table.find(name)
    return select(table, response, spec.predictors, **choices)
