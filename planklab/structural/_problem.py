"""A structural model bound to one series."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import ndtr

from planklab import DataError
from planklab.inference import Future, LongRun, Observations, Parameter, Problem
from planklab.inference.toolkit import (
    YEAR,
    Bounds,
    Floats,
    Ints,
    Optimum,
    Params,
    Space,
    elapsed,
    normal_scores,
    parameter_vector,
    typical_step,
)
from planklab.structural._kernels import DEPARTURE, FIRST_WAVE, LEVEL
from planklab.structural._paths import reshaped, simulate_errors
from planklab.structural._posterior import Posterior, Prior, prior_of
from planklab.structural._system import Cycle, Filter, Rows, System

_FEWEST = 4
_HARMONICS = 4
# The least noise, as a share of the series' spread. An exact curve would have no best fit.
_LEAST_NOISE = 1e-3
# Primes, so that the times of year chosen for the long-run law also cover the day.
_PHASES, _FEW_PHASES, _GRID = 397, 53, 801

_LABELS = {
    "mean": "Long-run mean ({target})",
    "level_sd": "Wandering of the level (sd, {target})",
    "trend_sd": "Smooth trend in the level (sd, {target})",
    "level_memory": "Memory of the level ({time})",
    "departure_sd": "Short-lived departures (sd, {target})",
    "departure_memory": "Memory of a departure ({time})",
    "noise": "Sampling noise (sd, {target})",
    "season_sd": "Size of the season (sd, {target})",
    "day_sd": "Size of the daily cycle (sd, {target})",
    "season_memory": "Memory of the season's shape ({time})",
    "spread_cos": "Extra spread at the start of the cycle (log)",
    "spread_sin": "Extra spread a quarter through the cycle (log)",
}
_FOLDED = ("trend_sd", "level_memory", "season_memory", "spread_cos", "spread_sin")


def cycles_of(times: pd.Index, season: float | None) -> tuple[Cycle, ...]:
    """The cycles that samples at ``times`` can resolve. They go by the step, and not the span."""
    if season is False or len(times) < 2:
        return ()
    step = float(np.median(np.diff(elapsed(times))))
    if season is not None:
        step = typical_step(times).length
        periods = {"season": season * step}
    elif times.dtype.kind in "Mm":
        periods = {"season": YEAR, "day": 1.0}
    else:
        decimal_years = 1600 < times[0] < times[-1] < 2200
        periods = {"season": 1.0} if decimal_years else {}
    # A harmonic needs two samples in its period. A tenth is allowed for uneven sampling.
    cycles = [Cycle(n, p, min(int(p / step / 2 + 0.1), _HARMONICS)) for n, p in periods.items()]
    return tuple(cycle for cycle in cycles if cycle.harmonics)


class StructuralProblem(Problem):
    """The ingredients of ``Structural``. Only rows with an observation go through the filter."""

    memory = 0

    def __init__(self, model: Any, observations: Observations) -> None:
        super().__init__(model, observations)
        # Set only now, since the base class would ask for drivers on the empty rows too.
        self.regular = False
        self._seen = seen = ~np.isnan(observations.values[:, 0])
        needed = seen if seen.any() else ~seen
        advice = "A driver is needed with every observation. Fill it in, or leave the row out."
        observations.refuse(np.isnan(observations.drivers) & needed[:, None], advice, drivers=True)
        index = observations.table.index
        self.system = System(cycles_of(index[needed], model.season), model.drivers)
        self.period = self.system.cycles[0].period if self.system.cycles else None
        self.log_scale = model.targets if model.log else ()
        # Dates count from a New Year's Day, so that the season does not move with the first row.
        self._shift = 0.0
        if isinstance(index, pd.DatetimeIndex):
            self._shift = elapsed(index[:1], pd.Timestamp("2000-01-01", tz=index.tz))[0]
        self._rows = Rows(observations.times + self._shift, self._modelled(), observations.drivers)

    def _modelled(self) -> Floats:
        values = self.observations.values
        if not self.model.log:
            return values[:, 0]
        self.observations.refuse(values < 0, "It has no logarithm, so leave log=False.")
        positive = values[values > 0]
        return np.log(np.maximum(values[:, 0], positive.min() / 2 if positive.size else 0.5))

    def _unmodelled(self, draws: Floats) -> Floats:
        return np.exp(draws) if self.model.log else draws

    def _filter_of(self, rows: Any) -> Filter:
        return Filter(self.system, Rows(*(column[rows] for column in self._rows)))

    @cached_property
    def _filter(self) -> Filter:
        if not self._seen.any():
            raise DataError(f"Column {self.model.target!r} is empty.")
        return self._filter_of(self._seen)

    @cached_property
    def _prior(self) -> Prior:
        target, rows = self.model.target, self._filter.rows
        if len(rows.y) < _FEWEST:
            raise DataError(
                f"Too few rows: it needs at least {_FEWEST} observations of {target!r}, and there "
                f"are {len(rows.y)}."
            )
        if np.ptp(rows.y) == 0:
            raise DataError(f"Column {target!r} never changes, so there is no noise to estimate.")
        for name, column in zip(self.model.drivers, rows.drivers.T, strict=True):
            if np.ptp(column) == 0:
                raise DataError(f"The driver {name!r} never changes. Leave it out.")
        return prior_of(self._filter)

    @cached_property
    def parameters(self) -> Sequence[Parameter]:
        prior, dated = self._prior, self.observations.table.index.dtype.kind in "Mm"
        target = f"log {self.model.target}" if self.model.log else self.model.target
        time = "days" if dated else "units of time"
        labels = {name: text.format(target=target, time=time) for name, text in _LABELS.items()}
        labels |= {f"effect_{name}": f"Effect of a unit of {name}" for name in self.model.drivers}
        lower = {"noise": _LEAST_NOISE * self._filter.rows.y.std()}
        return [
            Parameter(
                name,
                float(prior.median[k]),
                lower=lower.get(name, -np.inf),
                scale=None if prior.log[k] else float(prior.width[k]),
                log=bool(prior.log[k]),
                label=labels[name],
                main=name not in _FOLDED,
            )
            for k, name in enumerate(self.system.names)
        ]

    def vector(self, params: Params) -> Floats:
        names = self.system.names
        own = [name for name in names if name in _LABELS]
        memories = [name for name in own if name.endswith("_memory")]
        sizes = [name for name in own if name.endswith("_sd")]
        return parameter_vector(params, names, positive=["noise", *memories], non_negative=sizes)

    def loglik(self, values: Floats) -> float:
        return float(self._filter.loglik(self._filter.run(values[None]))[0])

    def _posterior(self, space: Space, values: Floats) -> Posterior:
        free = np.isin(np.arange(len(values)), space.free)
        return Posterior(self._filter, self._prior, values, free, np.array(space.box()))

    def search(self, start: Params | None, fixed: Params | None, bounds: Bounds | None) -> Optimum:
        """The posterior's mode, with the covariance of the normal law that matches it there."""
        space = Space(self.parameters, start, fixed, bounds)
        first = self.vector(dict(zip(space.names, space.start, strict=True)))
        posterior = self._posterior(space, first)
        scores, information, converged = posterior.mode()
        values = posterior.sets(scores[None])[0]
        inside = (scores > posterior.lower) & (scores < posterior.upper)
        kept = space.free[inside]
        slopes = (self._prior.width * np.where(self._prior.log, values, 1.0))[kept]
        cov = np.full((len(values), len(values)), np.nan)
        inverse = np.linalg.inv(information[np.ix_(inside, inside)])
        cov[np.ix_(kept, kept)] = inverse * np.outer(slopes, slopes)
        at_bound = tuple(space.names[k] for k in space.free[~inside])
        notes = [
            "The estimates are a posterior mode, under weak priors sized by the data. The standard "
            "errors include the priors, and the log-likelihood does not."
        ]
        if self.model.log and (self.observed == 0).any():
            notes.append("A zero counts as half the smallest other value.")
        return Optimum(space, values, cov, self.loglik(values), converged, at_bound, tuple(notes))

    def draws(self, estimate: Optimum, count: int, random: Generator) -> Floats:
        return self._posterior(estimate.space, estimate.values).draws(count, random)

    def residuals(self, values: Floats) -> pd.Series:
        """Each one-step error over its standard deviation."""
        errors = self._filter.errors(self._filter.run(values[None]))[:, 0]
        return pd.Series(errors, self.observations.index(self._seen), name=self.model.target)

    def one_step(self, values: Floats, rows: Ints, paths: int, random: Generator) -> Floats:
        mean, variance, _ = self._filter_of(slice(None)).run(values[None])
        draws = mean[rows, 0] + np.sqrt(variance[rows, 0]) * normal_scores(paths, random)[:, None]
        return self._unmodelled(draws)[:, :, None]

    def paths(self, values: Floats, future: Future, random: Generator) -> Floats:
        system, times = self.system, future.times + self._shift
        batch = future.batch or (future.paths if len(values) == 1 else 1)
        sets, which = np.unique(values[::batch], axis=0, return_inverse=True)
        which = which[np.arange(future.paths) // batch % len(which)]
        start, past = system.stationary(sets), np.empty(0)
        if future.row is not None:
            rows = self._seen & (np.arange(len(self._seen)) < future.row)
            rows[future.row] = True
            series = self._filter_of(rows)
            filtered = series.run(sets)
            start, past = filtered.state, series.errors(filtered).mean(axis=1)
        blank = Rows(times, np.full(len(times), np.nan), np.zeros(future.drivers.shape[1:]))
        mean, variance, _ = Filter(system, blank).run(sets, start)
        cov = start.cov if future.start_error else np.zeros_like(start.cov)
        errors = simulate_errors(system, sets, which, cov, times, random, future.observation_error)
        sd = np.sqrt(variance)[:, which]
        draws = (mean[:, which] + sd * reshaped(errors / sd, past)).T[:, :, None]
        return self._unmodelled(draws + future.drivers @ system.effects(sets)[which, :, None])

    def stationary(self, values: Floats, drivers: Floats) -> LongRun:
        """A mixture of normal laws over one cycle, with the season in its latest shape."""
        system, sets = self.system, values[None]
        shape = self._filter.run(sets).state.mean[0, FIRST_WAVE:]
        middle = system.column(sets, "mean") + system.effects(sets) @ drivers
        irregular = system.variance(sets)[[DEPARTURE, LEVEL]].sum()
        irregular += system.column(sets, "noise") ** 2

        def over_cycle(phases: int) -> tuple[Floats, Floats]:
            waves = system.waves(np.linspace(0, self.period or 0, phases, endpoint=False))
            return middle + waves @ shape, system.spread(sets, waves)[:, 0] * np.sqrt(irregular)

        means, sds = over_cycle(_PHASES)
        if np.abs(np.diff(means)).max() * _PHASES / _FEW_PHASES <= sds.min():
            # The laws of neighbouring phases overlap so widely that few give the same mixture.
            means, sds = over_cycle(_FEW_PHASES)
        edges = np.linspace(np.min(means - 6 * sds), np.max(means + 6 * sds), _GRID)
        chances = np.diff(ndtr((edges[:, None] - means) / sds).mean(axis=1))
        law = pd.Series(chances / chances.sum(), self._unmodelled((edges[1:] + edges[:-1]) / 2))
        mean = np.mean(np.exp(means + sds**2 / 2) if self.model.log else means)
        notes = [
            "The level's pull back to its mean is seldom well known, and this law rests on it."
        ]
        if system.cycles:
            notes.append("This is the law over a whole cycle, with the season in its latest shape.")
        target = self.model.target
        return LongRun({target: law}, notes=tuple(notes), means={target: float(mean)})

    def components(self, values: Floats) -> pd.DataFrame:
        """The smoothed parts, which add up to the modelled series."""
        system, sets, series = self.system, values[None], self._filter_of(slice(None))
        states, spread = series.smooth(values), system.spread(sets, series.waves)[:, 0]
        parts = {"level": system.column(sets, "mean") + states[:, LEVEL]}
        if system.cycles:
            # A change of level shows most where the spread is widest, and so alters the season.
            season = np.sum(series.waves * states[:, FIRST_WAVE:], axis=1)
            parts["season"] = season + (spread - 1) * states[:, LEVEL]
        if system.drivers:
            parts["drivers"] = series.rows.drivers @ system.effects(sets)[0]
        parts["departure"] = spread * states[:, DEPARTURE]
        parts["noise"] = series.rows.y - sum(parts.values())
        return pd.DataFrame(parts, index=self.observations.table.index)
