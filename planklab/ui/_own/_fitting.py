"""The panel in which a person fits a lesson's model to their own file."""

import inspect
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from planklab._errors import DataError, ModelError
from planklab.plots import Plot
from planklab.ui._actions import button, download
from planklab.ui._controls import Control, slider
from planklab.ui._outputs import Caution
from planklab.ui._own._archive import take_away
from planklab.ui._own._prepare import spreadsheet
from planklab.ui._own._roles import Role
from planklab.ui._own._sheet import Series, Sheet
from planklab.ui._panel import Panel, panel

if TYPE_CHECKING:
    from planklab.inference import Fit, Forecast

_PATHS, _SEED = 1000, 0
_MOST_POINTS, _MOST_PLOTS = 3000, 12

# The panel shows this among the forecast's notes. As a warning it would land under some cell.
warnings.filterwarnings("ignore", "No future values of")


def _length_control(sheet: Sheet, fit: "Fit | None") -> Control | int:
    steps = min(max(12, sheet.table.index.nunique() // 50), 180)
    return steps if fit is None else slider("Forecast length (steps)", steps, 1, 5 * steps)


def _forecast(fit: "Fit | None", ahead: int) -> "Forecast | Caution | None":
    try:
        return None if fit is None else fit.forecast(ahead, paths=_PATHS, seed=_SEED)
    except (DataError, ModelError) as error:
        return Caution(f"There is no forecast. {error}")


def _draw(plot: Plot, sheet: Sheet, shown: Series, forecast: Any) -> None:
    name, site = shown
    table = sheet.table if site is None else sheet.table[sheet.table[sheet.site] == site]
    values = table[name].dropna()
    label = "Observed" if len(values) <= _MOST_POINTS else f"Last {_MOST_POINTS} observations"
    values = values.iloc[-_MOST_POINTS:]
    title = "" if site is None else f"{sheet.site} {site}"
    plot.axes(str(table.index.name or "time").capitalize(), sheet.label(name), title=title)
    plot.points(label, values.index, values, "ink", size=4)
    if not hasattr(forecast, "paths"):
        return
    times = forecast.times
    here = np.full(len(times), True) if site is None else times.get_level_values(0) == site
    if here.any():
        paths, times = forecast.paths[:, here], times.get_level_values(-1)[here]
        # Beside decades of samples a short forecast would be a sliver.
        if (start := times[-1] - 15 * (times[-1] - table.index.max())) > table.index.min():
            plot.axes(x_range=(start, None))
        one = type(forecast)(paths, times, forecast.variables)
        if sheet.holds == "presence":
            plot.line("Forecast chance of presence", times, one.mean[name], "blue")
        else:
            plot.fan("Forecast", one, name, "blue")


def _remarks(forecast: Any) -> Any:
    return " ".join(forecast.notes) if hasattr(forecast, "paths") else forecast


def _forecast_table(forecast: "Forecast") -> pd.DataFrame:
    levels = {"median": 0.5, "lower 90%": 0.05, "upper 90%": 0.95}
    parts = {"mean": forecast.mean} | {name: forecast.quantile(q) for name, q in levels.items()}
    return pd.concat(
        {
            key: part.rename_axis(columns="variable").stack(future_stack=True)
            for key, part in parts.items()
        },
        axis=1,
    )


def _results(sheet: Sheet, model: Any, fit: "Fit | None", ahead: int) -> tuple[str, bytes]:
    fit = fit or model.fit(sheet.table)
    forecast, summary = _forecast(fit, ahead), fit.summary()
    tables = {"estimates": summary.table.rename_axis("parameter")}
    code = [f"model = {model!r}", "fit = model.fit(data)", "print(fit.summary())"]
    if forecast is not None and not isinstance(forecast, Caution):
        tables["forecast"] = _forecast_table(forecast)
        code += [
            f"forecast = fit.forecast({ahead}, paths={_PATHS}, seed={_SEED})",
            "print(forecast)",
        ]
    plots = []
    for shown in list(sheet._series().values())[:_MOST_PLOTS]:
        plots.append(Plot())
        _draw(plots[-1], sheet, shown, forecast)
    outputs = [summary, _remarks(forecast), tables.get("forecast")]
    return take_away(sheet, summary.title, tables=tables, plots=plots, outputs=outputs, code=code)


def own_data(
    example: str,
    *,
    holds: str = "amounts",
    regular: bool = True,
    sites: bool = False,
    **controls: Any,
) -> Callable[[Callable[..., Any]], Panel]:
    """A whole panel to upload a file, prepare it, fit, forecast and download the results.

    The decorated function returns the model, and its docstring is the panel's title. It can name
    what ``spreadsheet`` offers, whose arguments these are, and any other ``controls``.
    """
    roles: dict[str, Any] = {key: each for key, each in controls.items() if isinstance(each, Role)}

    def show(build: Callable[..., Any]) -> Panel:
        plot = Plot(height=220)

        def draw(sheet: Sheet, shown: Series, fit: "Fit | None", forecast: Any) -> Any:
            _draw(plot, sheet, shown, forecast)
            return sheet.preview(opened=fit is None), fit, _remarks(forecast)

        draw.__name__, draw.__doc__ = build.__name__, inspect.getdoc(build)
        return panel(
            plot,
            **spreadsheet(example, holds=holds, regular=regular, sites=sites, **roles),
            **{key: each for key, each in controls.items() if key not in roles},
            model=build,
            shown=lambda sheet: sheet.series_menu(),
            fit=button("Fit", lambda model, data: model.fit(data)),
            ahead=_length_control,
            forecast=_forecast,
            save=download("Download results", _results),
        )(draw)

    return show
