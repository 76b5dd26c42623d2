from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import planklab as pl
from planklab import DataError, Ensemble, ModelError, Structural, backtest, datasets
from planklab.inference import Pipeline

DATA = pd.DataFrame({"y": np.random.default_rng(0).normal(size=40)})


def always(value):
    """A model that follows the bare protocol of ``backtest``, and forecasts one value."""
    fit = SimpleNamespace(forecast=lambda future, paths, seed: np.full((paths, len(future)), value))
    return SimpleNamespace(targets="y", fit=lambda data: fit)


@given(st.lists(st.floats(0, 9), min_size=3, max_size=3).filter(any), st.integers(1, 300))
def test_each_member_draws_its_share(weights, paths):
    model = Ensemble({"a": always(0), "b": always(1), "c": always(2)}, weights)
    drawn = model.fit(DATA).forecast(2, paths).paths
    counts = np.bincount(drawn[:, 0, 0].astype(int), minlength=3)
    assert drawn.shape == (paths, 2, 1)
    np.testing.assert_allclose(counts, paths * (np.array(weights) / sum(weights)), atol=1)


def test_the_first_paths_are_a_fair_sample_and_notes_say_what_is_left_out():
    fit = Ensemble({"a": always(0), "b": always(1)}, {"b": 3, "a": 1}).fit(DATA)
    forecast = fit.forecast(1, uncertainty="all")
    assert forecast.paths[:200].mean() == pytest.approx(0.75, abs=0.1)
    assert "25% from 'a', 75% from 'b'" in forecast.notes[0]
    assert "'a' take its parameters and drivers as known" in str(forecast)
    assert "0.75" in str(fit)


def test_one_member_is_that_model():
    pooled = Ensemble({"only": Structural("y")}).fit(DATA).forecast(3, seed=5, uncertainty="all")
    own = Structural("y").fit(DATA).forecast(3, seed=5, uncertainty="all")
    np.testing.assert_array_equal(pooled.paths, own.paths)


def test_families_are_pooled_saved_and_backtested(tmp_path):
    rats = datasets.load("portal-elnino")
    members = {
        "structural": Structural("merriami", "nino", log=True),
        "lags": Pipeline(pl.NeuralAR("merriami", hidden=0), log=True),
        "climate": pl.ClimateSDE("merriami", ["merriami"], growth=None),
    }
    fit = Ensemble(members).fit(rats)
    with pytest.warns(UserWarning, match="No future values of 'nino'"):
        forecast = fit.forecast(2, paths=9000)
    future = pl.extend(rats, 2, ["nino"])
    means = [each.forecast(future, 3000, 9).mean for each in fit.fits.values()]
    np.testing.assert_allclose(forecast.mean, sum(means) / 3, rtol=0.03)
    fit.save(tmp_path / "pool.json")
    again = pl.load_fit(tmp_path / "pool.json")
    np.testing.assert_array_equal(again.forecast(future).paths, fit.forecast(future).paths)
    assert backtest({"pool": fit.model}, rats, 2, origins=3, paths=50).failures.empty


def test_a_model_of_one_series_is_fitted_to_each_site():
    snails = datasets.load("snails-simulated")
    members = {"herd": pl.BirthDeath("count", 60, replicate="night"), "each": Structural("count")}
    fit = Ensemble(members, [0, 1]).fit(snails)
    night = snails["night"].iloc[-1]
    own = Structural("count").fit(snails[snails["night"] == night]).forecast(2)
    np.testing.assert_allclose(fit.forecast(2).mean.loc[night], own.mean, rtol=0.03)
    both = Ensemble(members).fit(snails).forecast(2)
    assert both.times.equals(members["herd"].fit(snails).forecast(2).times)
    with pytest.raises(DataError, match="night 99"):
        fit.forecast(pd.DataFrame({"night": [99]}, index=[500]))


def test_a_member_of_amounts_is_turned_into_shares():
    counts = pd.DataFrame(np.random.default_rng(0).poisson([30, 10], (60, 2)), columns=["a", "b"])
    members = {"shares": pl.DirichletAR(["a", "b"]), "lags": pl.NeuralAR(["b", "a"], hidden=0)}
    forecast = Ensemble(members).fit(counts).forecast(2)
    np.testing.assert_allclose(forecast.paths.sum(axis=2), 1)
    np.testing.assert_allclose(forecast.mean["a"], 0.75, atol=0.04)


@pytest.mark.parametrize(
    ("models", "weights", "words"),
    [
        ({}, None, "models by name"),
        ([Structural("y")], None, "models by name"),
        ({"a": Structural}, None, "'a' must be a model"),
        ({"a": Structural("y"), "b": Structural("z")}, None, "share no target"),
        ({"a": Structural("y")}, {"b": 1}, "one number for each of 'a'"),
        ({"a": Structural("y")}, [1, 2], "one number for each"),
        ({"a": Structural("y")}, [0], "not all zero"),
        ({"a": Structural("y")}, [np.nan], "finite"),
        ({"a": Structural("y"), "b": Structural("y")}, [2, -1], "not negative"),
    ],
)
def test_a_bad_ensemble_is_refused(models, weights, words):
    with pytest.raises(ModelError, match=words):
        Ensemble(models, weights)


def test_an_error_names_its_member():
    with pytest.raises(DataError, match=r"In member 'logs'.*no logarithm"):
        Ensemble({"plain": Structural("y"), "logs": Structural("y", log=True)}).fit(DATA)
