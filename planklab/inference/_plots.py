"""What a fit, a forecast and a long-run law look like.

Their classes call these functions, which therefore take them as ``Any``. In each, ``variable`` is
a target, a list of targets to draw together, or None for a plot of each. ``site`` is one site, or
None for a plot of each; presence is then averaged over the sites instead. ``log`` asks for a
logarithmic axis, which by default is used for positive values that differ thirtyfold.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from planklab._errors import DataError, ModelError
from planklab._types import Floats
from planklab.inference._diagnostics import autocorrelation
from planklab.inference._scores import pit
from planklab.plots import Plot, PlotGroup

Variable = str | Sequence[str] | None

_COLORS = ("blue", "orange", "green", "purple", "red", "sky", "wine", "olive", "teal", "indigo")
_SOURCES = {
    "process": ("Process noise", "blue"),
    "observation": ("Observation error", "sky"),
    "start": ("Starting state", "green"),
    "parameters": ("Parameters", "orange"),
    "drivers": ("Drivers", "purple"),
}
_MOST_PLOTS = 12
_MOST_BARS = 60
_LOG_RATIO = 30
# A band may stretch the axis by this many times the range of the data and the median, each way.
_BAND_ROOM = 1.5


@dataclass(frozen=True)
class _Series:
    """One target at one site: what was ``observed``, and ``paths`` as path × time."""

    name: str
    observed: pd.Series
    times: pd.Index
    paths: Floats

    @property
    def in_sample(self) -> bool:
        """Whether the paths predict the observations themselves, and not what follows."""
        return len(self.observed) > 0 and self.times[0] <= self.observed.index[-1]


def plot_fit(
    fit: Any, variable: Variable = None, site: Any = None, *, log: bool | None = None
) -> Plot | PlotGroup:
    """The observations, and the prediction of each from those before it."""
    return plot_forecast(fit.one_step(), variable, site, log=log)


def plot_forecast(
    forecast: Any, variable: Variable = None, site: Any = None, *, log: bool | None = None
) -> Plot | PlotGroup:
    """A forecast's median and bands, with the observations that it follows or predicts."""
    pooled = forecast.holds == "presence" and site is None
    sites = [None] if pooled else _sites(forecast.times, site)
    views = [(names, place) for place in sites for names in _sets(forecast.variables, variable)]
    plots = []
    for names, place in views[:_MOST_PLOTS]:
        series = [_series(forecast, name, place) for name in names]
        plot = Plot(_time_label(forecast.times), _value_label(names, forecast.holds))
        plot.axes(title=_site_title(forecast.times, place))
        _draw_series(plot, series, forecast.holds, log)
        plots.append(plot)
    return _together(plots, len(views))


def _sets(targets: Sequence[str], variable: Variable) -> list[list[str]]:
    """The targets of each plot."""
    if variable is None:
        return [[name] for name in targets]
    names: list[Any] = list(variable) if isinstance(variable, list | tuple) else [variable]
    if not names or any(name not in targets for name in names):
        raise ModelError(f"There is no variable {variable!r} to plot. Choose from {list(targets)}.")
    return [names]


def _sites(times: pd.Index, site: Any) -> list[Any]:
    known = list(times.unique(level=0)) if times.nlevels > 1 else [None]
    if site is not None and site not in known:
        choices = f"Choose from {known}." if times.nlevels > 1 else "There is only one series."
        raise DataError(f"There is no site {site!r} to plot. {choices}")
    return known if site is None else [site]


def _together(plots: list[Plot], wanted: int) -> Plot | PlotGroup:
    if wanted == 1:
        return plots[0]
    note = f"The first {len(plots)} of {wanted} series. Choose another with variable= or site=."
    return PlotGroup(plots, note=note if wanted > len(plots) else "")


def _time_label(times: pd.Index) -> str:
    name = str(times.names[-1] or "time")
    return name if len(name) == 1 else name[0].upper() + name[1:]


def _value_label(names: Sequence[str], holds: str) -> str:
    if len(names) > 1:
        return {"shares": "Share", "presence": "Chance of presence"}.get(holds, "Value")
    unit = {"shares": " (share)", "presence": " (chance of presence)"}.get(holds, "")
    return f"{names[0]}{unit}"


def _site_title(times: pd.Index, site: Any) -> str:
    if times.nlevels == 1:
        return ""
    return "Mean over the sites" if site is None else f"{times.names[0]} {site}"


def _series(forecast: Any, name: str, site: Any) -> _Series:
    times, paths = forecast.times, forecast.paths[:, :, forecast.variables.index(name)]
    observed = pd.Series(index=times[:0], dtype=float)
    if forecast.past is not None:
        observed = forecast.past[name].dropna()
    if times.nlevels > 1 and site is None:
        chances = _mean_over_sites(paths.mean(axis=0), times)
        observed = _mean_over_sites(observed.to_numpy(), observed.index)
        times, paths = chances.index, chances.to_numpy()[None]
    elif times.nlevels > 1:
        here = times.get_level_values(0) == site
        times, paths = times[here].droplevel(0), paths[:, here]
        observed = observed[observed.index.get_level_values(0) == site].droplevel(0)
    return _Series(name, observed, times, paths)


def _mean_over_sites(values: Floats, index: pd.MultiIndex) -> pd.Series:
    known = ~np.isnan(values)
    codes = index.codes[-1][known]
    counts = np.bincount(codes)
    used = np.flatnonzero(counts)
    means = np.bincount(codes, values[known])[used] / counts[used]
    return pd.Series(means, index.levels[-1].take(used)).sort_index()


def _spans_decades(values: Floats) -> bool:
    if not len(values) or values.min() <= 0:
        return False
    low, high = np.quantile(values, [0.025, 0.975])
    return bool(high > _LOG_RATIO * low)


def _recent(series: _Series) -> pd.Series:
    """The observations to draw. Beside decades of samples a short forecast would be a sliver."""
    observed = series.observed
    if series.in_sample or not len(observed):
        return observed
    times = observed.index.to_numpy()
    ago, ahead = times[-1] - times, series.times.to_numpy()[-1] - times[-1]
    return observed.iloc[-max(int(np.sum(ago / 2 <= ahead)), 12) :]


def _draw_series(plot: Plot, every: Sequence[_Series], holds: str, log: bool | None) -> None:
    if log is None:
        observed = np.concatenate([series.observed for series in every])
        log = holds == "amounts" and _spans_decades(observed)
    plot.axes(y_log=log)
    alone, in_view = len(every) == 1, []
    for i, series in enumerate(every):
        color, recent = _COLORS[i % len(_COLORS)], _recent(series)
        if holds == "presence":
            centre, word = series.paths.mean(axis=0), "chance"
        else:
            centre, word = _draw_bands(plot, series, color, alone), "median"
        name = f"Predicted {word}" if series.in_sample else word.capitalize()
        name = name if alone else series.name
        if len(centre) == 1:
            plot.points(name, series.times, centre, color, marker="diamond", size=9)
        else:
            plot.line(name, series.times, centre, color, width=1.25 if series.in_sample else 2)
        if len(recent):
            size = 4.5 if len(recent) * len(every) <= 150 else 3.25
            label, ink = ("Observed", "ink") if alone else (None, color)
            plot.points(label, recent.index, recent, ink, size=size, alpha=0.75)
        in_view.append(series.observed.to_numpy())
        # One wild prediction, often the first, must not flatten all the others.
        known = centre[np.isfinite(centre)]
        in_view.append(
            np.quantile(known, [0.02, 0.98]) if series.in_sample and len(known) else known
        )
    if holds == "presence":
        plot.axes(y_range=(-0.05, 1.05))
    elif holds == "shares" and not alone and not log:
        plot.axes(y_range=(-0.02, 1.02))
    elif len(every[0].observed) > 1:
        _limit_bands(plot, np.concatenate(in_view), log)


def _draw_bands(plot: Plot, series: _Series, color: str, alone: bool) -> Floats:
    """Draw as many bands as can be told apart, and return the median."""
    # Sorting once is several times quicker than the partitions that quantile would make.
    ranked = np.sort(series.paths.T)
    places = (len(series.paths) - 1) * np.array([0.05, 0.25, 0.5, 0.75, 0.95])
    below, above = ranked[:, np.floor(places).astype(int)], ranked[:, np.ceil(places).astype(int)]
    with np.errstate(invalid="ignore"):
        low, q1, median, q3, high = (below + (above - below) * (places % 1)).T
    bands = []
    if alone or not series.in_sample:
        bands.append(("90% interval" if alone else None, low, high, 0.18 if alone else 0.13))
    if alone and not series.in_sample:
        bands.append(("50%", q1, q3, 0.28))
    for name, lower, upper, alpha in bands:
        if len(median) == 1:
            at = series.times
            plot.segments(name, at, lower, at, upper, color, width=40 * alpha, alpha=1.5 * alpha)
        else:
            plot.band(name, series.times, lower, upper, color, alpha=alpha)
    return median


def _limit_bands(plot: Plot, in_view: Floats, log: bool) -> None:
    """Let a very wide band run off the plot, so that the data and the median stay readable."""
    extent = plot.drawing.extent("y")
    values = in_view[np.isfinite(in_view) & ((in_view > 0) | (not log))]
    if extent is None or not len(values) or np.ptp(values) == 0:
        return
    low, high = values.min(), values.max()
    with np.errstate(over="ignore"):
        if log:
            room = max(high / low, 10) ** _BAND_ROOM
            low, high = low / room, high * room
        else:
            room = 2 * _BAND_ROOM * (high - low)
            low, high = low - room, high + room
    plot.axes(y_range=(low if extent[0] < low else None, high if extent[1] > high else None))


def plot_long_run(
    law: Any,
    variable: Variable = None,
    *,
    observed: pd.DataFrame | None = None,
    log: bool | None = None,
) -> Plot | PlotGroup:
    """The law of each target, over the spread of the ``observed`` values if they are given."""
    if law.holds == "presence":
        names = [name for each in _sets(law.targets, variable) for name in each]
        plot = Plot(y="Chance of presence", y_range=(0, 1))
        plot.axes(x_ticks=list(map(str, names)))
        for i, chance in enumerate(law.mean[names]):
            label = "In the long run" if len(names) == 1 else None
            plot.bars(label, [i], [chance], _COLORS[i % len(_COLORS)], alpha=0.55)
        if observed is not None:
            plot.points("Observed", range(len(names)), observed[names].mean(), "ink", size=8)
        plot.note(" ".join(law.notes))
        return plot
    sets, plots = _sets(law.targets, variable), []
    for names in sets[:_MOST_PLOTS]:
        logged = bool(log) and not law.discrete
        if log is None and law.holds == "amounts":
            ends = law.interval(0.95).loc[names].to_numpy()
            logged = bool(0 < _LOG_RATIO * ends.min() < ends.max())
        height = "Density (per tenfold)" if logged else "Density"
        plot = Plot(_value_label(names, law.holds), "Chance" if law.discrete else height)
        plot.axes(x_log=logged, y_range=(0, None))
        for i, name in enumerate(names):
            seen = None if observed is None or len(names) > 1 else observed[name].dropna()
            label = "In the long run" if len(names) == 1 else name
            if law.discrete:
                _draw_chances(plot, law.density(name), seen, label, _COLORS[i % len(_COLORS)])
            else:
                _draw_density(plot, law, name, seen, label, _COLORS[i % len(_COLORS)])
        if law.holds == "shares" and not logged:
            plot.axes(x_range=(0, 1))
        plots.append(plot)
    plots[-1].note(" ".join([*law.notes, plots[-1].drawing.note]).strip())
    return _together(plots, len(sets))


def _draw_chances(
    plot: Plot, chances: pd.Series, seen: pd.Series | None, label: str, color: str
) -> None:
    """Each whole number's chance, averaged over neighbours where there are too many to draw."""

    def edges(values: Any, most: int) -> Floats:
        width = np.ceil((values.max() - values.min() + 1) / most)
        return np.arange(values.min(), values.max() + width + 1, width) - 0.5

    if seen is not None and len(seen):
        plot.histogram("Observed", seen, edges(seen, 25), "grey", alpha=0.35)
    bins = edges(chances.index, _MOST_BARS)
    heights = np.histogram(chances.index, bins, weights=chances)[0] / np.diff(bins)
    x, y = np.repeat(bins, 2), np.pad(np.repeat(heights, 2), 1)
    plot.band(label, x, 0, y, color, alpha=0.3)
    plot.line(label, x, y, color, width=1.5)


def _draw_density(
    plot: Plot, law: Any, name: str, seen: pd.Series | None, label: str, color: str
) -> None:
    logged = plot.drawing.axes["x_log"]
    if seen is not None and (seen > 0 if logged else seen.notna()).any():
        values = np.log10(seen[seen > 0]) if logged else seen
        heights, bins = np.histogram(values, min(25, 2 + int(len(values) ** 0.5)), density=True)
        x = np.repeat(10**bins if logged else bins, 2)[1:-1]
        plot.band("Observed", x, 0, np.repeat(heights, 2), "grey", alpha=0.35)
    share = 1.0
    if logged:
        chances = law.chances[name][law.chances[name].index > 0]
        share = chances.sum()
        if share < 0.995:
            plot.note(f"{1 - share:.0%} of the law lies at or below zero, off this axis.")
        if share == 0:
            return
        law = replace(law, chances={name: (chances / share).set_axis(np.log10(chances.index))})
    curve = share * law.density(name)
    x = 10 ** curve.index.to_numpy() if logged else curve.index.to_numpy()
    if len(curve) > 1:
        plot.band(label, x, 0, curve, color, alpha=0.3)
        plot.line(label, x, curve, color, width=1.5)
    else:
        plot.vline(label, x, color, dash="solid", fit=True)


def plot_diagnostics(fit: Any, variable: Variable = None, site: Any = None) -> PlotGroup:
    """Four views of the one-step errors, which are independent and standard normal if all is well.

    Each error is a randomised quantile residual (Dunn and Smyth, 1996): the observation's place in
    its predictive distribution, as a normal score. That suits counts, shares and presence alike.
    """
    forecast = fit.one_step()
    names = [name for each in _sets(forecast.variables, variable) for name in each]
    error = "Standardised error"
    over_time = Plot(_time_label(forecast.times), error, title="Is there a pattern in time?")
    by_size = Plot("Predicted mean", error, title="Or in the predicted size?")
    shape = Plot("Standard normal quantile", error, title="Is the spread right?")
    memory = Plot("Lag (observations)", "Autocorrelation", title="Is memory left over?")
    random, fewest, means = np.random.default_rng(0), np.inf, []
    for i, name in enumerate(names):
        parts = list(_errors(forecast, name, _sites(forecast.times, site), random))
        table = pd.concat(parts).dropna()
        color, label = _COLORS[i % len(_COLORS)], name if len(names) > 1 else None
        dots: dict[str, Any] = {"size": 4.5 if len(table) < 300 else 2.5, "alpha": 0.6}
        over_time.points(label, table.index, table["error"], color, **dots)
        by_size.points(None, table["mean"], table["error"], color, **dots)
        normal = ndtri((np.arange(len(table)) + 0.5) / len(table))
        shape.points(None, normal, np.sort(table["error"]), color, **dots)
        means.append(table["mean"])
        if table["error"].nunique() < 3:
            continue
        lags = int(np.clip(max(map(len, parts)) // 4, 1, 24))
        # Empty values between the sites keep a lag from reaching from one into the next.
        apart = np.concatenate([np.append(part["error"], np.full(lags, np.nan)) for part in parts])
        found, width = autocorrelation(apart, lags), 0.8 / len(names)
        shift = (i - (len(names) - 1) / 2) * width
        memory.bars(None, found.index, found, color, width=width, shift=shift)
        fewest = min(fewest, len(table))
    by_size.axes(x_log=forecast.holds == "amounts" and _spans_decades(np.concatenate(means)))
    over_time.hline(None, 0)
    by_size.hline(None, 0)
    shape.line("A correct model", [-5, 5], [-5, 5], "grey", dash="dashed", width=1.5, fit=False)
    memory.hline("95% limits for pure noise", np.array([-1.96, 1.96]) / np.sqrt(fewest))
    return PlotGroup([over_time, by_size, shape, memory], columns=2)


def _errors(
    forecast: Any, name: str, sites: Sequence[Any], random: np.random.Generator
) -> Iterator[pd.DataFrame]:
    """For each site, a table of the one-step ``error`` and the predicted ``mean``."""
    for site in sites:
        series = _series(forecast, name, site)
        observed, count = series.observed.reindex(series.times).to_numpy(), len(series.paths)
        place = pit(series.paths, observed, ties=random.random(len(observed)))
        error, mean = ndtri((place * count + 0.5) / (count + 1)), series.paths.mean(axis=0)
        error[np.isnan(mean)] = np.nan
        yield pd.DataFrame({"error": error, "mean": mean}, series.times)


def plot_uncertainty(
    shares: pd.DataFrame, variable: str | None = None, site: Any = None
) -> Plot | PlotGroup:
    """Each source's share of a forecast's variance, stacked against time."""
    times, variables = shares.index.droplevel(-1), shares.index.get_level_values(-1)
    names = [name for each in _sets(list(variables.unique()), variable) for name in each]
    views = [(name, place) for place in _sites(times, site) for name in names]
    plots = []
    for name, place in views[:_MOST_PLOTS]:
        rows = variables == name
        if place is not None:
            rows &= times.get_level_values(0) == place
        title = ", ".join(filter(None, [str(name), _site_title(times, place)]))
        plot = Plot(_time_label(times), "Share of the variance (%)", title=title, y_range=(0, 100))
        at, below = times.get_level_values(-1)[rows], np.zeros(np.count_nonzero(rows))
        if len(at) == 1:
            plot.axes(x_ticks={0.5: str(at[0]).removesuffix(" 00:00:00")})
        for source, (label, color) in _SOURCES.items():
            above = below + 100 * shares[source].to_numpy()[rows]
            if (above > below).any():
                plot.band(label, at if len(at) > 1 else [0, 1], below, above, color, alpha=0.8)
            below = above
        plots.append(plot)
    return _together(plots, len(views))
