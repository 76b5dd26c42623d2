"""The simulation on Franchi's slides: three fish species at five sites."""

import numpy as np
import pandas as pd

from planklab.datasets._entry import Dataset

_SEED = 1
_SPECIES = ("s1", "s2", "s3")


def _water(rng: np.random.Generator, site: str) -> pd.DataFrame:
    months = pd.date_range("1997-01-01", "2013-12-01", freq="MS", name="date")
    summer = np.cos(2 * np.pi * (months.month.to_numpy() - 8) / 12)
    columns = {
        "site": site,
        "temperature": 9.3 + 3 * summer + 0.7 * rng.standard_normal(len(months)),
        "salinity": 34 + 0.6 * rng.standard_normal(len(months)),
    }
    return pd.DataFrame(columns, index=months).round(2)


def _build() -> pd.DataFrame:
    from planklab.community import DynamicProbit, published

    rng = np.random.default_rng(0)
    water = pd.concat([_water(rng, site) for site in "ABCDE"])
    model = DynamicProbit(_SPECIES, ["temperature", "salinity"], site="site", intercept=False)
    return model.simulate(published(), water, seed=_SEED)[["site", *_SPECIES, *model.drivers]]


DATASETS = (
    Dataset(
        name="fish-simulated",
        title="Simulated fish: three species at five sites, monthly",
        kind="simulated",
        credit="Simulated from the A, B and R on Guillaume Franchi's slides",
        licence="MIT",
        units={
            "site": "name",
            **dict.fromkeys(_SPECIES, "1 present, 0 absent"),
            "temperature": "°C",
            "salinity": "psu",
        },
        targets=_SPECIES,
        drivers=("temperature", "salinity"),
        site="site",
        holds="presence",
        notes="The slides do not give their covariates. These have means of 9.3 °C and 34 psu, "
        "which give about the slides' presence rates, over the years of their Scottish data.",
        _build=_build,
    ),
)
