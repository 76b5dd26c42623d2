"""Simulated Calanus, in the shape of the two models in Bailey's slides.

The slides give neither their series nor their weights, so the rules here are made up. Their
seasonal cycle and spread are roughly those of the Gulf of Maine recorder.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

from planklab._types import Floats
from planklab.datasets._entry import Dataset
from planklab.datasets._sets.calanus import LOG_ABUNDANCE, LOG_CATCH

BIMONTHLY_NOISE, ANNUAL_NOISE = 0.25, 0.12
_YEARS = np.arange(1978, 2006)
_WARM_UP = 10  # years
_REGIONS = [f"temperature_{k}" for k in range(1, 9)]


def bimonthly_rule(last: Floats, water: Floats, step: Floats) -> Floats:
    """The expected Calanus, from its last value, the slope water 12 steps ago and the season."""
    spring = np.cos(2 * np.pi * (step - 2) / 6)
    return 1.3 + 0.3 * last + expit(6 * water) * (1.1 + 0.7 * spring) + 0.2 * spring


def annual_rule(last: Floats, water: Floats, herring: Floats) -> Floats:
    """The expected Calanus, from its last value, the slope water two years ago and the herring."""
    return 1.9 + expit(1.5 * (last - 2.4) + 0.9 * water - 2 * (herring - 1))


def _wander(rng: np.random.Generator, count: int, memory: float) -> Floats:
    """A first-order autoregression with a standard deviation of 1."""
    values = rng.standard_normal(count)
    for t in range(1, count):
        values[t] = memory * values[t - 1] + np.sqrt(1 - memory**2) * values[t]
    return values


def _herring(rng: np.random.Generator, years: int) -> Floats:
    return np.log10(1 + 10 ** (0.9 + 0.5 * _wander(rng, years, 0.7)))


def _bimonthly() -> pd.DataFrame:
    rng, years = np.random.default_rng(1978), _WARM_UP + len(_YEARS)
    water, steps = _wander(rng, 6 * years, 0.8), np.arange(6 * years)
    calanus = 2.4 + np.zeros(len(steps))
    for t in steps[12:]:
        expected = bimonthly_rule(calanus[t - 1], water[t - 12], t)
        calanus[t] = expected + BIMONTHLY_NOISE * rng.standard_normal()
    columns = {
        "calanus": calanus,
        "slope_water": water,
        "herring": _herring(rng, years).repeat(6),
        "nao": _wander(rng, len(steps), 0.2),
    }
    dates = pd.date_range(f"{_YEARS[0]}-01", f"{_YEARS[-1]}-11", freq="2MS", name="date")
    return pd.DataFrame(columns).iloc[6 * _WARM_UP :].set_axis(dates)


def _annual() -> pd.DataFrame:
    rng, years = np.random.default_rng(1978), _WARM_UP + len(_YEARS)
    shared = np.outer(_wander(rng, years, 0.4), np.linspace(1.0, 0.4, len(_REGIONS)))
    regions = pd.DataFrame(shared + 0.35 * rng.standard_normal(shared.shape), columns=_REGIONS)
    kept = regions.iloc[_WARM_UP:]
    loadings = np.abs(np.linalg.eigh(kept.cov())[1][:, -1])  # The regions warm together.
    water = (regions - kept.mean()).to_numpy() @ loadings
    herring, calanus = _herring(rng, years), 2.4 + np.zeros(years)
    for t in range(2, years):
        expected = annual_rule(calanus[t - 1], water[t - 2], herring[t - 1])
        calanus[t] = expected + ANNUAL_NOISE * rng.standard_normal()
    table = pd.DataFrame({"calanus": calanus, "slope_water": water, "herring": herring})
    return table.join(regions).iloc[_WARM_UP:].set_axis(pd.Index(_YEARS, name="year"))


_CREDIT = "Simulated by planklab, after the models in Barbara A. Bailey's slides"

DATASETS = (
    Dataset(
        name="calanus-simulated",
        title="Simulated Calanus, bimonthly, 1978–2005",
        kind="simulated",
        credit=_CREDIT,
        licence="MIT",
        units={
            "calanus": LOG_ABUNDANCE,
            "slope_water": "°C anomaly",
            "herring": LOG_CATCH,
            "nao": "standard deviations",
        },
        targets=("calanus",),
        drivers=("slope_water", "herring", "nao"),
        notes="The rule is made up. Calanus follows its last value and the season, and steps up, "
        "most of all in spring, when the slope water was warm two years before. The noise has a "
        f"standard deviation of {BIMONTHLY_NOISE}. herring and nao have no effect.",
        _build=_bimonthly,
    ),
    Dataset(
        name="calanus-annual-simulated",
        title="Simulated Calanus, yearly, 1978–2005",
        kind="simulated",
        credit=_CREDIT,
        licence="MIT",
        units={
            "calanus": LOG_ABUNDANCE,
            "slope_water": "°C anomaly",
            "herring": LOG_CATCH,
            **dict.fromkeys(_REGIONS, "°C anomaly"),
        },
        targets=("calanus",),
        drivers=("slope_water", "herring"),
        notes="The rule is made up: one logistic unit, which rises with last year's Calanus and "
        "the slope water two years before, and falls with last year's herring. The noise has a "
        f"standard deviation of {ANNUAL_NOISE}. slope_water is the first principal component of "
        "the eight regional temperatures.",
        _build=_annual,
    ),
)
