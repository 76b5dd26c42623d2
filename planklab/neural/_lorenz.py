"""The Lorenz system with noise, on which the slides try their method."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from planklab import ModelError
from planklab.inference.toolkit import generator, require_finite, require_integer

_LONGEST_STEP = 0.01


def lorenz(
    rows: int = 300,
    noise: float = 1.5,
    seed: int = 0,
    *,
    dt: float = 0.05,
    start: Sequence[float] = (2.0, 3.0, 18.0),
    s: float = 10.0,
    r: float = 28.0,
    b: float = 8 / 3,
) -> pd.DataFrame:
    """Simulate ``x' = s (y − x)``, ``y' = r x − y − x z``, ``z' = x y − b z``, a row every ``dt``.

    After each Runge–Kutta step of length h, at most 0.01, every variable gets normal noise with
    standard deviation ``noise · √h``. The index counts rows, and the first row is ``start``.

    Examples
    --------
    >>> lorenz(rows=50).shape
    (50, 3)
    """
    rows, noise, dt = (
        require_integer("rows", rows),
        require_finite("noise", noise),
        require_finite("dt", dt),
    )
    s, r, b = require_finite("s", s), require_finite("r", r), require_finite("b", b)
    if noise < 0 or dt <= 0:
        raise ModelError(f"noise must be 0 or more and dt above 0, not {noise:g} and {dt:g}.")
    if np.shape(start) != (3,):
        raise ModelError(f"start must hold three numbers, x, y and z, not {start!r}.")
    x, y, z = (require_finite("start", value) for value in start)
    substeps = math.ceil(dt / _LONGEST_STEP * (1 - 1e-12))
    h = dt / substeps

    def slope(x: float, y: float, z: float) -> tuple[float, float, float]:
        return s * (y - x), r * x - y - x * z, x * y - b * z

    # Plain floats are quick enough here, and leave nothing to compile.
    rng, states = generator(seed), [(x, y, z)]
    for shocks in rng.standard_normal((rows - 1, substeps, 3)) * noise * math.sqrt(h):
        for ex, ey, ez in shocks.tolist():
            x1, y1, z1 = slope(x, y, z)
            x2, y2, z2 = slope(x + h / 2 * x1, y + h / 2 * y1, z + h / 2 * z1)
            x3, y3, z3 = slope(x + h / 2 * x2, y + h / 2 * y2, z + h / 2 * z2)
            x4, y4, z4 = slope(x + h * x3, y + h * y3, z + h * z3)
            x += h / 6 * (x1 + 2 * x2 + 2 * x3 + x4) + ex
            y += h / 6 * (y1 + 2 * y2 + 2 * y3 + y4) + ey
            z += h / 6 * (z1 + 2 * z2 + 2 * z3 + z4) + ez
        states.append((x, y, z))
    if not math.isfinite(x + y + z):
        raise ModelError("The Lorenz path overflowed. Use less noise, or smaller s, r and b.")
    return pd.DataFrame(states, index=pd.RangeIndex(rows, name="step"), columns=["x", "y", "z"])
