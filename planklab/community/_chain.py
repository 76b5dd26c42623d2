"""Under constant covariates, presence is a Markov chain on the last few communities."""

import numpy as np

from planklab import ModelError
from planklab.community._orthant import chances, communities, require_few
from planklab.inference.toolkit import Floats

_MOST_BITS = 10


def stationary_law(push: Floats, lagged: Floats, corr: Floats) -> Floats:
    """The long-run chance of each row of ``communities``."""
    size, bits = lagged.shape
    require_few(size, "The stationary law")
    if bits > _MOST_BITS:
        raise ModelError(
            f"The exact law needs species × order to be {_MOST_BITS} or less, and it is {bits}. "
            "Average a long simulation instead."
        )
    means = push + communities(bits) @ lagged.T
    signs = 2 * communities(size) - 1
    states, outcomes = len(means), len(signs)
    moves = chances(np.repeat(means, outcomes, axis=0), np.tile(signs, (states, 1)), corr)
    # The newest community is a state's leading digits, and a step drops the oldest.
    here = np.arange(states)[:, None]
    there = np.arange(outcomes) * (states // outcomes) + here // outcomes
    transition = np.zeros((states, states))
    transition[here, there] = moves.reshape(states, outcomes)
    return _balance(transition).reshape(outcomes, -1).sum(axis=1)


def _balance(transition: Floats) -> Floats:
    """Grassmann, Taksar and Heyman's elimination.

    It never subtracts, so it stays accurate for a community that almost never changes.
    """
    for last in range(len(transition) - 1, 0, -1):
        transition[:last, last] /= max(transition[last, :last].sum(), 1e-200)
        transition[:last, :last] += np.outer(transition[:last, last], transition[last, :last])
    law = np.ones(len(transition))
    for state in range(1, len(transition)):
        law[state] = law[:state] @ transition[:state, state]
        law[: state + 1] /= law[: state + 1].sum()
    return law
