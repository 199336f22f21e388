"""A column of times, and the calendar that says how many periods lie between two of them."""

import contextlib
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from qrbench.arrays.boundary import Array
from qrbench.data.kinds import Column, absent, as_floats, is_factor, typed
from qrbench.errors import InputError, shortened

Unit = Literal["number", "month", "day", "working day", "second"]

_JITTER = 0.05  # the share of a step by which a time may miss its period, as 2020.08 misses February
_FEWEST_WEEKENDS = 2  # that the dates must skip, to be working days
_FRIDAY = 4
_QUARTER_LAST = r"(?i)^(?P<year>\d{4})[-/ :]?q(?P<quarter>[1-4])$"
_QUARTER_FIRST = r"(?i)^q(?P<quarter>[1-4])[-/ ]?(?P<year>\d{4})$"
_MONTH = r"(?i)^(?P<year>\d{4})m(?P<month>\d\d?)$"


class Times(NamedTuple):
    """Each row's time as numbers, dates or durations, and the column as it was given.

    `name` is None if the times did not come from a column of the data.
    """

    values: Column
    given: Column
    name: str | None

    @classmethod
    def of(cls, column: Column, name: str | None) -> "Times":
        """Refuse times that cannot be put in order."""
        subject = f'The times in "{name}"' if name else "The times"
        values = _of_levels(column, subject) if is_factor(column) else column
        if values.dtype.kind == "b":
            raise InputError(f"{subject} are true or false. Give numbers or dates.")
        if values.dtype.kind == "f" and np.isinf(values).any():
            raise InputError(f"{subject} cannot be ordered, since one is infinite.")
        return cls(values, column, name)

    def take(self, rows: Array) -> "Times":
        return Times(typed(self.values[rows], "time"), self.given[rows], self.name)


def ranks_of(times: Column) -> Array:
    """Each row's place among the distinct times, from 0. No time may be missing."""
    return pd.factorize(times, sort=True)[0]


def _of_levels(column: pd.Categorical, subject: str) -> Column:
    """Text or categories as what they spell: numbers, dates, quarters or months, or else their stated order."""
    if not column.ordered:
        column = column.remove_unused_categories()
    levels = pd.Index(
        list(column.categories)
    )  # which finds the type of objects that are all periods or dates
    if isinstance(levels, pd.PeriodIndex):
        times: Any = levels.to_timestamp()
    elif levels.dtype.kind in "iufmM":
        times = levels
    else:
        times = spelt_times(levels.astype(str).str.strip())
    if times is None and column.ordered:
        times = np.arange(len(levels))
    if times is None:
        raise InputError(
            f'{subject} cannot be ordered, since they are text, such as "{shortened(str(levels[0]))}". '
            "Give numbers, dates such as 2024-03-31, quarters such as 2024Q1, or an ordered categorical."
        )
    return typed(pd.array(times).take(column.codes, allow_fill=True), "time")


def spelt_times(texts: pd.Index) -> pd.Index | None:
    """The numbers or dates that the texts spell, if they all do so in a form that reads only one way."""
    with contextlib.suppress(ValueError):
        return pd.to_numeric(texts)
    for pattern in (_QUARTER_LAST, _QUARTER_FIRST, _MONTH):
        parts = texts.str.extract(pattern).astype(float)
        if parts.notna().all(axis=None):
            months = parts["month"] if "month" in parts else 3 * parts["quarter"] - 2
            with contextlib.suppress(ValueError):
                return pd.DatetimeIndex(pd.to_datetime({"year": parts["year"], "month": months, "day": 1}))
    for utc in (False, True):  # only offsets that differ need the second
        with contextlib.suppress(ValueError):
            return pd.to_datetime(texts, format="ISO8601", utc=utc)
    return None


@dataclass(frozen=True)
class Calendar:
    """Periods are `step` of the `unit` apart. A step of None says that the times are not evenly spaced."""

    unit: Unit
    step: float | None

    @classmethod
    def of(cls, times: Column) -> "Calendar":
        """The step is the shortest time between two rows."""
        distinct = _as_dates_if_coded(pd.Index(times[~absent(times)]).unique().sort_values())
        unit = _unit_of(distinct)
        gaps = np.diff(_in_unit(distinct, unit))
        if not len(gaps):
            return cls(unit, 1.0)
        step = float(gaps[gaps <= (1 + 4 * _JITTER) * gaps.min()].mean())
        return cls(unit, step if _are_multiples(gaps, step) else None)

    def periods(self, times: Column) -> Array | None:
        """Each row's period, counted so that a period with no row leaves a gap. No time may be missing."""
        if self.step is None:
            return None
        places, distinct = pd.factorize(pd.Index(times), sort=True)
        if self.unit != "number":
            distinct = _as_dates_if_coded(distinct)
        gaps = np.diff(_in_unit(distinct, self.unit))
        if not _are_multiples(gaps, self.step):
            raise InputError(f"Some times fall between the periods of the fit, which are {self} apart.")
        return np.append(0, np.cumsum(np.round(gaps / self.step))).astype(np.int64)[places]

    def __str__(self) -> str:
        if self.unit == "number":
            return f"{self.step:g}"
        return f"{self.step:g} {self.unit}{'' if self.step == 1 else 's'}"


def _are_multiples(gaps: Array, step: float) -> bool:
    steps = gaps / step
    return bool((np.abs(steps - np.round(steps)) <= 2 * _JITTER).all() and (steps > 0.5).all())


def _as_dates_if_coded(times: pd.Index) -> pd.Index:
    """Rising whole numbers such as 202412 or 20241231 as dates, since the next one is not 1 more."""
    if times.dtype.kind not in "iuf" or not len(times) or (times % 1).to_numpy().any():
        return times
    numbers = times.to_numpy(np.int64)
    for digits, form in ((2, "%Y%m"), (4, "%Y%m%d")):
        years = numbers // 10**digits
        if years[0] >= 1700 and years[-1] <= 2200:
            with contextlib.suppress(ValueError):
                return pd.to_datetime(numbers.astype(str), format=form)
    years, quarters = np.divmod(numbers, 10)
    if 1700 <= years[0] < years[-1] <= 2200 and np.array_equal(np.unique(quarters), [1, 2, 3, 4]):
        return pd.DatetimeIndex(pd.to_datetime({"year": years, "month": 3 * quarters - 2, "day": 1}))
    return times


def _unit_of(times: pd.Index) -> Unit:
    """The coarsest unit that tells these distinct, rising times apart. Months differ in length, and so can days."""
    if times.dtype.kind == "m":
        return "second"
    if times.dtype.kind != "M":
        return "number"
    if not np.diff(_in_unit(times, "day")).all():
        return "second"
    if np.diff(_in_unit(times, "month")).all() and not _is_in_even_weeks(times):
        return "month"
    weekdays = times.day_of_week.to_numpy()
    skipped_weekends = np.count_nonzero((weekdays[:-1] == _FRIDAY) & (weekdays[1:] == 0))
    if weekdays.max() <= _FRIDAY and skipped_weekends >= _FEWEST_WEEKENDS:
        return "working day"
    return "day"


def _is_in_even_weeks(dates: pd.DatetimeIndex) -> bool:
    gaps = np.diff(_in_unit(dates, "day"))
    return len(gaps) > 1 and not np.ptp(gaps) and gaps[0] % 7 == 0


def _in_unit(times: pd.Index, unit: Unit) -> Array:
    """Rising times as numbers of the unit since some origin."""
    if unit == "number":
        numbers = times.to_numpy()
        return as_floats(numbers - numbers[:1])  # Large whole numbers would lose their last digits as floats.
    if times.dtype.kind not in "mM":
        raise InputError("The times were dates in the fit, and must be here too.")
    if unit == "second":
        return np.asarray((times - times[0]) / pd.Timedelta(seconds=1), float)
    if unit == "month":
        return np.asarray(12 * times.year + times.month, float)
    days = times.tz_localize(None).to_numpy().astype("datetime64[D]")
    if unit == "day":
        return days.astype(float)
    return np.busday_count(days[0], days).astype(float)
