"""Buoy files of the US National Data Buoy Center.

A line of names starts with the parts of the time, and since 2007 a line of units follows. Recent
files mark a missing value with MM. Yearly files fill the field with nines instead, so the code
differs between columns: 99 is no wind speed but a real direction, and 999.0 is a real pressure.
"""

import re
from collections.abc import Iterator

import numpy as np

from planklab._errors import DataError
from planklab.tables._common._grid import Grid, Mask, Texts, gather
from planklab.tables._common._report import Report
from planklab.tables._formats._declared import as_numbers, blank, note_units
from planklab.tables._formats._delimited import lines_of, records

_HEADER = re.compile(
    r'^[ \xa0"]*#? ?(?:YY|YYYY)"?(?P<mark>[\s,;])[\s"]*MM[\s,;"]+DD[\s,;"]+hh.*', re.MULTILINE
)
_UNITS = re.compile(r'^[ "]*#yr[\s,;"]+mo[\s,;"]+dy', re.MULTILINE)
_NINES = (99, 999, 9999, 99999)
# For each column, the least number of all nines that cannot be a reading.
_LEAST_CODE = {
    **dict.fromkeys(["WSPD", "SPD", "GST", "GSP", "WVHT", "DPD", "APD", "VIS", "TIDE", "PTDY"], 99),
    **dict.fromkeys(["ATMP", "WTMP", "DEWP", "OTMP", "SAL", "COND", "O2PPM", "PH"], 99),
    **dict.fromkeys(["WDIR", "WD", "DIR", "MWD", "GDR"], 999),
    **dict.fromkeys(["PRES", "BAR", "BARO", "GTIME", "HEIGHT"], 9999),
}


def is_ndbc(start: str) -> bool:
    """Whether a file that starts so is NDBC's. Anybody's table can start with YYYY MM DD hh."""
    header = _HEADER.search(start)
    if header is None:
        return False
    own_names = len(_LEAST_CODE.keys() & set(re.findall(r"\w+", header[0])))
    return own_names > 1 or _UNITS.search(start) is not None


def split_ndbc(text: str, report: Report) -> Grid:
    """The names and the rows, with missing values blank."""
    header = _HEADER.search(text)
    assert header is not None
    report.note("This is a buoy file of the National Data Buoy Center, whose times are in UTC.")
    first_line = text.count("\n", 0, header.start()) + 1
    separator = header["mark"] if header["mark"] in "\t,;" else " "
    grid = gather(_rows(text, separator, first_line, report), separator)
    names = grid.row(0)
    time = names[: 5 if names[4:5] == ["mm"] else 4]
    report.declared |= {"time": time, "decimal": ".", "missing": []}
    columns = {k: grid.cells[1:, k] for k in range(len(time), len(names))}
    marked = {k: cells == "MM" for k, cells in columns.items()}
    is_recent = any(rows.any() for rows in marked.values())
    nines = {k: _nines(names[k], cells, is_recent) for k, cells in columns.items()}
    blank(grid, marked, "of 'MM'", report)
    blank(grid, nines, "filled with nines", report)
    return grid


def _rows(
    text: str, separator: str, first_line: int, report: Report
) -> Iterator[tuple[int, list[str]]]:
    if separator == " ":
        rows: Iterator[tuple[int, list[str]]] = enumerate(map(str.split, lines_of(text)), 1)
    else:
        rows = records(text, separator)
    names: list[str] = []
    for line, cells in rows:
        if line < first_line or not any(cells):
            continue
        bare = " ".join(cells).lstrip("# ").split()
        if not names:
            names = bare
            yield line, names
        elif bare[:3] == ["yr", "mo", "dy"]:
            if line == first_line + 1:
                start = 5 if names[4:5] == ["mm"] else 4
                note_units(names[start:], bare[start:], report)
        elif bare[1:3] == ["MM", "DD"]:
            # Yearly files are often joined end to end.
            if bare[1:] != names[1:]:
                raise DataError(
                    f"Line {line} starts a buoy table with other columns than line {first_line}. "
                    "Read each year's file on its own."
                )
        elif _is_misshapen(cells, names):
            raise DataError(
                f"Line {line} has {len(cells)} values for the {len(names)} columns of this buoy "
                "file. Correct that line, or download the file again."
            )
        else:
            yield line, cells


def _is_misshapen(cells: list[str], names: list[str]) -> bool:
    if not cells[0].strip().isdigit():
        return False  # A note, which is left out later.
    # TIDE was added at the end during 2000, so that year's first rows lack it.
    least = len(names) - 1 if names[-1] == "TIDE" else len(names)
    return len(cells) < least or any(cells[len(names) :])


def _nines(name: str, cells: Texts, is_recent: bool) -> Mask:
    values = as_numbers(cells)
    if name in _LEAST_CODE:
        return np.isin(values, [code for code in _NINES if code >= _LEAST_CODE[name]])
    # In any other column of a yearly file, nines that fill the field exceed every reading.
    highest = np.max(values, initial=0, where=~np.isnan(values))
    if is_recent or highest not in _NINES:
        return np.zeros(len(values), dtype=bool)
    return np.asarray(values == highest)
