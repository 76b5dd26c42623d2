"""The paper's route: Crank–Nicolson forward, and its adjoint backward.

No rate leads out of ``0 … n_max``, so many jumps laid end to end are one tridiagonal system.
"""

import numpy as np
from scipy.linalg.lapack import dgttrf, dgttrs

from planklab.birthdeath._jumps import Jumps
from planklab.birthdeath._rates import rates
from planklab.inference.toolkit import Floats, Ints

_CELLS_AT_ONCE = 2_000_000


class Stepper:
    """One step solves ``(I − hA/2) p′ = (I + hA/2) p``. The rates come multiplied by ``h``."""

    def __init__(self, up: Floats, down: Floats) -> None:
        # LAPACK's wrapper wants three rows or more, so add one that nothing reaches.
        up, down = np.append(up, 0.0) / 2, np.append(down, 0.0) / 2
        self._factors = dgttrf(-up[:-1], 1 + up + down, -down[1:])[:5]

    def half(self, values: Floats, adjoint: bool = False) -> Floats:
        """The average of the values before and after the step."""
        solved = dgttrs(*self._factors, np.append(values, 0.0), trans="T" if adjoint else "N")[0]
        return solved[:-1].reshape(values.shape)


def advance(law: Floats, up: Floats, down: Floats, gap: float, steps: int) -> Floats:
    """The law after ``steps`` equal steps."""
    stepper = Stepper(up * gap / steps, down * gap / steps)
    for _ in range(steps):
        law = 2 * stepper.half(law) - law
    return law


def chances(jumps: Jumps, coefficients: Floats, top: int, steps: int) -> tuple[Floats, Floats]:
    """Each jump's log-chance (NaN if the chance is negative), and derivatives by leg."""
    log_p, slope = np.empty(len(jumps.start)), np.zeros_like(coefficients)
    lengths = np.diff(jumps.first_leg)[jumps.route]
    for length in np.unique(lengths):
        alike = np.flatnonzero(lengths == length)
        parts = len(alike) * length * steps * (top + 1) // _CELLS_AT_ONCE + 1
        for chosen in np.array_split(alike, min(parts, len(alike))):
            legs = jumps.first_leg[jumps.route[chosen]] + np.arange(length)[:, None]
            log_p[chosen] = _together(jumps, chosen, legs, coefficients, top, steps, slope)
    return log_p, slope


def _together(
    jumps: Jumps,
    chosen: Ints,
    legs: Ints,
    coefficients: Floats,
    top: int,
    steps: int,
    slope: Floats,
) -> Floats:
    rows, n = np.arange(len(chosen)), np.arange(top + 1.0)
    law = np.zeros((len(chosen), top + 1))
    law[rows, jumps.start[chosen]] = 1.0
    record = []
    for leg in legs:
        step = jumps.gaps[leg, None] / steps
        up, down = rates(coefficients[leg], top)
        stepper, middles = Stepper(up * step, down * step), []
        for _ in range(steps):
            middles.append(stepper.half(law))
            law = 2 * middles[-1] - law
        record.append((leg, step, stepper, middles))
    chance = law[rows, jumps.end[chosen]]
    eta = np.zeros_like(law)
    with np.errstate(all="ignore"):
        eta[rows, jumps.end[chosen]] = jumps.weight[chosen] / chance
        for leg, step, stepper, middles in reversed(record):
            by_up, by_down = np.zeros_like(law), np.zeros_like(law)
            for middle in reversed(middles):
                half = stepper.half(eta, adjoint=True)
                rise = np.diff(half)
                by_up[:, :-1] += middle[:, :-1] * rise
                by_down[:, 1:] -= middle[:, 1:] * rise
                eta = 2 * half - eta
            k, a1, b1 = coefficients[leg].T[:3, :, None]
            by_up *= k + n * (a1 - b1 * n) >= 0
            parts = [
                (by_up + by_down).sum(1),
                by_up @ n,
                -by_up @ n**2,
                by_down @ n,
                by_down @ n**2,
            ]
            np.add.at(slope, leg, step * np.transpose(parts))
        return np.log(chance)
