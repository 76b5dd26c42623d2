"""SeaBASS files, from NASA's archive of ocean optics and pigments.

A header of ``/keyword=value`` lines names the fields, their separator, and the numbers that stand
for a missing value or for one beyond a detection limit. Lines that start with ``!`` are comments.
"""

import re
from collections.abc import Iterator

import pandas as pd

from planklab._errors import DataError
from planklab.tables._common._grid import Grid, gather
from planklab.tables._common._report import Report, short
from planklab.tables._formats._declared import blank, holding, note_units, with_column
from planklab.tables._formats._delimited import lines_of

_BEGIN = re.compile(r'^[ "#]*/begin_header', re.IGNORECASE | re.MULTILINE)
_END = re.compile(r'^[ "#]*/end_header.*', re.IGNORECASE | re.MULTILINE)
_KEYWORD = re.compile(r'^[ "#]*/(\w+) *=(.*)', re.MULTILINE)
_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "space": " "}
# The fields that can give the day and the time of day, in order of preference.
_DAYS = (["date_time"], ["date"], ["year", "month", "day"], ["year", "sdy"], ["year", "jd"])
_CLOCKS = (["time"], ["hour", "minute", "second"], ["hour", "minute"], ["hour"])


def is_seabass(start: str) -> bool:
    """Whether a file that starts so is a SeaBASS file."""
    return _BEGIN.search(start) is not None


def split_seabass(text: str, report: Report) -> Grid:
    """The fields and the rows, with the declared codes applied."""
    end = _END.search(text)
    if end is None:
        raise DataError("The SeaBASS header has no line /end_header. Download the file again.")
    header = {
        keyword.lower(): value.partition("!")[0].strip(' \t,;"')
        for keyword, value in _KEYWORD.findall(text, 0, end.start())
    }
    if not header.get("fields"):
        raise DataError("The SeaBASS header has no line /fields=, so its columns have no names.")
    names = [name.strip() for name in header["fields"].split(",")]
    report.note("This is a SeaBASS file, whose times are in UTC.")
    note_units(names, header.get("units", "").split(","), report)
    separator = _SEPARATORS.get(header.get("delimiter", "").lower(), " ")
    last_header_line = text.count("\n", 0, end.start()) + 1
    grid = gather(_rows(text, last_header_line, names, separator), separator)
    report.declared["decimal"] = "."
    _apply_codes(grid, header, report)
    return _with_time(grid, header, report)


def _rows(
    text: str, last_header_line: int, names: list[str], separator: str
) -> Iterator[tuple[int, list[str]]]:
    yield last_header_line, names
    for line, content in enumerate(lines_of(text), 1):
        if line <= last_header_line or not content.strip(" \t,;") or content.lstrip()[0] == "!":
            continue
        cells = content.split() if separator == " " else content.split(separator)
        if len(cells) != len(names):
            # No field may be empty or hold a space, so any separator splits a row safely.
            cells = re.findall(r"[^\s,;]+", content)
        if len(cells) != len(names):
            raise DataError(
                f"Line {line} has {len(cells)} values, but /fields= names {len(names)}. "
                "Correct that line, or the header."
            )
        yield line, cells


def _apply_codes(grid: Grid, header: dict[str, str], report: Report) -> None:
    columns = range(grid.cells.shape[1])
    for keyword in ("missing", "above_detection_limit", "below_detection_limit"):
        if not (code := header.get(keyword)):
            continue
        marked = {k: holding(grid.cells[1:, k], code.split(",")) for k in columns}
        if keyword == "missing":
            report.declared["missing"] = []
            blank(grid, marked, f"of {short(code)}", report)
        elif keyword == "above_detection_limit":
            blank(grid, marked, "above a detection limit that the file does not give", report)
        else:
            for k, rows in marked.items():
                grid.cells[1:, k][rows] = "below detection"


def _with_time(grid: Grid, header: dict[str, str], report: Report) -> Grid:
    """Declare the time. A file from one cast has its date, or its whole time, in the header."""
    fields = {name.lower(): name for name in grid.row(0)}
    day, clock = (
        next(([fields[part] for part in way] for way in ways if fields.keys() >= set(way)), [])
        for ways in (_DAYS, _CLOCKS)
    )
    if "date_time" in fields:
        clock = []
    if not day:
        start, end = (header.get(keyword, "")[:8] for keyword in ("start_date", "end_date"))
        if end not in ("", start) or pd.isna(
            pd.to_datetime(start, format="%Y%m%d", errors="coerce")
        ):
            raise DataError(
                "The SeaBASS file has no field for the date, and /start_date= and /end_date= do "
                "not give one day. Add a field 'date'."
            )
        report.note(f"No field gives the date, so every row has the header's, {start}.")
        grid, day = with_column(grid, "date", start), ["date"]
        if not clock and (time := re.match(r"\d\d?:\d\d(:\d\d)?", header.get("start_time", ""))):
            grid, clock = with_column(grid, "time", time[0]), ["time"]
    report.declared["time"] = day + clock
    return grid
