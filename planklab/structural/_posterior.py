"""Weak priors sized by the data, the posterior's mode, and draws from the posterior.

A monitoring series is too short to share its variance out among four parts by likelihood alone:
one or two of them go to zero, and the forecast then trusts the rest too much. The priors only say
that each part is of the order of the series' own scatter.
"""

from dataclasses import dataclass

import numpy as np

from planklab.inference.toolkit import Floats, checkpoint
from planklab.structural._system import Filter

# Standard deviations of a logarithm: widths of the priors on sizes, memories and the spread.
_SIZE, _MEMORY, _SPREAD = 0.5, 0.7, 0.2
_NUDGE, _ENOUGH, _MOST_STEPS = 1e-5, 5e-3, 200
_PROPOSALS = 64


@dataclass(frozen=True)
class Prior:
    """Normal laws with these medians and widths, of the logarithm where ``log`` is true.

    A *score* is a parameter's distance from its median, in widths. The prior on the mean applies
    where the drivers are at their averages, so ``precision``, that of the scores, is not diagonal.
    """

    median: Floats
    width: Floats
    log: np.ndarray
    precision: Floats

    def values(self, scores: Floats) -> Floats:
        change = self.width * scores
        return np.where(self.log, self.median * np.exp(change * self.log), self.median + change)

    def scores(self, values: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = np.log(np.maximum(values, 0) / self.median)
        return np.where(self.log, ratio, values - self.median) / self.width


def prior_of(series: Filter) -> Prior:
    """The prior for a series. It follows the units of the target, the drivers and time."""
    system, seen = series.system, series.seen
    times, y, drivers = (column[seen] for column in series.rows)
    span, step, total = np.ptp(times), np.median(np.diff(times)), y.std()
    centres, sizes = drivers.mean(axis=0), drivers.std(axis=0)
    design = np.column_stack([np.ones(len(y)), (drivers - centres) / sizes, series.waves[seen]])
    weights, _, rank, _ = np.linalg.lstsq(design, y - y.mean())
    left = y - y.mean() - design @ weights
    # One imagined residual of full size keeps a short series from seeming to have no scatter.
    scatter = np.sqrt((left @ left + total**2) / (len(y) - rank + 1))
    # This is 1/(1 − ρ), for a correlation ρ between neighbours. A series that remembers its past
    # has little noise, and a short stretch of it shows only part of its variance.
    persistence = max(2 * scatter**2 / (np.mean(np.diff(left) ** 2) + total**2 / len(y)), 1.0)
    shown = max(1 - (2 * persistence - 1) / len(y), 0.25)

    plain = {"mean": (y.mean(), total), "spread_cos": (0, _SPREAD), "spread_sin": (0, _SPREAD)}
    for name, size in zip(system.drivers, sizes, strict=True):
        plain[f"effect_{name}"] = (0, total / size)
    # Any one part may well hold half of the variance.
    parts = ["level_sd", "trend_sd", "departure_sd"]
    positive = dict.fromkeys(parts, (scatter / np.sqrt(2 * shown), _SIZE))
    positive["noise"] = (scatter / np.sqrt(2 * persistence), _SIZE)
    positive["departure_memory"] = (persistence * step, _MEMORY)
    positive["level_memory"] = (span, _MEMORY)
    positive["season_memory"] = (10 * span, _MEMORY)
    for cycle in system.cycles:
        # A small part of one cycle cannot tell a season from a trend.
        covered = min(span / cycle.period, 1)
        positive[f"{cycle.name}_sd"] = (total / np.sqrt(2) * covered**2, _SIZE)

    median, width = np.array([(plain | positive)[name] for name in system.names]).T
    root = np.eye(len(median))
    root[0, 1 : 1 + len(centres)] = centres / sizes
    return Prior(median, width, np.isin(system.names, list(positive)), root.T @ root)


class Posterior:
    """The posterior of the ``free`` parameters, in scores. The others stay as in ``values``."""

    def __init__(
        self, series: Filter, prior: Prior, values: Floats, free: np.ndarray, limits: Floats
    ) -> None:
        self.series, self.prior, self.free = series, prior, free
        self._given = values
        self._held = np.nan_to_num(prior.scores(values), neginf=0.0)
        self._limits = limits
        self.lower, self.upper = prior.scores(limits)[:, free]
        self.start = np.clip(self._held[free], self.lower, self.upper)

    def _whole(self, scores: Floats) -> Floats:
        whole = np.tile(self._held, (len(scores), 1))
        whole[:, self.free] = scores
        return whole

    def sets(self, scores: Floats) -> Floats:
        """Every parameter's value, as set × parameter."""
        values = np.clip(self.prior.values(self._whole(scores)), *self._limits)
        return np.where(self.free, values, self._given)

    def density(self, scores: Floats) -> Floats:
        """The log posterior density of each row of scores, up to a constant."""
        whole = self._whole(scores)
        penalty = np.sum(whole @ self.prior.precision * whole, axis=1) / 2
        return self.series.loglik(self.series.run(self.sets(scores))) - penalty

    def slopes(self, at: Floats) -> tuple[float, Floats, Floats]:
        """The log density, its gradient, and Fisher's information, from one batch of filters."""
        nudges = np.where(at + _NUDGE > self.upper, -_NUDGE, _NUDGE)
        scores = np.vstack([at, at + np.diag(nudges)])
        filtered, seen = self.series.run(self.sets(scores)), self.series.seen
        mean, variance = filtered.mean[seen], filtered.variance[seen]
        sd = np.sqrt(variance[:, :1])
        error = (self.series.rows.y[seen] - mean[:, 0]) / sd[:, 0]
        shift = (mean[:, 1:] - mean[:, :1]) / sd / nudges
        stretch = (variance[:, 1:] / variance[:, :1] - 1) / nudges
        whole = self._whole(scores[:1])[0]
        pull = self.prior.precision @ whole
        gradient = error @ shift + (error**2 - 1) @ stretch / 2 - pull[self.free]
        information = shift.T @ shift + stretch.T @ stretch / 2
        information += self.prior.precision[np.ix_(self.free, self.free)]
        return -(error @ error + whole @ pull) / 2 - np.log(sd).sum(), gradient, information

    def mode(self) -> tuple[Floats, Floats, bool]:
        """Fisher scoring within the limits: the scores, their information, and if it converged."""
        at, curved = self.start, self.prior.log[self.free]
        height, gradient, information = self.slopes(at)
        length = 1.0
        for _ in range(_MOST_STEPS):
            checkpoint()
            moving = np.where(gradient > 0, at < self.upper, at > self.lower)
            step = np.zeros(len(at))
            step[moving] = np.linalg.solve(information[np.ix_(moving, moving)], gradient[moving])
            if gradient @ step < _ENOUGH:
                return at, information, True
            step *= length / max(np.abs(step[curved]).max(initial=0), 1)
            trial = np.clip(at + step, self.lower, self.upper)
            there = self.slopes(trial)
            if not there[0] >= height:
                length /= 2
                continue
            # Heavy tails make the density more curved than the information says, and full steps
            # would then zigzag. The secant along this step gives the length of the next.
            before, after = float(gradient @ step), float(there[1] @ step)
            length = min(length * before / max(before - after, before / 2), 1.0)
            at, (height, gradient, information) = trial, there
        return at, information, False

    def draws(self, count: int, random: np.random.Generator) -> Floats:
        """Sets resampled from a normal proposal about the start, which should be the mode."""
        root = np.linalg.cholesky(np.linalg.inv(self.slopes(self.start)[2]))
        half = random.standard_normal((_PROPOSALS // 2, len(self.start)))
        normals = np.vstack([half, -half])
        scores = np.clip(self.start + normals @ root.T, self.lower, self.upper)
        weights = self.density(scores) + np.sum(normals**2, axis=1) / 2
        weights = np.nan_to_num(np.exp(weights - np.nanmax(weights)))
        # Truncated importance sampling (Ionides 2008), so that no one proposal takes over.
        total = np.cumsum(np.minimum(weights, weights.mean() * np.sqrt(_PROPOSALS)))
        chosen = np.searchsorted(total, (np.arange(count) + random.random()) / count * total[-1])
        return self.sets(scores[random.permutation(chosen)])
