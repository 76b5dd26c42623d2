"""From uneven samples to a regular step."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from planklab._errors import DataError
from planklab._types import Ints
from planklab.tables._columns import matrix
from planklab.tables._common._limits import check_shape
from planklab.tables._common._report import count, short, some
from planklab.tables._common._words import names_site
from planklab.tables._preparing._prepare import (
    Prepared,
    column_list,
    in_time_order,
    is_numeric,
    one_of,
    series_codes,
)
from planklab.tables._time import elapsed

_UNITS = {
    "hour": ("h", 1),
    "day": ("D", 1),
    "week": ("D", 7),
    "fortnight": ("D", 14),
    "month": ("M", 1),
    "quarter": ("M", 3),
    "year": ("M", 12),
}
# 5 January 1970 was a Monday. Fixed origins give two tables the same steps.
_MONDAY = 4


@dataclass(frozen=True)
class _Steps:
    """Steps of ``size`` calendar units, or of plain numbers if there is no ``unit``."""

    size: float
    unit: str = ""

    @property
    def _origin(self) -> int:
        return _MONDAY if self.unit == "D" and self.size % 7 == 0 else 0

    def of(self, index: pd.Index) -> Ints:
        if not self.unit:
            # 0.3 / 0.1 falls just short of 3.
            steps = np.floor(elapsed(index) / self.size + 1e-9)
            if np.abs(steps).max() > 2**52:
                raise DataError(f"A step of {self.size:g} is too small for these times.")
            return steps.astype(np.int64)
        ticks = index.tz_localize(None).to_numpy().astype(f"M8[{self.unit}]").astype(np.int64)
        return np.asarray((ticks - self._origin) // int(self.size), dtype=np.int64)

    def starts(self, steps: Ints) -> np.ndarray:
        if not self.unit:
            whole = float(self.size).is_integer()
            return steps * int(self.size) if whole else np.round(steps * self.size, 12)
        return (steps * int(self.size) + self._origin).astype(f"M8[{self.unit}]").astype("M8[us]")


def as_dates(index: pd.Index) -> pd.DatetimeIndex:
    """Dates as they are, and years or decimal years as dates. A month is a twelfth of a year."""
    if isinstance(index, pd.DatetimeIndex):
        return index.tz_localize(None)
    years = elapsed(index)
    if index.dtype.kind == "m" or years.min() < 1000 or years.max() >= 3000:
        raise DataError(
            f"The times run from {years.min():g} to {years.max():g}, so they are not dates or "
            "years. Give a step as a number, and join only tables with the same kind of time."
        )
    # 1990.08 is February, rounded.
    months = (years - 1970) * 12
    whole = np.floor(months + 0.05)
    start = whole.astype(np.int64).astype("M8[M]").astype("M8[us]")
    days = np.floor(np.maximum(months - whole, 0) * 28 + 0.5).astype(np.int64)
    days[np.abs(months - whole) < 0.05] = 0
    return pd.DatetimeIndex(start + days.astype("m8[D]"), name="date")


def _steps(step: str | float, index: pd.Index) -> tuple[_Steps, pd.Index]:
    dated = isinstance(index, pd.DatetimeIndex)
    if isinstance(step, Real) and not isinstance(step, bool) and 0 < step < 1e15:
        if dated and step != math.floor(step):
            raise DataError(f"A step for dates is a whole number of days, not {step!r}.")
        return _Steps(float(step), "D" if dated else ""), index
    match = re.fullmatch(r"(?:([1-9]\d{0,3}) ?)?([a-z]+?)s?", str(step).strip().lower())
    if not match or match[2] not in _UNITS:
        raise DataError(
            f"The step must be a positive number, or one of {some(_UNITS, 8)} with an optional "
            f"count as in '10 days', not {step!r}."
        )
    times, (unit, size) = int(match[1] or 1), _UNITS[match[2]]
    dates = as_dates(index)
    if not dated and match[2] == "year":
        return _Steps(times), index
    if not dated and unit != "M":
        years = elapsed(index)
        start, end = ((years // 1 - 1970 + k).astype(np.int64).astype("M8[Y]") for k in (0, 1))
        length = end.astype("M8[s]") - start.astype("M8[s]")
        dates = pd.DatetimeIndex(start + length * (years % 1), name="date")
    return _Steps(times * size, unit), dates


def aggregate(
    data: pd.DataFrame,
    step: str | float = "month",
    *,
    how: str = "mean",
    by: str | Sequence[str] | None = None,
) -> Prepared:
    """One row for each step, in each series of ``by``, dated by the start of the step.

    ``step`` is ``"hour"``, ``"day"``, ``"week"``, ``"fortnight"``, ``"month"``, ``"quarter"`` or
    ``"year"``, a multiple such as ``"10 days"``, or a number in the table's own unit of time.
    ``how`` is ``"mean"``, ``"median"``, ``"sum"``, ``"min"`` or ``"max"``, over the cells that
    have a value. A step with no sample is an empty row. Text stays if a series has only one.
    """
    one_of("how", how, ("mean", "median", "sum", "min", "max"))
    data = in_time_order(data)
    keys = column_list(data, by) if by else []
    steps, index = _steps(step, data.index)
    series, position = series_codes(data, keys), steps.of(index)
    ends = pd.Series(position).groupby(series).agg(["min", "max"])
    lengths = (ends["max"] - ends["min"] + 1).to_numpy()
    check_shape(int(lengths.sum(dtype=float)), data.shape[1], "At this step, the table")
    # Each series gets a block of rows, one for every step from its first to its last.
    shift = np.cumsum(lengths) - lengths - ends["min"].to_numpy()
    row, owner = position + shift[series], np.repeat(np.arange(len(lengths)), lengths)
    every = np.arange(len(owner))

    measured = [name for name in data.columns if name not in keys and is_numeric(data[name])]
    groups = pd.DataFrame(matrix(data, measured), columns=measured).groupby(row)
    values = (groups.sum(min_count=1) if how == "sum" else groups.agg(how)).reindex(every)
    words = data.drop(columns=measured).reset_index(drop=True).groupby(series)
    kept = [name for name, most in words.nunique().max().items() if most <= 1]
    labels = words.first()[kept].iloc[owner].set_axis(every)
    table = pd.concat([labels, values], axis=1)
    table = table[[name for name in data.columns if name in table.columns]]
    table.index = pd.Index(steps.starts(every - shift[owner]), name=index.name)

    sizes = np.bincount(row, minlength=len(every))
    moved = np.asarray(table.index[row] != (as_dates(index) if steps.unit else elapsed(index)))
    shared = sizes[row] > 1
    note = (
        f"{count(len(data), 'row')} became {count(len(table), 'row')}, at a step of {step}"
        f"{f' for each {some(keys)}' if keys else ''}."
    )
    if shared.any():
        note += f" Took the {how} of {count(int(shared.sum()), 'row')} that shared a step."
    if gaps := int((sizes == 0).sum()):
        note += f" There is no sample in {count(gaps, 'step')}."
    if dropped := [name for name in data.columns if name not in table.columns]:
        note += f" Rows with different {some(dropped)} were taken together, and that text left out."
    for name in measured:
        if names_site(str(name)) and (groups[name].nunique() > 1).any():
            note += f" Rows with different {short(name)} were taken together."
    return Prepared(table.sort_index(kind="stable"), int((shared | moved).sum()), note)
