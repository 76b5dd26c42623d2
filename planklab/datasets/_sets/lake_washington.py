"""Lake Washington's monthly plankton, 1962–1994."""

import pandas as pd

from planklab.datasets._download import github
from planklab.datasets._entry import Dataset
from planklab.datasets._r import read_r
from planklab.datasets._sets import climate_indices

SOURCE = github(
    "lake-washington/lakeWAplankton.rda",
    "atsa-es/MARSS",
    "bf06ca8e4d2bbeb0655cfcb9a8562ae7963d3d53",
    "data/lakeWAplankton.rda",
    "24eb1c1395f8c8c5ccbb4d1a39df61be69f42ceff0b44f0b9ab468507cd68dfc",
)
CREDIT = (
    "W. T. Edmondson's programme, University of Washington, funded by the Andrew Mellon "
    "Foundation; supplied by Daniel Schindler to the R package MARSS. Cite Hampton, Scheuerell "
    "and Schindler (2006), Limnology and Oceanography 51, 2042–2051"
)
LICENCE = "GPL (that of the MARSS package)"
PHYTOPLANKTON = ("cryptomonas", "diatoms", "greens", "bluegreens", "unicells", "other_algae")
ZOOPLANKTON = (
    "conochilus",
    "cyclops",
    "daphnia",
    "diaptomus",
    "epischura",
    "leptodora",
    "neomysis",
    "non_daphnid_cladocerans",
    "non_colonial_rotifers",
)
UNITS = {
    "temperature": "°C",
    "phosphorus": "µg/l (inferred)",
    "ph": "pH",
    **dict.fromkeys(PHYTOPLANKTON, "cells/ml"),
    **dict.fromkeys(ZOOPLANKTON, "individuals/l"),
}


def plankton() -> pd.DataFrame:
    """The raw monthly table, with the columns of ``UNITS``. Gaps and zeros are as recorded."""
    raw = read_r(SOURCE, "lakeWAplanktonRaw")
    table = raw.rename(columns=lambda name: str(name).lower().replace(".", "_"))
    table = table.rename(columns={"temp": "temperature", "tp": "phosphorus"})
    dates = climate_indices.month_starts(table["year"], table["month"])
    return table[list(UNITS)].set_axis(dates).rename_axis(columns=None)


def _zooplankton() -> pd.DataFrame:
    table = plankton()[[*ZOOPLANKTON, "temperature"]]
    return table.join(climate_indices.indices()[["ea", "nht"]])


DATASETS = (
    Dataset(
        name="lake-washington",
        title="Lake Washington zooplankton and climate, monthly, 1962–1994",
        kind="downloaded",
        credit=f"{CREDIT}. {climate_indices.CREDIT}",
        licence=f"Plankton: {LICENCE}. Indices: {climate_indices.LICENCE}",
        units={
            **{name: UNITS[name] for name in (*ZOOPLANKTON, "temperature")},
            **climate_indices.UNITS,
        },
        targets=("diaptomus", "cyclops"),
        drivers=("temperature", "ea", "nht"),
        notes="Eight months have no zooplankton count. Diaptomus and Cyclops are copepods, and "
        "are never zero; several other taxa often are. The lake is far from the Atlantic, so "
        "expect little of EA.",
        _build=_zooplankton,
        _sources=(SOURCE, *climate_indices.SOURCES),
    ),
)
