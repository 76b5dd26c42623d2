"""One network's weights: their names, their value on inputs, and a change of units."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from planklab.inference.toolkit import Floats, Ints
from planklab.neural import _kernels


def weight_names(inputs: Sequence[str], hidden: int) -> list[str]:
    """The slides' symbols, in the kernels' order."""
    if hidden == 0:
        return ["beta0", *(f"beta[{name}]" for name in inputs)]
    names = ["beta0"]
    for i in range(1, hidden + 1):
        names += [f"beta{i}", f"mu{i}", *(f"gamma{i}[{name}]" for name in inputs)]
    return names


def weight_labels(inputs: Sequence[str], hidden: int, target: str) -> list[tuple[str, bool]]:
    """Each weight in words, and whether it means enough by itself to keep its slider in view."""
    labels = [(f"Baseline of {target}", True)]
    if hidden == 0:
        return labels + [(f"Effect of {name} on {target}", True) for name in inputs]
    for i in range(1, hidden + 1):
        labels += [(f"Height of unit {i} ({target})", True), (f"Offset of unit {i}", False)]
        labels += [(f"Weight of {name} in unit {i}", False) for name in inputs]
    return labels


def betas(inputs: int, hidden: int) -> Ints:
    """Where the units' betas are. Each unit's mu comes next, and then its gammas."""
    return 1 + (inputs + 2) * np.arange(hidden, dtype=np.int64)


def respond(weights: Floats, hidden: int, inputs: Floats) -> Floats:
    """The values, as … × row, of networks whose weights lie along the last axis."""
    x, flat = np.array(inputs.T, order="C"), np.array(weights, order="C", ndmin=2)
    flat = flat.reshape(-1, flat.shape[-1])
    out, units = np.empty((len(flat), len(inputs))), np.empty((hidden, len(inputs)))
    for network, row in zip(flat, out, strict=True):
        _kernels.evaluate(network, x, units, row)
    return out.reshape(*weights.shape[:-1], len(inputs))


def jacobian(weights: Floats, hidden: int, inputs: Floats) -> Floats:
    """The derivative of the value by each weight, as row × weight."""
    rows, x, weights = len(inputs), np.array(inputs.T, order="C"), np.array(weights)
    out, units = np.empty((len(weights), rows)), np.empty((hidden, rows))
    _kernels.evaluate(weights, x, units, np.empty(rows))
    _kernels.differentiate(weights, x, units, np.ones(rows), out)
    return out.T


@dataclass(frozen=True, eq=False)
class Units:
    """The map ``own = matrix @ standard + offset`` between two versions of a network.

    One takes and gives the data's own units, and the other takes ``(input − centre) / scale`` and
    gives ``(target − level) / spread``.
    """

    matrix: Floats
    offset: Floats

    @classmethod
    def of(cls, hidden: int, centre: Floats, scale: Floats, level: float, spread: float) -> "Units":
        """The map for one standardisation."""
        layer = np.diag(np.r_[1.0, 1 / scale])
        layer[0, 1:] = -centre / scale
        if hidden == 0:
            matrix = spread * layer
        else:
            matrix = spread * np.eye(1 + hidden * (len(scale) + 2))
            for at in betas(len(scale), hidden) + 1:
                matrix[at : at + len(layer), at : at + len(layer)] = layer
        return cls(matrix, np.r_[level, np.zeros(len(matrix) - 1)])

    def own(self, standard: Floats) -> Floats:
        """Weights for the data's own units."""
        return standard @ self.matrix.T + self.offset

    def standard(self, own: Floats) -> Floats:
        """Weights for standardised data."""
        return np.linalg.solve(self.matrix, (own - self.offset).T).T.astype(float)


def in_order(weights: Floats, hidden: int) -> Floats:
    """The same function, with each unit rising in its first input and the largest mu first.

    Mirroring a unit, or swapping two, changes the weights and nothing else.
    """
    units = weights[1:].reshape(hidden, -1).copy()
    falling = units[:, 2] < 0
    beta0 = weights[0] + units[falling, 0].sum()
    units[falling] *= -1
    return np.r_[beta0, units[np.argsort(-units[:, 1])].ravel()]
