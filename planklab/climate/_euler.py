"""Euler paths of one equation or of several coupled ones."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from planklab.climate._terms import Equation
from planklab.inference import Future
from planklab.inference.toolkit import Floats, checkpoint


def euler_paths(
    equations: Sequence[Equation],
    values: Sequence[Floats],
    drivers: Mapping[str, Floats],
    future: Future,
    random: np.random.Generator,
) -> Floats:
    """Path × step × taxon, from each equation's parameter × path and each driver's step × path.

    A step uses the drivers at its beginning. A path that would go below zero stops at zero, where
    both drift and noise vanish.
    """
    targets, steps = [equation.target for equation in equations], len(future.times)
    drifts = [
        _drift(equation, own, targets, drivers, steps)
        for equation, own in zip(equations, values, strict=True)
    ]
    noise = [own[-1] * math.sqrt(e.dt) for e, own in zip(equations, values, strict=True)]
    # Paths run along the last axis and each step's normals are drawn into their own place in the
    # result, so the arithmetic stays in the processor's cache and costs less than the draws.
    result = np.empty((steps, len(targets), future.paths))
    result[0] = future.known[0, :, None]
    work, floor = np.empty(future.paths), np.zeros_like(result[0])
    for step, (now, after) in enumerate(pairwise(result)):
        checkpoint()
        random.standard_normal(out=after)
        for taxon, (gain, interactions) in enumerate(drifts):
            x, new, factor = now[taxon], after[taxon], gain[step]
            for strength, others in interactions:
                factor = factor + math.prod((now[k] for k in others), start=strength[step])
            new *= noise[taxon]
            new *= np.sqrt(x, out=work)
            new += np.multiply(x, factor, out=work)
        np.maximum(after, floor, out=after)
    return result.transpose(2, 0, 1)


def _drift(
    equation: Equation,
    values: Floats,
    targets: list[str],
    drivers: Mapping[str, Floats],
    steps: int,
) -> tuple[Floats, list[tuple[Floats, list[int]]]]:
    """Each step's multiplier from climate alone, and the terms that also hold simulated taxa."""
    gain = np.full((steps, 1), 1 + equation.offset * equation.dt)
    interactions = []
    for coefficient, product in zip(values[:-1], equation.products, strict=True):
        given = (drivers[name] for name in product if name not in targets)
        strength = math.prod(given, start=np.full((steps, 1), equation.dt) * coefficient)
        if others := [targets.index(name) for name in product if name in targets]:
            interactions.append((strength, others))
        else:
            gain = gain + strength
    return gain, interactions
