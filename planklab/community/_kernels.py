"""Simulation loops. Each fills ``paths``, an array of path × step × variable, in place.

The first ``order`` steps are the history. ``push`` has the part of each step's linear predictor
that comes from the intercept and the covariates. A step that ``known`` has is copied, not drawn.
"""

import math

import numpy as np
from numba import njit

from planklab.inference.toolkit import Floats

_TINY = 1e-300
# Beyond a precision of e^±200 a draw is its mean, or a corner, to every digit.
_REACH = 200.0


@njit(cache=True, nogil=True)
def _log_gamma(shape: float, rng: np.random.Generator, spare: np.random.Generator) -> float:
    """The logarithm of a gamma draw, by Marsaglia and Tsang's method.

    It always takes three numbers from ``rng``, and turns to ``spare`` after a rejection. So with
    one seed, a small change of the parameters makes a small change of the path.
    """
    base = shape + 2 / 3
    normal, test, boost = rng.standard_normal(), rng.random(), rng.standard_exponential()
    while True:
        cube = (1 + normal / math.sqrt(9 * base)) ** 3
        if cube > 0 and (
            test < 1 - 0.0331 * normal**4
            or math.log(test) < normal**2 / 2 + base * (1 - cube + math.log(cube))
        ):
            return math.log(base * cube) - boost / shape
        normal, test = spare.standard_normal(), spare.random()


@njit(cache=True, nogil=True)
def run_shares(
    paths: Floats,
    known: Floats,
    push: Floats,
    eta: Floats,
    theta: Floats,
    rng: np.random.Generator,
    spare: np.random.Generator,
) -> None:
    count, steps, parts = paths.shape
    order = len(theta) - 1
    work, spread = np.empty(parts), np.empty(steps)
    for path in range(count):
        y = paths[path]
        for t in range(steps):
            if t >= order and not math.isnan(known[t, 0]):
                for i in range(parts):
                    y[t, i] = known[t, i]
            elif t >= order:
                log_precision = theta[0]
                for lag in range(order):
                    log_precision += theta[lag + 1] * spread[t - 1 - lag]
                work[parts - 1] = top = 0.0
                for i in range(parts - 1):
                    work[i] = push[t, i]
                    for lag in range(order):
                        for j in range(parts - 1):
                            work[i] += eta[i, lag * (parts - 1) + j] * y[t - 1 - lag, j]
                    top = max(top, work[i])
                total = 0.0
                for i in range(parts):
                    work[i] = math.exp(work[i] - top)
                    total += work[i]
                scale = math.exp(min(max(log_precision, -_REACH), _REACH)) / total
                top = -math.inf
                for i in range(parts):
                    work[i] = _log_gamma(max(work[i] * scale, _TINY), rng, spare)
                    top = max(top, work[i])
                total = 0.0
                for i in range(parts):
                    work[i] = math.exp(work[i] - top)
                    total += work[i]
                for i in range(parts):
                    y[t, i] = max(work[i] / total, _TINY)
            spread[t] = 0.0
            for i in range(parts):
                spread[t] -= y[t, i] * math.log(max(y[t, i], _TINY))


@njit(cache=True, nogil=True)
def run_presence(paths: Floats, known: Floats, push: Floats, lagged: Floats) -> None:
    """On entry the steps after the history hold the correlated noise."""
    count, steps, species = paths.shape
    order = lagged.shape[1] // species
    for path in range(count):
        y = paths[path]
        for t in range(order, steps):
            for i in range(species):
                latent = push[t, i] + y[t, i]
                for lag in range(order):
                    for j in range(species):
                        latent += lagged[i, lag * species + j] * y[t - 1 - lag, j]
                drawn = 1.0 if latent > 0 else 0.0
                y[t, i] = drawn if math.isnan(known[t, i]) else known[t, i]
