"""Checks that residuals look like independent noise."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from planklab._errors import DataError
from planklab.inference._arguments import require_integer


def autocorrelation(values: ArrayLike, lags: int = 20) -> pd.Series:
    """The correlation of a series with itself 1, 2, … ``lags`` rows earlier.

    Empty values keep their place and drop out of each pair. Independent noise mostly stays
    within ±2/√n.

    Examples
    --------
    >>> autocorrelation([1, -1, 1, -1], lags=2).tolist()
    [-0.75, 0.5]
    """
    series = np.asarray(values, dtype=float).ravel()
    known = ~np.isnan(series)
    if known.sum() < 3 or np.ptp(series[known]) == 0:
        raise DataError("An autocorrelation needs at least three values that are not all equal.")
    centred = np.where(known, series - series[known].mean(), 0.0)
    index = pd.RangeIndex(1, min(require_integer("lags", lags), len(series) - 1) + 1, name="lag")
    products = np.array([centred[lag:] @ centred[:-lag] for lag in index])
    return pd.Series(products / (centred @ centred), index=index, name="autocorrelation")


def ljung_box(values: ArrayLike, lags: int = 10) -> float:
    """The p-value of the Ljung–Box test. A small one means that the series has memory.

    Examples
    --------
    >>> ljung_box(np.arange(30)) < 0.001
    True
    """
    count = int(np.isfinite(np.asarray(values, dtype=float)).sum())
    correlation = autocorrelation(values, min(lags, max(count - 1, 1)))
    statistic = count * (count + 2) * (correlation**2 / (count - correlation.index)).sum()
    return float(chdtrc(len(correlation), statistic))
