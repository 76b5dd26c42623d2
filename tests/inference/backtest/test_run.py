from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import scoringrules
from hypothesis import given, settings
from hypothesis import strategies as st

from planklab import DataError, Forecast, ModelError, NeuralAR, backtest
from planklab.inference import Pipeline

FORECAST = ["model", "origin", "time", "mean", "median", "lower", "upper"]
BASELINES = {"persistence", "seasonal_mean", "autoregression"}


class Spy:
    """Forecasts 0, 1, … paths − 1 at every time, and keeps what it was shown."""

    def __init__(self, targets=("y",), drivers=("x",), fails=lambda data: False, **more):
        self.targets, self.drivers, self.fails, self.shown = targets, drivers, fails, []
        vars(self).update(more)

    def fit(self, data):
        if self.fails(data):
            raise np.linalg.LinAlgError("singular")

        def forecast(future, paths, seed):
            self.shown.append((data, future))
            return np.arange(paths)[:, None, None] + np.zeros((len(future), len(self.targets)))

        return SimpleNamespace(forecast=forecast)


def test_the_true_model_wins_and_scores_as_theory_says(Line, monthly):
    result = backtest({"line": Line()}, monthly)
    summary = result.summary()
    assert summary.index[0] == "line"
    assert set(summary.index) == {"line", *BASELINES}
    assert all(column == column.lower() for column in summary)
    best = summary.loc["line"]
    cases = monthly.loc[result.scores.query("model == 'line'")["time"]]
    ideal = scoringrules.crps_normal(cases["y"], 2 * cases["x"], 1.0, backend="numpy")
    assert best["crps"] == pytest.approx(ideal.mean(), rel=0.03)
    assert best["width"] == pytest.approx(2 * 1.645, rel=0.1)
    assert best["coverage"] == pytest.approx(0.9, abs=0.06)
    assert 0 < best["skill_lower"] < 1 - 1 / np.sqrt(5) < best["skill_upper"]
    assert best["skill"] == pytest.approx(1 - best["crps"] / summary.loc["seasonal_mean", "crps"])
    assert "taken as known ('x')" in repr(result).replace("\n", " ")
    by_horizon = result.by_horizon().loc["line"]
    assert list(by_horizon.index) == list(range(1, 13))
    assert by_horizon["crps"].mean() == pytest.approx(best["crps"])


@pytest.mark.parametrize("scale", ["linear", "log"])
def test_each_score_against_an_outside_answer(monthly, scale):
    data = monthly.assign(y=np.exp(monthly["y"] / 2 + 3))
    scores = backtest({"spy": Spy()}, data, 3, origins=5, paths=101, scale=scale).scores
    rows = scores[scores["model"] == "spy"]
    y = data["y"][rows["time"]].to_numpy()
    to = np.asarray if scale == "linear" else lambda v: np.log(np.maximum(v, data["y"].min() / 2))
    draws = to(np.tile(np.arange(101.0), (len(y), 1)))
    theirs = scoringrules.crps_ensemble(to(y), draws, estimator="nrg", backend="numpy")
    np.testing.assert_allclose(rows["crps"], theirs)
    np.testing.assert_allclose(rows["abs_error"], np.abs(to(y) - draws.mean(axis=1)))
    np.testing.assert_allclose(rows["d"], 100 * np.abs(y - 50) / y)
    np.testing.assert_allclose(rows["width"], to(95) - to(5))
    np.testing.assert_array_equal(rows["covered"], (y >= 5) & (y <= 95))
    np.testing.assert_allclose(rows["pit"], np.minimum(np.ceil(y), 101) / 101)


def smoothed_and_scaled(table):
    smooth = table["y"].rolling(25, center=True, min_periods=1).mean()
    return table.assign(y=smooth / smooth.max() * table["y"].max())


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("scale", ["linear", "log"])
def test_spoiling_the_future_changes_no_forecast(Line, monthly, known, scale):
    data = monthly.assign(y=np.maximum(monthly["y"] + 2, 0))
    origin = data.index[150]
    data.loc[data.index[149:152], "x"] = np.nan
    models = {
        "plain": Line(),
        "log": Pipeline(Line(), log=True, fill=True),
        "smooth": Pipeline(Line(), prepare=smoothed_and_scaled),
    }

    def forecasts(table):
        result = backtest(models, table, origins=[origin], known_drivers=known, scale=scale)
        assert result.failures.empty
        return result.scores[FORECAST]

    spoilt = data.copy()
    spoilt.loc[data.index > origin, "y"] = np.resize([1e9, 1e-9], 89)
    # Known drivers are known only as far as the forecast runs.
    spoilt.loc[data.index[163 if known else 151 :], "x"] = -1e6
    pd.testing.assert_frame_equal(forecasts(spoilt), forecasts(data), check_exact=True)

    spoilt.loc[origin, "y"] += 50
    moved = forecasts(spoilt)["upper"] != forecasts(data)["upper"]
    assert set(forecasts(data)["model"][moved]) >= {"log", "smooth", "persistence"}


def test_a_model_is_shown_only_the_past_and_its_drivers(monthly):
    spy = Spy()
    result = backtest({"spy": spy}, monthly.assign(other=1.0), 6, window=50)
    assert len(spy.shown) == len(result.origins) == 24
    assert result.origins.month.nunique() == 12
    for origin, (past, future) in zip(result.origins, spy.shown, strict=True):
        pd.testing.assert_frame_equal(past[["x", "y"]], monthly[:origin][-50:], check_freq=False)
        pd.testing.assert_frame_equal(future, monthly[origin:][1:7][["x"]], check_freq=False)


def test_unknown_drivers_are_the_seasonal_means_of_the_past(monthly):
    spy = Spy()
    result = backtest({"spy": spy}, monthly, origins=["2004-12-15"], known_drivers=False)
    past = monthly["x"][:"2004"]
    np.testing.assert_allclose(spy.shown[0][1]["x"], past.groupby(past.index.month).mean())
    assert "not taken as known" in " ".join(result.notes)


def test_a_model_that_scribbles_on_its_data_harms_nobody(Line, monthly):
    def scribble(data):
        data.loc[:, "y"] = 0.0

    before = monthly.copy()
    alone = backtest({"line": Line()}, monthly, origins=3).summary()
    together = backtest({"spy": Spy(fails=scribble), "line": Line()}, monthly, origins=3).summary()
    pd.testing.assert_frame_equal(together.drop("spy"), alone)
    pd.testing.assert_frame_equal(monthly, before)


def test_a_failure_is_recorded_and_the_rest_go_on(monthly):
    origins = monthly.index[[100, 130, 160, 190]]
    endless = SimpleNamespace(forecast=lambda future, paths, seed: np.full((5, 12), np.inf))
    models = {
        "once": Spy(fails=lambda data: len(data) == 131),
        "always": SimpleNamespace(targets="y", fit=lambda data: endless),
    }
    result = backtest(models, monthly, origins=origins)
    assert list(result.failures.iloc[0]) == ["once", origins[1], "LinAlgError: singular"]
    summary = result.summary()
    assert summary.loc["once", ["origins", "failed"]].tolist() == [3, 1]
    assert summary.index[-1] == "always"
    assert np.isnan(summary.loc["always", "crps"])
    assert "not finite" in result.notes[-1]
    paired = result.scores[result.scores["origin"] != origins[1]].groupby("model")["crps"].mean()
    assert summary.loc["once", "skill"] == pytest.approx(1 - paired.once / paired.seasonal_mean)
    assert "always" not in result.by_horizon().index
    assert result.skill("always").isna().all(axis=None)


def test_a_model_of_logarithms_is_scored_in_the_datas_units(Line, monthly):
    raw = monthly.assign(y=np.exp(monthly["y"]))
    logs = backtest({"m": Line()}, monthly, origins=4).scores.query("model == 'm'")
    named = raw.rename(columns={"y": "Chl $a$ (µg/l)"})
    model = Pipeline(Line(), log=True, columns={"y": "Chl $a$ (µg/l)"})
    back = backtest({"m": model}, named, origins=4).scores.query("model == 'm'")
    np.testing.assert_allclose(back["median"], np.exp(logs["median"]))
    np.testing.assert_allclose(back["observed"], np.exp(logs["observed"]))


def test_gaps_keep_their_place_in_the_horizon(monthly):
    spy = Spy()
    data = monthly.drop(monthly.index[[151, 153]])
    scores = backtest({"spy": spy}, data, 4, origins=[monthly.index[150]]).scores
    assert list(scores["horizon"][:2]) == [2, 4]
    future = spy.shown[0][1]
    assert list(future.index) == list(monthly.index[151:155])
    assert future["x"].iloc[0] == pytest.approx(monthly["x"].iloc[[150, 152]].mean(), abs=0.05)


def test_uneven_samples_count_observations_and_keep_the_daily_drivers():
    random = np.random.default_rng(0)
    data = pd.DataFrame({"x": 1.0, "y": np.nan}, index=pd.date_range("2000", periods=900))
    days = np.cumsum(random.integers(5, 25, 50))
    data.iloc[days, 1] = random.normal(size=50)
    spy = Spy()
    result = backtest({"spy": spy}, data, 3, origins=[data.index[days[30]]])
    assert list(result.scores["time"][:3]) == list(data.index[days[31:34]])
    assert len(spy.shown[0][1]) == days[33] - days[30]
    assert "uneven" in result.notes[0]


def test_sites_are_kept_apart(Line, monthly):
    class Pooled:
        targets, site = ("y",), "bay"

        def fit(self, data):
            means = data.groupby("bay")["y"].mean()

            def forecast(future, paths, seed):
                future = future[::-1]
                times = pd.MultiIndex.from_arrays([future["bay"], future.index])
                return Forecast(means[future["bay"]].to_numpy()[None, :, None], times, ["y"])

            return SimpleNamespace(forecast=forecast)

    late = monthly[200:].assign(bay="late")
    data = pd.concat([monthly.assign(bay="west"), monthly.assign(bay="east", y=100.0), late])
    result = backtest({"pooled": Pooled(), "line": Line()}, data, origins=[monthly.index[195]])
    scores = result.scores.set_index(["model", "site"]).sort_index()
    assert set(result.scores["site"]) == {"east", "west"}
    assert (scores.loc[("pooled", "east"), "crps"] == 0).all()
    alone = backtest({"line": Line()}, monthly, origins=[monthly.index[195]]).scores
    np.testing.assert_allclose(scores.loc[("line", "west"), "crps"], alone["crps"][:12])


def test_counts_are_scored_as_shares_or_presence_when_a_model_forecasts_those(monthly):
    counts = pd.DataFrame(
        np.random.default_rng(0).poisson([1, 9], (240, 2)), monthly.index, [*"ab"]
    )
    shares = backtest({"m": Spy(("a", "b"), (), holds="shares")}, counts, 2, origins=3).scores
    totals = shares.groupby(["model", "origin", "time"])[["observed", "mean"]].sum()
    np.testing.assert_allclose(totals, 1)
    result = backtest({"m": Spy(("a",), (), holds="presence")}, counts, 2, origins=9, paths=4)
    rows = result.scores.query("model == 'm'")
    seen = counts["a"][rows["time"]] > 0
    assert result.summary().loc["m", "brier"] == pytest.approx(((seen - 0.75) ** 2).mean())


def test_the_histogram_is_flat_when_calibrated_and_a_u_when_overconfident(Line, monthly):
    models = {"right": Line(), "narrow": replace(Line(), too_narrow=4)}
    shares = backtest(models, monthly, 1, origins=monthly.index[40:-1], paths=200).pit_histogram(5)
    np.testing.assert_allclose(shares.sum(), 1)
    np.testing.assert_allclose(shares["right"], 0.2, atol=0.07)
    assert shares["narrow"].iloc[[0, -1]].min() > 0.33


@settings(max_examples=12)
@given(st.integers(0, 999), st.floats(1e-6, 1e6), st.floats(0, 0.6))
def test_skill_ignores_units_and_the_order_of_rows(seed, unit, missing):
    random = np.random.default_rng(seed)
    y = np.where(random.random(90) < missing, np.nan, random.lognormal(size=90))
    data = pd.DataFrame({"y": y}, index=pd.date_range("2000", periods=90, freq="ME"))
    one, other = (
        backtest({}, table, 4, targets="y", origins=5, paths=50)
        for table in (data, unit * data.sample(frac=1, random_state=seed))
    )
    assert one.failures.empty
    pd.testing.assert_frame_equal(one.skill(), other.skill(), atol=1e-9)


@pytest.mark.parametrize(
    ("models", "options", "error", "words"),
    [
        ([Spy()], {}, ModelError, "map names"),
        ({"persistence": Spy()}, {}, ModelError, "name of a baseline"),
        ({"m": Spy}, {}, ModelError, "is a class"),
        ({"m": object()}, {}, ModelError, "'m' needs `targets`"),
        ({"m": Spy(drivers=("y",))}, {}, ModelError, "told the answer"),
        ({"m": Spy(), "n": Spy(("x",), ())}, {}, ModelError, "share no target"),
        ({"m": Spy(drivers=("rain",))}, {}, DataError, "no column 'rain'"),
        ({"m": Spy()}, {"horizon": 0}, ModelError, "horizon"),
        ({"m": Spy()}, {"horizon": 235}, DataError, "Shorten the horizon"),
        ({"m": Spy()}, {"origins": ["2030"]}, DataError, "before 2009-12-01"),
        ({"m": Spy()}, {"origins": ["soon"]}, DataError, "not a time"),
        ({"m": Spy()}, {"origins": []}, DataError, "No origin"),
        ({"m": Spy()}, {"scale": "log"}, DataError, "'y' has negative"),
        ({"m": Spy()}, {"executor": 4}, ModelError, "executor must be"),
        ({}, {}, ModelError, "targets="),
    ],
)
def test_bad_input_is_named(monthly, models, options, error, words):
    with pytest.raises(error, match=words):
        backtest(models, monthly, **options)


def test_a_pipeline_s_fit_shows_the_model_s_estimates():
    data = pd.DataFrame({"y": np.random.default_rng(0).gamma(1, size=30)})
    model = NeuralAR("y", hidden=0)
    assert Pipeline(model, clip=True).fit(data).params.equals(model.fit(data).params)
