"""Files as their owners published them, against pandas told how to read each."""

import numpy as np
import pandas as pd
import pytest

from planklab import read_table

# Older pandas needs float_precision to read long numbers exactly, and 3.1 deprecates it.
pytestmark = pytest.mark.filterwarnings("ignore:The .float_precision. argument")

SITES = ["Antoine", "Auger", "Cornard", "Croisic", "LEperon", "Lazaret", "Loscolo", "Men_er_Roue"]
FILES = {
    "arcachon/B7_base.csv": (";", ["Date"]),
    "arcachon/Teychan_base.csv": (";", ["Date"]),
    "birdepy/black_robin.csv": (",", ["year"]),
    "birdepy/whooping_crane.csv": (",", ["year"]),
    "ctsmtmb/Ornstein2D.csv": (",", ["t"]),
    "gom-cpr/zooplankton_combined.csv": (",", ["year", "month", "day", "hour", "minute"]),
    "gom-temperature/Temperature.csv": (",", ["Year"]),
    "herring-survey/herring_SVSPP32.csv": (",", ["YEAR"]),
    "lake-washington/lakeWAplanktonRaw.csv": (",", ["Year", "Month"]),
    "sf-bay/sfbay.csv": (",", ["date"]),
    "skive-fjord/skiveAvg.csv": (";", ["year", "month"]),
    "slope-water/slopewater_proportions.csv": (",", ["year"]),
    **{f"rephy/{site}hydro.txt": (";", ["Date"]) for site in SITES},
    **{f"rephy/corres_hernandez_{site}.txt": (";", ["Date"]) for site in SITES},
}


@pytest.mark.parametrize("name", FILES)
def test_every_cell_and_time(real_file, name):
    separator, time = FILES[name]
    expected = pd.read_csv(
        real_file(name), sep=separator, low_memory=False, float_precision="round_trip"
    )
    times = expected[time[0]]
    if len(time) > 1:
        times = pd.to_datetime(expected[time] if "day" in time else expected[time].assign(day=1))
    elif time[0].lower() == "date":
        times = pd.to_datetime(times.str.strip())
    expected = expected.drop(columns=time).set_axis(times).sort_index(kind="stable")
    table = read_table(real_file(name))
    assert table.index.tolist() == expected.index.tolist()
    pd.testing.assert_frame_equal(
        table, expected.set_axis(table.index), check_dtype=False, rtol=1e-13, atol=0
    )


def test_a_column_a_month(real_file):
    path = real_file("climate-indices/NH.Ts+dSST.csv")
    expected = pd.read_csv(path, skiprows=1, na_values="***").iloc[:, 1:13].to_numpy().ravel()
    table = read_table(path)
    assert table.index[0] == pd.Timestamp("1880-01-01")
    assert table["value"].tolist() == expected[~np.isnan(expected)].tolist()


def test_fixed_widths_that_touch(real_file):
    path = real_file("climate-indices/tele_index.nh")
    expected = np.genfromtxt(path, delimiter=[4, 3, 7, *[6] * 9], skip_header=19)
    table = read_table(path)
    np.testing.assert_array_equal(
        table.index.year * 12 + table.index.month, expected[:, :2] @ [12, 1]
    )
    values = np.where(expected == -99.9, np.nan, expected)[:, 2:]
    np.testing.assert_array_equal(table.iloc[:, :10], values)
