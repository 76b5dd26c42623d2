"""The search for the phytoplankton model's maximum likelihood."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from planklab.inference import Parameter
from planklab.inference.toolkit import Floats, Optimum, Space, maximize


def with_log_start(values: Floats) -> Floats:
    """The parameters with ``z0`` replaced by ``log X = sigma_x z0``."""
    changed = values.copy()
    changed[0] *= values[3]
    return changed


def search(
    climbed: Callable[[Floats], tuple[float, Floats]],
    space: Space,
    first: float,
    others: list[Floats],
) -> Optimum:
    """The best parameters in ``space``, from ``log X = first`` and from the ``others``.

    ``climbed`` is the log-likelihood and its gradient, with ``log X`` in the place of ``z0``.
    """
    held = {name: space.start[space.names.index(name)] for name in space.fixed if name != "z0"}
    # z0 is log(X) / sigma_x, so in large or small units the two lie along a thin curved ridge.
    # Searching over log(X) is the same problem in any units.
    inner = Space([Parameter("z0", first, scale=1.0), *space.parameters[1:]], fixed=held)
    best = maximize(climbed, inner, analytic=True, other_starts=others)
    best = _in_z0(best, space)
    lower, upper = space.bounds["z0"]
    if "z0" not in space.fixed and lower < best.values[0] < upper:
        return best

    # With z0 held or on a bound, either sigma_x or the first state has to give way.
    same_noise, same_state = best.values.copy(), best.values.copy()
    z = space.start[0] if "z0" in space.fixed else min(max(best.values[0], lower), upper)
    same_noise[0] = same_state[0] = z
    if z * best.values[0] > 0:
        same_state[3] *= best.values[0] / z
    return maximize(
        lambda values: climbed(with_log_start(values))[0],
        space,
        other_starts=[same_noise, same_state],
    )


def _in_z0(optimum: Optimum, space: Space) -> Optimum:
    """An optimum over ``log X``, with its value and covariance carried over to ``z0``."""
    values, cov = optimum.values.copy(), optimum.cov.copy()
    sigma_x = values[3]
    values[0] /= sigma_x
    # A sigma_x that is fixed or on a bound has no covariance, and counts as known.
    cov[0, :] = (cov[0, :] - values[0] * np.nan_to_num(cov[3, :])) / sigma_x
    cov[:, 0] = (cov[:, 0] - values[0] * np.nan_to_num(cov[:, 3])) / sigma_x
    notes = optimum.notes
    if "sigma_x" in optimum.at_bound and space.bounds["sigma_x"][0] == 0 and abs(values[0]) > 1e3:
        notes += (
            "z0 is log(X) / sigma_x, so it is huge when sigma_x is near zero. "
            f"The first state is {math.exp(optimum.values[0]):.4g}.",
        )
    return replace(optimum, space=space, values=values, cov=cov, notes=notes, path=None)
