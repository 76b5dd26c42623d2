"""The Kalman filter, for a batch of parameter sets at once.

The set is the last axis of every array, so that each inner loop runs in vector registers.
"""

import numpy as np
from numba import njit

from planklab.inference.toolkit import Floats, Ints

# The states. The coefficients of the season's waves follow from FIRST_WAVE on.
DEPARTURE, SLOPE, LEVEL, FIRST_WAVE = 0, 1, 2, 3


@njit(cache=True, nogil=True, fastmath={"contract", "arcp"}, error_model="numpy")
def kalman(
    y: Floats,
    waves: Floats,
    spread: Floats,
    noise: Floats,
    gap: Ints,
    decay: Floats,
    push: Floats,
    variance: Floats,
    x: Floats,
    cov: Floats,
    gains: Floats,
) -> tuple[Floats, Floats]:
    """Each row's predicted mean and variance. ``x`` and ``cov`` move on to the last row.

    ``y`` (row × set) is NaN in a gap. On the way to a row, each state shrinks by
    ``decay[gap[row]]``, and the level gains ``push[gap[row]]`` times the slope. ``variance`` is the
    states' stationary variance. Only the lower triangle of ``cov`` is used. Unless ``gains`` is
    empty, it receives the first set's gains (row × state).
    """
    rows, sets = y.shape
    states = len(variance)
    predicted, uncertainty = np.zeros((rows, sets)), np.empty((rows, sets))
    z, cross = np.zeros((states, sets)), np.empty((states, sets))
    weight = np.empty(sets)
    for row in range(rows):
        # Carry forward P − P∞, which obeys the same recursion with no noise term.
        shrink, shift = decay[gap[row]], push[gap[row]]
        for i in range(states):
            for s in range(sets):
                cov[i, i, s] -= variance[i, s]
        for s in range(sets):
            cov[LEVEL, SLOPE, s] -= variance[SLOPE, s] / 2
            x[LEVEL, s] += shift[s] * x[SLOPE, s]
            both = cov[LEVEL, SLOPE, s] + shift[s] * cov[SLOPE, SLOPE, s]
            cov[LEVEL, LEVEL, s] += shift[s] * (cov[LEVEL, SLOPE, s] + both)
            cov[LEVEL, SLOPE, s] = both
            cov[LEVEL, DEPARTURE, s] += shift[s] * cov[SLOPE, DEPARTURE, s]
        for i in range(FIRST_WAVE, states):
            for s in range(sets):
                cov[i, LEVEL, s] += shift[s] * cov[i, SLOPE, s]
        for i in range(states):
            for j in range(i + 1):
                for s in range(sets):
                    cov[i, j, s] *= shrink[i, s] * shrink[j, s]
            for s in range(sets):
                cov[i, i, s] += variance[i, s]
                x[i, s] *= shrink[i, s]
                cross[i, s] = 0.0
        for s in range(sets):
            cov[LEVEL, SLOPE, s] += variance[SLOPE, s] / 2
            z[DEPARTURE, s] = spread[row, s]
            z[LEVEL, s] = spread[row, s]
            uncertainty[row, s] = (noise[s] * spread[row, s]) ** 2

        for i in range(FIRST_WAVE, states):
            for s in range(sets):
                z[i, s] = waves[row, i - FIRST_WAVE]
        for i in range(states):
            for j in range(i + 1):
                for s in range(sets):
                    cross[i, s] += cov[i, j, s] * z[j, s]
            for j in range(i + 1, states):
                for s in range(sets):
                    cross[i, s] += cov[j, i, s] * z[j, s]
            for s in range(sets):
                uncertainty[row, s] += cross[i, s] * z[i, s]
                predicted[row, s] += x[i, s] * z[i, s]
        if np.isnan(y[row, 0]):
            continue

        for i in range(states):
            for s in range(sets):
                weight[s] = cross[i, s] / uncertainty[row, s]
            for s in range(sets):
                x[i, s] += weight[s] * (y[row, s] - predicted[row, s])
            for j in range(i + 1):
                for s in range(sets):
                    cov[i, j, s] -= weight[s] * cross[j, s]
            if len(gains):
                gains[row, i] = weight[0]
    return predicted, uncertainty
