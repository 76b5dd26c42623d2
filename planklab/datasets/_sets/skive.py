"""Skive Fjord: a simulation of the paper's case study, and the fjord's real monthly means."""

import numpy as np
import pandas as pd

from planklab._types import Floats
from planklab.datasets._download import fetch, github
from planklab.datasets._entry import Dataset

_TABLE_1 = {"z0": -9.4, "b0": 0.0019, "a": 0.017, "sigma_x": 0.16, "sigma_y": 0.19}
_NITROGEN_PER_CHLOROPHYLL = 8.80
_MONTHLY = github(
    "skive-fjord/skiveAvg.csv",
    "truluri/stats",
    "a22e1d1f430e8c6c72960aa5bf13de094d48f5d1",
    "skiveAvg.csv",
    "bbea9e255833a39bc7c5e30f62939f14c73ce5ddcb241b5e591a630957111677",
)


def _weather(rng: np.random.Generator, days: int, spread: float, memory: float) -> Floats:
    """Log-normal factors with a mean of 1, which stay alike for about ``memory`` days."""
    kept = np.exp(-1 / memory)
    shocks = rng.standard_normal(days)
    for day in range(1, days):
        shocks[day] = kept * shocks[day - 1] + np.sqrt(1 - kept**2) * shocks[day]
    return np.exp(spread * shocks - spread**2 / 2)


def _simulated() -> pd.DataFrame:
    from planklab.statespace import PhytoplanktonSDE

    rng = np.random.default_rng(2011)
    dates = pd.date_range("1987-09-18", "2006-12-18", name="date")
    days, season = len(dates), 2 * np.pi * dates.day_of_year.to_numpy() / 365.25
    summer = np.cos(season - 2 * np.pi * 172 / 365.25)
    radiation = (1.2 + 1.08 * summer) * _weather(rng, days, 0.25, 2)
    nitrogen = (1.15 + 0.4 * np.cos(season - 2 * np.pi * 45 / 365.25)) * _weather(
        rng, days, 0.2, 40
    )

    # A boat goes out about weekly in the light half of the year, and less often in the dark half.
    trips = [0]
    while trips[-1] < days - 1:
        gap = rng.integers(5, 12) if summer[trips[-1]] > 0 else rng.integers(10, 29)
        trips.append(min(trips[-1] + int(gap), days - 1))
    sampled = np.full(days, np.nan)
    sampled[trips] = 1.0
    design = pd.DataFrame(
        {
            "phyto": sampled,
            "nitrogen": np.interp(np.arange(days), trips, nitrogen[trips]),
            "radiation": radiation,
        },
        index=dates,
    )
    # The seed was chosen for teaching: one draw in twenty fails a residual test by chance.
    return PhytoplanktonSDE().simulate(_TABLE_1, design, seed=2)


def _monthly() -> pd.DataFrame:
    table = pd.read_csv(fetch(_MONTHLY), sep=";")
    table.index = pd.DatetimeIndex(
        pd.to_datetime(table[["year", "month"]].assign(day=1)), name="date"
    )
    return pd.DataFrame(
        {
            "phyto": _NITROGEN_PER_CHLOROPHYLL * table["chla"],
            "nitrogen": table["TN"],
            "radiation": table["gr"],
            "temperature": table["temp"],
        }
    )


DATASETS = (
    Dataset(
        name="skive-simulated",
        title="Skive Fjord, simulated",
        kind="simulated",
        credit="Simulated from Table 1 of Møller, Madsen and Carstensen (2011).",
        licence="MIT",
        units={"phyto": "mg N/l", "nitrogen": "mg N/l", "radiation": "100 W/m²"},
        targets=("phyto",),
        drivers=("nitrogen", "radiation"),
        notes=(
            "A row a day over the paper's dates, with a sample every 5 to 28 days. The inputs are "
            "invented seasons with weather. Nitrogen is interpolated between the sampling days."
        ),
        _build=_simulated,
    ),
    Dataset(
        name="skive-fjord",
        title="Skive Fjord, monthly means",
        kind="downloaded",
        credit="Monthly values from course 02403 of the Technical University of Denmark",
        licence="None stated",
        units={"phyto": "mg N/l", "nitrogen": "mg N/l", "radiation": "W/m²", "temperature": "°C"},
        targets=("phyto",),
        drivers=("nitrogen", "radiation"),
        notes=(
            "1982 to 2006, dated the first of the month; not the paper's own samples. phyto is "
            "8.80 × chlorophyll a, and nitrogen is total nitrogen. The source does not document "
            "its columns, so the units are inferred, and some months may have been filled in."
        ),
        _build=_monthly,
        _sources=(_MONTHLY,),
    ),
)
