"""Two long coastal series: chlorophyll in Tampa Bay, and plankton at station L4 off Plymouth."""

import numpy as np
import pandas as pd

from planklab.datasets._download import github
from planklab.datasets._entry import Dataset
from planklab.datasets._r import read_r

_TAMPA = github(
    "tampa-bay/chldat.RData",
    "fawda123/WRTDStidal",
    "7e81f8a4a21da95de0d025108cc8db279a91e95e",
    "data/chldat.RData",
    "cb1355f7ba50f83678db20eb299462acd805c82e452ee635f58c42c7d18d41a1",
)
_L4 = github(
    "l4/L4.AllDates.rda",
    "cran/MAR1",
    "9fdfc73eb0c6edca2fc02834ab8871e5e554ff1b",
    "data/L4.AllDates.rda",
    "546b4325f8ded916169c5ae2a38977b9995dd3640739d0a5ab4d4c1c29ed8255",
)
_L4_NAMES = {
    "calanoid.lg": "large_calanoid",
    "calanoid.sm": "small_calanoid",
    "harpact": "harpacticoid",
    "dino": "dinoflagellate",
    "other.algae": "other_algae",
    "mero.grazers": "meroplankton_grazers",
    "surface.temp": "temperature",
}
_L4_ANIMALS = (
    *("small_calanoid", "large_calanoid", "cyclopoid", "poecilostom", "harpacticoid"),
    *("cladoceran", "cnidarian", "amphipod", "chaetognath", "krill", "pteropod", "tunicate"),
    *("cirripedia", "meroplankton_grazers", "decapod"),
)
_L4_UNITS = {
    **dict.fromkeys(_L4_ANIMALS, "individuals/m³"),
    **dict.fromkeys(["diatom", "dinoflagellate", "other_algae"], "cells/ml (inferred)"),
    "temperature": "°C",
}


def _tampa() -> pd.DataFrame:
    raw = read_r(_TAMPA, "chldat")
    dates = pd.DatetimeIndex(pd.to_datetime(raw["date"], unit="D"), name="date")
    columns = {"chl": np.exp(raw["res"]), "chl_limit": np.exp(raw["lim"]), "fresh": raw["flo"]}
    return pd.DataFrame(columns).round(6).set_axis(dates)


def _l4() -> pd.DataFrame:
    raw = read_r(_L4, "L4.AllDates").rename(columns=_L4_NAMES)
    dates = pd.to_datetime(raw["date"].astype(str), format="%m/%d/%Y")
    return raw[list(_L4_UNITS)].set_axis(pd.DatetimeIndex(dates, name="date")).sort_index()


DATASETS = (
    Dataset(
        name="tampa-bay",
        title="Chlorophyll in Tampa Bay, with its detection limit, monthly, 1974–2012",
        kind="downloaded",
        credit="The R package WRTDStidal. Cite Beck and Hagy (2015), doi:10.1007/s10666-015-9452-8",
        licence="CC0",
        units={
            **dict.fromkeys(["chl", "chl_limit"], "µg/l (inferred)"),
            "fresh": "fraction of fresh water",
        },
        targets=("chl",),
        drivers=("fresh",),
        notes="Medians of the stations in Hillsborough Bay. Sixteen months have no row. Eight "
        'values equal their limit, which we read as "at most the limit".',
        _build=_tampa,
        _sources=(_TAMPA,),
    ),
    Dataset(
        name="l4",
        title="Plankton at station L4, off Plymouth, about weekly, 1988–2009",
        kind="downloaded",
        credit="The Western Channel Observatory, prepared by Lindsay Scheef for the R package "
        "MAR1. Cite Eloire et al. (2010), doi:10.1093/plankt/fbq009, and Scheef et al. (2012), "
        "Limnology and Oceanography: Methods 10, 54–64",
        licence="GPL-2 (that of the MAR1 package)",
        units=_L4_UNITS,
        targets=("small_calanoid", "diatom"),
        drivers=("temperature",),
        notes="Zooplankton, phytoplankton and temperature were often sampled on different days. "
        "Phytoplankton starts in October 1992. Krill and amphipods are zero in most samples.",
        _build=_l4,
        _sources=(_L4,),
    ),
)
