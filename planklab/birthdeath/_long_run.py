"""What steady rates lead to: the stationary law, and the mean time to reach a count."""

import math

import numpy as np
from scipy.linalg import eigh_tridiagonal

from planklab import ModelError
from planklab.birthdeath._rates import MOST_STATES, rates
from planklab.inference.toolkit import Floats

_TAIL = 40.0  # a count whose weight is exp(-40) of the peak's is as good as never reached


def _log_weights(up: Floats, down: Floats) -> Floats:
    """Detailed balance, ``p(n + 1) · down(n + 1) = p(n) · up(n)``, with the peak at zero."""
    with np.errstate(divide="ignore"):
        logs = np.append(0.0, np.cumsum(np.log(up[:-1]) - np.log(down[1:])))
    return logs - logs.max()


def _grows_for_ever(coefficients: Floats) -> bool:
    k, a1, b1, a2, b2 = coefficients
    return bool(b1 == b2 == 0 and a1 >= a2 and k + a1 > 0)


def ceiling(coefficients: Floats, start: int = 1) -> int:
    """An ``n_max`` that does not bind in the long run, for a count that starts at ``start``."""
    top = 2 * start + 62
    while top <= MOST_STATES and not _grows_for_ever(coefficients):
        up, down = rates(coefficients, top, reflect=False)
        beyond = up[start:] == 0
        if down[1] > 0:
            weights = _log_weights(up[start:], down[start:])
            beyond |= (weights < -_TAIL) & (np.arange(len(weights)) > weights.argmax())
        if beyond.any():
            return start + int(beyond.argmax())
        top *= 2
    raise ModelError(
        "At these rates nothing holds the count down, so it settles nowhere. "
        "Raise b1 or b2, or set n_max."
    )


def stationary(coefficients: Floats, n_max: int | None) -> Floats:
    """The long-run law. With k = 0 it is that of the populations that have not yet died out."""
    top = n_max or ceiling(coefficients)
    up, down = rates(coefficients, top)
    first = 0 if coefficients[0] > 0 else 1
    last = first + int(np.argmax(up[first:] == 0))
    law = np.zeros(top + 1)
    if down[1] == 0 or last == first:
        law[last] = 1.0
        return law
    up, down = up[first : last + 1], down[first : last + 1]
    weights = _log_weights(up, down)
    if first:
        # Scaled by the root of the weights, the generator is symmetric.
        slowest = eigh_tridiagonal(
            up + down, -np.sqrt(up[:-1] * down[1:]), select="i", select_range=(0, 0)
        )[1]
        with np.errstate(divide="ignore"):
            weights = weights / 2 + np.log(np.abs(slowest[:, 0]))
    law[first : last + 1] = np.exp(weights - weights.max())
    return law / law.sum()


def mean_passage(coefficients: Floats, start: int, target: int, n_max: int | None) -> float:
    """The mean time from ``start`` to the first visit to ``target``. It is inf if none may come."""
    if target == start:
        return 0.0
    if target > start:
        onward, back = rates(coefficients, target)
    elif n_max is None and _grows_for_ever(coefficients):
        return math.inf
    else:
        top = n_max or max(ceiling(coefficients, start), ceiling(coefficients, target + 1))
        back, onward = (rate[::-1] for rate in rates(coefficients, top))
        start, target = top - start, top - target
    # To get one step on, wait for an event, and make good any step back.
    step = total = 0.0
    for n, (forth, away) in enumerate(zip(onward[:target].tolist(), back.tolist(), strict=False)):
        step = (1 + (away * step if away else 0.0)) / forth if forth else math.inf
        total += step if n >= start else 0.0
    return total
