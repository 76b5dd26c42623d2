"""Reading a file as people really save it.

The steps are bytes, a grid of text, the table within it, each row's time, and each column's
values. Every step records its guesses and changes in one ``Report``.
"""

from collections.abc import Sequence
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from planklab._errors import DataError
from planklab.tables._columns import when
from planklab.tables._common._grid import Body, Grid
from planklab.tables._common._limits import Source, content
from planklab.tables._common._report import LABELS, Reading, Report, count, some
from planklab.tables._dating._dates import SPELLINGS
from planklab.tables._dating._day_numbers import CODINGS
from planklab.tables._formats._delimited import split_text
from planklab.tables._formats._encoding import decode
from planklab.tables._formats._workbook import is_workbook, split_workbook
from planklab.tables._preparing._widen import offer_widening
from planklab.tables._reading._layout import LAYOUTS, arrange
from planklab.tables._reading._numbers import DECIMALS
from planklab.tables._reading._rows import UNDATED, find_column, index_rows
from planklab.tables._reading._values import BELOW, BRACKETS, read_columns
from planklab.tables._time import elapsed

_CHOICES = {
    "layout": [*LAYOUTS.values()],
    "dates": [*SPELLINGS, *CODINGS.values()],
    "undated": [*UNDATED.values()],
    "decimal": [*DECIMALS.values()],
    "below_detection": [*BELOW.values()],
    "brackets": [*BRACKETS.values()],
    "absent": ["missing", "zero"],
}


def read_table(
    source: Source,
    *,
    time: str | Sequence[str] | Literal[False] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    header: int | None = None,
    last_line: int | None = None,
    layout: str | None = None,
    dates: str | None = None,
    first_year: int | None = None,
    undated: str | None = None,
    decimal: str | None = None,
    missing: Sequence[float | str] | None = None,
    below_detection: str | None = None,
    brackets: str | None = None,
    text: Sequence[str] | None = None,
    numeric: Sequence[str] | None = None,
    names_from: str | None = None,
    values_from: str | None = None,
    absent: str | None = None,
) -> pd.DataFrame:
    """Read CSV, TSV, aligned text, xlsx, xls or ods into a table indexed by time, in time order.

    ``source`` is a path, an open binary file or bytes. Whatever is left as ``None`` is worked
    out from the content, and ``inspect_table`` tells how. A file that could mean two things
    raises ``AmbiguityError``, and one that cannot be read raises ``DataError``.

    time
        The time column, or several such as ``["year", "month"]``. ``False`` numbers the rows.
    sheet
        A sheet's name, or its position from 0.
    encoding, separator, decimal
        Such as ``"cp1252"``, ``";"`` (``" "`` for aligned text) and ``","``.
    header, last_line
        The line of the column names (0 for none) and the last line to read, counted from 1.
    layout
        ``"rows"``, ``"months"`` (a column a month) or ``"columns"`` (a column for each time).
    dates
        ``"day-first"``, ``"month-first"`` or ``"year-first"``. For numbers, ``"serial"``,
        ``"serial-1904"``, ``"digits"``, ``"unix"``, ``"matlab"``, ``"julian"`` or ``"numbers"``.
        For dates that a spreadsheet half converted, ``"swapped"`` or ``"as-stored"``.
    first_year
        The earliest year that two digits can mean.
    undated
        ``"drop"`` rows with no time, or ``"fill"`` it from the row above.
    missing
        Numbers that mean missing, in place of those guessed, and any further words that do.
    below_detection
        What "<0.5" becomes: ``"half"`` the limit, ``"zero"``, ``"limit"`` or ``"missing"``.
    brackets
        What "(12)" means: ``"negative"``, ``"positive"`` or ``"missing"``.
    text, numeric
        Columns to keep as text, and columns to read as numbers whatever else is in them.
    names_from, values_from, absent
        Spread a long table to a column for each name, as ``widen`` does.
    """
    options = {name: value for name, value in locals().items() if name != "source"}
    return inspect_table(source, **options).table


def inspect_table(source: Source, **options: Any) -> Reading:
    """Read a file as ``read_table`` does, with the same options, and tell how it was read."""
    report = Report(_checked(options))
    body, index = index_rows(arrange(_grid(content(source), report), report), report)
    _note_short_rows(body, report)
    text, numeric = (
        [find_column(body, name) for name in report.option(keyword, [])]
        for keyword in ("text", "numeric")
    )
    table = pd.DataFrame(read_columns(body, text, numeric, report), index=index, copy=False)
    table = _in_order(table, report)
    if report.guesses["layout"].value == "months":
        table = _without_empty_ends(table, report)
    table = offer_widening(table, report)
    _note_far_times(table.index, report)
    if empty := [name for name in table.columns if table[name].isna().all()]:
        report.note(f"There are no values in {some(empty)}.")
    if repeats := int(table.index.duplicated().sum()):
        report.note(f"The time of an earlier row comes again in {count(repeats, 'row')}, all kept.")
    guesses = tuple(report.guesses[keyword] for keyword in LABELS if keyword in report.guesses)
    return Reading(table, tuple(report.notes), guesses)


def _grid(data: bytes, report: Report) -> Grid:
    if is_workbook(data):
        grid = split_workbook(data, report)
    else:
        grid = split_text(decode(data, report), report)
    if last := report.option("last_line"):
        if last < grid.lines[0]:
            raise DataError(f"There is nothing in the file up to {grid.place} {last}.")
        ends = {f"{grid.place} {last}": last, "the end of the file": None}
        report.guess("last_line", last, ends)
        grid = grid.rows(slice(int(np.searchsorted(grid.lines, last, side="right"))))
    return grid


def _note_short_rows(body: Body, report: Report) -> None:
    named = [k for k in body.columns.values() if body.header[k]]
    short = body.grid.widths[body.rows] <= max(named, default=0)
    if short.any():
        report.note(
            f"The last cells are lacking in {count(int(short.sum()), 'row')}, from "
            f"{body.where(int(short.argmax()))}, and were read as missing."
        )


def _in_order(table: pd.DataFrame, report: Report) -> pd.DataFrame:
    if table.index.is_monotonic_increasing:
        return table
    if table.index.is_monotonic_decreasing:
        report.note("The rows ran from newest to oldest, and were reversed.")
        return table.iloc[::-1]
    report.note("The rows were put in time order.")
    return table.sort_index(kind="stable")


def _without_empty_ends(table: pd.DataFrame, report: Report) -> pd.DataFrame:
    """The months that only pad out the first and the last year."""
    known = table.index[table.iloc[:, -1].notna()]
    if not len(known):
        return table
    inside = (table.index >= known[0]) & (table.index <= known[-1])
    if not inside.all():
        report.note(f"Left out {count(int((~inside).sum()), 'empty row')} at the start and end.")
    return table[inside]


def _note_far_times(index: pd.Index, report: Report) -> None:
    times = index.unique()
    if len(times) < 6:
        return
    at = elapsed(times) / 4  # So that no difference overflows.
    for end, gap in ((0, at[1] - at[0]), (-1, at[-1] - at[-2])):
        if gap > at[-2] - at[1]:
            report.note(f"One time is far from all the others. Check {when(times[end])}.")


def _checked(options: dict[str, Any]) -> dict[str, Any]:
    if unknown := [keyword for keyword in options if keyword not in LABELS]:
        raise TypeError(f"There is no option {some(unknown)}. The options are {some(LABELS, 20)}.")
    given = {keyword: value for keyword, value in options.items() if value is not None}
    for keyword in ("missing", "text", "numeric"):
        if isinstance(given.get(keyword), str | Real):
            given[keyword] = [given[keyword]]
    for keyword, value in given.items():
        if wanted := _fault(keyword, value):
            raise DataError(f"{keyword}= must be {wanted}, not {value!r}.")
    return given


def _fault(keyword: str, value: Any) -> str | None:
    """What an option should have been, if it is not."""
    whole = isinstance(value, int) and not isinstance(value, bool)
    word = isinstance(value, str)
    listed = isinstance(value, list | tuple)
    names = listed and all(isinstance(item, str) for item in value)
    match keyword:
        case "time":
            fine, wanted = word or names or value is False, "a column's name, a list or False"
        case "sheet":
            fine, wanted = word or whole, "a sheet's name or position"
        case "separator":
            fine, wanted = word and len(value) == 1 and value not in '"\r\n\0', "one character"
        case "header" | "last_line":
            fine, wanted = whole and 0 <= value < 2**31, "the number of a line"
        case "first_year":
            fine, wanted = whole and 1000 <= value <= 2900, "a year of four digits"
        case "missing":
            fine = listed and all(isinstance(item, str | Real) for item in value)
            wanted = "a list of numbers or words"
        case "text" | "numeric":
            fine, wanted = names, "a list of column names"
        case _ if keyword in _CHOICES:
            fine, wanted = value in _CHOICES[keyword], f"one of {some(_CHOICES[keyword], 12)}"
        case _:
            fine, wanted = word, "a name"
    return None if fine else wanted
