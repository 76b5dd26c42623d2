from dataclasses import replace
from threading import Event

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy.optimize import least_squares
from scipy.special import expit

from planklab import DataError, ModelError, NeuralAR
from planklab._progress import Cancelled, watching
from planklab.neural import lorenz
from planklab.neural._training import resamples

XYZ = {"x": [1], "y": [1], "z": [1]}


def pairs(fit):
    return fit.model.inputs(fit.data).to_numpy()[2:], fit.data["count"].to_numpy()[2:]


def test_each_replicate_is_the_least_squares_fit_to_its_resample(fit):
    def errors(w, x, y):
        return y - w[0] - w[1] * expit(w[2] + x @ w[3:])

    x, y = pairs(fit)
    for weights, rows in zip(fit.bootstrap(20).params.to_numpy(), resamples(198, 0), strict=True):
        best = least_squares(errors, fit.params.iloc[:-1], args=(x[rows], y[rows]), xtol=1e-12)
        assert_allclose(weights, best.x, rtol=1e-4)


def test_spread_matches_the_sandwich_errors_of_a_linear_model(model, series):
    fit = replace(model, hidden=0).fit(series(500))
    x, y = pairs(fit)
    robust = sm.OLS(y, sm.add_constant(x)).fit(cov_type="HC0").bse
    assert_allclose(fit.bootstrap(2000).params.std(), robust, rtol=0.06)


def test_threads_do_not_change_the_answer_and_more_replicates_only_add(fit):
    one = fit.bootstrap(90, threads=1).params
    assert_frame_equal(one, fit.bootstrap(90, threads=3).params, check_exact=True)
    assert_allclose(fit.bootstrap(33).params, one.iloc[:33], rtol=1e-13)
    assert not one.duplicated().any()
    assert not np.allclose(one, fit.bootstrap(90, seed=1).params)


def test_without_noise_there_is_one_path_a_network(fit):
    refits = fit.bootstrap(50)
    w, x = refits.params.to_numpy().T, [fit.data["count"].iloc[-1], fit.data["temp"].iloc[-2]]
    forecast = refits.forecast(1, noise=False)
    assert_allclose(forecast.paths.ravel(), w[0] + w[1] * expit(w[2] + x @ w[3:]))
    assert "no noise" in forecast.notes[0]


def test_one_step_of_a_forecast_is_a_prediction(fit, series):
    refits, longer = fit.bootstrap(50), series(201)
    longer.iloc[:200] = fit.data
    assert_allclose(refits.predict(longer.iloc[-3:]).paths, refits.forecast(1).paths)
    with pytest.raises(DataError, match="earlier rows"):
        refits.predict(longer.iloc[-2:])


def test_the_prediction_interval_covers_ninety_percent_and_the_percentile_one_does_not():
    covered = []
    for seed in range(12):
        refits = NeuralAR("y", XYZ, 3).fit(lorenz(300, seed=seed), starts=6).bootstrap(100)
        new = lorenz(500, seed=100 + seed)
        both = refits.predict(new, paths=500), refits.predict(new, noise=False)
        covered.append([forecast.score(new)["covered"].mean() for forecast in both])
    prediction, percentile = np.mean(covered, axis=0)
    assert prediction == pytest.approx(0.9, abs=0.02)
    assert percentile < 0.4


def test_coverage_holds_several_steps_ahead(model, series):
    covered = []
    for seed in range(60):
        data = series(110, seed)
        refits = model.fit(data.iloc[:100], starts=3).bootstrap(40, seed)
        covered += [*refits.forecast(data.iloc[100:], 400, seed).score(data)["covered"]]
    assert np.mean(covered) == pytest.approx(0.9, abs=0.035)


def test_noise_keeps_the_correlation_between_targets(series):
    data = series()
    data["twin"] = data["count"] + np.random.default_rng(1).normal(0, 0.1, len(data))
    fit = NeuralAR(["count", "twin"], {"temp": [2]}, 1).fit(data)
    paths = fit.bootstrap(20).forecast(1, paths=4000).paths[:, 0]
    assert np.corrcoef(paths.T)[0, 1] == pytest.approx(fit.residuals.corr().iloc[0, 1], abs=0.03)


def test_fixed_weights_and_bounds_hold_in_every_refit(model, series):
    fit = model.fit(series(), fixed={"mu1": -8}, bounds={"beta1": (0, 2)})
    params = fit.bootstrap(60).params
    assert_array_equal(params["mu1"], -8)
    assert params["beta1"].max() == 2 > params["beta1"].min()


def test_it_can_be_cancelled(fit):
    stop = Event()
    with watching(lambda *_: stop.set(), stop), pytest.raises(Cancelled):
        fit.bootstrap(20_000)


@pytest.mark.parametrize("options", [{"replicates": 0}, {"threads": 0}, {"seed": -1}])
def test_bad_arguments(fit, options):
    with pytest.raises(ModelError, match=next(iter(options))):
        fit.bootstrap(**options)
