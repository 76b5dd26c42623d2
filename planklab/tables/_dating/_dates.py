"""A column of dates, in whatever spelling. Cells that are not dates come back as NaT."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from planklab._errors import DataError
from planklab._types import Floats, Ints
from planklab.tables._common._cells import Stamp, stamp
from planklab.tables._common._grid import Mask, polled
from planklab.tables._common._report import AmbiguityError, Report, count, short
from planklab.tables._common._words import stated_order

Dates = NDArray[np.datetime64]

ORDERS = {"day-first": (2, 1, 0), "month-first": (2, 0, 1), "year-first": (0, 1, 2)}
SPELLINGS = (*ORDERS, "swapped", "as-stored")
_ISO = re.compile(r"[12]\d{3}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?", re.ASCII)
_NAT = np.datetime64("NaT", "us")


def assemble(year: Any, month: Any, day: Any, seconds: Any = 0.0) -> Dates:
    """Dates from their parts, and NaT where there is no such day."""
    year, month, day, seconds = np.broadcast_arrays(year, month, day, seconds)
    valid = (year >= 1000) & (year < 3000) & (month >= 1) & (month <= 12) & (day >= 1) & (day < 32)
    for part in (year, month, day):
        valid &= part == np.floor(part)
    months = np.where(valid, 12 * (year - 1970) + month - 1, 0).astype(np.int64).astype("M8[M]")
    days = months.astype("M8[D]") + np.where(valid, day - 1, 0).astype(np.int64).astype("m8[D]")
    valid &= days.astype("M8[M]") == months
    return later(np.where(valid, days.astype("M8[us]"), _NAT), seconds)


def later(dates: Any, seconds: Floats) -> Dates:
    """Add seconds. NaN, or more than dates can hold, gives NaT."""
    valid = np.abs(seconds) < 1e11
    shift = np.rint(np.where(valid, seconds, 0) * 1e6).astype(np.int64).astype("m8[us]")
    return np.where(valid, dates + shift, _NAT)


def written_dates(
    texts: list[str], name: str, where: Callable[[int], str], report: Report
) -> Dates:
    """Read a column's distinct texts. ``where(k)`` says where text ``k`` first stands."""
    if not any(not _ISO.fullmatch(text) and stamp(text) for text in polled(texts)):
        iso = [text if _ISO.fullmatch(text) else "NaT" for text in texts]
        try:
            return np.array(iso, dtype="M8[us]")
        except ValueError:
            pass  # Some day does not exist. The slower way marks which.
    stamps = [stamp(text) or Stamp(0, 0, 0) for text in polled(texts)]
    fields = np.array([found[:3] for found in stamps], dtype=np.int64)
    orders = np.array([found.order for found in stamps])
    two_digit = np.array([found.short_year for found in stamps])
    seconds = np.array([found.seconds for found in stamps])
    open_ = orders != "ymd"

    def reading(order: str, log: Report) -> Dates:
        parts = fields.copy()
        turn = orders == "xxx" if order == "year-first" else open_
        parts[turn] = fields[turn][:, ORDERS[order]]
        parts[two_digit, 0] = full_years(parts[two_digit, 0], log)
        return assemble(parts[:, 0], parts[:, 1], parts[:, 2], seconds)

    order = "day-first"
    if open_.any():
        possible = [o for o in ORDERS if o != "year-first" or (orders[open_] == "xxx").all()]
        readings = {o: reading(o, Report(report.given, declared=report.declared)) for o in possible}
        order = _order(readings, open_, texts, name, where, report)
    dates = reading(order, report)
    if open_.any():
        dates = _unswapped(dates, open_, name, report)
    return _one_zone(dates, [found.offset for found in stamps], report)


def full_years(years: Ints, report: Report) -> Ints:
    """Give two-digit years a century, without breaking a series in two."""
    if not len(years):
        return years
    first, present = 1940, np.unique(years)
    if len(present) > 1 and present[0] < 40 <= present[-1]:
        gaps = np.diff(present, append=present[0] + 100)
        first = 1900 + int(present[(gaps.argmax() + 1) % len(present)])
    first = report.option("first_year", first)
    full = first + (years - first) % 100
    starts = sorted({first, 1900, 1940, 2000})
    report.guess("first_year", first, {f"{start} to {start + 99}": start for start in starts})
    span = " to ".join(map(str, sorted({full.min(), full.max()})))
    report.note(f"Years have two digits, and were read as {span}.")
    return full


def _order(
    readings: dict[str, Dates],
    open_: Mask,
    texts: list[str],
    name: str,
    where: Callable[[int], str],
    report: Report,
) -> str:
    valid = {order: ~np.isnat(dates) & open_ for order, dates in readings.items()}
    readable = np.any(list(valid.values()), axis=0)
    fitting = [order for order in readings if (valid[order] == readable).all()]
    differing = readable & (readings["day-first"] != readings["month-first"])
    shown = int(differing.argmax() if differing.any() else open_.argmax())
    offered = {}
    for order, dates in readings.items():
        day = pd.Timestamp(dates[shown])
        example = f": {texts[shown]} is {day.day} {day.month_name()} {day.year}"
        offered[order.replace("-", " ") + ("" if pd.isna(day) else example)] = order
    given = report.option("dates")
    if given in readings:
        fitting = [given]
    elif not fitting:
        one = int((valid["day-first"] & ~valid["month-first"]).argmax())
        other = int((readable & ~valid["day-first"]).argmax())
        raise DataError(
            f"Column {short(name)} mixes orders of day and month: {short(texts[one])} at "
            f"{where(one)} and {short(texts[other])} at {where(other)}. Write them all one way."
        )
    elif (stated := stated_order(name)) in fitting:
        fitting = [stated]
    if "year-first" in fitting and len(fitting) > 1 and readable.any():
        # Days read as years would scatter a series over three decades.
        spans = {order: np.ptp(readings[order][readable].astype(np.int64)) for order in fitting}
        in_order = _only_year_first_is_in_order({o: readings[o] for o in fitting}, readable)
        if spans["year-first"] <= min(spans.values()):
            fitting = ["year-first"] if in_order else fitting
        elif not (
            in_order and pd.DatetimeIndex(readings["year-first"][readable]).day.nunique() == 1
        ):
            # The exception is the same day of every month, which shrinks to one year if misread.
            fitting.remove("year-first")
    if len(fitting) > 1 and all(re.match(r"\d+\. ?\d+\.", texts[k]) for k in np.where(open_)[0]):
        fitting = [order for order in fitting if order != "month-first"]
    if any((readings[order] != readings[fitting[0]])[readable].any() for order in fitting[1:]):
        raise AmbiguityError(
            f"The dates in column {short(name)}, such as {short(texts[shown])} at {where(shown)}, "
            "do not show which number is the day and which is the month.",
            "dates",
            {text: order for text, order in offered.items() if order in fitting},
        )
    report.guess("dates", fitting[0], offered)
    return fitting[0]


def _only_year_first_is_in_order(readings: dict[str, Dates], readable: Mask) -> bool:
    """Whether enough rows run in time order when read year first, and in no other reading."""
    steps = {order: np.diff(dates[readable].astype(np.int64)) for order, dates in readings.items()}
    in_order = [order for order, step in steps.items() if (step >= 0).all() or (step <= 0).all()]
    return readable.sum() >= 8 and in_order == ["year-first"]


def _unswapped(dates: Dates, open_: Mask, name: str, report: Report) -> Dates:
    """A spreadsheet set to another country converts the dates that it can, the wrong way round."""
    index = pd.DatetimeIndex(dates)
    stored, day = ~open_ & ~np.isnat(dates), np.asarray(index.day)
    if stored.sum() < 2 or not ((day[stored] <= 12).all() and (day[open_] > 12).all()):
        return dates
    if (day == index.month)[stored].all():
        return dates
    offered = {"exchange their day and month": "swapped", "keep them as they are": "as-stored"}
    given = report.option("dates")
    if given is None:
        raise AmbiguityError(
            f"In column {short(name)}, dates after the 12th are text and the others are not. A "
            "spreadsheet has probably exchanged the day and month of those others.",
            "dates",
            offered,
        )
    report.guess("dates", "swapped" if given == "swapped" else "as-stored", offered)
    if given != "swapped":
        return dates
    report.note(f"Exchanged the day and month of {count(int(stored.sum()), 'date')}.")
    seconds = np.asarray((index - index.normalize()).total_seconds())
    return np.where(stored, assemble(index.year, day, index.month, seconds), dates)


def _one_zone(dates: Dates, offsets: list[float | None], report: Report) -> Dates:
    known = {offset for offset in offsets if offset is not None}
    if known and max(known) - min(known) > 3600:
        report.note("The times are in several zones, and were converted to UTC.")
        return later(dates, -np.array([offset or 0.0 for offset in offsets]))
    # Samples at one hour of the local day stay so. Others need a clock that does not jump.
    read = dates[~np.isnat(dates)]
    if len(known) > 1 and len(np.unique(read - read.astype("M8[D]"))) > 1:
        report.note("Summer time was converted to standard time, and the time zone left out.")
        shifts = [0.0 if offset is None else min(known) - offset for offset in offsets]
        return later(dates, np.array(shifts))
    if known:
        report.note("The times are kept as the clock showed them, without their time zone.")
    return dates
