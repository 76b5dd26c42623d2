import pickle

import numpy as np
import pandas as pd
import pytest

from planklab import BirthDeath, DataError, ModelError, backtest, datasets
from tests.birthdeath.oracle import AT, table

NIGHTS = BirthDeath(replicate="night")


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (-1, "negative"),
        (2.5, "whole number"),
        (61, "n_max = 60"),
        ("few", "number"),
        (np.inf, "finite"),
    ],
)
def test_a_bad_count_is_named_with_its_row(value, words):
    with pytest.raises(DataError, match=f"'count' is .* at time 2.*{words}"):
        BirthDeath(n_max=60).fit(table([3, 4, value, 5]))


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (table([]), "no rows"),
        (table([3, np.nan]), "at least two counts"),
        (table([3, 4]).rename(columns={"count": "counts"}), "Did you mean 'counts'"),
        (table([3, 4], gap=0), "more than one row"),
        ([3, 4], "DataFrame"),
    ],
)
def test_a_bad_table(data, words):
    with pytest.raises(DataError, match=words):
        BirthDeath().loglik(AT, data)


@pytest.mark.parametrize(
    "arguments",
    [
        {"n_max": 0},
        {"n_max": 2.5},
        {"n_max": 10**9},
        {"count": 3},
        {"replicate": "count"},
        {"covariates": ["count"]},
        {"covariates": {"r": ["light"]}},
        {"covariates": {"k": ["light", "light"]}},
        {"covariates": 5},
        {"method": "euler"},
        {"method": "crank-nicolson"},
        {"steps": 0},
    ],
)
def test_a_bad_model(arguments):
    with pytest.raises(ModelError):
        BirthDeath(**arguments)


@pytest.mark.parametrize("change", [{"b1": -0.1}, {"k": np.nan}, {"c": 1}])
def test_a_bad_parameter_is_named(change):
    with pytest.raises(ModelError, match=repr(next(iter(change)))):
        BirthDeath().loglik({**AT, **change}, table([3, 4]))


def test_a_model_survives_repr_and_pickle():
    model = BirthDeath("n * é", 50, "site no.", {"k": "T (°C)", "a2": ["T (°C)", "x:y"]})
    assert model.drivers == ("T (°C)", "x:y")
    assert len({model, eval(repr(model)), pickle.loads(pickle.dumps(model))}) == 1


def test_odd_names_work_and_the_table_is_left_alone():
    data = datasets.load("snails-light-simulated").query("night < 3")
    data = data.rename(columns={"count": "n * é", "light": "PAR (µE)", "night": "la nuit"})
    data["la nuit"] = data["la nuit"].map({1: "one", 2: "two"}).astype("category")
    before, model = data.copy(), BirthDeath("n * é", None, "la nuit", {"a1": ["PAR (µE)"]})
    fit = pickle.loads(pickle.dumps(model.fit(data)))
    with pytest.warns(UserWarning, match="last values"):
        forecast = fit.forecast(2, paths=5)
    assert list(forecast.times) == [("one", 20.25), ("one", 20.5), ("two", 20.25), ("two", 20.5)]
    assert model.simulate(fit.params, data).dtypes.equals(data.dtypes)
    pd.testing.assert_frame_equal(data, before)


def test_simulating_keeps_the_first_count_and_the_gaps():
    data = table([np.nan, 7, 8, np.nan, *[9] * 20])
    new = BirthDeath().simulate(AT, data, seed=1)
    assert new["count"].isna().equals(data["count"].isna())
    assert new["count"].iloc[1] == 7
    assert new.equals(BirthDeath().simulate(AT, data, seed=1))
    assert not new.equals(BirthDeath().simulate(AT, data, seed=2))


def test_with_no_counts_a_simulation_starts_from_the_stationary_law():
    nights = pd.DataFrame({"night": range(300)}, index=np.zeros(300))
    assert NIGHTS.simulate(AT, nights)["count"].mean() == pytest.approx(31.0, abs=1)


def test_a_forecast_runs_from_the_last_count_through_later_covariates():
    model, params = BirthDeath(covariates={"a1": ["light"]}), {**AT, "a1:light": -2.0}
    whole = table([3, 20, np.nan, 0, 0], light=[0, 1, 0, 0.5, 0])
    forecast = model.forecast(params, whole.iloc[:3], whole.iloc[3:], paths=20_000)
    exact = model.moments(params, 20, whole.iloc[1:]).iloc[-2:]
    np.testing.assert_allclose(forecast.mean["count"], exact["mean"], rtol=0.01)
    np.testing.assert_allclose(forecast.paths.var(axis=0)[:, 0], exact["variance"], rtol=0.04)


def test_a_forecast_of_dates_keeps_the_clock():
    data = table([3, 20]).set_axis(pd.to_datetime(["2020-01-01", "2020-01-03"]))
    forecast = BirthDeath().forecast(AT, data, 1, paths=20_000)
    exact = BirthDeath().moments(AT, 20, [0, 2])["mean"].iloc[-1]
    assert forecast.mean.loc["2020-01-05", "count"] == pytest.approx(exact, rel=0.01)


def test_a_forecast_covers_held_out_counts_of_each_replicate():
    data = datasets.load("snails-simulated")
    past, later = data[data.index <= 5], data[data.index > 5]
    scores = NIGHTS.fit(past).forecast(later).score(later)
    assert len(scores) == len(later)
    assert 0.8 < scores["covered"].mean() < 1
    with pytest.raises(DataError, match="night 99"):
        NIGHTS.forecast(AT, past, later.iloc[:1].assign(night=99))


def test_a_site_with_one_visit_does_not_stop_the_forecast():
    data = table([3, 5, 4, 9], night=[1, 1, 1, 2])
    forecast = NIGHTS.forecast(AT, data, 2, paths=5)
    assert list(forecast.times) == [(1, 3), (1, 4)]
    assert "Too few observations to find the next times of night '2'" in forecast.notes[0]


def test_a_backtest_takes_replicates():
    data = datasets.load("snails-simulated")
    result = backtest({"snails": NIGHTS}, data, 4, origins=3, paths=100, progress=False)
    assert result.failures.empty
    assert result.summary().loc["snails", "skill"] > 0
