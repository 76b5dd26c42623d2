"""Simulating a structural model: Gaussian errors, then bent to the shape of the past ones."""

import numpy as np
from scipy.special import ndtri

from planklab.inference.toolkit import Floats, Ints, checkpoint
from planklab.structural._kernels import DEPARTURE, FIRST_WAVE, LEVEL, SLOPE
from planklab.structural._system import System

# The normal shape counts for as much as this many past errors.
_NORMAL_WEIGHT = 30


def mirrored_normals(random: np.random.Generator, paths: int, size: int) -> Floats:
    """Normal draws as size × path, in antithetic pairs, which steady a forecast's centre."""
    half = random.standard_normal((size, (paths + 1) // 2))
    return np.stack([half, -half], axis=2).reshape(size, -1)[:, :paths]


def simulate_errors(
    system: System,
    sets: Floats,
    which: Ints,
    cov: Floats,
    times: Floats,
    random: np.random.Generator,
    observation_error: bool = True,
) -> Floats:
    """Draws of the observations about their predicted means, as time × path.

    Path ``p`` uses the set ``which[p]``. ``cov`` is the state's covariance at the first time.
    """
    variance, waves = system.variance(sets), system.waves(times)
    states, paths = len(variance), len(which)
    jitter = (1e-12 * variance.T + 1e-300)[:, :, None] * np.eye(states)
    root = np.linalg.cholesky(cov + jitter)[which]
    x = np.einsum("pij,jp->ip", root, mirrored_normals(random, paths, states))
    spread, noise = system.spread(sets, waves), system.column(sets, "noise")[which]
    gaps, gap_of = np.unique(np.diff(times, prepend=times[0]), return_inverse=True)
    decay, push = system.transition(sets, gaps)

    # The Cholesky factor of P∞ − T P∞ T′, which is diagonal but for the level and its slope.
    fresh, kept = variance * (1 - decay**2), decay[:, LEVEL] ** 2
    cross = fresh[:, SLOPE] / 2 - kept * push * variance[SLOPE]
    shared = cross / np.sqrt(fresh[:, SLOPE] + 1e-300)
    fresh[:, LEVEL] -= kept * push * (1 + push) * variance[SLOPE] + shared**2
    shock = np.sqrt(np.maximum(fresh, 0))

    errors = np.empty((len(times), paths))
    for step, gap in enumerate(gap_of):
        checkpoint()
        normals = mirrored_normals(random, paths, states + 1)
        x[LEVEL] += push[gap, which] * x[SLOPE]
        x = decay[gap][:, which] * x + shock[gap][:, which] * normals[:states]
        x[LEVEL] += shared[gap, which] * normals[SLOPE]
        irregular = x[LEVEL] + x[DEPARTURE]
        if observation_error:
            irregular += noise * normals[states]
        errors[step] = spread[step, which] * irregular + waves[step] @ x[FIRST_WAVE:]
    return errors


def reshaped(normals: Floats, past: Floats) -> Floats:
    """Standard normal draws, moved towards the same quantiles of the standardised ``past`` errors.

    Blooms and crashes make errors skewed and heavy-tailed. Mean and variance stay as they are.
    """
    count = len(past)
    if count < 3 or not past.std() > 0:
        return normals
    quantiles = ndtri((np.arange(count) + 0.5) / count)
    excess = np.sort(past - past.mean()) / past.std() - quantiles / quantiles.std()
    return normals + count / (count + _NORMAL_WEIGHT) * np.interp(normals, quantiles, excess)
