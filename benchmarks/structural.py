"""A fit and a forecast of a monthly series, beside statsforecast's AutoETS.

The series are simulated: 25 years each of a season, a wandering level, memory and noise. Half of
them cross zero, which spares AutoETS its multiplicative forms and half its time. Ours are whole
calls from a table, with 1,000 paths and the uncertainty of the estimates. AutoETS takes a bare
array, chooses its form, and gives a 90% interval.
"""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from benchmarks._harness import Row, ahead, race, scaling, show
from planklab import Structural
from planklab.workbench import survey

SERIES, MONTHS, AHEAD = 6, 300, 12


def simulated(seed: int, months: int) -> pd.DataFrame:
    level, departure, noise = np.random.default_rng(seed).normal(size=(3, months))
    y = 8 * (seed % 2) + np.sin(2 * np.pi * np.arange(months) / 12) + 0.05 * level.cumsum()
    y += lfilter([0.5], [1, -0.5], departure) + 0.5 * noise
    return pd.DataFrame({"y": y}, pd.date_range("1900", periods=months, freq="MS"))


def structural(table: pd.DataFrame) -> np.ndarray:
    return Structural("y").fit(table).forecast(AHEAD, uncertainty="all").paths.mean(axis=0)[:, 0]


def pooled(table: pd.DataFrame) -> np.ndarray:
    return survey(table, "y").forecast(AHEAD).paths.mean(axis=0)[:, 0]


def auto_ets(table: pd.DataFrame) -> np.ndarray:
    from statsforecast.models import AutoETS

    return AutoETS(season_length=12).forecast(table["y"].to_numpy(), AHEAD, level=[90])["mean"]


def measure() -> list[Row]:
    tables = [simulated(seed, MONTHS + AHEAD) for seed in range(SERIES)]
    truth = np.array([table["y"].iloc[MONTHS:] for table in tables])
    jobs = [
        lambda method=method: np.array([method(table.iloc[:MONTHS]) for table in tables])
        for method in (structural, pooled, auto_ets)
    ]
    *errors, their_error = [np.abs(job() - truth).mean() for job in jobs]
    *times, their_time = [seconds / SERIES for seconds in race(*jobs, rounds=3)]
    rows = []
    for name, error, time in zip(
        ["`Structural`", "`survey().forecast()`"], errors, times, strict=True
    ):
        check = f"mean error {error:.2f} against {their_error:.2f}"
        work = f"{name}: fit {MONTHS} months, forecast {AHEAD}"
        rows.append(ahead(work, "statsforecast's AutoETS", time, their_time, 2, check))
    usual, tenfold = simulated(0, MONTHS), simulated(0, 10 * MONTHS)
    work = "`Structural`: ten times the months"
    return [*rows, scaling(work, lambda: structural(usual), lambda: structural(tenfold))]


if __name__ == "__main__":
    show(measure())
