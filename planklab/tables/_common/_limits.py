"""How large a file may be, and getting its bytes."""

import os
import stat
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from planklab._errors import DataError

Source = str | os.PathLike[str] | IO[bytes] | bytes | bytearray | memoryview

_MB = 2**20


@dataclass(frozen=True)
class Limits:
    """The largest file that is read. ``LIMITS`` holds the limits in force.

    Attributes
    ----------
    file_bytes, unpacked_bytes : int
        The size of the file, and of a workbook or a compressed file once it is unpacked.
    rows, columns, cells : int
        The size of its table.

    Examples
    --------
    >>> LIMITS.file_bytes // 2**20, LIMITS.rows
    (50, 2000000)
    """

    file_bytes: int = 50 * _MB
    unpacked_bytes: int = 400 * _MB
    rows: int = 2_000_000
    columns: int = 5_000
    cells: int = 20_000_000


LIMITS = Limits()


def megabytes(size: int) -> str:
    return f"{size / _MB:,.1f}".removesuffix(".0") + " MB"


def check_shape(rows: int, columns: int, what: str = "The table") -> None:
    """Refuse a table past the limits, before it is built."""
    for found, most, unit in (
        (rows, LIMITS.rows, "rows"),
        (columns, LIMITS.columns, "columns"),
        (rows * columns, LIMITS.cells, "cells"),
    ):
        if found > most:
            raise DataError(
                f"{what} has more than {most:,} {unit}, which is the limit. "
                "Keep only the rows and columns that you need."
            )


def content(source: Source) -> bytes:
    """The bytes of a path or an open file. Never more than the limit is read."""
    if isinstance(source, str | os.PathLike):
        data = _from_path(Path(source))
    elif isinstance(source, bytes | bytearray | memoryview):
        _check_size(memoryview(source).nbytes)
        data = bytes(source)
    elif hasattr(source, "read"):
        data = _from_file(source)
    else:
        raise DataError(f"Pass a path, an open binary file or bytes, not {type(source).__name__}.")
    if not data:
        raise DataError("The file is empty. Save or export it again.")
    return data


def _check_size(size: int) -> None:
    if size > LIMITS.file_bytes:
        raise DataError(
            f"The file is larger than the limit of {megabytes(LIMITS.file_bytes)}. "
            "Keep only the rows and columns that you need."
        )


def _from_path(path: Path) -> bytes:
    try:
        path = path.expanduser()
        status = path.stat()
        if stat.S_ISREG(status.st_mode):
            _check_size(status.st_size)
        with path.open("rb") as file:
            return _from_file(file)
    except DataError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"Cannot open {str(path)[:200]!r}: {reason}.") from None


def _from_file(file: IO[bytes]) -> bytes:
    parts, size = [], 0
    try:
        start = file.tell() if getattr(file, "seekable", bool)() else None
        while part := file.read(_MB):
            if isinstance(part, str):
                raise DataError("The file is open as text. Open it with mode 'rb'.")
            size += len(part)
            _check_size(size)
            parts.append(part)
        # Left where it was, the same file can be read again with another option.
        if start is not None:
            file.seek(start)
    except DataError:
        raise
    except (OSError, ValueError) as error:
        raise DataError(f"Cannot read the file ({error}). Open it with mode 'rb'.") from None
    return b"".join(parts)
