"""Rotifers and algae in ten laboratory chemostats."""

import pandas as pd

from planklab.datasets._download import fetch, github
from planklab.datasets._entry import Dataset

_CHECKSUMS = (
    "93c7a7ad0833e5195b75050baa8f655fb73222008d322488efdcae0f41662a5e",
    "c27dcbef59b2033e2d87cc4ee1abc00fbddc6eff22d7d5aaa621f97d16c16494",
    "735c9237fcdff40711f85324260ac8f1b2cba3cf6dac7d50c23d968ee709bc59",
    "f3b8d8035a9bf8313a85def163cecce7106023b764d90499305cd64ab5673cd5",
    "136431bf3ef6081af7232938ebcfd84384f0fadbdb5fc770d3bd6b376665943c",
    "222a6961391876d0d07803b88220565ed064fd393e14b395d159aa8f5145aed7",
    "07c8ef4f1f075b05d2c8fa28e9b1602ea8302694749a5f14a45118f9c6de3f44",
    "3bd7afd6b42791ae20b8f94625d45bbcb38e87294dff6448c6b3ac794755888e",
    "d6fedb478990f83a9e433b8a172f0dfc8a97956e3daa5833dca0bc6e27e5b943",
    "1a1fe04e70e2fb5367d47cb5e1d0176b3654b84d558adaf2bde734c5c923b4b9",
)
_SOURCES = {
    f"C{run}": github(
        f"blasius-chemostats/C{run}.csv",
        "berndblasius/WaveletAnalysis",
        "5424602a7e4552cc3d60427c14e61f67bcd9e09b",
        f"data/chemostat_experiments/C{run}.csv",
        sha256,
    )
    for run, sha256 in enumerate(_CHECKSUMS, 1)
}
# In the order of the files' columns, after the time.
_UNITS = {
    "algae": "million cells/ml",
    "rotifers": "animals/ml",
    "egg_ratio": "eggs a rotifer (inferred)",
    "eggs": "eggs/ml",
    "dead": "animals/ml",
    "nitrogen": "µmol/l in the inflow",
}


def _run(name: str) -> pd.DataFrame:
    table = pd.read_csv(fetch(_SOURCES[name]), header=0, names=["day", *_UNITS], index_col="day")
    table.insert(0, "run", name)
    return table


DATASETS = (
    Dataset(
        name="blasius-chemostats",
        title="Rotifers and algae in ten chemostats, about daily",
        kind="downloaded",
        credit='Blasius et al., "Long-term cyclic persistence in an experimental predator-prey '
        'system", Nature, doi:10.1038/s41586-019-1857-0',
        licence="MIT (the repository's; the terms of the original deposit are unchecked)",
        units={"run": "name", **_UNITS},
        targets=("algae", "rotifers"),
        drivers=("nitrogen",),
        site="run",
        notes="C1 is the longest run, at 374 days. In C8 and C9 the nitrogen is switched on and "
        "off about every four days. Rotifers return after a zero, so it means none in the sample.",
        _build=lambda: pd.concat(map(_run, _SOURCES)),
        _sources=tuple(_SOURCES.values()),
    ),
)
