"""What one cell's text says: a number, a date, a time of day, or none of them."""

import re
import unicodedata
from datetime import date, timedelta
from typing import Literal, NamedTuple

from planklab.tables._common._words import MONTHS, SHORT_WEEKDAYS, WEEKDAYS, is_missing, plain

Kind = Literal["empty", "missing", "number", "date", "text"]


class Number(NamedTuple):
    """A number as read with a decimal ``point`` and with a decimal ``comma``.

    The two differ only for the likes of 1,234. ``shows`` is the decimal mark that the cell
    proves, ``bound`` is "<", ">" or "(", and ``unit`` is whatever followed the digits.
    """

    point: float
    comma: float
    shows: str = ""
    bound: str = ""
    unit: str = ""


_SIGNS = str.maketrans({"−": "-", "–": "-", "‐": "-", "‑": "-", "≤": "<", "≥": ">", "’": "'"})
# Most cells are like this. Three digits after a mark could be thousands.
_SIMPLE = re.compile(r"-?\d+(?:([.,])(?:\d\d?|\d{4,}))?", re.ASCII)
_NUMBER = re.compile(
    r"(?P<bound>[<>]?)=? ?(?P<open>\(?)(?P<sign>[-+]?) ?(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?\.?)"
    r"(?:(?:[eEdD]|\s?[x×*]\s?10\^)(?P<power>[-+]?\d{1,3}))?(?P<close>[)-]?)"
    r" ?(?P<unit>[*†]+|(?:[%‰°]|[^\W\d_])[^\s,;]{0,11})?",
)
_GROUPED = {
    mark: re.compile(rf"(?:\d*|[1-9]\d{{0,2}}(?:[{others}]\d{{2,3}})*[{others}]\d{{3}})(?:{end})?")
    for mark, others, end in ((".", ",' ", r"\.\d*"), (",", ".' ", r",\d+"))
}


def number(cell: str) -> Number | None:
    """Read a number in any usual spelling."""
    if len(cell) > 60:
        return None
    if simple := _SIMPLE.fullmatch(cell):
        value = float(cell.replace(",", "."))
        return Number(value, value, simple[1] or "")
    if not cell.isascii():
        # Superscripts must not fall in line with the digits before them.
        cell = re.sub("(?<=10)(?=[⁻⁰¹²³⁴-⁹])", "^", cell)
        cell = unicodedata.normalize("NFKC", cell).translate(_SIGNS)
    match = _NUMBER.fullmatch(cell.removeprefix("'"))
    if not match or bool(match["open"]) != (match["close"] == ")"):
        return None
    if match["close"] and (match["sign"] or match["unit"] or match["bound"]):
        return None
    digits, sign = match["digits"], "-" if "-" in (match["sign"], match["close"]) else ""
    values = {
        mark: float(f"{sign}{_ungrouped(digits, mark)}e{match['power'] or 0}")
        for mark, pattern in _GROUPED.items()
        if pattern.fullmatch(digits)
    }
    if not values:
        return None
    if len(values) == 2 and match["power"]:
        values = {mark: value for mark, value in values.items() if mark in digits} or values
    shows = next(iter(values)) if len(values) == 1 else ""
    point, comma = values.get(shows or ".", 0.0), values.get(shows or ",", 0.0)
    return Number(point, comma, shows, match["bound"] or match["open"], match["unit"] or "")


def _ungrouped(digits: str, mark: str) -> str:
    whole, _, fraction = digits.partition(mark)
    return re.sub(r"\D", "", whole) + "." + fraction


class Stamp(NamedTuple):
    """A date's three fields as written, the seconds since midnight, and a zone's offset.

    ``order`` is "ymd" when the fields are known, "xxy" when day and month could change places,
    and "xxx" when the year has two digits as well.
    """

    a: int
    b: int
    c: int
    order: str = "ymd"
    short_year: bool = False
    seconds: float = 0.0
    offset: float | None = None


_CLOCK = (
    r"(?P<h>\d{1,2})(?:[:h](?P<m>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m))"
    r" ?(?P<half>[ap]\.?m\.?)?"
    r" ?(?:z|utc|gmt|[a-z]{1,3}t)? ?(?:(?P<sign>[-+])(?P<oh>\d\d):?(?P<om>\d\d)?)?"
)
_ONLY_CLOCK = re.compile(_CLOCK)
_WITH_CLOCK = re.compile(rf"(?P<day>.{{5,}}?)(?:t|,? (?:at )?|[_:]){_CLOCK}(?P<year> \d{{4}})?")
_USUAL = re.compile(
    r"(\d\d?)[-/.](\d\d?)[-/.]([12]\d{3})(?: ([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?)?", re.ASCII
)
_PACKED = re.compile(r"(\d{4})(\d\d)(\d\d)[t_ ](\d\d)(\d\d)(\d\d)?z?")
_PERIOD = re.compile(r"(\d{4})[-_ ]?([mqw])(\d\d?)|([qw])(\d\d?)[-/ ]?(\d{4})")
_ORDINAL = re.compile(r"([12]\d{3})-(\d{3})")
_DOTTED_CLOCK = re.compile(r"(?<=\d{4} )(\d\d?)\.(\d\d)(?:\.(\d\d))?$")
_DATE_TEXT = re.compile(r"[\w\s.,/'-]+")
_SKIPPED = WEEKDAYS | {"st", "nd", "rd", "th", "of", "er", "de", *"年月日년월일г"}


def clock(cell: str) -> float | None:
    """A time of day, in seconds since midnight."""
    match = _ONLY_CLOCK.fullmatch(plain(cell)) if len(cell) < 40 else None
    return _seconds(match) if match else None


def _seconds(match: re.Match[str]) -> float | None:
    hour, minute = int(match["h"]), int(match["m"] or 0)
    second = float((match["s"] or "0").replace(",", "."))
    if match["half"] and hour <= 12:
        hour = hour % 12 + 12 * match["half"].startswith("p")
    total = 3600 * hour + 60 * minute + second
    return total if minute < 60 and second < 61 and total <= 86400 else None


def stamp(cell: str) -> Stamp | None:
    """Split a date in any usual spelling. Whether that day exists is left to the caller."""
    if not 4 < len(cell) < 60:
        return None
    if usual := _USUAL.fullmatch(cell):
        a, b, year, hour, minute, second = map(int, usual.groups("0"))
        return Stamp(a, b, year, "xxy", seconds=3600 * hour + 60 * minute + second)
    text = " ".join(plain(cell).replace("–", "-").removeprefix("'").split())
    if packed := _PACKED.fullmatch(text):
        year, month, day, hour, minute, second = (int(part or 0) for part in packed.groups())
        return Stamp(year, month, day, seconds=3600 * hour + 60 * minute + second)
    text = _DOTTED_CLOCK.sub(lambda found: ":".join(filter(None, found.groups())), text)
    match = _WITH_CLOCK.fullmatch(text)
    if not match:
        return _day(text)
    found, seconds = _day(match["day"] + (match["year"] or "")), _seconds(match)
    if found is None or seconds is None:
        return None
    offset = None
    if match["sign"]:
        offset = float(f"{match['sign']}{3600 * int(match['oh']) + 60 * int(match['om'] or 0)}")
    elif text.endswith(("z", "utc", "gmt")):
        offset = 0.0
    return found._replace(seconds=seconds, offset=offset)


def _day(text: str) -> Stamp | None:
    if period := _PERIOD.fullmatch(text):
        year, unit, index = period.group(1, 2, 3) if period[1] else period.group(6, 4, 5)
        return _period(int(year), unit, int(index))
    if ordinal := _ORDINAL.fullmatch(text):
        day = date(int(ordinal[1]), 1, 1) + timedelta(int(ordinal[2]) - 1)
        return Stamp(day.year, day.month, day.day) if day.year == int(ordinal[1]) else None
    if not _DATE_TEXT.fullmatch(text):
        return None
    tokens = [token for token in re.findall(r"\d+|[^\W\d_]+", text) if token not in _SKIPPED]
    # "Mar." before a day and a month is Tuesday in French and Spanish.
    if len(tokens) == 4 and tokens[0] in SHORT_WEEKDAYS:
        tokens.pop(0)
    digits = [token for token in tokens if token.isdecimal()]
    names = [token for token in tokens if not token.isdecimal()]
    if len(names) > 1 or any(len(token) not in (1, 2, 4) for token in digits):
        return None
    fields, long = [int(token) for token in digits], [len(token) == 4 for token in digits]
    if any(wide and not 1000 <= field <= 2999 for wide, field in zip(long, fields, strict=True)):
        return None
    if names:
        return _named(MONTHS.get(names[0]), fields, long, tokens[0] == names[0])
    match long:
        case [True, False, False]:
            return Stamp(fields[0], fields[1], fields[2])
        case [False, False, True]:
            return Stamp(fields[0], fields[1], fields[2], "xxy")
        case [False, False, False] if len(digits[2]) == 2 and "," not in text:
            return Stamp(fields[0], fields[1], fields[2], "xxx", True)
        case [True, False] if not re.search("[., ]", text):
            return Stamp(fields[0], fields[1], 1)
        case [False, True] if not re.search("[., ]", text):
            return Stamp(fields[1], fields[0], 1)
    return None


def _named(month: int | None, fields: list[int], long: list[bool], leads: bool) -> Stamp | None:
    if month is None:
        return None
    match long:
        case [True]:
            return Stamp(fields[0], month, 1)
        case [False] if leads:
            return Stamp(fields[0], month, 1, short_year=True)
        case [True, False]:
            return Stamp(fields[0], month, fields[1])
        case [False, wide]:
            return Stamp(fields[1], month, fields[0], short_year=not wide)
    return None


def _period(year: int, unit: str, index: int) -> Stamp | None:
    if unit != "w":
        return Stamp(year, index if unit == "m" else 3 * index - 2, 1)
    try:
        monday = date.fromisocalendar(year, index, 1)
    except ValueError:
        return None
    return Stamp(monday.year, monday.month, monday.day)


def kind(cell: str) -> Kind:
    """What a cell looks like, for finding the table in a file."""
    if not cell:
        return "empty"
    if len(cell) > 60:
        return "text"
    if _SIMPLE.fullmatch(cell):
        return "number"
    if is_missing(cell):
        return "missing"
    if not any(map(str.isdigit, cell)):
        return "text"
    if stamp(cell):
        return "date"
    found, timed = number(cell), clock(cell) is not None
    return "number" if (found and found.unit in ("", "%", "*")) or timed else "text"
