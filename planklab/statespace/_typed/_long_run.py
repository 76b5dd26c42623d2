"""The long-run law of an observation of one state: the state's law, seen through the sampling."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from planklab.inference import LongRun
from planklab.inference.toolkit import Floats
from planklab.statespace._typed import _laws
from planklab.statespace._typed._equations import Series
from planklab.statespace._typed._symbolic import log
from planklab.statespace._typed._system import System

_SCORES = np.linspace(-5.5, 5.5, 551)
_WEIGHTS = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
_MOST_COUNTS = 3000


def observed_law(system: System, held: Floats, inputs: Floats, law: Any) -> LongRun | None:
    """From the state's stationary ``law``, by quadrature over its quantiles. None if that fails."""
    states = law.ppf(ndtr(_SCORES))[:, None, None]
    laws = system.laws(held, states, np.zeros(1), inputs[None])[:, :, 0]
    if not np.isfinite(laws).all():
        return None
    chances, means = {}, {}
    for s, series in enumerate(system.equations.series):
        (mean, second), x = laws[..., s], system.states[0]
        found = _counts(series, mean, second) if series.counts else _amounts(series, mean, second)
        if found is None:
            return None
        chances[series.column] = found / found.sum()
        if not series.counts:
            means[series.column] = _WEIGHTS @ (np.exp(mean + second**2 / 2) if series.log else mean)
        if system.means[s] == (log(x) if series.log else x) and math.isinf(law.mean()):
            means[series.column] = law.mean()
    return LongRun(chances, means=means)


def _counts(series: Series, mean: Floats, size: Floats) -> pd.Series | None:
    mean = np.maximum(mean, 1e-300)
    spread = mean / size if series.second else 0.0
    most = np.max(mean + 8 * np.sqrt(mean * (1 + spread)) + 12 * (1 + spread))
    if not 0 < most <= _MOST_COUNTS:
        return None
    counts = np.arange(math.ceil(most), dtype=float)
    return pd.Series(_laws.chance(series.law, counts[:, None], mean, size) @ _WEIGHTS, index=counts)


def _amounts(series: Series, mean: Floats, sd: Floats) -> pd.Series:
    # An error narrower than the gaps between the nodes would leave steps in the result.
    sd = np.maximum(np.abs(sd), 0.7 * np.abs(np.gradient(mean))) + 1e-12 * np.abs(mean).max()
    # Rough quantiles, from a coarse product rule, set the edges of the cells.
    points = (mean[::5, None] + sd[::5, None] * _SCORES[::25]).ravel()
    order, weights = np.argsort(points), np.outer(_WEIGHTS[::5], _WEIGHTS[::25]).ravel()
    below = np.cumsum(weights[order]) / weights.sum()
    rough = np.interp(ndtr(np.linspace(-5, 5, 21)), below, points[order])
    edges = np.unique(np.interp(np.linspace(0, 20, 501), np.arange(21), rough))
    masses = np.diff(ndtr((edges[:, None] - mean) / sd) @ _WEIGHTS)
    middles = (edges[1:] + edges[:-1]) / 2
    return pd.Series(masses, index=np.exp(middles) if series.log else middles)
