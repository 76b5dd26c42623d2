"""Draws of parameters and drivers, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

from examples.ricker import Ricker
from planklab import NeuralAR, PhytoplanktonSDE, backtest
from planklab.inference import Parameter
from planklab.inference.toolkit import Space, draw_parameters, maximize


def drawn(loglik, parameters, count=3000, **limits):
    estimate = maximize(loglik, Space(parameters, **limits))
    return draw_parameters(loglik, estimate, count, np.random.default_rng(0)), estimate


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_draws_of_a_normal_sample_follow_student_and_chi_square(unit):
    y = unit * np.random.default_rng(1).normal(5, 2, 15)
    parameters = [Parameter("mu", y[0]), Parameter("sd", np.ptp(y), log=True)]
    draws, _ = drawn(
        lambda v: -15 * np.log(v[1]) - np.sum((y - v[0]) ** 2) / 2 / v[1] ** 2, parameters
    )
    # With a prior that is flat in the sd, 15 values leave 13 degrees of freedom.
    levels, squares = np.array([0.05, 0.5, 0.95]), 15 * y.var()
    mu = y.mean() + stats.t.ppf(levels, 13) * np.sqrt(squares / 13 / 15)
    sd = np.sqrt(squares / stats.chi2.isf(levels, 13))
    assert_allclose(np.quantile(draws, levels, axis=0), np.c_[mu, sd], atol=0.1 * unit)


def test_an_estimate_on_a_bound_gives_a_half_normal():
    draws, estimate = drawn(lambda v: -((v[0] / 0.1) ** 2) / 2 - v[0], [Parameter("a", 1.0, 0)])
    assert estimate.at_bound == ("a",) and draws.min() > 0
    law = stats.truncnorm(0.1, np.inf, -0.01, 0.1)
    assert_allclose(np.quantile(draws, [0.1, 0.5, 0.9]), law.ppf([0.1, 0.5, 0.9]), atol=0.008)


def test_draws_follow_a_ridge_and_keep_what_is_fixed():
    parameters = [Parameter(name, 1.0, log=True) for name in "abc"]
    draws, estimate = drawn(
        lambda v: -(((v[0] * v[1] - 4) / 0.2) ** 2) / 2, parameters, fixed={"c": 7}
    )
    assert np.isnan(estimate.cov[0, 0]) and (draws[:, 2] == 7).all()
    product = draws[:, 0] * draws[:, 1]
    assert (product.mean(), product.std()) == pytest.approx((4, 0.2), abs=0.03)
    assert draws[:, 0].std() > 0.25


def test_the_parameters_share_is_that_of_a_regression():
    random = np.random.default_rng(0)
    x = random.normal(size=60)
    data = pd.DataFrame({"x": x, "y": x + random.normal(size=60)})
    fit = NeuralAR("y", {"x": [0]}, hidden=0).fit(data)
    shares = fit.uncertainty(pd.DataFrame({"x": [8.0]}, [60]))
    leverage = 1 / 60 + (8 - x.mean()) ** 2 / (60 * x.var())
    assert shares["parameters"].item() == pytest.approx(leverage / (1 + leverage), abs=0.1)
    assert shares["drivers"].item() == 0


def test_a_hidden_state_s_shares_follow_its_variances():
    truth = {"z0": 0.0, "b0": 0.0, "a": 0.0, "sigma_x": 0.2, "sigma_y": 0.3}
    model, days = PhytoplanktonSDE(), pd.DataFrame({"nitrogen": 1.0, "radiation": 1.0}, range(60))
    fit = model.fit(model.simulate(truth, days), fixed=truth)
    # The logarithm is a random walk seen with error, whose filter settles to this variance.
    start = (np.sqrt(0.04**2 + 4 * 0.04 * 0.09) - 0.04) / 2
    parts = np.array([[start, 0.04 * steps, 0.09, 0, 0] for steps in (1, 2, 3)])
    assert_allclose(fit.uncertainty(3), parts / parts.sum(axis=1, keepdims=True), atol=0.025)


@pytest.fixture(scope="module")
def echo():
    """A model that repeats its drivers, which have a season, a memory and shared shocks."""
    random, months = np.random.default_rng(0), pd.date_range("1920", periods=1200, freq="MS")
    shocks = random.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 1200)
    heat, wind = lfilter([1], [1, -0.7], shocks, axis=0).T
    data = pd.DataFrame({"heat": heat + 5 * np.sin(2 * np.pi * months.month / 12), "wind": wind})
    data = data.set_axis(months).assign(a=data["heat"].to_numpy(), b=wind)
    return NeuralAR(["a", "b"], {"heat": [0], "wind": [0]}, hidden=0).fit(data), heat[-1]


def test_unknown_drivers_keep_their_season_memory_and_correlation(echo):
    fit, last = echo
    forecast, steps = fit.forecast(12, uncertainty="all"), np.arange(1, 13)
    heat, wind = forecast.paths.transpose(2, 0, 1)
    assert_allclose(heat.mean(axis=0), 5 * np.sin(np.pi * steps / 6) + last * 0.7**steps, atol=0.4)
    assert_allclose(heat.std(axis=0), np.sqrt((1 - 0.49**steps) / 0.51), rtol=0.2)
    assert np.corrcoef(heat[:, -1], wind[:, -1])[0, 1] == pytest.approx(0.8, abs=0.1)
    assert (fit.uncertainty(3)["drivers"] > 0.99).all()


def test_a_driver_is_simulated_only_beyond_what_is_given(echo):
    future = echo[0].future(4)[["heat"]].assign(heat=[1.0, 2.0, np.nan, np.nan])
    heat = echo[0].forecast(future, uncertainty="all").paths[:, :, 0]
    assert_allclose(heat[:, :2], np.tile([1, 2], (1000, 1)), atol=1e-6)
    assert (heat[:, 2:].std(axis=0) > 0.5).all()


def test_draws_that_overflow_are_left_out_and_counted():
    data = pd.DataFrame({"y": np.random.default_rng(0).normal(size=30)})
    fit = NeuralAR("y", hidden=0).fit(data)
    vars(fit)["_draws"] = np.array([[0, 50 if k % 10 == 0 else 0.5, 1] for k in range(200)])
    forecast = fit.forecast(400, 200, uncertainty="all")
    assert np.abs(forecast.paths).max() < 10 and "10% of the draws" in forecast.notes[-1]


def test_a_backtest_can_include_all_the_uncertainty():
    design = pd.DataFrame({"n": 100.0}, range(20))
    data = Ricker("n").simulate({"r": 0.5, "K": 100, "sigma": 0.2}, design)
    widths = [
        backtest({"r": Ricker("n")}, data, 2, origins=3, uncertainty=kind)
        .summary()
        .loc["r", "width"]
        for kind in ("noise", "all")
    ]
    assert widths[1] > 1.1 * widths[0]
