"""From hourly global radiation with faults to a daily input (the paper's section 4.1)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from planklab import DataError
from planklab.inference.toolkit import Floats, format_time, matrix, ordered, refuse

_HOUR = pd.Timedelta(hours=1)
_DAY, _YEAR = 24, 24 * 365.25  # in hours
_LONGEST_SHORT_GAP = 2
_SOURCES = ("measured", "short gap", "adjacent days", "curve")


@dataclass(frozen=True, eq=False)
class CleanRadiation:
    """What ``clean_radiation`` returns.

    ``daily`` has the mean of each whole day. ``hourly`` has the filled ``radiation``, the fitted
    ``curve``, and each value's ``source``: measured, short gap, adjacent days or curve.
    ``false_zeros`` marks the readings that were dropped, by station. ``params`` are the curve's,
    with time in hours from the first year's 1 January.
    """

    daily: pd.Series
    hourly: pd.DataFrame
    false_zeros: pd.DataFrame
    params: pd.Series


def clean_radiation(hourly: pd.DataFrame | pd.Series) -> CleanRadiation:
    """Drop false zeros, average the stations (a column each), fill the gaps and take daily means.

    The curve ``max(a0 + a1 sin(2πt/year + phi1) + a2 sin(2πt/day + phi2), 0)`` is fitted by least
    squares. A zero is false if the curve is above zero at that hour and at both of its neighbours.
    A gap of one or two hours is bridged by a line. Failing that, an hour is the mean of the same
    hour on the days before and after. Failing that, it is read from the curve.

    Examples
    --------
    >>> hours = pd.date_range("2020-06-01", periods=240, freq="h")
    >>> sun = pd.Series(np.maximum(-np.cos(2 * np.pi * hours.hour / 24), 0), index=hours)
    >>> sun.iloc[36] = 0  # a fault, at noon
    >>> int(clean_radiation(sun).false_zeros.iloc[36, 0])
    1
    """
    table = _on_every_hour(hourly)
    index, readings = table.index, table.to_numpy(copy=True)
    new_year = index[0].normalize().replace(month=1, day=1)
    hours = (index[0] - new_year) / _HOUR + np.arange(-1, len(index) + 1)
    angles = 2 * np.pi * hours[:, None] / [_YEAR, _DAY]
    basis = np.column_stack([np.ones(len(hours)), np.sin(angles), np.cos(angles)])
    weights = _fit_curve(basis[1:-1], readings)
    curve = np.maximum(basis @ weights, 0.0)

    light = curve > 0
    false_zeros = (readings == 0) & (light[:-2] & light[1:-1] & light[2:])[:, None]
    readings[false_zeros] = np.nan
    values, source = _fill(_station_mean(readings)[0], curve[1:-1])

    filled = pd.DataFrame({"radiation": values, "curve": curve[1:-1]}, index=index)
    filled["source"] = pd.Categorical.from_codes(source, _SOURCES)
    daily = filled["radiation"].resample("D").mean()
    # Part of a day would be mostly night, or mostly noon.
    daily = daily.iloc[int(index[0].hour > 0) : len(daily) - int(index[-1].hour < 23)]
    sizes, phases = np.hypot(weights[1:3], weights[3:]), np.arctan2(weights[3:], weights[1:3])
    params = pd.Series([weights[0], *sizes, *phases], index=["a0", "a1", "a2", "phi1", "phi2"])
    return CleanRadiation(daily, filled, pd.DataFrame(false_zeros, index, table.columns), params)


def _on_every_hour(hourly: pd.DataFrame | pd.Series) -> pd.DataFrame:
    table = ordered(hourly.to_frame() if isinstance(hourly, pd.Series) else hourly)
    if not isinstance(table.index, pd.DatetimeIndex):
        raise DataError("Hourly radiation must be indexed by date and time.")
    readings = matrix(table, table.columns)
    for name, column in zip(table.columns, readings.T, strict=True):
        advice = "Radiation cannot be negative: use 0 for night, and an empty cell for no reading."
        refuse(table, name, column < 0, advice)
    measured = table.index[~np.isnan(readings).all(axis=1)]
    if len(measured) < 2 * _DAY:
        raise DataError(
            f"Too few rows: the curve needs 48 readings, and there are {len(measured)}."
        )
    off = np.asarray((table.index - table.index[0]) / _HOUR) % 1 != 0
    if off.any():
        raise DataError(
            f"The reading at {format_time(table.index[off.argmax()])} is not a whole number of "
            "hours after the first. Average the readings by hour."
        )
    if measured.hour.nunique() < _DAY / 4:
        raise DataError("The readings must be hourly, but they fall on only a few times of day.")
    hours = pd.date_range(table.index[0], table.index[-1], freq="h", name=table.index.name)
    return pd.DataFrame(readings, table.index, table.columns).reindex(hours)


def _station_mean(readings: Floats) -> tuple[Floats, Floats]:
    """Each hour's mean, and the number of stations in it."""
    count = np.sum(~np.isnan(readings), axis=1, dtype=float)
    with np.errstate(invalid="ignore"):
        return np.nansum(readings, axis=1) / count, count


def _fit_curve(basis: Floats, readings: Floats) -> Floats:
    from scipy.optimize import least_squares

    mean, count = _station_mean(readings)
    unit, weight = np.nanmax(mean) or 1.0, np.sqrt(count[count > 0])
    design, target = basis[count > 0] * weight[:, None], mean[count > 0] * weight / unit
    best = least_squares(
        lambda weights: np.maximum(design @ weights, 0.0) - target,
        np.linalg.lstsq(design, target)[0],
        jac=lambda weights: design * (design @ weights > 0)[:, None],
    )
    return best.x * unit


def _fill(values: Floats, curve: Floats) -> tuple[Floats, NDArray[np.int8]]:
    """The three gap rules in turn, and for each hour the number of the rule that filled it."""
    hours, known = np.arange(len(values)), np.flatnonzero(~np.isnan(values))
    source = np.zeros(len(values), dtype=np.int8)

    def apply(rule: int, offered: Floats) -> None:
        taken = np.isnan(values) & ~np.isnan(offered)
        values[taken], source[taken] = offered[taken], rule

    if len(known):
        lengths = np.concatenate([[np.inf], np.diff(known) - 1, [np.inf]])
        short = lengths[np.searchsorted(known, hours)] <= _LONGEST_SHORT_GAP
        apply(1, np.where(short, np.interp(hours, known, values[known]), np.nan))
    padded = np.pad(values, _DAY, constant_values=np.nan)
    apply(2, (padded[: -2 * _DAY] + padded[2 * _DAY :]) / 2)
    apply(3, curve)
    return values, source
