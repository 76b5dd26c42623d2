"""Series that stand one below another, each under a heading such as the name of its site."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from planklab.tables._common._cells import kind
from planklab.tables._common._grid import TEXT, Body, Mask
from planklab.tables._common._report import Report, count, short, some

_MOST = 500


def label_blocks(body: Body, kept: Mask, times: NDArray[Any], report: Report) -> Body:
    """Add a column of the headings, if the rows under them go over the same times again."""
    rows = body.rows[kept]
    breaks = np.flatnonzero(np.diff(rows) > 1) + 1
    if not 0 < len(breaks) <= _MOST or pd.Index(times[kept]).is_unique:
        return body
    starts = {0: _heading(body, max(int(rows[0]) - 4, 0), int(rows[0])) or "first"}
    for at in breaks.tolist():
        if heading := _heading(body, int(rows[at - 1]) + 1, int(rows[at])):
            starts[at] = heading
    block = np.searchsorted(list(starts), np.arange(len(rows)), side="right") - 1
    pairs = pd.DataFrame({"block": block, "time": times[kept]}).drop_duplicates()
    # A note in the middle of one series is not a heading.
    if 2 * pairs["time"].duplicated(keep=False).sum() <= len(pairs):
        return body
    labels = np.zeros((len(body.grid), 1), dtype=TEXT)
    labels[:, 0][rows] = np.array(list(starts.values()), dtype=TEXT)[block]
    name = "block"
    while name in body.columns:
        name += " (2)"
    report.note(
        f"The rows stand in {count(len(starts), 'block')}, under {some(starts.values())}. "
        f"Column {short(name)} says which."
    )
    grid = replace(
        body.grid, cells=np.hstack([labels, body.grid.cells]), widths=body.grid.widths + 1
    )
    columns = {name: 0} | {other: k + 1 for other, k in body.columns.items()}
    return Body(grid, columns, body.rows, [name, *body.header])


def _heading(body: Body, start: int, end: int) -> str | None:
    """The nearest row before ``end`` that is a few words on their own."""
    for index in reversed(range(max(start, end - 4), end)):
        cells = body.grid.row(index)
        filled = list(filter(None, cells))
        lone = len(filled) == 1 or (len(filled) == 2 and filled[0].endswith(":"))
        if lone and kind(filled[0]) == "text":
            return " ".join(filled).lstrip("# ")
    return None
