"""The Euler pseudo-likelihood, and its maximum in closed form.

Divided by √(X Δ), each step is a linear regression with errors of standard deviation σ:

    (X' − X − offset · X Δ) / √(X Δ) = Σ coefficient · term · √(X Δ) + σ Z
"""

import math
from dataclasses import dataclass

import numpy as np

from planklab import DataError
from planklab.climate._terms import Equation
from planklab.inference import Observations
from planklab.inference.toolkit import Floats, Ints, listing, refuse

# Singular values of the normalised terms below this leave half the digits of an estimate.
_COLLINEAR = 1e-7


@dataclass(frozen=True, eq=False)
class Regression:
    """One row for each pair of neighbouring times. ``rows`` holds the later of each pair.

    A sigma below ``rounding`` is no more than the error of the arithmetic.
    """

    response: Floats
    design: Floats
    constant: float
    root: Floats
    rows: Ints
    dropped: int
    rounding: float

    def errors(self, values: Floats) -> Floats:
        """What the drift leaves unexplained, in the units of sigma."""
        return self.response - self.design @ values[:-1]

    def loglik(self, values: Floats) -> tuple[float, Floats]:
        """The log-likelihood, with its constants, and its gradient."""
        sigma, count = values[-1], len(self.response)
        z = self.errors(values) / sigma
        value = self.constant - count * np.log(sigma) - z @ z / 2
        return float(value), np.append(z @ self.design, z @ z - count) / sigma


def regression(equation: Equation, seen: Observations) -> Regression:
    """The usable pairs of rows."""
    table, target = seen.table, equation.target
    every = zip(
        seen.target_names + seen.driver_names, [*seen.values.T, *seen.drivers.T], strict=True
    )
    used = {target}.union(*equation.products)
    columns = {name: column for name, column in every if name in used}
    x = columns[target]
    refuse(
        table,
        target,
        x <= 0,
        "Abundance must be above zero, because the model's noise vanishes at zero and nothing "
        "returns from it. Smooth the series with moving_average(), or leave such cells empty.",
    )
    neighbours = np.diff(seen.positions) == 1
    complete = np.isnan(list(columns.values())).sum(axis=0) == 0
    rows = np.flatnonzero(neighbours & complete[:-1] & ~np.isnan(x[1:]))
    if not len(rows):
        empty = [name for name, values in columns.items() if np.isnan(values).all()]
        cause = f"There is no value in {listing(empty)}." if empty else "Try a longer time step."
        raise DataError(f"No two neighbouring times have values of {listing(columns)}. {cause}")
    root = np.sqrt(x[rows] * equation.dt)
    design = np.empty((len(rows), len(equation.products)))
    for k, product in enumerate(equation.products):
        design[:, k] = math.prod((columns[name][rows] for name in product), start=root)
    return Regression(
        response=(x[rows + 1] - x[rows]) / root - equation.offset * root,
        design=design,
        constant=float(-np.log(math.sqrt(2 * math.pi) * root).sum()),
        root=root,
        rows=rows + 1,
        dropped=int(np.count_nonzero(~np.isnan(x))) - 1 - len(rows),
        rounding=1e-12 * float(np.max(np.maximum(x[rows], x[rows + 1]) / root)),
    )


def closed_form(
    equation: Equation, steps: Regression, held: Floats, free: np.ndarray
) -> tuple[Floats, Floats]:
    """The least-squares values and their covariance, with all but the ``free`` as ``held``."""
    size, count = len(held), len(steps.response)
    if count < len(free) + 1:
        raise DataError(
            f"Estimating {len(free)} parameters needs at least {len(free) + 1} pairs of "
            f"neighbouring rows with no gap, and {equation.target!r} has {count}."
        )
    slopes = free[free < size - 1]
    values, cov = held.copy(), np.full((size, size), np.nan)
    values[slopes] = 0.0
    design = steps.design[:, slopes]
    lengths = np.linalg.norm(design, axis=0)
    lengths[lengths == 0] = 1.0
    left, singular, right = np.linalg.svd(design / lengths, full_matrices=False)
    _refuse_collinear([equation.names[k] for k in slopes], right[singular < _COLLINEAR])
    inverse = right.T / singular / lengths[:, None]
    values[slopes] = inverse @ (left.T @ steps.errors(values))
    cov[np.ix_(free, free)] = 0.0
    if size - 1 in free:
        values[-1] = math.sqrt(np.mean(steps.errors(values) ** 2))
        cov[-1, -1] = values[-1] ** 2 / (2 * count)
        if values[-1] <= steps.rounding:
            raise DataError(
                f"The drift explains {equation.target!r} exactly, so there is no noise from which "
                "to estimate sigma. Check that the column holds observations, or fix sigma."
            )
    cov[np.ix_(slopes, slopes)] = values[-1] ** 2 * inverse @ inverse.T
    return values, cov


def _refuse_collinear(names: list[str], ridges: Floats) -> None:
    involved = [name for name, row in zip(names, ridges.T, strict=True) if np.any(abs(row) > 1e-4)]
    if len(involved) == 1:
        raise DataError(f"The term {involved[0]!r} is zero on every usable row. Leave it out.")
    if involved:
        raise DataError(
            f"The terms {listing(involved)} are collinear in this data, so their effects cannot "
            "be told apart. Leave one out, or hold one with fixed=."
        )
