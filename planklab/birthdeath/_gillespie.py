"""Exact simulation, one birth or death at a time."""

import numpy as np
from numba import njit

from planklab import ModelError
from planklab.birthdeath._rates import MOST_STATES
from planklab.inference.toolkit import Floats, Ints, checkpoint

_MOST_EVENTS = 5e7  # on one path: about a second
_MOST_EVENTS_IN_ALL = 3e9
_EVENTS_AT_ONCE = 1e6


@njit(cache=True, nogil=True)
def _run(
    legs: Floats, gaps: Floats, start: int, top: int, seeds: Ints, counts: Floats
) -> tuple[int, int]:
    """Fill some rows of ``counts``. Returns how many (0 if one is too long), and their events."""
    spent = 0
    for path in range(len(seeds)):
        # Numba's generator is the thread's own. With a seed a path, a change of rates that
        # lengthens one path leaves the next path's draws alone.
        np.random.seed(seeds[path])  # noqa: NPY002
        n, events = start, 0
        counts[path, 0] = n
        # The wait for the next event, in units of the total rate, carries over from leg to leg.
        wait = np.random.standard_exponential()  # noqa: NPY002
        for leg in range(len(gaps)):
            k, a1, b1, a2, b2 = legs[leg, 0], legs[leg, 1], legs[leg, 2], legs[leg, 3], legs[leg, 4]
            left = gaps[leg]
            while True:
                up = max(k + n * (a1 - b1 * n), 0.0) if n < top else 0.0
                total = up + (k + n * (a2 + b2 * n) if n > 0 else 0.0)
                if wait >= total * left:
                    wait -= total * left
                    break
                left -= wait / total
                n += 1 if np.random.random() * total < up else -1  # noqa: NPY002
                wait = np.random.standard_exponential()  # noqa: NPY002
                events += 1
                if events > _MOST_EVENTS or n > MOST_STATES:
                    return 0, spent
            counts[path, leg + 1] = n
        spent += events
        if spent > _EVENTS_AT_ONCE:
            return path + 1, spent
    return len(seeds), spent


def simulate(
    legs: Floats,
    gaps: Floats,
    start: int,
    n_max: int | None,
    paths: int,
    among: int,
    rng: np.random.Generator,
) -> Floats:
    """The count at the start and after each leg, as path × time, ``among`` so many in all."""
    seeds = (rng.integers(2**32) + np.arange(paths)) % 2**32
    counts, done = np.empty((paths, len(gaps) + 1)), 0
    legs, top = np.ascontiguousarray(legs), n_max or MOST_STATES + 1
    while done < paths:
        checkpoint()
        more, events = _run(legs, gaps, start, top, seeds[done:], counts[done:])
        if not more:
            raise ModelError(
                "At these rates a path has too many births and deaths to simulate one at a time. "
                "Set n_max, lower the rates, or look less far ahead."
            )
        if events / more * among > _MOST_EVENTS_IN_ALL:
            raise ModelError(
                f"At these rates a path has about {events / more:.0e} births and deaths, too many "
                f"for {among} paths. Ask for fewer paths, or look less far ahead."
            )
        done += more
    return counts
