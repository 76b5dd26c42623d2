import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.stats import multivariate_normal

from benchmarks.phytoplankton import loglik_by_solver
from planklab import PhytoplanktonSDE

MODEL = PhytoplanktonSDE()
TABLE_1 = {"z0": -9.4, "b0": 0.0019, "a": 0.017, "sigma_x": 0.16, "sigma_y": 0.19}


def uneven(seed, rows=14):
    """Gaps from minutes to months, with some dark rows and some empty observations."""
    rng = np.random.default_rng(seed)
    days = np.cumsum(10 ** rng.uniform(-2, 2, rows))
    table = pd.DataFrame(
        {
            "phyto": rng.lognormal(-2, 0.8, rows),
            "nitrogen": rng.uniform(0.3, 2, rows),
            "radiation": rng.uniform(0.1, 3, rows) * (rng.random(rows) > 0.15),
        },
        index=pd.Timestamp("2000-01-01") + pd.to_timedelta(days, unit="D"),
    )
    table.iloc[rng.choice(rows, 4, replace=False), 0] = np.nan
    return table


def days_of(table):
    return ((table.index - table.index[0]) / pd.Timedelta(days=1)).to_numpy()


@given(st.integers(0, 999), st.floats(-4, -1), st.floats(-5, -1.3), st.floats(0.01, 0.3))
def test_closed_form_agrees_with_an_ode_solver(seed, log_b0, log_a, sigma_x):
    params = TABLE_1 | {"b0": 10**log_b0, "a": 10**log_a, "sigma_x": sigma_x}
    table = uneven(seed)
    slow = loglik_by_solver(params, table, method="LSODA", rtol=1e-11, atol=1e-11)
    assert MODEL.loglik(params, table) == pytest.approx(slow, rel=1e-7)


@given(st.integers(0, 999), st.floats(-4, -1), st.floats(-4, 0), st.floats(0.02, 0.5))
@example(300, -4.0, -3.0, 0.421875)
def test_gradient_agrees_with_differences(seed, log_b0, log_a, sigma_x):
    samples = MODEL.bind(MODEL.observe(uneven(seed)))
    values = np.array([-1.5, 10**log_b0, 10**log_a, sigma_x, 0.19])
    loglik, gradient = samples.loglik_and_gradient(values)
    steps = 1e-5 * np.diag(values)
    changes = [samples._filter(values + step) - samples._filter(values - step) for step in steps]
    assert loglik == samples._filter(values)
    np.testing.assert_allclose(
        gradient * values, np.array(changes) / 2e-5, rtol=1e-6, atol=1e-8 * abs(loglik)
    )


def test_without_growth_it_is_a_random_walk_with_a_known_joint_law():
    table, params = uneven(1), TABLE_1 | {"b0": 0.0}
    days, seen = days_of(table), table["phyto"].notna().to_numpy()
    log_y = np.log(table["phyto"].dropna().to_numpy())
    mean = 0.16 * -9.4 - (0.017 + 0.16**2 / 2) * days
    cov = 0.16**2 * (np.median(np.diff(days[seen])) + np.minimum.outer(days, days))
    total = cov[np.ix_(seen, seen)] + 0.19**2 * np.eye(seen.sum())
    assert MODEL.loglik(params, table) == pytest.approx(
        multivariate_normal.logpdf(log_y, mean[seen], total)
    )

    whitened = np.linalg.solve(np.linalg.cholesky(total), log_y - mean[seen])
    innovation = MODEL.filter(params, table)["innovation"]
    np.testing.assert_allclose(innovation[seen], whitened)
    assert innovation[~seen].isna().all()

    gain = cov[:, seen] @ np.linalg.inv(total)
    centre, spread = mean + gain @ (log_y - mean[seen]), np.diag(cov - gain @ cov[seen]) ** 0.5
    smooth = MODEL.smooth(params, table)
    np.testing.assert_allclose(smooth["x"], np.exp(centre))
    np.testing.assert_allclose(smooth["x_sd"], np.exp(centre) * spread)
    np.testing.assert_allclose(smooth["x_lower"], np.exp(centre - 1.959964 * spread), rtol=1e-6)
    np.testing.assert_allclose(smooth["x_upper"], np.exp(centre + 1.959964 * spread), rtol=1e-6)


def test_smoother_agrees_with_conditioning_the_linearised_model():
    table = uneven(2)
    filtered, days = MODEL.filter(TABLE_1, table), days_of(table)
    growth = 0.0019 * (table["nitrogen"] * table["radiation"]).to_numpy()

    def flow(_, state, growth):
        pull = growth * np.exp(-state[0])
        return [pull - 0.017 - 0.16**2 / 2, -pull * state[1], 0.16**2 - 2 * pull * state[2]]

    # Each log state is a linear function of independent shocks, around the filter's own track.
    seen = table["phyto"].notna().to_numpy()
    mean, loads = np.full(len(days), 0.16 * -9.4), np.zeros((len(days),) * 2)
    loads[0, 0] = 0.16 * np.median(np.diff(days[seen])) ** 0.5
    for i, around in enumerate(np.log(filtered["x"])[:-1]):
        step = solve_ivp(
            flow, days[i : i + 2], [around, 1, 0], args=(growth[i],), rtol=1e-10, atol=1e-12
        )
        end, slope, variance = step.y[:, -1]
        mean[i + 1], loads[i + 1] = end + slope * (mean[i] - around), slope * loads[i]
        loads[i + 1, i + 1] = variance**0.5
    cov = loads @ loads.T
    gain = cov[:, seen] @ np.linalg.inv(cov[np.ix_(seen, seen)] + 0.19**2 * np.eye(seen.sum()))
    smooth = MODEL.smooth(TABLE_1, table)
    centre = mean + gain @ (np.log(table["phyto"][seen]) - mean[seen])
    np.testing.assert_allclose(np.log(smooth["x"]), centre, atol=1e-7)
    np.testing.assert_allclose(
        (smooth["x_sd"] / smooth["x"]) ** 2, np.diag(cov - gain @ cov[seen]), rtol=1e-6
    )


def test_rows_that_say_nothing_new_change_nothing():
    table = uneven(3)
    finer = table.reindex(table.index.union(pd.date_range(table.index[0], table.index[-1])))
    finer[["nitrogen", "radiation"]] = finer[["nitrogen", "radiation"]].ffill()
    assert len(finer) > 3 * len(table)
    for method in (MODEL.filter, MODEL.smooth):
        np.testing.assert_allclose(method(TABLE_1, finer).loc[table.index], method(TABLE_1, table))


@given(st.integers(0, 999), st.floats(-6, 3), st.floats(-3, 1), st.floats(0, 3))
def test_more_data_never_adds_doubt_even_at_extreme_rates(seed, log_a, log_sigma_x, sigma_y):
    params = TABLE_1 | {"a": 10**log_a, "sigma_x": 10**log_sigma_x, "sigma_y": sigma_y}
    table = uneven(seed)
    filtered, smooth = MODEL.filter(params, table), MODEL.smooth(params, table)
    assert np.isfinite(MODEL.loglik(params, table))
    assert (smooth["x"] > 0).all()
    before, after = (
        filtered["x_predicted_sd"] / filtered["x_predicted"],
        filtered["x_sd"] / filtered["x"],
    )
    assert (after <= before * (1 + 1e-12)).all()
    assert (smooth["x_sd"] / smooth["x"] <= after * (1 + 1e-12)).all()


def test_exact_samples_are_followed_exactly():
    table = uneven(4)
    state = MODEL.smooth(TABLE_1 | {"sigma_y": 0}, table)[table["phyto"].notna()]
    np.testing.assert_allclose(state["x"], table["phyto"].dropna())
    assert (state["x_sd"] == 0).all()


def test_likelihood_function_keeps_its_own_copy():
    table = uneven(5)
    function, before = MODEL.loglik_function(table), MODEL.loglik(TABLE_1, table)
    table["phyto"] *= 2
    assert function(TABLE_1) == before != MODEL.loglik(TABLE_1, table)
