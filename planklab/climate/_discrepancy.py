"""The index D."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from planklab import DataError
from planklab.inference import Forecast
from planklab.inference.toolkit import listing, numbers, percent_error, refuse


def discrepancy(observed: pd.Series | ArrayLike, predicted: Forecast | ArrayLike) -> float:
    """The index D: the mean of 100 |observed − predicted| / observed, in per cent.

    ``predicted`` is a forecast, whose mean is used, a series, or one number for every time. Two
    Series are matched by time, and times that either lacks are left out.

    Examples
    --------
    >>> discrepancy([100, 200], [110, 160])
    15.0
    """
    if isinstance(predicted, Forecast):
        name = _variable(predicted, getattr(observed, "name", None))
        if isinstance(observed, pd.DataFrame):
            observed = pd.Series(numbers(observed, name), index=observed.index)
        predicted = predicted.mean[name]
    if np.ndim(observed) != 1:
        raise DataError("D is for one series at a time. Pass one column of observations.")
    truth = pd.Series(observed)
    if isinstance(predicted, pd.Series) and not isinstance(observed, pd.Series):
        predicted = predicted.to_numpy()
    shape = np.asarray(predicted).shape
    if not isinstance(predicted, pd.Series) and shape not in ((), truth.shape):
        raise DataError(
            f"There are {len(truth)} observations, but the predictions have the shape {shape}."
        )
    pairs = truth.to_frame("observed").assign(predicted=predicted).dropna()
    if pairs.empty:
        raise DataError("No time has both an observation and a prediction, so D has no value.")
    values = numbers(pairs, "observed")
    refuse(pairs, "observed", values == 0, "D divides by it. Use the absolute error instead.")
    return float(percent_error(numbers(pairs, "predicted"), values).mean())


def _variable(forecast: Forecast, name: object) -> str:
    if len(forecast.variables) == 1:
        return forecast.variables[0]
    if not isinstance(name, str) or name not in forecast.variables:
        raise DataError(f"D is for one series at a time: one of {listing(forecast.variables)}.")
    return name
