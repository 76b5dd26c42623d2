"""Portal's kangaroo rats beside the El Niño temperature. Both are bundled."""

import pandas as pd

from planklab._files import DATA
from planklab.datasets._entry import Dataset
from planklab.datasets._sets import portal

_SPECIES = ("merriami", "ordii")


def _build() -> pd.DataFrame:
    sst = pd.read_csv(DATA / "elnino" / "sst.csv", index_col=0, parse_dates=True)["sst"]
    anomaly = sst - sst.groupby(sst.index.month).transform("mean")
    return portal.counts()[list(_SPECIES)].assign(sst=sst, nino=anomaly.round(2))


DATASETS = (
    Dataset(
        name="portal-elnino",
        title="Kangaroo rats at Portal, Arizona, and El Niño, monthly",
        kind="bundled",
        credit=f"{portal.CREDIT}. Niño 1+2 temperature: NOAA National Weather Service",
        licence=f"Counts: {portal.LICENCE}. Temperature: public domain",
        units={**dict.fromkeys(_SPECIES, "animals caught"), "sst": "°C", "nino": "°C anomaly"},
        targets=("merriami",),
        drivers=("nino",),
        holds="counts",
        notes="The counts are those of portal-counts, with its empty months. sst is the sea "
        "surface temperature off Peru, and nino is its departure from the mean for that calendar "
        "month in 1950–2010.",
        _build=_build,
    ),
)
