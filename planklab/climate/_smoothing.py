"""Moving averages over regular time steps."""

from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from planklab import DataError, ModelError
from planklab.inference.toolkit import matrix, ordered, regular_step, require_integer

Table = TypeVar("Table", pd.DataFrame, pd.Series)


def moving_average(
    table: Table, half_width: int = 12, centred: bool = True, *, max_missing: int = 0
) -> Table:
    """The mean of ``2 * half_width + 1`` time steps, for every column.

    A centred window reaches ``half_width`` steps into the future, so a forecast made from it has
    seen part of its answer. A trailing window (``centred=False``) ends at its own row.

    The result has the table's rows, in time order. It is empty where the window passes either end
    of the table, or holds more than ``max_missing`` empty cells and absent rows.

    Examples
    --------
    >>> moving_average(pd.Series([1, 2, 6, 4]), half_width=1).tolist()
    [nan, 3.0, 4.0, nan]
    """
    if isinstance(table, pd.Series):
        frame = table.to_frame("values" if table.name is None else table.name)
        smooth = moving_average(frame, half_width, centred, max_missing=max_missing)
        return smooth.iloc[:, 0].rename(table.name)
    width = 2 * require_integer("half_width", half_width, least=0) + 1
    if require_integer("max_missing", max_missing, least=0) >= width:
        raise ModelError(f"max_missing must be less than the window's {width} steps.")
    data = ordered(table)
    positions = regular_step(data.index).positions(data.index)
    span = int(positions[-1]) + 1
    if span < width:
        raise DataError(
            f"The window has {width} steps and the table spans only {span}. Lower half_width."
        )
    grid = np.full((data.shape[1], span), np.nan)
    grid[:, positions] = matrix(data, data.columns).T
    # Each window is summed afresh. A running sum would leave rounding error in a run of zeros.
    total = sliding_window_view(np.nan_to_num(grid), width, axis=1).sum(axis=2)
    count = sliding_window_view(~np.isnan(grid), width, axis=1).sum(axis=2)
    first = half_width if centred else width - 1
    grid[:] = np.nan
    grid[:, first : first + total.shape[1]] = total / np.where(
        count >= width - max_missing, count, np.nan
    )
    return pd.DataFrame(grid[:, positions].T, index=data.index, columns=data.columns)
