"""Counts, cut into the jumps from one to the next."""

from itertools import pairwise

import numpy as np

from planklab import DataError
from planklab.inference import Observations


class Jumps:
    """Each pair of successive counts, and the distinct ones among them.

    A *leg* is a stretch of time over which the covariates hold still, and a *route* is the legs
    from one count to the next. Route ``r`` has legs ``first_leg[r] : first_leg[r + 1]``, and the
    distinct jumps ``first_jump[r] : first_jump[r + 1]``, each of which occurs ``weight`` times.
    ``which`` gives the distinct jump of each pair of rows ``before`` and ``after``.
    """

    def __init__(self, observations: Observations) -> None:
        self.observations, self.name = observations, observations.target_names[0]
        self.counts, self.times = observations.values[:, 0], observations.times
        seen = [r.start + np.flatnonzero(~np.isnan(self.counts[r])) for r in observations.series]
        self.before = np.concatenate([rows[:-1] for rows in seen])
        self.after = np.concatenate([rows[1:] for rows in seen])
        if not len(self.after):
            raise DataError(
                f"Column {self.name!r} needs at least two counts in one series, since the "
                "likelihood is that of the jumps between them."
            )
        times, held = self.times.tolist(), list(map(tuple, observations.drivers.tolist()))
        routes: dict[tuple[tuple[float, ...], ...], int] = {}
        taken = []
        for a, b in zip(self.before.tolist(), self.after.tolist(), strict=True):
            turns = [a, *(row for row in range(a + 1, b) if held[row] != held[row - 1]), b]
            route = tuple((times[end] - times[row], *held[row]) for row, end in pairwise(turns))
            taken.append(routes.setdefault(route, len(routes)))
        legs = np.array([leg for route in routes for leg in route])
        self.gaps, self.drivers = legs[:, 0].copy(), legs[:, 1:].copy()
        self.first_leg = np.cumsum([0, *map(len, routes)])
        ends = self.counts[[self.before, self.after]].astype(np.int64)
        shape = (len(routes), int(ends.max()) + 1, int(ends.max()) + 1)
        keys, self.which, repeats = np.unique(
            np.ravel_multi_index((taken, *ends), shape), return_inverse=True, return_counts=True
        )
        self.route, self.start, self.end = map(np.ascontiguousarray, np.unravel_index(keys, shape))
        self.weight = repeats.astype(float)
        self.first_jump = np.searchsorted(self.route, np.arange(len(routes) + 1))

    def legs(self, jump: int) -> slice:
        """The legs of a distinct jump."""
        route = self.route[jump]
        return slice(self.first_leg[route], self.first_leg[route + 1])

    def describe(self, jump: int) -> str:
        """The first occurrence of a distinct jump, for a message."""
        row = self.after[np.argmax(self.which == jump)]
        return (
            f"{self.name!r} goes from {self.start[jump]} to {self.end[jump]} "
            f"at {self.observations.describe(row)}"
        )
