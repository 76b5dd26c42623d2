"""A file's cells as text, before anything is known about them."""

from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from planklab._errors import DataError
from planklab._progress import checkpoint
from planklab._types import Ints
from planklab.tables._common._limits import check_shape

T = TypeVar("T")
Texts = NDArray[Any]
Mask = NDArray[np.bool_]

# A quarter of the memory of Python strings, which is what lets a 50 MB file fit on a small server.
# Pick from a column as `cells[:, k][rows]`: NumPy 2.2 garbles long text in `cells[rows, k]`.
TEXT = np.dtypes.StringDType()
_CHUNK = 50_000


@dataclass(frozen=True, eq=False)
class Grid:
    """Rows that are not empty, with the ``lines`` that they came from and their ``widths``.

    ``separator`` is empty for a workbook. ``place`` is what a person calls an entry of ``lines``.
    """

    cells: Texts
    lines: Ints
    widths: Ints
    separator: str
    place: str = "line"

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, index: int) -> list[str]:
        return list(self.cells[index].tolist())

    def rows(self, part: slice) -> "Grid":
        return replace(
            self, cells=self.cells[part], lines=self.lines[part], widths=self.widths[part]
        )


@dataclass(frozen=True, eq=False)
class Body:
    """The ``rows`` of a grid that are under its header, and its ``columns`` by name."""

    grid: Grid
    columns: dict[str, int]
    rows: Ints
    header: list[str]

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, name: str) -> Texts:
        return self.grid.cells[:, self.columns[name]][self.rows]

    def sample(self, name: str, most: int = 60) -> list[str]:
        """Some of a column's cells that are not empty, from top to bottom."""
        cells = self.grid.cells[:, self.columns[name]][self.rows[spread(len(self), 20 * most)]]
        cells = cells[cells != ""]
        return list(cells[spread(len(cells), most)].tolist())

    def row(self, index: int) -> list[str]:
        cells = self.grid.row(self.rows[index])
        return [cells[column] for column in self.columns.values()]

    def line(self, index: int) -> int:
        return int(self.grid.lines[self.rows[index]])

    def where(self, index: int) -> str:
        return f"{self.grid.place} {self.line(index)}"

    def keep(self, rows: Mask) -> "Body":
        return replace(self, rows=self.rows[rows])


def spread(length: int, most: int) -> Ints:
    """Up to ``most`` positions, evenly from first to last."""
    return np.linspace(0, length - 1, min(length, most)).round().astype(np.int64)


def polled(items: Iterable[T]) -> Iterator[T]:
    """A long loop that the user can cancel."""
    for done, item in enumerate(items):
        if not done % 1000:
            checkpoint()
        yield item


def distinct(cells: Texts) -> tuple[list[str], Ints]:
    """A column's different texts in order of appearance, and which of them each cell is."""
    seen: dict[str, int] = {}
    codes = [seen.setdefault(cell, len(seen)) for cell in cells.tolist()]
    return list(seen), np.array(codes, dtype=np.int64)


def gather(records: Iterable[tuple[int, list[str]]], separator: str, place: str = "line") -> Grid:
    """Build a grid from numbered rows, stopping as soon as it passes a limit."""
    chunks: list[Texts] = []
    pending: list[list[str]] = []
    lines, widths, width, waiting = array("q"), array("q"), 0, 0
    for line, fields in polled(records):
        row = list(map(str.strip, fields))
        while row and not row[-1]:
            row.pop()
        if not row:
            continue
        lines.append(line)
        widths.append(len(fields))
        pending.append(row)
        width = max(width, len(row))
        waiting += width
        if waiting > _CHUNK or len(row) > _CHUNK // 10:
            check_shape(len(lines), width)
            checkpoint()
            chunks.append(_block(pending))
            pending, waiting = [], 0
    if not lines:
        raise DataError("The file has no cells with anything in them. Save or export it again.")
    check_shape(len(lines), width)
    if pending:
        chunks.append(_block(pending))
    cells, end = np.zeros((len(lines), width), dtype=TEXT), len(lines)
    while chunks:
        chunk = chunks.pop()
        cells[end - len(chunk) : end, : chunk.shape[1]] = chunk
        end -= len(chunk)
    return Grid(cells, np.array(lines), np.array(widths), separator, place)


def _block(rows: list[list[str]]) -> Texts:
    width = max(map(len, rows))
    return np.array([row + [""] * (width - len(row)) for row in rows], dtype=TEXT)
