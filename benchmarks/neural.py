"""1,000 bootstrap refits of the three-unit Lorenz network, beside scikit-learn's MLPRegressor.

Both refit the same resamples of the reference case, from the same weights. The peer is warm-started
L-BFGS on standardised inputs. Its time is that of the first 20 resamples, multiplied by 50. Ours is
that of all 1,000 on every usable core; the peer has no threads of its own.

L-BFGS stalls in this network's flat valleys, so the peer is run in two ways. To converge as far as
it can, it gets a tight tolerance and a magnified target, which keeps SciPy's test of progress from
being an absolute one. At scikit-learn's defaults it stops much sooner. Each row says how much of
the possible fall in the residual sum of squares (RSS) it had made. It must never beat ours.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor

from benchmarks._harness import Row, ahead, race, scaling, show
from planklab import NeuralAR
from planklab.neural import NeuralFit, lorenz
from planklab.neural._network import respond
from planklab.neural._training import resamples

REPLICATES = 1000
MODEL = NeuralAR("y", {"x": [1], "y": [1], "z": [1]}, hidden=3)
PUSHED = {"spread": 100.0, "tol": 1e-9, "max_iter": 5000}


class Peer:
    """An MLPRegressor that starts every refit from ``fit``, on a target with sd ``spread``."""

    def __init__(self, fit: NeuralFit, spread: float | None = None, **options: float) -> None:
        x, y = MODEL.inputs(fit.data).to_numpy()[1:], fit.data["y"].to_numpy()[1:]
        self.gain = spread / y.std() if spread else 1.0
        self.x, self.y = (x - x.mean(axis=0)) / x.std(axis=0), y * self.gain
        units = fit.params.to_numpy()[1:-1].reshape(MODEL.hidden, -1)
        beta, mu, gamma = units[:, :1], units[:, 1], units[:, 2:]
        self.coefs = [(gamma * x.std(axis=0)).T, beta * self.gain]
        self.intercepts = [mu + gamma @ x.mean(axis=0), np.array([fit.params["beta0"] * self.gain])]
        self.network = MLPRegressor(
            hidden_layer_sizes=(MODEL.hidden,),
            activation="logistic",
            solver="lbfgs",
            alpha=0,
            warm_start=True,
            random_state=0,
            **options,
        ).fit(self.x, self.y)

    def refit(self, draws: np.ndarray) -> np.ndarray:
        """Each refitted network's values on the original rows."""
        values = []
        for rows in draws:
            self.network.coefs_ = [each.copy() for each in self.coefs]
            self.network.intercepts_ = [each.copy() for each in self.intercepts]
            values.append(self.network.fit(self.x[rows], self.y[rows]).predict(self.x))
        return np.array(values) / self.gain


def _beside_the_peer() -> list[Row]:
    data = pd.read_csv(Path(__file__).parents[1] / "tests/reference/lorenz.csv", index_col=0)
    fit = MODEL.fit(data)
    refits, draws = fit.bootstrap(REPLICATES), resamples(fit.nobs, seed=0)
    x, y = MODEL.inputs(data).to_numpy()[1:], data["y"].to_numpy()[1:]

    def rss(values: np.ndarray) -> np.ndarray:
        return np.take_along_axis(np.atleast_2d(y - values) ** 2, draws, axis=1).sum(axis=1)

    before = rss(fit.fitted.to_numpy())
    least = rss(respond(refits.params.to_numpy()[: len(draws)], MODEL.hidden, x))
    pushed, default = Peer(fit, **PUSHED), Peer(fit)
    same = []
    for peer in (pushed, default):
        theirs = rss(peer.refit(draws))
        excess = theirs / least - 1
        if not (refits.converged.all() and excess.min() > -1e-3 and excess.mean() < 0.05):
            raise AssertionError(f"A refit failed, or the peer's RSS differs by {excess}.")
        share = np.sum(before - theirs) / np.sum(before - least)
        same.append(f"its RSS is {excess.mean():.1%} above ours, with {share:.0%} of the fall made")
    ours, alone, slow, quick = race(
        lambda: fit.bootstrap(REPLICATES),
        lambda: fit.bootstrap(REPLICATES, threads=1),
        lambda: pushed.refit(draws),
        lambda: default.refit(draws),
    )
    work, times = "1,000 bootstrap networks", REPLICATES / len(draws)
    converged = "scikit-learn, run until it stalls"
    return [
        ahead(work, converged, ours, slow * times, 50, same[0]),
        ahead(f"{work}, one thread", converged, alone, slow * times, 1, same[0]),
        ahead(work, "scikit-learn, stopped at its defaults", ours, quick * times, 1, same[1]),
    ]


def measure() -> list[Row]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        rows = _beside_the_peer()
    usual, longer = lorenz(300), lorenz(3000)
    together = NeuralAR(["x", "y", "z"], hidden=3).fit(usual)
    fit = MODEL.fit(usual)
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(500, 30))).add_prefix("s")
    few, many = (
        NeuralAR(list(noise)[:n], hidden=1, decay=0.1).fit(noise, starts=1) for n in (3, 30)
    )
    return [
        *rows,
        scaling("network fit, rows", lambda: MODEL.fit(usual), lambda: MODEL.fit(longer)),
        scaling(
            "network bootstrap, refits", lambda: fit.bootstrap(200), lambda: fit.bootstrap(2000)
        ),
        scaling(
            "network forecast, paths",
            lambda: together.forecast(100, paths=1000),
            lambda: together.forecast(100, paths=10_000),
        ),
        # Ten times as many networks, each on ten times as many inputs.
        scaling(
            "network forecast, states", lambda: few.forecast(100), lambda: many.forecast(100), 100
        ),
    ]


if __name__ == "__main__":
    show(measure())
