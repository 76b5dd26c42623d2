"""Finding the table in a grid: its header, and what lies above and beside it."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from planklab._errors import DataError
from planklab._progress import checkpoint
from planklab.tables._common._cells import Kind, kind
from planklab.tables._common._grid import Body, Grid, polled, spread
from planklab.tables._common._report import Report, count, short, some
from planklab.tables._common._words import (
    is_comment,
    is_prose,
    is_unit,
    names_date,
    names_time,
    time_part,
)

_SEARCHED = 1000
_VALUES = ("number", "date")


class _Shape:
    """Which columns hold values, judged from rows all through the grid."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self._kinds: dict[int, list[Kind]] = {}
        rows = [self.kinds(i) for i in spread(len(grid), 40).tolist() if not self.is_comment(i)]
        rows = [row for row in rows if any(cell in _VALUES for cell in row)]
        fills = [len(row) - row.count("empty") for row in rows]
        self.fill = float(np.median(fills)) if rows else 0
        votes = [Counter(column) for column in zip(*rows, strict=True)]
        self.values = [k for k, v in enumerate(votes) if v["number"] + v["date"] > v["text"]]
        dated = [k for k in self.values if 2 * votes[k]["date"] > len(rows)]
        self.anchor = next(iter(dated + self.values), None)
        sampled = [i for i in spread(len(grid), 40).tolist() if self.is_data(i)]
        self.width = int(grid.widths[sampled or slice(None)].max())

    def kinds(self, index: int) -> list[Kind]:
        if index not in self._kinds:
            self._kinds[index] = [kind(cell) for cell in self.grid.row(index)]
        return self._kinds[index]

    def is_comment(self, index: int) -> bool:
        return is_comment(self.grid.cells[index, 0])

    def filled(self, index: int) -> int:
        return sum(cell != "empty" for cell in self.kinds(index))

    def is_data(self, index: int) -> bool:
        kinds = self.kinds(index)
        if self.anchor is None or kinds[self.anchor] == "text" or self.is_comment(index):
            return False
        found = Counter(kinds[k] for k in self.values)
        values = found["number"] + found["date"]
        return values > 0 and (values > found["text"] or kinds[self.anchor] in _VALUES)

    def naming(self, index: int) -> float:
        """How well a row would do as the header."""
        cells, kinds = self.grid.row(index), self.kinds(index)
        named = sum(found not in ("empty", "missing") for found in kinds)
        if cells[0].endswith(":") and any(found in _VALUES for found in kinds):
            return 0  # A detail of the export, such as "Latitude:".
        names = [cell for cell in cells if not is_prose(cell)]
        timed = any(names_date(cell) or time_part(cell) or names_time(cell) for cell in names)
        # Prose that was split at its commas can be wider than the table.
        return min(named, self.width) + 1.5 * (timed and named > 1) - 0.25 * self.is_comment(index)


def find_table(grid: Grid, report: Report) -> Body:
    """The rows under the header, with a name for each column."""
    shape = _Shape(grid)
    given = report.option("header")
    header = _header_row(shape) if given is None else row_at(grid, given)
    offer_headers(grid, header, report)
    start = 0 if header is None else header + 1
    if header is None:
        start = next((i for i in range(min(len(grid), _SEARCHED)) if shape.is_data(i)), 0)
        report.note("The table has no column names, so its columns are numbered.")
    if above := start if header is None else header:
        first = " ".join(filter(None, grid.row(0)))
        report.note(f"Left out {count(above, grid.place)} above the table, from {short(first)}.")
    names = [""] * grid.cells.shape[1] if header is None else _names(shape, header, report)
    if header is not None:
        start = _after_units(shape, start, names, report)
    if start >= len(grid):
        raise DataError(f"The file has no rows of data under {some(filter(None, names))}.")
    rows = np.arange(start, len(grid))
    if header is not None and grid.separator:
        names = _match_widths(shape, header, rows, names, report)
    return Body(grid, _columns(grid, start, names, report), rows, names)


def under_first_row(grid: Grid, report: Report) -> Body:
    """The table of a grid whose first row is known to be the names."""
    names = [" ".join(cell.split()) for cell in grid.row(0)]
    if len(grid) < 2:
        raise DataError(f"The file has no rows of data under {some(filter(None, names))}.")
    return Body(grid, _columns(grid, 1, names, report), np.arange(1, len(grid)), names)


def row_at(grid: Grid, line: int) -> int | None:
    """The row that ``header=line`` means."""
    if line == 0:
        return None
    if line not in grid.lines:
        raise DataError(f"The header cannot be {grid.place} {line}, which is empty or not there.")
    return int(np.argmax(grid.lines == line))


def offer_headers(grid: Grid, header: int | None, report: Report) -> None:
    near = range(max((header or 0) - 4, 0), min((header or 0) + 5, len(grid)))
    offered = {
        f"{grid.place} {grid.lines[i]}: {', '.join(filter(None, grid.row(i)))[:40]}": int(
            grid.lines[i]
        )
        for i in near
    }
    report.guess("header", 0 if header is None else int(grid.lines[header]), offered | {"none": 0})


def _header_row(shape: _Shape) -> int | None:
    """The fullest row of words before the data gets going."""
    rows = range(min(len(shape.grid), _SEARCHED))
    if shape.anchor is None:
        return max(rows[:20], key=shape.filled)
    best, merit, run = None, 0.0, 0
    for index in rows:
        checkpoint()
        if shape.is_data(index):
            run += shape.filled(index) >= 0.6 * shape.fill
            if run >= (2 if merit >= shape.fill else 12):
                break
            continue
        found = shape.naming(index)
        # Two equal rows are a title and the header, or the header and its units.
        cells = list(filter(None, shape.grid.row(index)))
        units = 2 * sum(map(is_unit, cells)) >= len(cells)
        parted = best is not None and shape.grid.lines[index] - shape.grid.lines[best] > 2
        if found > merit or (found == merit and not run and (parted or not units)):
            follows = any(map(shape.is_data, rows[index + 1 : index + 7]))
            if follows and not (run > 2 and found < shape.fill):
                best, merit, run = index, found, 0
    if best is not None and (shape.filled(best) > 1 or shape.fill <= 2):
        return best
    # Depths or sizes can name the columns, with nothing above the times.
    top = next((index for index in rows[:-1] if shape.is_data(index)), None)
    if top is not None and shape.kinds(top)[0] == "empty" and shape.anchor == 0:
        return top
    return None


def _names(shape: _Shape, header: int, report: Report) -> list[str]:
    grid = shape.grid
    names = [" ".join(cell.split()) for cell in grid.row(header)]
    if shape.is_comment(header):
        names[0] = names[0].lstrip("#/% ") or names[0]
    if header == 0 or grid.lines[header] - grid.lines[header - 1] > 1:
        return names
    above, repeats = [" ".join(cell.split()) for cell in grid.row(header - 1)], Counter(names)
    if sum(map(bool, above)) < 2 or shape.is_comment(header - 1):
        return names
    above[shape.width :] = [""] * len(above[shape.width :])
    group, joined = "", []
    for name, over in zip(names, above, strict=True):
        group = over or group
        joined.append(f"{group} {name}".strip() if name and repeats[name] > 1 else name or over)
    if joined != names:
        report.note("Names that were missing or repeated were completed from the row above them.")
    return joined


def _after_units(shape: _Shape, start: int, names: list[str], report: Report) -> int:
    """Skip units and rules under the header. They complete names that are missing or repeated."""
    grid, end = shape.grid, start
    while end < min(start + 5, len(grid)) and not any(
        found == "date" or (found == "number" and k == shape.anchor)
        for k, found in enumerate(shape.kinds(end))
    ):
        kinds = Counter(shape.kinds(end)[k] for k in shape.values)
        if kinds["number"] > kinds["text"]:
            break
        end += 1
    if end == start or end == len(grid) or not shape.is_data(end):
        return start
    repeats, under, group = Counter(names), grid.row(start), ""
    if any(cell and not name for name, cell in zip(names, under, strict=True)):
        for k, cell in enumerate(under):
            group = names[k] or group
            spans = not names[k] or (k + 1 < len(names) and not names[k + 1] and under[k + 1])
            if spans and re.search(r"\w", cell):
                names[k] = f"{group} {cell}".strip()
    else:
        names[:] = [
            f"{name} ({cell})" if cell and repeats[name] > 1 else name
            for name, cell in zip(names, under, strict=True)
        ]
    report.note(
        f"Left out {count(end - start, grid.place)} of units or notes under the column names, "
        f"from {short(' '.join(filter(None, under)))}."
    )
    return end


def _match_widths(
    shape: _Shape, header: int, rows: np.ndarray, names: list[str], report: Report
) -> list[str]:
    """Deal with rows longer than the header, whose cells may be under the wrong names."""
    grid = shape.grid
    width = int(grid.widths[header])
    if np.median(grid.widths[rows]) > width:
        # A separator at the end of every line does not make room for another name.
        width = max((k + 1 for k, name in enumerate(names[:width]) if name), default=width)
    if width >= len(names):
        return names
    longer = rows[(grid.cells[rows[0] :, width:] != "").any(axis=1)]
    if width + 1 == len(names) and len(longer) > 0.9 * len(rows):
        labels = grid.cells[:, 0][longer].tolist()
        timed = names_date(names[0]) or time_part(names[0]) == "year"
        own_time = shape.kinds(longer[0])[0] == "date" or re.fullmatch(r"\d{4}", labels[0])
        if len(set(labels)) == len(labels) and not (timed and own_time):
            report.note("Each row starts with a label that has no column name, as R writes them.")
            return ["", *names[:-1]]
    last_is_text = width - 1 not in shape.values
    for row in polled(longer.tolist()):
        cells = grid.row(row)
        if kind(cells[shape.anchor or 0]) not in _VALUES and not any(
            kind(cell) == "date" for cell in cells
        ):
            continue
        if last_is_text and kind(cells[width - 1]) == "text":
            grid.cells[row, width - 1] = f"{grid.separator} ".join(filter(None, cells[width - 1 :]))
            grid.cells[row, width:] = ""
        elif last_is_text or any(kind(cell) in (*_VALUES, "missing") for cell in cells[width:]):
            raise DataError(
                f"Line {grid.lines[row]} has {grid.widths[row]} cells, but the header has "
                f"{width}. Put cells that contain {grid.separator!r} in quotes, or name every "
                "column."
            )
    return names


def _columns(grid: Grid, start: int, names: list[str], report: Report) -> dict[str, int]:
    columns: dict[str, int] = {}
    repeats: Counter[str] = Counter()
    taken, renamed = set(names), []
    for index, name in enumerate(names):
        if not name and not (grid.cells[start:, index] != "").any():
            continue
        unique = base = name or f"column {index + 1}"
        while unique in columns or (unique != name and unique in taken):
            repeats[base] += 1
            unique = f"{base} ({repeats[base] + 1})"
        if name and unique != name:
            renamed.append(unique)
        columns[unique] = index
    if renamed:
        report.note(f"Repeated column names were numbered: {some(renamed)}.")
    return columns


def without_row_numbers(body: Body, report: Report) -> Body:
    """Drop a first column that has no name and only numbers the rows."""
    name, index = next(iter(body.columns.items()))
    if body.header[index] not in ("", "Unnamed: 0") or not any(body.header):
        return body
    cells = body[name]
    if not np.strings.isdecimal(cells).all() or len(set(cells.tolist())) < len(cells):
        return body
    report.note("Left out the first column, which only numbers the rows.")
    return replace(body, columns={k: v for k, v in body.columns.items() if k != name})
