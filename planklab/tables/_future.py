"""The table that a forecast runs over: times after the data, and drivers for them."""

import warnings
from collections.abc import Sequence
from numbers import Integral

import numpy as np
import pandas as pd

from planklab._errors import DataError
from planklab._types import Floats
from planklab.tables._columns import format_time, listing, numbers, require_columns, require_table
from planklab.tables._time import ordered, time_index, typical_step


def extend(data: pd.DataFrame, steps: int, drivers: Sequence[str] = ()) -> pd.DataFrame:
    """The next ``steps`` times after ``data``, with ordinary values for the ``drivers``.

    With a year or more of dates a driver takes its mean for that time of year. Otherwise it
    stays at its last value. Change the result to make a scenario, then pass it to ``forecast``.

    Examples
    --------
    >>> data = pd.DataFrame({"food": [3.0, 5.0]}, index=[2001, 2002])
    >>> extend(data, 2, ["food"])["food"].to_dict()
    {2003: 5.0, 2004: 5.0}
    """
    require_table(data)
    if isinstance(steps, bool) or not isinstance(steps, Integral) or steps < 1:
        raise DataError(f"The number of steps must be a whole number of 1 or more, not {steps!r}.")
    data = data.set_axis(time_index(data.index)).sort_index(kind="stable")
    times = typical_step(data.index).after(data.index, int(steps))
    return pd.DataFrame({name: ordinary_values(data, name, times) for name in drivers}, index=times)


def has_seasons(index: pd.Index) -> bool:
    """Whether the times are dates that span a year."""
    return isinstance(index, pd.DatetimeIndex) and (index.max() - index.min()).days >= 365


def ordinary_values(data: pd.DataFrame, name: str, times: pd.Index) -> Floats:
    """A column's mean for each time's season, or its last value if the table has no seasons."""
    known = pd.Series(numbers(data, name), index=data.index).dropna()
    if known.empty:
        raise DataError(f"Column {name!r} is empty, so it has no values to carry forward.")
    if not has_seasons(data.index):
        return np.full(len(times), known.iloc[-1])
    # Interpolating between the months' means keeps a daily forcing from jumping on the first.
    months = pd.DataFrame({"at": _time_of_year(known.index), "value": known.to_numpy()})
    means = months.groupby(np.asarray(known.index.month)).mean()
    return np.interp(_time_of_year(times), means["at"], means["value"], period=12)


def _time_of_year(index: pd.DatetimeIndex) -> Floats:
    return np.asarray(index.month + (index.day - 1) / index.days_in_month, dtype=float)


def future_table(
    data: pd.DataFrame, future: pd.DataFrame | int, drivers: Sequence[str] = ()
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Check the ``future`` argument of a forecast of one series, and note what was assumed.

    Only the drivers are kept, so that held-out observations cannot reach a forecast.
    """
    if not isinstance(future, pd.DataFrame):
        table = extend(data, future, drivers)
        if not drivers:
            return table, ()
        assumed = "seasonal means" if has_seasons(time_index(data.index)) else "last values"
        note = f"No future values of {listing(drivers)} were given, so {assumed} are used."
        warnings.warn(f"{note} Pass a table of times and drivers to choose them.", stacklevel=4)
        return table, (note,)
    require_columns(future, drivers)
    table = ordered(future)[list(drivers)]
    if not len(table):
        raise DataError("The future has no rows. Pass times after the data, or a number of steps.")
    last = time_index(data.index).max()
    try:
        early = table.index[0] <= last
    except TypeError:
        raise DataError(
            f"The future starts at {format_time(table.index[0])} and the data ends at "
            f"{format_time(last)}. Index both by the same kind of time."
        ) from None
    if early:
        raise DataError(
            f"The future starts at {format_time(table.index[0])}, but the data runs to "
            f"{format_time(last)}. Pass only times after the data."
        )
    return table, ()
