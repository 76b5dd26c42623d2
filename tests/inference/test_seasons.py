"""The shared clock, and the seasons that run on it."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from planklab import DirichletAR, DynamicProbit, ModelError, NeuralAR

MONTHS, WEEKS = np.arange(240) / 12, np.arange(1044) * 7 / 365.25
HOURS = pd.date_range("2021", periods=8760, freq="h", tz="UTC")


@pytest.mark.parametrize(
    ("index", "season"),
    [
        (365.25 * MONTHS, 12),
        (np.rint(365.25 * MONTHS), 12),
        (np.round(1990 + MONTHS, 2), 12),
        (2000 + WEEKS, 365.25 / 7),
        (np.round(2000 + WEEKS, 3), 365.25 / 7),
        (np.arange(500) * 12.42, 28.5),
        (np.arange(500) * 0.98, 10),
        (HOURS, 24),
        (HOURS.tz_convert("Europe/Paris"), 24),
    ],
)
def test_a_season_keeps_its_length_and_its_phase(index, season):
    angle = 2 * np.pi * np.arange(len(index)) / season
    y = 3 * np.sin(angle) + np.random.default_rng(0).normal(0, 0.1, len(index))
    data, model = pd.DataFrame({"y": y}, index), NeuralAR("y", {}, hidden=0, season=season)
    fit = model.fit(data)
    theirs = sm.OLS(y, np.c_[np.ones(len(y)), np.sin(angle), np.cos(angle)]).fit()
    assert fit.params["sigma"] == pytest.approx(theirs.resid.std(), abs=0.005)
    assert_allclose(model.fit(data.iloc[101:]).params, fit.params, atol=0.04)


def test_a_probit_s_season_is_a_regression_on_the_month():
    months = pd.date_range("2000-03", periods=300, freq="MS")
    angle = 2 * np.pi * (months.month - 1) / 12
    seen = (np.cos(angle) + np.random.default_rng(0).normal(size=300) > 0).astype(float)
    fit = DynamicProbit("a", season=12).fit(pd.DataFrame({"a": seen}, months))
    design = np.c_[np.ones(299), seen[:-1], np.sin(angle[1:]), np.cos(angle[1:])]
    assert_allclose(fit.params, sm.Probit(seen[1:], design).fit(disp=0).params, atol=1e-5)
    chance = fit.forecast(12).mean["a"]
    assert (
        chance[chance.index.month == 1].item() > 0.7 > 0.3 > chance[chance.index.month == 7].item()
    )
    assert fit.long_run().mean["a"] == pytest.approx(seen.mean(), abs=0.03)
    with pytest.raises(ModelError, match="long_run"):
        fit.model.stationary(fit.params)


def test_a_season_of_shares_is_recovered():
    model = DirichletAR(["a", "b", "c"], season=12)
    truth = model.pack(theta=[3, 0], interactions=[[1, 0], [0, 1]])
    truth[["sin[a]", "cos[b]"]] = 0.8, -0.5
    months = pd.DataFrame(index=pd.date_range("2000-05", periods=400, freq="MS"))
    fit = model.fit(model.simulate(truth, months))
    assert (np.abs(fit.params - truth) < 3 * fit.stderr).all()
    assert (fit.stderr[["sin[a]", "cos[b]"]] < 0.08).all()
