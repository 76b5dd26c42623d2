"""Steps that make a table ready for a model. Each returns a new table and says what it changed."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from planklab._errors import DataError
from planklab._types import Floats, Ints
from planklab.tables._columns import matrix, numbers, refuse, require_columns, require_table
from planklab.tables._common._report import count, short, some
from planklab.tables._time import elapsed, ordered, regular_step, time_index


@dataclass(frozen=True, eq=False)
class Prepared:
    """The new ``table``, how many rows the step ``changed``, and a ``note`` that says how."""

    table: pd.DataFrame
    changed: int
    note: str

    def __str__(self) -> str:
        return self.note


def in_time_order(data: pd.DataFrame) -> pd.DataFrame:
    """A copy in time order, in which times may repeat."""
    require_table(data)
    if not len(data):
        raise DataError("The table has no rows.")
    require_columns(data, data.columns[data.columns.duplicated()])
    return data.set_axis(time_index(data.index)).sort_index(kind="stable")


def is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "fiub"


def one_of(keyword: str, value: object, choices: Iterable[str]) -> None:
    if value not in list(choices):
        raise DataError(f"{keyword}= must be one of {some(choices, 12)}, not {value!r}.")


def column_list(data: pd.DataFrame, columns: str | Sequence[str]) -> list[str]:
    """One name or several, each of which is a column."""
    names = [columns] if isinstance(columns, str) else list(dict.fromkeys(columns))
    require_columns(data, names)
    if not names:
        raise DataError("Name at least one column.")
    return names


def series_codes(data: pd.DataFrame, by: str | Sequence[str] | None) -> Ints:
    """Which series each row is in."""
    if not by:
        return np.zeros(len(data), dtype=np.int64)
    names = column_list(data, by)
    for name in names:
        refuse(
            data, name, data[name].isna().to_numpy(), "Every row must say which series it is in."
        )
    keys = data[names].reset_index(drop=True)
    return np.asarray(keys.groupby(names, observed=True).ngroup(), dtype=np.int64)


def _finite(keyword: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise DataError(f"{keyword}= must be a number, not {value!r}.")
    return float(value)


def _replaced(data: pd.DataFrame, names: list[str], values: Floats) -> pd.DataFrame:
    table = data.copy()
    for name, column in zip(names, values.T, strict=True):
        table[name] = column
    return table


def select_rows(data: pd.DataFrame, column: str, values: Any) -> Prepared:
    """Keep the rows whose ``column`` is a value, or one of a list, such as one site."""
    require_columns(data, [column])
    wanted = list(values) if isinstance(values, list | tuple | set) else [values]
    present = data[column].dropna().unique().tolist()
    if lacking := [value for value in wanted if value not in present]:
        raise DataError(
            f"Column {short(column)} has no {some(lacking)}. It has {some(present, 12)}."
        )
    keep = data[column].isin(wanted).to_numpy()
    dropped = int((~keep).sum())
    note = (
        f"Kept {count(int(keep.sum()), 'row')} where {short(column)} is {some(wanted)}, "
        f"and left out {dropped:,}."
    )
    return Prepared(data[keep].copy(), dropped, note)


def fill_gaps(
    data: pd.DataFrame, columns: str | Sequence[str], *, limit: int = 2, by: str | None = None
) -> Prepared:
    """Fill gaps of up to ``limit`` steps with a straight line in time, in each series of ``by``.

    A longer gap stays wholly empty, and so do the ends. In a regular series, times that have no
    row count towards a gap's length. This is for drivers: a filled observation is not data.
    """
    names = column_list(data, columns)
    if isinstance(limit, bool) or not isinstance(limit, Integral) or limit < 1:
        raise DataError(f"limit= must be a whole number of 1 or more, not {limit!r}.")
    data = in_time_order(data)
    ordered(data, by)
    values, times = matrix(data, names), elapsed(data.index)
    empty = np.isnan(values)
    for rows in pd.Series(times).groupby(series_codes(data, by)).indices.values():
        steps = _steps(data.index[rows])
        for column in values.T:
            known = np.flatnonzero(~np.isnan(column[rows]))
            if len(known) < 2:
                continue
            gaps = np.setdiff1d(np.arange(known[0], known[-1]), known)
            after = np.searchsorted(known, gaps)
            gaps = rows[gaps[steps[known[after]] - steps[known[after - 1]] <= limit + 1]]
            column[gaps] = np.interp(times[gaps], times[rows[known]], column[rows[known]])
    filled = empty & ~np.isnan(values)
    changed = int(filled.any(axis=1).sum())
    note = (
        f"Filled {count(int(filled.sum()), 'cell')} in {count(changed, 'row')} of {some(names)}, "
        f"in gaps of up to {count(int(limit), 'step')}."
    )
    if left := int(np.isnan(values).sum()):
        note += f" Longer gaps and the ends leave {count(left, 'cell')} empty."
    return Prepared(_replaced(data, names, values), changed, note)


def _steps(index: pd.Index) -> Ints:
    try:
        return regular_step(index).positions(index)
    except DataError:
        return np.arange(len(index))


def take_logs(
    data: pd.DataFrame,
    columns: str | Sequence[str],
    *,
    offset: float = 0,
    base: float | None = None,
    zeros: str = "refuse",
) -> Prepared:
    """Replace each x by log(x + ``offset``): natural, unless ``base`` is given. Names stay.

    Where x + ``offset`` is zero, ``zeros`` says what to do: ``"refuse"``, make it ``"missing"``,
    or use ``"half"`` of the column's smallest positive value.
    """
    names, offset = column_list(data, columns), _finite("offset", offset)
    one_of("zeros", zeros, ("refuse", "missing", "half"))
    if base is not None and _finite("base", base) <= 1:
        raise DataError(f"base= must be above 1, not {base!r}.")
    values = matrix(data, names) + offset
    changed, nought = int((~np.isnan(values)).any(axis=1).sum()), int((values == 0).sum())
    for name, column in zip(names, values.T, strict=True):
        refuse(data, name, column < 0, "A negative number has no logarithm. Add an offset.")
        if zeros == "refuse" or (zeros == "half" and not (column > 0).any()):
            advice = "Zero has no logarithm. Add an offset such as 1, or treat zeros as missing."
            refuse(data, name, column == 0, advice)
        elif (column == 0).any():
            column[column == 0] = column[column > 0].min() / 2 if zeros == "half" else np.nan
    logs = np.log(values) / (1 if base is None else math.log(base))
    formula = f"{'ln' if base is None else f'log{base:g}'}(x{f' + {offset:g}' if offset else ''})"
    note = f"Took {formula} of {some(names)} in {count(changed, 'row')}."
    if nought:
        outcome = "half the smallest positive value" if zeros == "half" else "missing"
        note += f" {count(nought, 'zero')} became {outcome}."
    return Prepared(_replaced(data, names, logs), changed, note)


def _counts(data: pd.DataFrame, names: list[str], missing: str) -> tuple[Floats, str]:
    """Counts, with a sentence on the empty cells that were taken as zero."""
    one_of("missing", missing, ("keep", "zero"))
    values = matrix(data, names)
    # A row with no count at all was not sampled.
    blank = np.isnan(values) & ~np.isnan(values).all(axis=1, keepdims=True)
    if missing == "keep" or not blank.any():
        return values, ""
    values[blank] = 0
    return values, f" Took {count(int(blank.sum()), 'empty cell')} as zero."


def to_shares(
    data: pd.DataFrame, columns: Sequence[str], *, offset: float = 0, missing: str = "keep"
) -> Prepared:
    """Turn counts into shares of their row's total, after adding ``offset`` to each.

    An offset such as 0.5 keeps shares above zero, as a Dirichlet model needs. A row with an
    empty cell has no total and becomes empty, unless ``missing="zero"``.
    """
    names, offset = column_list(data, columns), _finite("offset", offset)
    if len(names) < 2 or offset < 0:
        raise DataError("Shares need two or more columns, and an offset that is not negative.")
    for name in names:
        refuse(data, name, numbers(data, name) < 0, "A count cannot be negative.")
    values, taken = _counts(data, names, missing)
    total = (values + offset).sum(axis=1, keepdims=True)
    shares = (values + offset) / np.where(total > 0, total, np.nan)
    made = int((total > 0).sum())
    lost = int((~np.isnan(values)).any(axis=1).sum()) - made
    note = f"Turned {some(names)} into shares in {count(made, 'row')}.{taken}"
    if lost:
        note += f" An empty cell or a total of zero leaves {count(lost, 'row')} empty."
    if zero := int((shares == 0).any(axis=1).sum()):
        note += f" There is a share of zero in {count(zero, 'row')}."
    return Prepared(_replaced(data, names, shares), made + lost, note)


def to_presence(
    data: pd.DataFrame, columns: str | Sequence[str], *, threshold: float = 0, missing: str = "keep"
) -> Prepared:
    """Turn values above ``threshold`` into 1, and the rest into 0.

    Empty cells stay empty, unless ``missing="zero"`` and the row has some other count.
    """
    names, threshold = column_list(data, columns), _finite("threshold", threshold)
    before = matrix(data, names)
    values, taken = _counts(data, names, missing)
    present = np.where(np.isnan(values), np.nan, values > threshold)
    changed = int(((present != before) & ~np.isnan(present)).any(axis=1).sum())
    note = (
        f"Turned {some(names)} into presence above {threshold:g}, which changed "
        f"{count(changed, 'row')}.{taken}"
    )
    return Prepared(_replaced(data, names, present), changed, note)
