import io
import os
import subprocess
import sys

import pandas as pd
import pytest

from planklab import DataError, read_table
from planklab.tables import LIMITS, aggregate
from planklab.tables._common import _limits


class Endless(io.RawIOBase):
    given = 0

    def read(self, size):
        self.given += size
        return b"1" * size


def test_a_stream_is_read_no_further_than_the_limit():
    assert LIMITS.file_bytes >= 50_000_000
    with pytest.raises(DataError, match="larger than the limit of 50 MB"):
        read_table(stream := Endless())
    assert stream.given <= LIMITS.file_bytes + 2**20


def test_large_files_and_bytes_are_refused(tmp_path):
    with (path := tmp_path / "large.csv").open("wb") as file:
        file.truncate(LIMITS.file_bytes + 1)
    for source in (path, bytes(LIMITS.file_bytes + 1)):
        with pytest.raises(DataError, match="larger than the limit"):
            read_table(source)


@pytest.mark.parametrize("separator", [",", " "])
@pytest.mark.parametrize(
    ("rows", "columns", "message"),
    [(51, 2, "50 rows"), (3, 11, "10 columns"), (26, 8, "200 cells")],
)
def test_the_limits_on_shape_are_exact(monkeypatch, separator, rows, columns, message):
    def file(rows, columns):
        lines = [[f"v{k}" for k in range(columns)], *[["1"] * columns] * (rows - 1)]
        return "\n".join(map(separator.join, lines)).encode()

    monkeypatch.setattr(_limits, "LIMITS", _limits.Limits(rows=50, columns=10, cells=200))
    with pytest.raises(DataError, match=f"more than {message}"):
        read_table(file(rows, columns))
    rows, columns = (rows, columns - 1) if "columns" in message else (rows - 1, columns)
    assert read_table(file(rows, columns)).shape == (rows - 1, columns)


def test_preparing_cannot_grow_a_table_past_the_limits():
    data = pd.DataFrame({"n": [1, 2]}, index=[0, 1e9])
    with pytest.raises(DataError, match="At this step, the table has more than"):
        aggregate(data, 1)


@pytest.mark.skipif(os.name != "posix", reason="needs resource limits")
def test_nothing_is_written_to_disk():
    """No file may grow in this process, or in the workbook reader that it starts."""
    program = (
        "import resource, sys; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))\n"
        "from planklab import read_table\n"
        "print(read_table(sys.stdin.buffer).n.sum(), read_table(b'year,n\\n2001,3').n.sum())"
    )
    pd.DataFrame({"year": [2001, 2002], "n": [4, 5]}).to_excel(file := io.BytesIO(), index=False)
    done = subprocess.run(
        [sys.executable, "-B", "-c", program], input=file.getvalue(), capture_output=True
    )
    assert done.stdout.split() == [b"9", b"3"], done.stderr
