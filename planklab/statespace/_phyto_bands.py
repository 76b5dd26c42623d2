"""The two ingredients of a stationary band: a running mean, and an interval around a mode."""

import numpy as np
from scipy.special import gammainccinv

from planklab.inference.toolkit import Floats


def running_mean(times: Floats, values: Floats, window: float) -> Floats:
    """The time average of a held input, over the ``window`` that ends where each row ends.

    The last row lasts as long as the one before it. Early rows average what there is.
    """
    if len(times) == 1:
        return values
    edges = np.append(times, 2 * times[-1] - times[-2])
    area = np.append(0.0, np.cumsum(values * np.diff(edges)))
    begins = np.maximum(edges[1:] - window, edges[0])
    return np.maximum(area[1:] - np.interp(begins, edges, area), 0.0) / (edges[1:] - begins)


def shortest_interval(shape: float, level: float) -> Floats:
    """The highest-density interval of an inverse gamma of scale 1. It always holds the mode."""
    from scipy.optimize import minimize_scalar

    def limits(below: float) -> Floats:
        return 1 / gammainccinv(shape, np.array([below, below + level]))

    shortest = minimize_scalar(
        lambda below: np.ptp(limits(below)), bounds=(0, 1 - level), options={"xatol": 1e-12}
    )
    return limits(shortest.x)
