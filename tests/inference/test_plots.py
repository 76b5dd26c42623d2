"""The plots of fits, forecasts and laws hold the numbers that their classes give."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import kstest, lognorm, poisson

from planklab import BirthDeath, DataError, Forecast, ModelError, datasets
from planklab.inference import LongRun
from planklab.plots import Plot, PlotGroup
from tests.loops import case


def marks(plot, name):
    return [layer.columns for layer in plot.drawing.layers if layer.name == name][-1]


def fitted(name):
    model, data = case(name)
    return model.fit(data)


@pytest.fixture(scope="module")
def snails():
    return BirthDeath(replicate="night").fit(datasets.load("snails-simulated"))


def test_a_forecast_shows_its_quantiles_after_the_recent_past():
    fit = fitted("ricker")
    forecast = fit.forecast(12)
    plot = forecast.plot()
    band, limits = marks(plot, "90% interval"), forecast.interval(0.9)["merriami"]
    np.testing.assert_allclose([band["y0"], band["y1"]], limits.T)
    np.testing.assert_allclose(marks(plot, "Median")["y"], forecast.quantile(0.5)["merriami"])
    past = marks(plot, "Observed")["y"]
    assert 12 <= len(past) <= 25
    assert past.tolist() == fit.data["merriami"].dropna().iloc[-len(past) :].tolist()


def test_each_site_has_a_plot_of_its_own_data(snails):
    group = snails.plot()
    assert isinstance(group, PlotGroup) and len(group) == 8
    for plot, (night, rows) in zip(group, snails.data.groupby("night"), strict=True):
        assert plot.drawing.axes["title"] == f"night {night}"
        assert marks(plot, "Observed")["y"].tolist() == rows["count"].tolist()
    assert isinstance(snails.plot(site=night), Plot)
    with pytest.raises(DataError, match="no site 'x'"):
        snails.plot(site="x")
    with pytest.raises(ModelError, match=r"Choose from \['count'\]"):
        snails.plot("cuont")


def test_presence_is_averaged_over_the_sites():
    fit = fitted("probit")
    forecast = fit.forecast(fit.future(6), paths=100)
    plot = forecast.plot("ordii")
    chance = forecast.mean["ordii"].groupby(level=-1).mean()
    np.testing.assert_allclose(marks(plot, "Chance")["y"], chance)
    occupied = fit.data["ordii"].groupby(level=0).mean().dropna()
    np.testing.assert_allclose(marks(plot, "Observed")["y"][-5:], occupied.iloc[-5:])


def test_too_many_series_are_cut_short_and_the_figure_says_so():
    names = [f"taxon {i}" for i in range(14)]
    group = Forecast(np.ones((3, 2, 14)), pd.Index([1, 2]), names).plot()
    assert len(group) == 12 and "first 12 of 14" in group.figure().get_supxlabel()


def test_a_law_is_drawn_with_its_own_heights():
    counts = np.arange(60)
    law = LongRun({"n": pd.Series(poisson.pmf(counts, 9), counts)}, holds="counts")
    drawn = marks(law.plot(), "In the long run")
    np.testing.assert_allclose(drawn["y"][1:-1:2], poisson.pmf(drawn["x"][1:-1:2] + 0.5, 9))
    values = lognorm.ppf((np.arange(20_000) + 0.5) / 20_000, 2)
    plot = LongRun({"x": pd.Series(1 / 20_000, values)}).plot()
    drawn = marks(plot, "In the long run")
    assert plot.drawing.axes["x_log"]
    per_tenfold = lognorm.pdf(drawn["x"], 2) * drawn["x"] * np.log(10)
    np.testing.assert_allclose(drawn["y"], per_tenfold, rtol=0.01)


def test_diagnostics_pass_a_true_model_of_counts_and_fail_a_wrong_one(snails):
    def fit_to_normal(fit):
        return kstest(fit.plot_diagnostics()[0].drawing.layers[0].columns["y"], "norm").pvalue

    assert fit_to_normal(snails) > 0.05
    assert fit_to_normal(snails.at({"a1": 2 * snails.params["a1"]})) < 1e-4


def test_the_shares_of_variance_are_stacked_to_the_whole():
    shares = fitted("climate").uncertainty(6)
    plot = shares.plot()
    band = marks(plot, "Parameters")
    np.testing.assert_allclose(band["y1"] - band["y0"], 100 * shares["parameters"], atol=1e-9)
    np.testing.assert_allclose(plot.drawing.layers[-1].columns["y1"], 100)


@pytest.mark.parametrize("name", ["climate", "dirichlet", "probit"])
def test_every_plot_can_be_drawn_even_of_one_step(name):
    fit = fitted(name)
    one = fit.forecast(fit.future(1), paths=50)
    for picture in (fit.plot(), fit.plot_diagnostics(), one.plot(), fit.long_run().plot()):
        assert all(ax.has_data() and ax.get_ylabel() for ax in picture.figure().axes)
