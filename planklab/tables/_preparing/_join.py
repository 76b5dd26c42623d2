"""Joining a second table of drivers, which may be sampled at another step."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from planklab._errors import DataError
from planklab._types import Floats
from planklab.tables._columns import format_time, matrix, require_columns
from planklab.tables._common._report import count, short, some
from planklab.tables._meaning._mixing import warn_of_blending
from planklab.tables._preparing._aggregate import as_dates
from planklab.tables._preparing._prepare import (
    Prepared,
    column_list,
    in_time_order,
    is_numeric,
    one_of,
)
from planklab.tables._time import Step, elapsed, regular_step

_WAYS = {
    "exact": "at the same times",
    "period": "from the drivers' step that each row falls in",
    "mean": "as means over each row's step",
    "interpolate": "by straight lines between their times",
}


def join_drivers(
    data: pd.DataFrame,
    drivers: pd.DataFrame,
    columns: str | Sequence[str] | None = None,
    *,
    how: str | None = None,
    by: str | None = None,
) -> Prepared:
    """Add a second table's columns to every row, even if it is sampled at another step.

    Parameters
    ----------
    data, drivers : DataFrame
        Two tables indexed by time. Rows of ``drivers`` that share a time are averaged.
    columns : str or list of str, optional
        The columns of ``drivers`` to add. By default, all its columns of numbers.
    how : {"exact", "period", "mean", "interpolate"}, optional
        Match equal times; take the drivers' month, year or other step that a row falls in; take
        their mean over the row's own step; or draw straight lines, across no more than three of
        their usual gaps. By default this follows from the two tables' steps.
    by : str, optional
        A column of sites that both tables have.

    Returns
    -------
    Prepared
        ``data`` in time order, with the new columns.

    Warns
    -----
    UserWarning
        If ``drivers`` holds sites, depths, variables or units that are taken together.

    Examples
    --------
    >>> samples = pd.DataFrame({"chl": [1.0, 4.0]}, pd.to_datetime(["2020-01-14", "2020-02-09"]))
    >>> months = pd.date_range("2020-01-01", periods=3, freq="MS")
    >>> index = pd.DataFrame({"nao": [1.3, 1.2, 1.0]}, months)
    >>> join_drivers(samples, index, how="period").table["nao"].tolist()
    [1.3, 1.2]
    """
    data, drivers = in_time_order(data), in_time_order(drivers)
    if columns is None:
        columns = [name for name in drivers.columns if name != by and is_numeric(drivers[name])]
        if not columns:
            raise DataError("The table of drivers has no column of numbers.")
    names = column_list(drivers, columns)
    here, there = _comparable(data.index, drivers.index)
    own, theirs = _step(here), _step(there)
    if how is None:
        how = _suited(own, theirs, here, there)
    one_of("how", how, _WAYS)
    step = {"period": theirs, "mean": own}.get(how)
    if step is None and how in ("period", "mean"):
        which = "drivers" if how == "period" else "data"
        raise DataError(f"how={how!r} needs a regular step in the {which}. Aggregate them first.")
    at, known = _keys(here, there, step, here if how == "mean" else there)
    source, joined = matrix(drivers, names), np.full((len(data), len(names)), np.nan)
    thin = 0
    for rows, others in _pairs(data, drivers, by):
        groups = pd.DataFrame(source[others]).groupby(known[others])
        means, sizes = groups.mean(), groups.count()
        if how == "mean":
            few = (sizes > 0) & (2 * sizes < sizes[sizes > 0].median())
            thin += int(few.any(axis=1).reindex(at[rows], fill_value=False).sum())
        if how == "interpolate":
            joined[rows] = np.column_stack([_between(at[rows], means[k]) for k in means])
        else:
            joined[rows] = means.reindex(at[rows]).to_numpy()
    matched = int((~np.isnan(joined)).any(axis=1).sum())
    if not matched:
        raise DataError(
            f"No row has a value of {some(names)} {_WAYS[how]}. The data run from "
            f"{format_time(data.index[0])} to {format_time(data.index[-1])}, and the drivers from "
            f"{format_time(drivers.index[0])} to {format_time(drivers.index[-1])}."
        )
    titles = _new_names(names, data)
    table = pd.concat([data, pd.DataFrame(joined, index=data.index, columns=titles)], axis=1)
    note = f"Joined {some(titles)} to {count(matched, 'row')}, {_WAYS[how]}."
    if lacking := int(np.isnan(joined).any(axis=1).sum()):
        note += f" A driver is missing in {count(lacking, 'row')}."
    if thin:
        note += f" In {count(thin, 'row')} the mean has under half the usual number of values."
    times = pd.DataFrame({"time": there, "site": drivers[by].to_numpy() if by else 0})
    if repeats := int(times.duplicated(keep=False).sum()):
        note += f" Averaged {count(repeats, 'row')} of drivers that shared a time."
    if blended := warn_of_blending(drivers, [by] if by else [], "The drivers belong to"):
        note += f" {blended}"
    return Prepared(table, matched, note)


def _comparable(here: pd.Index, there: pd.Index) -> tuple[pd.Index, pd.Index]:
    if isinstance(here, pd.DatetimeIndex) and isinstance(there, pd.DatetimeIndex):
        if here.tz is not None and there.tz is not None:
            there = there.tz_convert(here.tz)
    elif not isinstance(here, pd.DatetimeIndex) and not isinstance(there, pd.DatetimeIndex):
        return pd.Index(elapsed(here)), pd.Index(elapsed(there))
    return as_dates(here), as_dates(there)


def _step(index: pd.Index) -> Step | None:
    try:
        step = regular_step(index)
    except DataError:
        return None
    # Any dates at all are a whole number of days apart. A step must be the usual gap.
    return step if np.median(np.diff(step.positions(index.unique().sort_values()))) < 2 else None


def _suited(own: Step | None, theirs: Step | None, here: pd.Index, there: pd.Index) -> str:
    def length(step: Step) -> float:
        return step.size * (30.4 if step.unit == "months" else 1)

    if own and theirs:
        return "mean" if length(own) > 1.01 * length(theirs) else "period"
    if theirs:
        return "period"
    if (
        own
        and len(there.unique()) > 1
        and np.median(np.diff(elapsed(there.unique()))) < length(own)
    ):
        return "mean"
    return "exact" if here.isin(there).all() else "interpolate"


def _keys(here: pd.Index, there: pd.Index, step: Step | None, owner: pd.Index) -> list[Floats]:
    """Both tables' times as numbers, or as the step of ``owner`` that each falls in."""
    dated = isinstance(owner, pd.DatetimeIndex)
    origin = owner.min().normalize() if dated else None
    if step is None:
        return [elapsed(index, origin) for index in (here, there)]
    if step.unit == "months":
        months = [np.asarray(12.0 * index.year + index.month - 1) for index in (here, there)]
        return [month // step.size for month in months]
    starts = elapsed(owner, origin)
    starts = np.unique(np.floor(starts) if dated and step.size >= 0.99 else starts)
    keys = []
    for index in (here, there):
        # Rounded times such as 1990.083 may fall just short of the step that they start.
        times = elapsed(index, origin) + step.size * (1e-9 if dated else 0.01)
        slot = np.searchsorted(starts, times, side="right") - 1
        keys.append(np.where((slot >= 0) & (times - starts[slot] < step.size), slot, np.nan))
    return keys


def _pairs(
    data: pd.DataFrame, drivers: pd.DataFrame, by: str | None
) -> list[tuple[np.ndarray, np.ndarray]]:
    """The rows of each series in the two tables."""
    if by is None:
        return [(np.arange(len(data)), np.arange(len(drivers)))]
    require_columns(data, [by])
    require_columns(drivers, [by])
    ours, theirs = (t[by].groupby(t[by].to_numpy()).indices for t in (data, drivers))
    if not ours.keys() & theirs.keys():
        raise DataError(
            f"The tables share no {short(by)}: the data have {some(ours)}, and the drivers "
            f"{some(theirs)}."
        )
    return [(rows, theirs[site]) for site, rows in ours.items() if site in theirs]


def _between(at: Floats, series: pd.Series) -> Floats:
    known = series.dropna()
    if len(known) < 2:
        return np.asarray(known.reindex(at), dtype=float)
    times = known.index.to_numpy()
    gaps = np.diff(times)
    near = gaps[np.clip(np.searchsorted(times, at) - 1, 0, len(gaps) - 1)] <= 3 * np.median(gaps)
    values = np.interp(at, times, known.to_numpy(), left=np.nan, right=np.nan)
    return np.where(near | np.isin(at, times), values, np.nan)


def _new_names(names: list[str], data: pd.DataFrame) -> list[str]:
    titles: list[str] = []
    for name in names:
        while name in data.columns or name in titles:
            name = f"{name} (driver)"
        titles.append(name)
    return titles
