"""From a workbook (xlsx, xlsb, xls or ods) to a grid."""

import csv
import io
import json
import math
import re
import subprocess
import sys
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

from planklab._errors import DataError
from planklab._progress import checkpoint
from planklab.tables._common._grid import Grid, gather
from planklab.tables._common._limits import LIMITS, check_shape, megabytes
from planklab.tables._common._report import Report, count, short, some
from planklab.tables._formats._delimited import lines_of, split_text
from planklab.tables._formats._encoding import tidy
from planklab.tables._formats._valueless import valueless_notes

_ZIP, _COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_READER = Path(__file__).with_name("_sheet_reader.py")
_SECONDS = 120
_DAMAGED = "The workbook is damaged or incomplete. Open it in a spreadsheet and save it again."


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _COMPOUND))


def split_workbook(data: bytes, report: Report) -> Grid:
    """The cells of one sheet, as text."""
    if data.startswith(_ZIP):
        _check_archive(data)
    wanted = report.option("sheet")
    about, text = _convert(data, wanted)
    sheets = about["sheets"]
    if "sheet" not in about:
        raise DataError(f"There is no sheet {wanted!r}. The workbook has {some(sheets, 12)}.")
    name = about["sheet"]
    rows, columns = about["shape"]
    check_shape(rows, columns, f"Sheet {short(name)}, with cells over {rows:,} × {columns:,},")
    if len(sheets) > 1:
        report.guess("sheet", name, {sheet: sheet for sheet in sheets})
        others = [sheet for sheet in sheets if sheet != name]
        report.note(f"Sheet {short(name)} was read, and not {some(others)}.")
    lacking = valueless_notes(data, name)
    if not re.search(r'[^,"\s]', text):
        why = " ".join(lacking) or f"The workbook has {some(sheets, 12)}."
        raise DataError(f"Sheet {short(name)} is empty. {why}")
    for note in lacking:
        report.note(note)
    if about["merged"]:
        report.note(f"Merged cells were repeated downwards, into {count(about['merged'], 'cell')}.")
    try:
        records = csv.reader(line + "\n" for line in lines_of(text))
        grid = gather(enumerate(records, about["top"] + 1), "", "row")
    except csv.Error:
        raise DataError(f"Sheet {short(name)} has a cell of over 100,000 characters.") from None
    if grid.cells.shape[1] == 1 and any(mark in grid.cells[-1, 0] for mark in ",;\t"):
        report.note("The sheet holds lines of separated text in one column, which were split.")
        return split_text("\n".join(grid.cells[:, 0].tolist()), report)
    return grid


def _check_archive(data: bytes) -> None:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError, OSError, OverflowError):
        raise DataError(_DAMAGED) from None
    size = sum(member.file_size for member in members)
    if size > LIMITS.unpacked_bytes:
        raise DataError(
            f"The workbook unpacks to {megabytes(size)}, and the limit is "
            f"{megabytes(LIMITS.unpacked_bytes)}. Save the sheet that you need as CSV."
        )
    names = [member.filename.lower() for member in members]
    if not any("workbook." in name or name == "content.xml" for name in names):
        raise DataError(
            "The file is a document, not an xlsx or ods workbook. Copy its table to a spreadsheet."
        )


def _convert(data: bytes, sheet: str | int | None) -> tuple[dict[str, Any], str]:
    request = {
        "sheet": sheet,
        "most": [LIMITS.rows, LIMITS.columns, LIMITS.cells],
        "characters": 2 * LIMITS.file_bytes,
        "seconds": math.ceil(_SECONDS),
    }
    command, pipe = [sys.executable, "-P", str(_READER)], subprocess.PIPE
    deadline = time.monotonic() + _SECONDS
    with (
        subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe) as child,
        ThreadPoolExecutor(1) as pool,
    ):
        try:
            answer = pool.submit(child.communicate, json.dumps(request).encode() + b"\n" + data)
            while not wait([answer], timeout=0.05).done:
                checkpoint()
                if time.monotonic() > deadline:
                    raise DataError(
                        f"The workbook was not read within {_SECONDS} s. "
                        "Save the sheet that you need as CSV."
                    )
        finally:
            child.kill()
    out, errors = answer.result()
    if child.returncode:
        raise _failure(errors.decode(errors="replace"), child.returncode)
    about, _, text = out.decode().partition("\n")
    return json.loads(about), tidy(text)


def _failure(message: str, status: int) -> Exception:
    if "ModuleNotFoundError" in message:
        return ImportError("Reading a workbook needs the package python-calamine.")
    if "PasswordError" in message:
        return DataError("The workbook has a password. Save a copy without one.")
    if "TooMuchText" in message:
        return DataError(
            f"The sheet holds more than {megabytes(2 * LIMITS.file_bytes)} of text, which is the "
            "limit. Keep only the rows and columns that you need."
        )
    if re.search("memory|limit exceeded", message, re.IGNORECASE) or status < 0:
        return DataError(
            "The workbook is too large to open, or damaged. One stray cell far below or to the "
            "right of a table can cause this. Save the sheet that you need as CSV."
        )
    return DataError(_DAMAGED)
