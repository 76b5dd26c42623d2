"""A simulated copepod whose growth really does follow the sea's temperature."""

import numpy as np
import pandas as pd

from planklab.datasets._entry import Dataset

# Rates are a year. The growth rate is GROWTH + CROWDING × copepods + WARMTH × warmth.
GROWTH, CROWDING, WARMTH, SIGMA = 3.0, -3.0 / 800, 0.8, 12.0
_SEED, _MONTHS = 2, 300


def _index(random: np.random.Generator, memory: float, spread: float) -> list[float]:
    """A first-order autoregression."""
    values = [random.normal(0, spread)]
    for shock in random.normal(0, spread * np.sqrt(1 - memory**2), _MONTHS - 1):
        values.append(memory * values[-1] + shock)
    return values


def _build() -> pd.DataFrame:
    random = np.random.default_rng(_SEED)
    dates = pd.date_range("1996-01-01", periods=_MONTHS, freq="MS", name="date")
    climate = {"warmth": _index(random, 0.85, 0.8), "wind": _index(random, 0.4, 1.0)}
    table, copepods = pd.DataFrame(climate, index=dates).round(2), [800.0]
    for warmth in table["warmth"].iloc[:-1]:
        now = copepods[-1]
        change = now * (GROWTH + CROWDING * now + WARMTH * warmth) / 12
        copepods.append(round(now + change + SIGMA * np.sqrt(now / 12) * random.normal(), 1))
    table.insert(0, "copepods", copepods)
    return table


DATASETS = (
    Dataset(
        name="copepod-climate-simulated",
        title="Simulated copepods with a real climate effect, monthly, 1996–2020",
        kind="simulated",
        credit="Simulated by planklab from the equation of De Gregorio, Conversi, Micheletti and "
        "Morale, with crowding and rates chosen for this course",
        licence="MIT",
        units={"copepods": "individuals/m³", "warmth": "°C anomaly", "wind": "standard deviations"},
        targets=("copepods",),
        drivers=("warmth", "wind"),
        notes=f"The growth rate is {GROWTH:g} − {-CROWDING:g} × copepods + {WARMTH:g} × warmth a "
        f"year, and sigma is {SIGMA:g}. Wind has no effect. The model that made it is "
        'ClimateSDE("copepods", ["copepods", "warmth"], growth=None).',
        _build=_build,
    ),
)
