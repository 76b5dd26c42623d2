"""Turning monitoring records into the phytoplankton model's columns."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
import pandas as pd

from planklab import DataError, ModelError
from planklab.inference.toolkit import Floats, elapsed, numbers, ordered, require_finite

Amount = TypeVar("Amount", float, Floats, pd.Series, pd.DataFrame)

# Redfield's 16 moles of nitrogen to 106 of carbon, by weight.
_NITROGEN_PER_CARBON = (16 * 14.007) / (106 * 12.011)


def chlorophyll_to_nitrogen(chlorophyll: Amount, carbon_per_chlorophyll: float = 50) -> Amount:
    """The nitrogen in phytoplankton, in the same units of mass as the chlorophyll a.

    Carbon is ``carbon_per_chlorophyll`` times the chlorophyll by weight, and C:N is Redfield's
    106:16 by moles. By default 1 µg of chlorophyll stands for 8.80 µg of nitrogen.

    Examples
    --------
    >>> round(chlorophyll_to_nitrogen(10.0), 1)
    88.0
    """
    ratio = require_finite("carbon_per_chlorophyll", carbon_per_chlorophyll)
    if ratio <= 0:
        raise ModelError(f"carbon_per_chlorophyll must be above zero, not {ratio:g}.")
    try:
        return chlorophyll * (ratio * _NITROGEN_PER_CARBON)
    except TypeError:
        raise DataError("Chlorophyll must be a number, or an array or column of them.") from None


def interpolate_inputs(
    data: pd.DataFrame, inputs: Sequence[str] | str, *, daily: bool = False
) -> pd.DataFrame:
    """A copy in time order, with the gaps in ``inputs`` filled by straight lines through time.

    Nothing is extrapolated: only the period that all the inputs cover is kept. With ``daily``,
    each midnight of that period gets a row too, on which the other columns are empty.

    Examples
    --------
    >>> samples = pd.DataFrame({"nitrogen": [2.0, None, 8.0]}, index=[0, 1, 3])
    >>> interpolate_inputs(samples, "nitrogen")["nitrogen"].tolist()
    [2.0, 4.0, 8.0]
    """
    table = ordered(data)
    columns = {
        name: numbers(table, name) for name in ([inputs] if isinstance(inputs, str) else inputs)
    }
    if not columns:
        raise DataError("Name at least one input column to interpolate.")
    known = {name: table.index[~np.isnan(values)] for name, values in columns.items()}
    for name, times in known.items():
        if times.empty:
            raise DataError(f"Column {name!r} is empty, so there is nothing to interpolate.")
    late, early = max(known, key=lambda n: known[n][0]), min(known, key=lambda n: known[n][-1])
    first, last = known[late][0], known[early][-1]
    if first > last:
        raise DataError(f"Column {early!r} ends before {late!r} begins: they share no period.")
    index = table.index
    if daily:
        if not isinstance(index, pd.DatetimeIndex):
            raise DataError("daily=True needs a table indexed by dates.")
        index = index.union(pd.date_range(first.normalize(), last, name=index.name))
    filled = table.reindex(index[(index >= first) & (index <= last)])
    for name, values in columns.items():
        filled[name] = np.interp(
            elapsed(filled.index, first), elapsed(known[name], first), values[~np.isnan(values)]
        )
    return filled
