"""From uneven samples to a regular step."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from planklab._errors import DataError
from planklab._types import Ints
from planklab.tables._columns import matrix
from planklab.tables._common._grid import Mask
from planklab.tables._common._limits import check_shape
from planklab.tables._common._names import name_role
from planklab.tables._common._report import count, short, some
from planklab.tables._meaning._mixing import warn_of_blending
from planklab.tables._meaning._series import codes_of, combined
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
    """Combine samples to one row for each step, dated by the start of the step.

    Parameters
    ----------
    data : DataFrame
        A table indexed by time.
    step : str or float, default "month"
        "hour", "day", "week", "fortnight", "month", "quarter" or "year", a multiple such as
        "10 days", or a number in the table's own unit of time. A step with no sample is an empty
        row. "time" combines only the rows that share a time, such as replicates, and adds none.
    how : {"mean", "median", "sum", "min", "max"}
        How to combine the cells that have a value.
    by : str or list of str, optional
        Columns whose series are kept apart.

    Returns
    -------
    Prepared
        The combined table. A column of text stays if each series has only one value in it.

    Warns
    -----
    UserWarning
        If sites, depths, variables or units that are not in ``by`` are taken together.

    Examples
    --------
    >>> days = pd.to_datetime(["2020-01-06", "2020-01-20", "2020-03-02"])
    >>> aggregate(pd.DataFrame({"chl": [1.0, 2.0, 5.0]}, days), "month").table["chl"].tolist()
    [1.5, nan, 5.0]
    """
    one_of("how", how, ("mean", "median", "sum", "min", "max"))
    data = in_time_order(data)
    keys = column_list(data, by) if by else []
    series = series_codes(data, keys)
    rows = _at_each_time(data.index, series) if step == "time" else _at_steps(data, series, step)
    blended = warn_of_blending(data, keys, "The rows belong to")
    every = np.arange(len(rows.series))

    measured = [name for name in data.columns if name not in keys and is_numeric(data[name])]
    groups = pd.DataFrame(matrix(data, measured), columns=measured).groupby(rows.of_sample)
    values = (groups.sum(min_count=1) if how == "sum" else groups.agg(how)).reindex(every)
    words = data.drop(columns=measured).reset_index(drop=True).groupby(series)
    kept = [name for name, most in words.nunique().max().items() if most <= 1]
    labels = words.first()[kept].iloc[rows.series].set_axis(every)
    table = pd.concat([labels, values], axis=1)
    table = table[[name for name in data.columns if name in table.columns]].set_axis(rows.times)

    sizes = np.bincount(rows.of_sample, minlength=len(every))
    shared = sizes[rows.of_sample] > 1
    spacing = "one for each time" if step == "time" else f"at a step of {step}"
    note = f"{count(len(data), 'row')} became {count(len(table), 'row')}, {spacing}"
    note += f" for each {some(keys)}." if keys else "."
    if shared.any():
        what = "a time, as replicates" if step == "time" else "a step"
        note += f" Took the {how} of {count(int(shared.sum()), 'row')} that shared {what}."
    if gaps := int((sizes == 0).sum()):
        note += f" There is no sample in {count(gaps, 'step')}."
    if dropped := [name for name in data.columns if name not in table.columns]:
        note += f" Rows with different {some(dropped)} were taken together, and that text left out."
    for name in measured:
        is_label = name_role(str(name), True) in ("site", "depth")
        if is_label and not blended and (groups[name].nunique() > 1).any():
            note += f" Rows with different {short(name)} were taken together."
    if blended:
        note += f" {blended}"
    return Prepared(table.sort_index(kind="stable"), int((shared | rows.moved).sum()), note)


class _Rows(NamedTuple):
    """The new table's ``times`` and ``series``; each sample's new row, and whether it ``moved``."""

    times: pd.Index
    series: Ints
    of_sample: Ints
    moved: Mask


def _at_each_time(index: pd.Index, series: Ints) -> _Rows:
    row = combined(series, codes_of(index))
    first = np.unique(row, return_index=True)[1]
    return _Rows(index[first], series[first], row, np.zeros(len(index), dtype=bool))


def _at_steps(data: pd.DataFrame, series: Ints, step: str | float) -> _Rows:
    steps, index = _steps(step, data.index)
    position = steps.of(index)
    ends = pd.Series(position).groupby(series).agg(["min", "max"])
    lengths = (ends["max"] - ends["min"] + 1).to_numpy()
    check_shape(int(lengths.sum(dtype=float)), data.shape[1], "At this step, the table")
    # Each series gets a block of rows, one for every step from its first to its last.
    shift = np.cumsum(lengths) - lengths - ends["min"].to_numpy()
    row, owner = position + shift[series], np.repeat(np.arange(len(lengths)), lengths)
    times = pd.Index(steps.starts(np.arange(len(owner)) - shift[owner]), name=index.name)
    moved = np.asarray(times[row] != (as_dates(index) if steps.unit else elapsed(index)))
    return _Rows(times, owner, row, moved)
