"""Dates that are stored as numbers."""

import re

import numpy as np

from planklab._types import Floats
from planklab.tables._common._cells import stamp
from planklab.tables._common._words import is_missing, names_date, names_time, plain, words
from planklab.tables._dating._dates import Dates, assemble, later

CODINGS = {
    "spreadsheet day numbers": "serial",
    "day numbers from 1904, as on old Macs": "serial-1904",
    "digits, such as 20010403": "digits",
    "seconds since 1970": "unix",
    "MATLAB day numbers": "matlab",
    "Julian dates": "julian",
    "plain numbers": "numbers",
}
# The number that each system gives to 1 January 1970.
_EPOCHS = {"serial": 25569, "serial-1904": 24107, "matlab": 719529, "julian": 2440587.5}


def coding(values: Floats, name: str) -> str:
    """How a column of numbers stands for dates, if it does."""
    known = values[np.isfinite(values)]
    if not len(known):
        return "numbers"
    low, high = np.quantile(known, [0.05, 0.95], method="nearest")
    dated, timed = names_date(name), names_time(name)
    long = np.quantile(known, 0.5, method="higher") > 1e5
    fitting = np.mean(~np.isnat(_from_digits(known)))
    if long and fitting > (0.5 if dated else 0.9):
        return "digits"
    # 1990.01 to 1990.12 are months, while decimal years run on to 1990.99.
    if dated and fitting > 0.9 and len(np.unique(np.round(known % 1, 6))) > 3 and high > low + 1:
        return "digits"
    if dated and low > 3000 and high < 80_000:
        return "serial"
    # "Time" could count anything, but seldom from where a spreadsheet's recent days lie.
    if plain(name) == "time" and low > 25_000 and high < 55_000:
        return "serial"
    for how in ("matlab", "julian"):
        if (dated or timed) and -45_000 < low - _EPOCHS[how] <= high - _EPOCHS[how] < 30_000:
            return how
    if (dated or "unix" in words(name) or timed) and low > 1e8 and high < 5e12:
        return "unix"
    return "numbers"


def coded_dates(values: Floats, how: str) -> Dates:
    """Dates from numbers, by one of ``CODINGS``."""
    if how == "digits":
        return _from_digits(values)
    if how == "unix":
        return later(np.datetime64("1970-01-01", "us"), values / np.where(values > 1e11, 1e3, 1))
    days = np.clip(values, -1e9, 1e9) - _EPOCHS[how]
    return later(np.datetime64("1970-01-01", "us"), np.rint(days * 86400))


def _from_digits(values: Floats) -> Dates:
    """Any of yyyy.mm, yyyymm, yyyymmdd, and the last followed by hh, hhmm or hhmmss."""
    values = np.where((values > 0) & (values < 1e14), values, np.nan)
    values = np.where(values < 1e4, np.round(values * 100, 6), values)
    values = np.where(values < 1e6, values * 100 + 1, values)
    for _ in range(3):
        values = np.where(values < 1e12, values * 100, values)
    hour, minute, second = values // 1e4 % 100, values // 100 % 100, values % 100
    valid = (hour < 24) & (minute < 60) & (second < 60) & (values > 1.6e13) & (values < 2.2e13)
    seconds = np.where(valid & (values % 1 == 0), 3600 * hour + 60 * minute + second, np.nan)
    return assemble(values // 1e10, values // 1e8 % 100, values // 1e6 % 100, seconds)


def six_digit_dates(texts: list[str]) -> list[str]:
    """Each text that could be yymmdd or the like, with separators. 115 has lost the zeros of 00."""
    return [
        re.sub(r"(\d\d)(\d\d)(\d\d)", r"\1/\2/\3", text.removesuffix(".0").zfill(6))
        if re.fullmatch(r"\d{3,6}(\.0)?", text)
        else text
        for text in texts
    ]


def runs_as_six_digit_dates(values: Floats) -> bool:
    """Whether numbers under any name are dates of six digits, to judge by their order in time."""
    if len(np.unique(values)) < 6 or (values % 1 > 0).any() or not 1e4 < values.max() < 1e6:
        return False
    first, middle, last = values // 1e4, values // 100 % 100, values % 100
    for year, month, day in ((first, middle, last), (last, middle, first), (last, first, middle)):
        dates = assemble(year + np.where(year < 40, 2000, 1900), month, day)
        if not np.isnat(dates).any() and len(np.unique(month)) > 1:
            steps = np.diff(dates.astype(np.int64))
            if max(np.mean(steps >= 0), np.mean(steps <= 0)) > 0.8:
                return True
    return False


def punctuated(texts: list[str]) -> list[str] | None:
    """The likes of 15032001, 010315 and 2001074 with their separators, if all are such dates."""
    known = [text for text in texts if not is_missing(text)]
    if not known or not all(re.fullmatch(r"\d{5,8}", text) for text in known):
        return None
    longest = max(map(len, known))
    for width, pattern, spelling in (
        (6, r"(\d\d)(\d\d)(\d\d)", r"\1/\2/\3"),
        (7, r"(1[89]\d\d|20\d\d)(\d{3})", r"\1-\2"),
        (8, r"(\d\d)(\d\d)(1[89]\d\d|20\d\d)", r"\1/\2/\3"),
    ):
        # A spreadsheet drops a leading zero.
        spelt = {text: re.sub(f"^{pattern}$", spelling, text.zfill(width)) for text in known}
        if 5 < longest <= width and all(map(_could_be_date, spelt.values())):
            return [spelt.get(text, text) for text in texts]
    return None


def _could_be_date(text: str) -> bool:
    found = stamp(text)
    if found is None or found.order == "ymd":
        return found is not None
    pairs = [(found.a, found.b), (found.b, found.a)] + [(found.c, found.b)] * found.short_year
    return any(1 <= day <= 31 and 1 <= month <= 12 for day, month in pairs)
