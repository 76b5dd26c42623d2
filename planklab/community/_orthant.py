"""Chances of the orthants of a correlated normal, by deterministic quadrature.

Plackett's identity (Biometrika 41, 1954) gives the derivative of such a chance by one
correlation as a bivariate density times a chance in two dimensions fewer. So one variable is cut
loose from the rest, and its correlations are restored along a path, by Gauss–Legendre nodes.

Arrays are batch × row × variable, with one correlation matrix a batch. A chance is that of
``signs * (means + noise) > 0``.
"""

import math
from collections.abc import Sequence
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri_exp

from planklab import ModelError
from planklab.community._names import block, column_names, named_values
from planklab.inference.toolkit import Floats, checkpoint

MOST_SPECIES = 6
# The nodes needed below each multiple correlation, for about ten decimal places.
_NODES = ((0.3, 5), (0.55, 7), (0.75, 10), (0.9, 14), (0.97, 20), (0.995, 32), (math.inf, 56))
_ROWS_AT_ONCE = {1: 1 << 20, 2: 4096, 3: 1024, 4: 256, 5: 64, 6: 8}
# A chance this far below the product of its margins is mostly cancellation error.
_CANCELLED = 1e-7


@cache
def _legendre(count: int) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def _path(strength: Floats) -> tuple[Floats, Floats]:
    """Nodes and weights on [0, 1], as batch × node, closer where the matrix is near singular."""
    strength = np.clip(strength, 1e-8, 1 - 1e-12)[:, None]
    nodes, weights = _legendre(next(n for limit, n in _NODES if strength.max() < limit))
    angle = np.arcsin(strength)
    return np.sin(angle * nodes) / strength, angle * weights * np.cos(angle * nodes) / strength


def log_pair_density(first: Floats, second: Floats, r: Any) -> Floats:
    """The logarithm of the standard bivariate normal density."""
    rest = 1 - r * r
    form = first * second * (r / rest) - (first * first + second * second) * (0.5 / rest)
    return form - np.log(2 * math.pi * np.sqrt(rest))


def given(means: Floats, corr: Floats, held: Sequence[int]) -> tuple[Floats, Floats, list[int]]:
    """The standardised problem of the other variables, when those ``held`` are at their edge."""
    rest = [k for k in range(corr.shape[-1]) if k not in held]
    held = list(held)
    across = corr[..., held, :][..., rest]
    slopes = np.linalg.solve(corr[..., held, :][..., held], across)
    cov = corr[..., rest, :][..., rest] - across.swapaxes(-1, -2) @ slopes
    sd = np.sqrt(np.maximum(np.diagonal(cov, axis1=-2, axis2=-1), 1e-300))[..., None, :]
    shifted = (means[..., rest] - means[..., held] @ slopes) / sd
    return shifted, cov / sd / sd.swapaxes(-1, -2), rest


def _chance(means: Floats, signs: Floats, corr: Floats) -> Floats:
    """``signs`` is row × variable: it is the same in every batch."""
    batches, rows, size = means.shape
    if size == 1:
        return ndtr(signs[:, 0] * means[..., 0])
    explained = 1 - 1 / np.diagonal(np.linalg.inv(corr), axis1=1, axis2=2)
    loose = int(explained.max(axis=0).argmin())
    others = [k for k in range(size) if k != loose]
    total = ndtr(signs[:, loose] * means[..., loose])
    total *= _chance(means[..., others], signs[:, others], corr[:, others][:, :, others])
    nodes, weights = _path(np.sqrt(np.abs(explained[:, loose])))
    along = np.repeat(corr[:, None], nodes.shape[1], axis=1)
    along[:, :, loose, others] *= nodes[..., None]
    along[:, :, others, loose] *= nodes[..., None]
    for k in others:
        r = along[:, :, loose, k, None]
        rate = np.exp(log_pair_density(means[:, None, :, loose], means[:, None, :, k], r))
        if size > 2:
            shifted, inner, rest = given(means[:, None], along, [loose, k])
            flat = shifted.reshape(-1, rows, size - 2), inner.reshape(-1, size - 2, size - 2)
            rate *= _chance(flat[0], signs[:, rest], flat[1]).reshape(batches, -1, rows)
        area = (weights[:, None] @ rate)[:, 0]
        total += area * corr[:, loose, k, None] * (signs[:, loose] * signs[:, k])
    return total


def chances(means: Floats, signs: Floats, corr: Floats) -> Floats:
    """Each row's chance. ``means`` and ``signs`` are row × variable, and ``corr`` is one matrix."""
    result, chunk = np.empty(len(means)), _ROWS_AT_ONCE[len(corr)]
    for start in range(0, len(means), chunk):
        checkpoint()
        rows = slice(start, start + chunk)
        result[rows] = _chance(means[None, rows], signs[rows], corr[None])[0]
    return np.clip(result, 0, 1)


def log_chances(means: Floats, signs: Floats, corr: Floats) -> Floats:
    """The logarithms of ``chances``, which stay finite far out in the tails."""
    margins = log_ndtr(signs * means).sum(axis=1)
    if len(corr) < 2:
        return margins
    logs = np.log(np.maximum(chances(means, signs, corr), 1e-300))
    lost = np.flatnonzero((logs < margins + math.log(_CANCELLED)) | (logs < -60))
    for start in range(0, len(lost), 256):
        checkpoint()
        rows = lost[start : start + 256]
        logs[rows] = _log_tail(means[rows], signs[rows], corr)
    return logs


def _log_tail(means: Floats, signs: Floats, corr: Floats) -> Floats:
    """Genz's separation of variables on fixed points: a rough answer, but with no cancellation."""
    order = np.argsort(signs * means, axis=1)
    limits, signs = (np.take_along_axis(each, order, 1) for each in (signs * means, signs))
    signed = corr[order[:, :, None], order[:, None]] * signs[:, :, None] * signs[:, None]
    root = np.linalg.cholesky(signed)
    count = 512
    points = np.outer(np.sqrt([0, 2, 3, 5, 7, 11]), np.arange(1, count + 1)) % 1
    points[0] = (np.arange(count) + 0.5) / count
    draws, total = np.zeros((*means.shape, count)), np.zeros((len(means), count))
    for k in range(len(corr)):
        room = limits[:, k, None] - (root[:, None, k] @ draws)[:, 0]
        mass = log_ndtr(room / root[:, k, k, None])
        # Squaring crowds the points into the far tail, which is where the chance comes from.
        draws[:, k] = ndtri_exp(mass + 2 * np.log(points[k]))
        total += mass + (np.log(2 * points[k]) if k < len(corr) - 1 else 0)
    return logsumexp(total, axis=1) - math.log(count)


def communities(size: int) -> Floats:
    """Every community as a row of 0 and 1, counting in binary with the last species fastest."""
    return np.array(list(product([0.0, 1.0], repeat=size)))


def community_index(species: Sequence[str]) -> pd.MultiIndex:
    """Labels for the rows of ``communities``."""
    return pd.MultiIndex.from_product([[0, 1]] * len(species), names=list(species))


def require_correlation(corr: Floats) -> Floats:
    """Refuse a matrix that no noise can have."""
    if not (np.allclose(corr, corr.T) and np.allclose(corr.diagonal(), 1)):
        raise ModelError("R must be symmetric, with ones on its diagonal.")
    if np.linalg.eigvalsh(corr)[0] < 1e-8:
        raise ModelError(
            "R is not positive definite: these correlations cannot all hold at once. "
            "Move them towards zero."
        )
    return corr


def require_few(size: int, what: str) -> None:
    """Refuse a community that is too large for the quadrature."""
    if size > MOST_SPECIES:
        raise ModelError(
            f"{what} is computed for up to {MOST_SPECIES} species, and there are {size}. "
            "Use fewer. The two-step fit, simulation and forecasts have no such limit."
        )


def community_chances(means: Any, R: Any) -> pd.Series:
    """The chance of each community, if a species is present when its mean + noise is above zero.

    ``means`` maps species to numbers, and the noise is normal with correlation matrix ``R``. The
    result has an index level a species, with 0 for absent and 1 for present.

    Examples
    --------
    >>> chance = community_chances({"a": 0, "b": 0}, [[1, 0.5], [0.5, 1]])
    >>> round(float(chance[1, 1]), 3)
    0.333
    """
    if not hasattr(means, "items"):
        raise ModelError("means must map each species to a number.")
    species = column_names("means", [name for name, _ in means.items()], 1)
    require_few(len(species), "A community's chance")
    centre = named_values("means", means, species)
    corr = require_correlation(block("R", R, species, species))
    signs = 2 * communities(len(species)) - 1
    found = chances(np.tile(centre, (len(signs), 1)), signs, corr)
    return pd.Series(found, index=community_index(species), name="chance")
