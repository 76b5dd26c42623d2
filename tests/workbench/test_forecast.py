"""The survey's unaided forecast."""

import numpy as np
import pandas as pd
import pytest

from planklab import DataError
from planklab.workbench import Pooled, survey

MONTHS = pd.date_range("1990", periods=252, freq="MS")
WAVE = np.sin(np.arange(252) * np.pi / 6)


def noise(seed, size=252):
    return np.random.default_rng(seed).normal(size=size)


def weights(y, index=MONTHS, **columns):
    data = pd.DataFrame({"y": y, **columns}, index=index)
    return Pooled("y", list(columns)).fit(data).fits["y"].weights.to_dict()


def test_the_autoregression_has_a_say_only_while_the_mean_holds():
    steady = WAVE + noise(0)
    assert weights(steady)["autoregression"] > 0.3
    moved = weights(steady + 3 * (np.arange(252) > 200))
    assert moved.get("autoregression", 0) < 0.05 < 0.35 < moved["recent past"]
    assert "autoregression" not in weights(steady, u=noise(1))
    assert "autoregression" not in weights(steady, pd.date_range("2000", periods=252, freq="h"))
    assert weights(noise(0) * np.repeat([9, 1], [190, 62]))["recent past"] == 0.9
    assert weights(steady[:40], MONTHS[:40]) == {"whole record": 1.0}


@pytest.mark.parametrize(("frequency", "steps"), [("MS", 12), ("7D", 365.25 / 7), ("QS", 4)])
def test_a_bloom_is_forecast_in_its_own_units_with_the_true_band(frequency, steps):
    index = pd.date_range("1900", periods=612, freq=frequency)
    centre = 1 + np.sin(2 * np.pi * np.arange(612) / steps)
    data = pd.DataFrame({"chl": np.exp(centre + 0.5 * noise(0, 612))}, index)
    forecast = survey(data[:600], "chl").forecast(12)
    assert (forecast.uncertainty, list(forecast.times)) == ("all", list(index[600:]))
    expected = centre[600:, None] + 0.5 * np.array([-1.645, 1.645])
    assert np.abs(np.log(forecast.interval(0.9).to_numpy()) - expected).mean() < 0.12
    pd.testing.assert_frame_equal(forecast.past, data[:600], check_freq=False)


def test_a_driver_is_used_where_given_and_simulated_where_not():
    data = pd.DataFrame({"u": noise(1), "y": 3 * noise(1) + 0.5 * noise(0)}, MONTHS)
    data.iloc[[0, 50], 0] = np.nan
    series = survey(data[:240], "y", "u")
    told, unaided = series.forecast(data[240:]), series.forecast(12)
    np.testing.assert_allclose(told.mean["y"], 3 * data["u"][240:], atol=0.6)
    assert unaided.paths.std(axis=0).mean() == pytest.approx(3, rel=0.2)
    assert "'u' were simulated" in str(unaided)


def test_counts_stay_whole_and_sites_stay_apart():
    random = np.random.default_rng(0)
    sites = [
        pd.DataFrame({"n": random.poisson(mean, 90), "bay": bay}, MONTHS[:90])
        for bay, mean in {"west": 30, "east": 2}.items()
    ]
    forecast = survey(pd.concat(sites), "n", site="bay").forecast(3)
    assert (forecast.paths.min(), (forecast.paths % 1).max(), forecast.holds) == (0, 0, "counts")
    means = forecast.mean["n"].groupby("bay").mean()
    assert 1 < means["east"] < 4 < 25 < means["west"] < 35


def test_shares_add_up_and_presence_follows_its_season():
    random = np.random.default_rng(0)
    counts = random.poisson(np.column_stack([40 + 30 * WAVE, 40 - 30 * WAVE]))
    shares = survey(pd.DataFrame(counts, MONTHS, ["a", "b"]), ["a", "b"]).forecast(12)
    np.testing.assert_allclose(shares.paths.sum(axis=2), 1)
    np.testing.assert_allclose(shares.mean["a"], 0.5 + 0.375 * WAVE[:12], atol=0.06)
    seen = pd.DataFrame({"a": random.random(252) < 0.5 + 0.45 * WAVE, "never": False}, MONTHS)
    presence = survey(seen.astype(int), ["a", "never"]).forecast(12)
    assert set(np.unique(presence.paths)) == {0, 1}
    assert np.abs(presence.mean["a"] - 0.5 - 0.45 * WAVE[:12]).mean() < 0.1
    assert 0 < presence.mean["never"].mean() < 0.01


def test_a_seed_fixes_the_paths_and_empty_rows_at_the_end_are_past():
    data = pd.DataFrame({"y": np.where(np.arange(252) < 250, 5 * WAVE + noise(0), np.nan)}, MONTHS)
    series = survey(data, "y")
    one, same, other = (series.forecast(12, 200, seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(one.paths, same.paths)
    assert not np.array_equal(one.paths, other.paths)
    np.testing.assert_allclose(one.mean["y"], 5 * WAVE[:12], atol=0.8)


@pytest.mark.parametrize(("y", "words"), [([2.5] * 20, "never changed"), ([1.5, 2, 4], "at least")])
def test_a_series_with_nothing_to_learn_from_says_so(y, words):
    with pytest.raises(DataError, match=words):
        survey(pd.DataFrame({"y": y}), "y").forecast(2)
