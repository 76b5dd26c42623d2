"""The forecast that the survey makes unaided."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from planklab import DataError, Ensemble, Forecast, ModelError, Structural
from planklab.inference import Pipeline
from planklab.inference.toolkit import (
    YEAR,
    Floats,
    Layout,
    baseline_paths,
    elapsed,
    floor_of,
    generator,
    lay_out,
    listing,
    matrix,
    numbers,
    ordered,
    to_log,
    to_shares,
)

POOLED = "pooled"
# The share of the paths that goes to the two rivals of the model of the whole record.
_RIVALS = 0.4
# The recent past is the last quarter of the record, and at least this long.
_RECENT_CYCLES, _RECENT_STEPS = 5, 20
# The autoregression's share falls as a normal curve of the shift in the mean, with this width in
# standard errors.
_TOLERATED_SHIFT = 2.0
# A member with less weight than this is not worth its fit.
_LEAST_WEIGHT = 0.05
# Changes this many times larger, or smaller, than before mean that the old record misleads.
_NEW_SPREAD = 3.0
_KINDS = ("amounts", "counts", "shares", "presence")


@dataclass(frozen=True)
class Pooled:
    """The model behind ``Survey.forecast``: an ``Ensemble`` whose members suit the record.

    ``Structural`` draws 60% of the paths. The rest go to a seasonal autoregression while the
    series keeps to its long-run mean, and to ``Structural`` on the recent past once it has moved.
    If its spread has changed threefold, the recent past draws 90%. A short record gets
    ``Structural`` alone. Each target is forecast by itself.

    Parameters
    ----------
    targets, drivers : str or sequence of str
    holds : {"amounts", "counts", "shares", "presence"}
    log : bool
        Work in logarithms. Shares always do.
    season : int, optional
        The number of steps in a cycle. Dates have the year by default.

    Examples
    --------
    >>> from planklab import datasets
    >>> fit = Pooled("merriami", holds="counts").fit(datasets.load("portal-elnino"))
    >>> fit.fits["merriami"].weights.idxmax()
    'whole record'
    """

    targets: Any
    drivers: Any = ()
    _: KW_ONLY
    holds: str = "amounts"
    log: bool = False
    season: int | None = None

    def __post_init__(self) -> None:
        for field in ("targets", "drivers"):
            names = getattr(self, field)
            object.__setattr__(self, field, (names,) if isinstance(names, str) else tuple(names))
        if self.holds not in _KINDS:
            raise ModelError(f"holds must be one of {listing(_KINDS)}, not {self.holds!r}.")

    @property
    def _logged(self) -> bool:
        return self.log or self.holds == "shares"

    def fit(self, data: pd.DataFrame) -> "PooledFit":
        """Fit an ensemble to each target. Gaps in the drivers are filled from nearby values."""
        table = ordered(data)
        values = matrix(table, self.targets)
        if self.holds == "shares":
            values = to_shares(values)
        elif self.holds == "presence":
            values = np.sign(values)
        drivers = {name: _filled(table, name) for name in self.drivers}
        fits = {}
        for name, column in zip(self.targets, values.T, strict=True):
            seen = ~np.isnan(column)
            if not seen.any():
                raise DataError(f"Column {name!r} is empty, so there is nothing to forecast from.")
            if np.ptp(column[seen]) > 0:
                modelled = to_log(column, floor_of(column, name)) if self._logged else column
                series = pd.DataFrame({name: modelled, **drivers}, index=table.index)
                fits[name] = self._ensemble(series, name).fit(series)
        return PooledFit(self, pd.DataFrame(values, table.index, list(self.targets)), fits)

    def _ensemble(self, series: pd.DataFrame, target: str) -> Ensemble:
        observed = series[series[target].notna()]
        members: dict[str, Any] = {"whole record": self._structural(observed, target)}
        layout = lay_out(series, [target], season=self.season)
        times, step = layout.clock.times, layout.clock.step
        cycle = layout.clock.cycle
        # The clock's seasons are the months, whatever the step.
        by_month = self.season is None and cycle == 12 and isinstance(times, pd.DatetimeIndex)
        if by_month:
            cycle = round((len(times) - 1) * YEAR / np.ptp(elapsed(times)))
        length = max(len(times) // 4, _RECENT_CYCLES * cycle, _RECENT_STEPS)
        recent = observed[observed.index >= times[-min(length, len(times))]]
        if not _RECENT_STEPS / 2 <= len(recent) < len(observed) or recent[target].nunique() < 2:
            return Ensemble(members)
        since = _Since(recent.index[0])
        members["recent past"] = Pipeline(self._structural(recent, target), prepare=since)
        if spread_ratio(observed[target].to_numpy(), len(recent)) > _NEW_SPREAD:
            return Ensemble(members, {"whole record": 0.1, "recent past": 0.9})
        weights = {"whole record": 1 - _RIVALS, "recent past": _RIVALS}
        # The autoregression knows nothing of drivers, uneven times or the time of day.
        if step is not None and not self.drivers and (step.unit != "days" or step.size >= 1):
            steady = _steadiness(layout)
            members["autoregression"] = _Autoregression((target,), layout, by_month)
            weights |= {"recent past": _RIVALS * (1 - steady), "autoregression": _RIVALS * steady}
        kept = {name: round(w, 2) if w >= _LEAST_WEIGHT else 0 for name, w in weights.items()}
        return Ensemble(members, kept)

    def _structural(self, observed: pd.DataFrame, target: str) -> Structural:
        varying = [name for name in self.drivers if observed[name].nunique() > 1]
        season = False if self.season is not None and self.season <= 2 else self.season
        return Structural(target, varying, season=season)


@dataclass(frozen=True, eq=False)
class PooledFit:
    """``fits`` has an ensemble's fit for each target that varies, on the modelled scale."""

    model: Pooled
    observed: pd.DataFrame
    fits: dict[str, Any]

    @property
    def converged(self) -> bool:
        return all(fit.converged for fit in self.fits.values())

    def forecast(
        self,
        future: pd.DataFrame | int,
        paths: int = 1000,
        seed: int = 0,
        uncertainty: Literal["noise", "all"] = "all",
    ) -> Forecast:
        """Paths of every target, in the data's own units."""
        model, random = self.model, generator(seed)
        if not self.fits:
            raise DataError(
                f"{listing(model.targets)} never changed, so there is nothing to model."
            )
        # An ensemble takes one seed for each member, so the targets' seeds lie well apart.
        forecasts = {
            name: fit.forecast(future, paths, seed + 1000 * number, uncertainty)
            for number, (name, fit) in enumerate(self.fits.items())
        }
        first = next(iter(forecasts.values()))
        columns, notes = [], list(first.notes) if len(model.targets) == 1 else []
        for name in model.targets:
            past = self.observed[name].dropna().to_numpy()
            if name in forecasts:
                draws = self._in_units(forecasts[name].paths[:, :, 0], past)
            else:
                draws = np.full(first.paths.shape[:2], past[0])
                notes.append(f"{name!r} has never changed, and is taken to stay as it is.")
            if model.holds == "presence":
                # Half an imagined sighting, or miss, keeps a record from claiming certainty.
                least = 0.5 / (len(past) + 1)
                chance = np.clip(draws.mean(axis=0), least, 1 - least)
                draws = (random.random(draws.shape) < chance).astype(float)
            columns.append(draws)
        result = np.stack(columns, axis=2)
        return Forecast(
            to_shares(result) if model.holds == "shares" else result,
            first.times,
            model.targets,
            tuple(notes),
            uncertainty=uncertainty,
            holds=model.holds,
            past=self.observed,
        )

    def _in_units(self, draws: Floats, past: Floats) -> Floats:
        holds = self.model.holds
        if self.model._logged:
            draws = np.exp(draws)
        if holds == "counts":
            draws = np.rint(draws)
        return np.maximum(draws, 0) if holds != "presence" and past.min() >= 0 else draws


def _filled(table: pd.DataFrame, name: str) -> Floats:
    values, times = numbers(table, name), elapsed(table.index)
    known = ~np.isnan(values)
    # A driver with no values yet is level, and so is left out of the model.
    return np.interp(times, times[known], values[known]) if known.any() else np.zeros(len(times))


def spread_ratio(values: Floats, recent: int) -> float:
    """How many times larger, or smaller, the changes are among the last values than before."""
    changes = np.abs(np.diff(values))
    if not 0 < recent < len(changes):
        return 1.0
    small, large = sorted([float(changes[:-recent].mean()), float(changes[-recent:].mean())])
    return large / small if small else 1.0


def _steadiness(layout: Layout) -> float:
    """Near 1 if the last quarter of the record keeps to the seasonal means, and else near 0."""
    values, seasons = layout.values[:, 0, 0], layout.clock.seasons
    seen = ~np.isnan(values)
    values, seasons = values[seen], seasons[seen]
    departures = values - np.bincount(seasons, values)[seasons] / np.bincount(seasons)[seasons]
    variance, last = np.mean(departures**2), departures[-(len(departures) // 4) :]
    if not variance:
        return 1.0
    memory = max(float(np.mean(departures[1:] * departures[:-1]) / variance), 0.0)
    independent = max(len(last) * (1 - memory) / (1 + memory), 1.0)
    shift = last.mean() / np.sqrt(variance / independent)
    return float(np.exp(-((shift / _TOLERATED_SHIFT) ** 2) / 2))


@dataclass(frozen=True)
class _Since:
    """Keeps the rows from ``start`` on."""

    start: Any

    def __call__(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[table.index >= self.start]


@dataclass(frozen=True, eq=False)
class _Autoregression:
    """The back-test's baseline, as a member. It is given its series ready laid out."""

    targets: Sequence[str]
    layout: Layout
    by_month: bool

    def fit(self, data: pd.DataFrame) -> "_Autoregression":
        return self

    def forecast(self, future: pd.DataFrame, paths: int, seed: int, uncertainty: str) -> Floats:
        """Each time takes the draws of the nearest step."""
        clock = self.layout.clock
        assert clock.step is not None
        gaps = elapsed(future.index, clock.times[-1]) - elapsed(clock.times[-1:], clock.times[-1])
        ahead = np.maximum(np.rint(gaps / clock.step.length), 1).astype(np.int64)
        seasons = (clock.seasons[-1] + np.arange(1, ahead.max() + 1)) % clock.cycle
        if self.by_month and clock.step.unit == "days":
            seasons = np.asarray(clock.step.after(clock.times, int(ahead.max())).month - 1)
        seasons = np.append(clock.seasons, seasons)
        draws, _ = baseline_paths("autoregression", self.layout.values, seasons, False, paths, seed)
        return draws[:, ahead - 1, 0]
