import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import solve_ivp

from planklab import ModelError, PhytoplanktonSDE, extend

MODEL = PhytoplanktonSDE()
TABLE_1 = {"z0": -9.4, "b0": 0.0019, "a": 0.017, "sigma_x": 0.16, "sigma_y": 0.19}


def steady(times):
    return pd.DataFrame({"nitrogen": 1.2, "radiation": 1.0}, index=times)


@pytest.fixture(scope="module")
def data(reference):
    return reference("phytoplankton")


@pytest.mark.parametrize("times", [[0, 30], range(31)])
def test_paths_have_the_exact_mean_and_variance(times):
    def moments(_, m):
        growth = 0.0019 * 1.2
        return [growth - 0.017 * m[0], 2 * growth * m[0] + (0.16**2 - 2 * 0.017) * m[1]]

    start = 0.02
    mean, square = solve_ivp(moments, (0, 30), [start, start**2], rtol=1e-9, atol=1e-12).y[:, -1]
    params = TABLE_1 | {"z0": np.log(start) / 0.16}
    ends = MODEL.sample_paths(params, steady(times), 100_000).to_numpy()[-1]
    assert abs(ends.mean() - mean) < 4 * stats.sem(ends)
    assert abs(np.mean(ends**2) - square) < 4 * stats.sem(ends**2)


@pytest.mark.parametrize("gap", [600, 1e7])
def test_paths_settle_to_the_stationary_law_and_not_the_printed_one(gap):
    law = MODEL.stationary(TABLE_1, nitrogen=1.2, radiation=1.0)
    ends = MODEL.sample_paths(TABLE_1, steady([0, gap]), 10_000).to_numpy()[-1]
    assert law.mean() == pytest.approx(0.0019 * 1.2 / 0.017)
    assert stats.kstest(ends, law.cdf).pvalue > 0.01
    printed = stats.invgamma(1 + 0.017 / 0.16**2, scale=2 * 0.0019 * 1.2 / 0.16**2)
    assert stats.kstest(ends, printed.cdf).statistic > 0.19


@given(st.floats(0, 50), st.floats(0.01, 5), st.floats(0, 1), st.integers(0, 99))
def test_paths_stay_positive(a, sigma_x, b0, seed):
    params = TABLE_1 | {"a": a, "sigma_x": sigma_x, "b0": b0}
    paths = MODEL.sample_paths(params, steady([0, 0.001, 1, 400]), 5, seed).to_numpy()
    assert ((paths > 0) & np.isfinite(paths)).all()


def test_a_path_keeps_its_shape_when_the_step_count_changes():
    one, two = (
        np.log(MODEL.sample_paths(TABLE_1 | {"sigma_x": sigma_x}, steady(range(300)))[0])
        for sigma_x in (0.316, 0.317)
    )
    assert np.abs(one - two).max() < 0.1 * np.ptp(one)


def test_simulate_observes_the_sample_path_on_the_same_days(data):
    before = data.copy()
    simulated = MODEL.simulate(TABLE_1, data, seed=3)
    pd.testing.assert_frame_equal(data, before)
    pd.testing.assert_frame_equal(simulated.drop(columns="phyto"), data.drop(columns="phyto"))
    assert simulated["phyto"].isna().equals(data["phyto"].isna())
    errors = np.log(simulated["phyto"] / MODEL.sample_paths(TABLE_1, data, seed=3)[0]).dropna()
    assert stats.kstest(errors, stats.norm(0, 0.19).cdf).pvalue > 0.01
    assert simulated.equals(MODEL.simulate(TABLE_1, data, seed=3))
    assert not simulated.equals(MODEL.simulate(TABLE_1, data, seed=4))


def test_a_table_with_no_observations_is_observed_on_every_row():
    for table in (steady(range(9)), steady(range(9)).assign(phyto=np.nan)):
        assert MODEL.simulate(TABLE_1, table)["phyto"].gt(0).all()


def test_forecast_without_growth_is_the_known_lognormal(data):
    params = TABLE_1 | {"b0": 0.0}
    last = MODEL.filter(params, data).iloc[-1]
    future = steady(data.index[-1] + pd.to_timedelta([3, 40], unit="D"))
    forecast = MODEL.forecast(params, data, future, paths=20_000)
    for column, days in enumerate([3, 40]):
        centre = np.log(last["x"]) - (0.017 + 0.16**2 / 2) * days
        spread = np.sqrt((last["x_sd"] / last["x"]) ** 2 + 0.16**2 * days + 0.19**2)
        logs = np.log(forecast.paths[:, column, 0])
        assert stats.kstest(logs, stats.norm(centre, spread).cdf).pvalue > 0.01


def test_forecast_holds_each_input_until_the_next_row(data):
    future = steady(data.index[-1] + pd.to_timedelta([10, 5000], unit="D"))
    usual = MODEL.forecast(TABLE_1, data, future).paths
    halved = MODEL.forecast(TABLE_1, data, future.assign(nitrogen=0.6)).paths
    np.testing.assert_array_equal(halved[:, 0], usual[:, 0])
    np.testing.assert_allclose(halved[:, 1], usual[:, 1] / 2)


def test_forecast_by_steps_says_what_it_assumed(data):
    with pytest.warns(UserWarning, match="seasonal means"):
        forecast = MODEL.forecast(TABLE_1, data, 5, paths=7)
    assert forecast.paths.shape == (7, 5, 1)
    assert forecast.times.equals(extend(data, 5).index)
    with pytest.warns(UserWarning, match="empty cells in 'radiation'"):
        MODEL.forecast(TABLE_1, data, extend(data, 5, MODEL.drivers).assign(radiation=np.nan))


@pytest.mark.parametrize("level", [0.05, 0.5, 0.95, 0.999])
def test_band_is_the_densest_interval_under_the_14_day_mean(data, level):
    band = MODEL.stationary_band(TABLE_1, data, level)
    forcing = (data["nitrogen"] * data["radiation"]).rolling(14, min_periods=1).mean()
    for row in (0, 5, 13, 900, -1):
        law = MODEL.stationary(TABLE_1, nitrogen=forcing.iloc[row], radiation=1)
        mode, lower, upper = band.iloc[row]
        assert law.cdf(upper) - law.cdf(lower) == pytest.approx(level)
        assert law.pdf(lower) == pytest.approx(law.pdf(upper), rel=0.01)
        assert law.pdf(mode) > law.pdf([mode * 0.999, mode * 1.001]).max()


def test_band_weighs_uneven_rows_by_their_length():
    table = steady([0, 10, 14, 44]).assign(nitrogen=[1.0, 8.0, 5.0, 2.0])
    mode = MODEL.stationary_band(TABLE_1, table)["mode"]
    np.testing.assert_allclose(mode / mode.iloc[0], [1, (10 + 4 * 8) / 14, 5, 2])


def test_requests_with_no_answer_are_refused(data):
    with pytest.raises(ModelError, match="no stationary law"):
        MODEL.stationary(TABLE_1, nitrogen=0, radiation=1)
    with pytest.raises(ModelError, match="window"):
        MODEL.stationary_band(TABLE_1, data, window=0)
    with pytest.raises(ModelError, match="level"):
        MODEL.stationary_band(TABLE_1, data, level=95)
    with pytest.raises(ModelError, match="paths"):
        MODEL.sample_paths(TABLE_1, data, paths=0)
