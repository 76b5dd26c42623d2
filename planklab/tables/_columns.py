"""Taking a model's columns out of a table, with errors that name the place."""

from collections.abc import Hashable, Iterable
from difflib import get_close_matches

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from planklab._errors import DataError
from planklab._types import Floats


def format_time(label: object) -> str:
    """A row's time as a person would write it."""
    if isinstance(label, pd.Timestamp):
        return str(label.date()) if label == label.normalize() else str(label)
    return f"time {label:.10g}" if isinstance(label, float) else f"time {label}"


def plural(count: int, noun: str) -> str:
    """A count with its noun: "1 row", "2 rows"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def listing(names: Iterable[object], most: int = 12) -> str:
    """Names in quotes, cut short when there are many."""
    quoted = [repr(name) for name in names]
    more = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more


def require_table(data: object, what: str = "The data") -> None:
    """Refuse anything but a DataFrame."""
    if not isinstance(data, pd.DataFrame):
        raise DataError(f"{what} must be a DataFrame indexed by time, not {type(data).__name__}.")


def require_columns(data: pd.DataFrame, names: Iterable[Hashable]) -> None:
    """Check that each name is exactly one column of ``data``."""
    require_table(data)
    for name in names:
        if name not in data.columns:
            close = get_close_matches(str(name), [str(column) for column in data.columns], n=1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise DataError(
                f"There is no column {name!r}.{hint} "
                f"The table has {listing(data.columns) or 'no columns'}."
            )
        if not data.columns.is_unique and (data.columns == name).sum() > 1:
            raise DataError(f"More than one column is called {name!r}. Rename or drop the others.")


def refuse(data: pd.DataFrame, name: Hashable, bad: NDArray[np.bool_], advice: str) -> None:
    """Raise a ``DataError`` on the first ``bad`` row of a column, if there is one."""
    if not bad.any():
        return
    row = int(bad.argmax())
    value = data[name].iloc[row]
    found = "empty" if pd.isna(value) else repr(value) if isinstance(value, str) else str(value)
    others = int(bad.sum()) - 1
    more = f" (and in {plural(others, 'more row')})" if others else ""
    raise DataError(f"Column {name!r} is {found} at {format_time(data.index[row])}{more}. {advice}")


def numbers(data: pd.DataFrame, name: Hashable, *, gaps: bool = True) -> Floats:
    """A fresh float copy of a column. Empty cells are NaN, or an error if ``gaps`` is false."""
    require_columns(data, [name])
    column = data[name]
    if column.dtype.kind in "mMc":
        raise DataError(f"Column {name!r} holds {column.dtype} values, not real numbers.")
    if column.dtype.kind not in "fiub":
        converted = pd.to_numeric(column.astype(object), errors="coerce")
        refuse(data, name, (converted.isna() & column.notna()).to_numpy(), "It must be a number.")
        column = converted
    values: Floats = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    refuse(data, name, np.isinf(values), "It must be a finite number.")
    if not gaps:
        refuse(
            data,
            name,
            np.isnan(values),
            "The model needs it on every row: fill the gap, or leave the row out.",
        )
    return values


def matrix(data: pd.DataFrame, names: Iterable[Hashable], *, gaps: bool = True) -> Floats:
    """Several columns as a row × column array. There may be none."""
    columns = [numbers(data, name, gaps=gaps) for name in names]
    return np.column_stack(columns) if columns else np.empty((len(data), 0))
