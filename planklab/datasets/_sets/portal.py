"""Desert rodents at Portal, Arizona, 1977–2002. The file and its credit are in data/portal."""

import pandas as pd

from planklab._files import DATA
from planklab.datasets._entry import Dataset

CREDIT = (
    "The Portal Project (J. H. Brown, S. K. M. Ernest, T. J. Valone and colleagues): "
    "Portal Project Teaching Database, doi:10.6084/m9.figshare.1314459"
)
LICENCE = "CC0 1.0"

# Commonest first. A column is named after the second word of the Latin name.
SPECIES = {
    "merriami": "Merriam's kangaroo rat (Dipodomys merriami)",
    "penicillatus": "desert pocket mouse (Chaetodipus penicillatus)",
    "ordii": "Ord's kangaroo rat (Dipodomys ordii)",
    "baileyi": "Bailey's pocket mouse (Chaetodipus baileyi)",
    "megalotis": "western harvest mouse (Reithrodontomys megalotis)",
    "spectabilis": "banner-tailed kangaroo rat (Dipodomys spectabilis)",
    "torridus": "southern grasshopper mouse (Onychomys torridus)",
    "flavus": "silky pocket mouse (Perognathus flavus)",
    "eremicus": "cactus mouse (Peromyscus eremicus)",
    "albigula": "white-throated woodrat (Neotoma albigula)",
    "leucogaster": "northern grasshopper mouse (Onychomys leucogaster)",
    "maniculatus": "deer mouse (Peromyscus maniculatus)",
}
# Open to every rodent. The other sixteen plots are fenced against some or all of them.
CONTROL_PLOTS = (2, 4, 8, 11, 12, 14, 17, 22)

_COUNTED = ("merriami", "ordii", "spectabilis", "penicillatus", "torridus", "albigula")
_CENSUS_BREAK = pd.Timedelta(days=7)


def by_plot() -> pd.DataFrame:
    """One night's catch on each trapped plot, month by month: ``plot``, then a column a species.

    The index is the first day of the month, repeated for each plot. A plot that was not trapped
    has no row. A census takes a few nights and may straddle two months, so it is dated by its
    first night. Adding two censuses would double the effort, so a month keeps only its fullest.
    """
    nights = pd.read_csv(DATA / "portal" / "nights.csv", parse_dates=["date"])
    new_census = nights["date"].diff() > _CENSUS_BREAK
    nights["census"] = nights.groupby(new_census.cumsum())["date"].transform("min")
    # A plot has a second night mostly through a stray record or two, so keep its larger catch.
    catch = nights[list(SPECIES)].sum(axis=1)
    visits = nights.loc[catch.groupby([nights["census"], nights["plot"]]).idxmax()]
    plots = visits.groupby("census").size()
    visits = visits[visits["census"].isin(plots.groupby(plots.index.to_period("M")).idxmax())]
    months = pd.DatetimeIndex(visits["census"].dt.to_period("M").dt.to_timestamp(), name="date")
    return visits[["plot", *SPECIES]].set_axis(months)


def counts() -> pd.DataFrame:
    """Each month's catch on all the control plots."""
    plots = by_plot()
    months = plots[plots["plot"].isin(CONTROL_PLOTS)].groupby("date")
    totals = months[list(_COUNTED)].sum()[months.size() == len(CONTROL_PLOTS)]
    return totals.astype(float).asfreq("MS")


DATASETS = (
    Dataset(
        name="portal-counts",
        title="Desert rodents at Portal, Arizona: monthly counts",
        kind="bundled",
        credit=CREDIT,
        licence=LICENCE,
        units=dict.fromkeys(_COUNTED, "animals caught"),
        targets=("merriami",),
        holds="counts",
        notes=(
            "One night's catch on the eight control plots. 0 means none caught; an empty month "
            "means that not all eight were trapped. A catch is an index of the population, not "
            f"a full count. The columns are: {'; '.join(SPECIES[name] for name in _COUNTED)}."
        ),
        _build=counts,
    ),
)
