import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy.special import expit

from planklab import DataError, ModelError, NeuralAR, backtest

LINEAR = NeuralAR("y", hidden=0)
AR1 = {"beta0": 1.0, "beta[y(t-1)]": 0.8, "sigma": 0.5}


def test_without_noise_a_forecast_iterates_the_rule(model, truth, series):
    data = series(30)
    count = [data["count"].iloc[19]]
    for temp in data["temp"].iloc[18:28]:
        count.append(1 + 2 * expit(-8 - count[-1] + temp))
    forecast = model.forecast({**truth, "sigma": 0}, data.iloc[:20], data.iloc[20:], paths=2)
    assert_allclose(forecast.mean["count"], count[1:])
    assert forecast.times.equals(data.index[20:])


@pytest.mark.parametrize("missing", [0, 2])
def test_linear_forecasts_have_the_closed_form_even_after_a_gap(missing):
    data = pd.DataFrame({"y": [3.0, 4.0, 9.0] + [np.nan] * missing})
    forecast = LINEAR.forecast(AR1, data, 6, paths=40_000)
    steps = np.arange(1, 7) + missing
    assert_allclose(forecast.mean["y"], 5 + 4 * 0.8**steps, atol=0.015)
    sd = 0.5 * np.sqrt((1 - 0.64**steps) / 0.36)
    assert_allclose(forecast.paths.std(axis=0)[:, 0], sd, rtol=0.015)
    assert any("simulated" in note for note in forecast.notes) == bool(missing)


def test_several_targets_are_iterated_together():
    model = NeuralAR(["a", "b"], hidden=0)
    matrix, params = np.array([[0.5, -0.7], [0.6, 0.4]]), {}
    for name, (a, b) in zip("ab", matrix, strict=True):
        own = {"beta0": 0, "beta[a(t-1)]": a, "beta[b(t-1)]": b, "sigma": 0}
        params |= {f"{name}:{key}": value for key, value in own.items()}
    forecast = model.forecast(params, pd.DataFrame({"a": [0, 1], "b": [0, 2]}), 5, paths=1)
    powers = [np.linalg.matrix_power(matrix, k) @ [1, 2] for k in range(1, 6)]
    assert_allclose(forecast.paths[0], powers)


def test_drivers_are_needed_only_as_far_as_their_lags_reach(fit, series, recwarn):
    future = series(204).iloc[200:]
    whole = fit.forecast(future).paths
    assert_array_equal(fit.forecast(future.iloc[:2][[]]).paths, fit.forecast(2).paths)
    assert not recwarn.list
    short = future.assign(temp=future["temp"].iloc[:2])
    assert_array_equal(fit.forecast(short).paths, whole)
    with pytest.warns(UserWarning, match="empty cells in 'temp'"):
        fit.forecast(future.assign(temp=future["temp"].iloc[:1]))
    with pytest.warns(UserWarning, match="No future values of 'temp'"):
        assert "seasonal means" in fit.forecast(3).notes[0]


def test_later_observations_cannot_reach_a_forecast(fit, series):
    future = series(206).iloc[200:]
    assert_array_equal(fit.forecast(future).paths, fit.forecast(future.assign(count=99)).paths)


def test_skipped_times_are_still_stepped_through():
    data = pd.DataFrame({"y": [3.0, 9.0]})
    forecast = LINEAR.forecast({**AR1, "sigma": 0}, data, pd.DataFrame(index=[3, 11]), paths=1)
    assert_allclose(forecast.paths.ravel(), 5 + 4 * 0.8 ** np.array([2, 10]))
    with pytest.raises(DataError, match="Check the times"):
        LINEAR.forecast(AR1, data, pd.DataFrame(index=[10**9]))


def test_the_season_carries_on_into_the_future():
    dates = pd.date_range("2000-03", periods=30, freq="2MS")
    data = pd.DataFrame({"y": np.cos(2 * np.pi * dates.month / 12 + 1)}, index=dates)
    forecast = NeuralAR("y", {}, 0, season=6).fit(data.iloc[:20]).forecast(10, paths=1)
    assert_allclose(forecast.mean, data.iloc[20:], atol=1e-9)


def test_a_gap_in_a_driver_is_filled_and_noted(model, truth, series):
    data = series(30)
    data.iloc[-2, 1] = np.nan
    forecast = model.forecast({**truth, "sigma": 0}, data, 1, paths=1)
    temp = data["temp"].iloc[[-3, -1]].mean()
    assert forecast.paths.item() == pytest.approx(1 + 2 * expit(-8 - data["count"].iloc[-1] + temp))
    assert forecast.notes == ("Gaps in 'temp' were filled from nearby values.",)


def test_an_explosion_is_an_error():
    with pytest.raises(ModelError, match="grows without limit"):
        LINEAR.forecast({**AR1, "beta[y(t-1)]": 50}, pd.DataFrame({"y": [1.0, 2.0]}), 400)


def test_simulate_follows_the_rule_and_keeps_drivers_and_gaps(model, truth, series):
    data = series(2000)
    data.iloc[70, 0] = np.nan
    new = model.simulate(truth, data, seed=3)
    errors = new["count"] - 1 - 2 * expit(-8 - new["count"].shift() + new["temp"].shift(2))
    assert errors.mean() == pytest.approx(0, abs=0.01)
    assert errors.std() == pytest.approx(0.1, rel=0.05)
    assert_frame_equal(new.isna(), data.isna())
    assert_frame_equal(new[["temp"]], data[["temp"]])
    assert_frame_equal(new, model.simulate(truth, data, seed=3))
    assert not new.equals(model.simulate(truth, data, seed=4))


def test_the_true_model_wins_a_backtest(model, series):
    summary = backtest({"net": model}, series(), 3, origins=8, paths=200, progress=False).summary()
    assert summary.index[0] == "net"
    assert summary.loc["net", "skill_lower"] > 0.5
