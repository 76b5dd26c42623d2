"""Cells of an xlsx sheet that look filled in a spreadsheet, but hold no value.

The workbook library gives them as empty, so they are looked for in the sheet's own XML.
"""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO
from xml.etree.ElementTree import Element, ParseError, XMLPullParser

from planklab._progress import checkpoint
from planklab.tables._common._report import count

_CHUNK = 2**21
_NOT_XLSX = (
    *(zipfile.BadZipFile, zlib.error, ParseError),
    *(LookupError, ValueError, EOFError, OSError, NotImplementedError),
)
_ERROR = re.compile(rb"""c\s(?=[^<>]{0,99}\bt=["']e["'])[^<>]{0,99}\br=["']([A-Z]{1,3}\d{1,7})""")
# A formula whose saved result is the empty text has the type "str", and is not lacking anything.
_UNCALCULATED = re.compile(
    rb"""c\s(?![^<>]{0,99}\bt=["']str["'])[^<>]{0,99}\br=["']([A-Z]{1,3}\d{1,7})[^<>]{0,99}>
    <[\w:]{0,9}f\b[^<>]{0,199}(?:/>|>[^<]{0,9999}+</[\w:]{0,9}f>)
    (?:<[\w:]{0,9}v\s?(?:/>|></[\w:]{0,9}v>))?</""",
    re.VERBOSE,
)


def valueless_notes(data: bytes, sheet: str) -> list[str]:
    """Sentences on the sheet's error cells and uncalculated formulas. Other formats give none."""
    errors, formulas = _Tally(), _Tally()
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, _open(archive, sheet) as part:
            for rows in _whole_rows(part):
                errors.add(_ERROR.findall(rows))
                formulas.add(_UNCALCULATED.findall(rows))
    except _NOT_XLSX:
        return []
    notes = []
    if errors.total:
        notes.append(f"A spreadsheet error, such as #DIV/0!, was read as empty in {errors}.")
    if formulas.total:
        notes.append(
            f"A formula with no saved result was read as empty in {formulas}. "
            "Open the workbook in a spreadsheet and save it again."
        )
    return notes


class _Tally:
    total, first = 0, ""

    def add(self, cells: list[bytes]) -> None:
        if cells and not self.total:
            self.first = cells[0].decode()
        self.total += len(cells)

    def __str__(self) -> str:
        if self.total == 1:
            return f"cell {self.first}"
        return f"{count(self.total, 'cell')}, from {self.first} on"


def _open(archive: zipfile.ZipFile, sheet: str) -> IO[bytes]:
    named = _find(archive, "xl/workbook.xml", "sheet", "name", sheet)
    link = {key.rpartition("}")[2]: value for key, value in named.items()}["id"]
    target = _find(archive, "xl/_rels/workbook.xml.rels", "Relationship", "Id", link)["Target"]
    return archive.open(target[1:] if target.startswith("/") else f"xl/{target}")


def _find(archive: zipfile.ZipFile, part: str, tag: str, key: str, value: str) -> dict[str, str]:
    """The attributes of the first such element near the start of a part."""
    parser: XMLPullParser = XMLPullParser(["start"])
    with archive.open(part) as file:
        parser.feed(file.read(_CHUNK))
    for *_, element in parser.read_events():
        if isinstance(element, Element) and element.tag.endswith(tag) and element.get(key) == value:
            return element.attrib
    raise KeyError(value)


def _whole_rows(part: IO[bytes]) -> Iterator[bytes]:
    rest = b""
    while chunk := part.read(_CHUNK):
        checkpoint()
        rows, _, rest = (rest[-_CHUNK:] + chunk).rpartition(b"row>")
        yield rows
