"""Series that a table holds side by side are named, and never blended unasked."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from planklab import DataError, read_table
from planklab.tables import (
    aggregate,
    measured_columns,
    require_one_series,
    select_rows,
    series_columns,
    widen,
)
from planklab.workbench import survey

INVENTED = Path(__file__).with_name("invented")
EXPECTED = json.loads((INVENTED / "expected.json").read_text(encoding="utf-8"))
MIXED = {name: facts for name, facts in EXPECTED.items() if "split_by" in facts}
MONTHS = pd.date_range("2010-01-15", periods=24, freq=pd.DateOffset(months=1), name="date")


def crossed(**factors):
    """A row for each month and each combination of the factors."""
    rows = pd.MultiIndex.from_product([MONTHS, *factors.values()], names=["date", *factors])
    table = rows.to_frame(index=False).set_index("date")
    return table.assign(y=np.random.default_rng(0).lognormal(0, 1, len(table)))


def in_turn(name, labels, means):
    """One row every ten days, with the labels in turn."""
    days = pd.date_range("2010-01-01", periods=60, freq="10D")
    values = np.resize(means, 60) * np.random.default_rng(0).lognormal(0, 0.2, 60)
    return pd.DataFrame({name: np.resize(labels, 60), "y": values}, days)


def roles(table):
    return {column.name: column.role for column in series_columns(table)}


def objection(call):
    with (
        warnings.catch_warnings(action="error", category=UserWarning),
        pytest.raises((DataError, UserWarning)) as raised,
    ):
        call()
    return str(raised.value)


@pytest.mark.parametrize("name", MIXED)
def test_survey_names_the_columns_and_the_calls_that_it_shows_leave_one_series(name):
    facts, data = MIXED[name], read_table(INVENTED / name)
    message = objection(lambda: survey(data, facts["target"]))
    assert all(repr(column) in message for column in facts["split_by"])
    assert "average" not in message.lower()
    scope = {"data": data, "select_rows": select_rows}
    exec(re.search(r"data = select_rows.*?\.table(?=\.)", message)[0], scope)
    assert series_columns(scope["data"]) == []
    observations = facts["one_series"]["observations"]
    assert survey(scope["data"], facts["target"]).facts.startswith(f"{observations} observations")


def test_with_a_site_the_depth_is_still_named():
    data = read_table(INVENTED / "lakes-and-depths.csv")
    assert "told apart by 'depth'" in objection(lambda: survey(data, "chl_ug", site="lakename"))


@pytest.mark.parametrize(
    ("name", "values", "role"),
    [
        ("MonitoringLocationIdentifier", ["a-1", "a-2"], "site"),
        ("lakeid", ["ME", "MO"], "site"),
        ("stn", [21.0, 24.0, 29.5], "site"),
        ("SiteID", [3, 4], "site"),
        ("CharacteristicName", ["pH", "Chlorophyll a"], "variable"),
        ("species_name", ["Daphnia", "Bosmina"], "variable"),
        ("SampleDepth_m", [0, 4, 8], "depth"),
        ("Pressure [dbar]", [2, 20], "depth"),
        ("press", [4.5, 25.1], "depth"),
        ("Layer", ["top", "bottom"], "depth"),
        ("rep", [1, 2, 3], "replicate"),
        ("Vattenförekomst", ["Norra", "Södra"], "group"),
        ("dose", [0.0, 0.5, 2.0], "group"),
        ("latitude", [54.1, 54.7], "group"),
    ],
)
def test_a_column_that_separates_rows_at_one_time(name, values, role):
    table = crossed(**{name: values})
    assert roles(table) == {name: role}
    assert list(measured_columns(table)) == ["y"]


@pytest.mark.parametrize(
    ("name", "labels", "means", "role"),
    [
        ("Station", [1, 2, 3], [1, 1, 1], "site"),
        ("Vattenförekomst", ["Norra", "Södra", "Yttre"], [1, 10, 100], "group"),
        ("Sampling point", ["A", "B"], [1, 1], "site"),
        ("pressure", [990, 1020], [1, 1], None),
        ("depth", [0, 20], [1, 1], "depth"),
        ("units", ["mg/l", "µg/l"], [1, 1000], "unit"),
        ("units", ["µg/l", "ug/L"], [1, 1], None),
        ("depth", [1.0, 1.5, 2.0], [1, 1, 1], None),
        ("secchi_depth", [1, 8], [1, 1], None),
        ("cast", [1, 2, 3], [1, 1, 1], None),
        ("North Bay", [0, 1, 2], [1, 1, 1], None),
        ("population", [10, 11, 12], [1, 1, 1], None),
        ("observer", ["AB", "CD"], [1, 10], None),
        ("boat", ["Tern", "Gull"], [1, 1], None),
        ("period", ["summer", "winter"], [10, 1], None),
    ],
)
def test_labels_that_never_share_a_time(name, labels, means, role):
    assert roles(in_turn(name, labels, means)).get(name) == role


def test_counts_and_flags_among_replicates_are_not_labels():
    table = crossed(tow=range(12)).drop(columns="tow")
    random = np.random.default_rng(1)
    table = table.assign(
        seen=random.integers(0, 2, len(table)), flag=random.choice(["ok", "odd"], len(table))
    )
    assert roles(table) == {}
    assert "replicates" in objection(lambda: require_one_series(table, ["y"]))


def test_a_code_beside_a_name_is_not_asked_about_twice():
    table = crossed(lakeid=["A", "H"], depth=[0, 5])
    table = table.assign(lakename=table["lakeid"] * 3, bottle=table["depth"] + 1)
    assert list(roles(table)) == ["lakename", "depth"]


def test_depths_that_vary_between_visits_are_offered_as_layers():
    table = crossed(depth=[1.0, 7.0, 30.0])
    table["depth"] += np.random.default_rng(2).uniform(-0.4, 0.4, len(table))
    # The bottles of one cast close minutes apart.
    table.index += pd.to_timedelta(np.resize([0, 2, 4], len(table)), unit="min")
    (depth,) = series_columns(table)
    assert depth.choices == (slice(0, 2), slice(5, 10), slice(20, 50))
    assert_array_equal(select_rows(table, "depth", depth.choices[0]).table["y"], table["y"][::3])


@settings(max_examples=25)
@given(
    st.lists(st.sampled_from(["site", "variable", "depth", "rep"]), unique=True), st.integers(0, 99)
)
def test_every_factor_is_found_in_shuffled_rows_with_gaps(names, seed):
    levels = {"site": ["a", "b", "c"], "variable": ["x", "z"], "depth": [0, 9], "rep": [1, 2]}
    table = crossed(**{name: levels[name] for name in names}).sample(frac=0.7, random_state=seed)
    assert sorted(roles(table)) == sorted(names)


def test_aggregating_across_series_warns_unless_they_are_kept_apart():
    table = crossed(lake=["a", "b"], depth=[0, 9], rep=[1, 2])
    assert "told apart by 'depth'" in objection(lambda: aggregate(table, "month", by="lake"))
    with warnings.catch_warnings(action="error"):
        assert len(aggregate(table, "year", by=["lake", "depth"]).table) == 8
        assert len(aggregate(table.drop(columns=["lake", "depth"]), "year").table) == 2


@pytest.mark.parametrize("step", ["time", "day"])
def test_averaged_replicates_leave_no_gaps(step):
    data = read_table(INVENTED / "monthly-replicates.csv")
    averaged = aggregate(data, step).table
    assert_array_equal(averaged["chl"].dropna(), data["chl"].groupby(level=0).mean())
    found = survey(averaged, "chl")
    assert "in steps of 1 month" in found.facts and "There are no gaps" in found.facts
    assert len(found.steps()) == 60


def test_each_unit_of_a_variable_gets_its_own_column():
    data = read_table(INVENTED / "long-format-with-units.csv")
    wide = widen(data, "parameter", "result", absent="zero")
    nitrate = data[data["parameter"] == "Nitrate"]
    for unit, rows in nitrate.groupby("unit"):
        assert_array_equal(wide.table[f"Nitrate ({unit})"].dropna(), rows["result"])
    assert "'mg/l', 'ug/l'" in wide.note and len(wide.table) == 24


def test_measurements_leave_out_bookkeeping_by_name_and_by_value():
    random = np.random.default_rng(3)
    named = [
        "Lat_DD",
        "long",
        "latN",
        "Bot. Depth [m]",
        "chl_flag",
        "sample_id",
        "dec_year",
        "Batt (V)",
    ]
    measured = ["chl_sd", "Wind", "Temp", "MES", "Secchi depth", "flagellates", "chl"]
    table = pd.DataFrame({n: random.uniform(1, 9, 24) for n in named + measured}, MONTHS)
    table = table.assign(nr_=range(24), k=range(100, 124), tag=MONTHS.day_of_year, empty=np.nan)
    likeliest = ["chl", "MES", "Secchi depth", "flagellates", "Temp", "Wind", "chl_sd"]
    assert list(measured_columns(table)) == likeliest
