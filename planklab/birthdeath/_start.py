"""The paper's starting values: a logistic curve by least squares."""

import numpy as np
from scipy.optimize import nnls

from planklab import DataError
from planklab.birthdeath._jumps import Jumps
from planklab.inference.toolkit import Floats


def logistic_start(jumps: Jumps) -> Floats:
    """The five parameters, with ``a1 − a2`` and ``b1 + b2`` from ``dn/dt = r n − (r/N) n²``.

    The curve says nothing of the rest. The size of its misses gives ``k`` and ``a1 + a2``.
    """
    n = jumps.counts[jumps.before]
    change = jumps.counts[jumps.after] - n
    if not change.any():
        raise DataError(f"Column {jumps.name!r} never changes, so it says nothing about the rates.")
    gap = jumps.times[jumps.after] - jumps.times[jumps.before]
    # A change's variance grows with the gap and with the count.
    trust = 1 / np.sqrt(gap * (n + 1))
    terms = np.column_stack([n, -(n**2)]) * (gap * trust)[:, None]
    r, crowding = np.linalg.lstsq(terms, change * trust)[0]
    if crowding <= 0:
        r, crowding = np.linalg.lstsq(terms[:, :1], change * trust)[0][0], 0.0
    misses = (change - gap * n * (r - crowding * n)) ** 2 * trust**2
    k, turnover = nnls(np.column_stack([np.full(len(n), 2.0), n]) / (n + 1)[:, None], misses)[0]
    # Every rate starts above zero, so that no observed jump is impossible.
    typical = np.mean(change**2 * trust**2)
    k, turnover = max(k, 0.05 * typical), max(turnover, 1.2 * abs(r), 0.05 * typical)
    a1, a2 = (turnover + r) / 2, (turnover - r) / 2
    b1 = min(crowding / 2, a1 / (2 * np.nanmax(jumps.counts)))
    return np.array([k, a1, b1, a2, crowding - b1])


def penalty_matrix(logistic: Floats, name: str) -> Floats:
    """``M`` such that the penalty is ``|M (u − logistic)|²``, for the five parameters ``u``.

    That is ``((r − r₀)/r₀)² + ((r − N₀ (b1 + b2))/r₀)²``, which is zero where ``r = r₀`` and
    ``N = N₀``, and unlike a term in ``N`` itself stays finite at ``b1 = b2 = 0``.
    """
    r, crowding = logistic[1] - logistic[3], logistic[2] + logistic[4]
    if min(r, crowding) <= 0:
        raise DataError(
            f"The logistic curve through {name!r} has no carrying capacity for a penalty to pull "
            "towards. Fit with penalty=0."
        )
    growth = np.array([0, 1, 0, -1, 0]) / r
    return np.array([growth, growth - np.array([0, 0, 1, 0, 1]) / crowding])
