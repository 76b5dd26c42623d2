"""The Ricker model: log n(t+1) = log n(t) + r (1 − n(t)/K) + sigma ε, with ε standard normal."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.stats import norm

from planklab import Model
from planklab.inference import Future, Observations, Parameter, Problem


@dataclass(frozen=True)
class Ricker(Model):
    """A population counted at regular steps, in the column ``target``."""

    target: str

    @property
    def targets(self) -> tuple[str, ...]:
        return (self.target,)

    def bind(self, observations: Observations) -> Problem:
        observations.refuse(observations.values <= 0, "The model takes its logarithm.")
        return RickerProblem(self, observations)


def expected_log(n: np.ndarray, r: np.ndarray, K: np.ndarray) -> np.ndarray:
    return np.log(n) + r * (1 - n / K)


class RickerProblem(Problem):
    @property
    def log_scale(self) -> tuple[str, ...]:
        return self.model.targets

    @property
    def parameters(self) -> list[Parameter]:
        usual = np.nanmedian(self.observed)
        return [
            Parameter("r", 0.5, lower=0, label="Growth rate when rare (per step)"),
            Parameter("K", usual, log=True, label=f"Carrying capacity ({self.model.target})"),
            Parameter("sigma", 0.3, log=True, noise=True, label="Noise (sd of log n, per step)"),
        ]

    def loglik(self, values: np.ndarray) -> float:
        r, K, sigma = values
        errors = np.log(self.observed) - expected_log(self.observations.lagged(self.observed), r, K)
        # A row that follows a gap has no prediction, and drops out.
        return norm.logpdf(errors[~np.isnan(errors)], scale=sigma).sum()

    def one_step(
        self, values: np.ndarray, rows: np.ndarray, paths: int, random: Generator
    ) -> np.ndarray:
        r, K, sigma = values
        centre = expected_log(self.observations.lagged(self.observed)[rows], r, K)
        return np.exp(centre + sigma * random.standard_normal((paths, len(rows), 1)))

    def paths(self, values: np.ndarray, future: Future, random: Generator) -> np.ndarray:
        r, K, sigma = values.T  # each has one value, or one for each path
        n = future.blank()  # path × step × target, with the last count at step 0
        for step in range(1, n.shape[1]):
            shock = sigma * random.standard_normal(future.paths)
            n[:, step, 0] = np.exp(expected_log(n[:, step - 1, 0], r, K) + shock)
        return n
