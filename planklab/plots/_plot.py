"""The marks that a plot can hold."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, Protocol

import numpy as np
import pandas as pd

from planklab._types import Floats
from planklab.plots._canvas import Canvas
from planklab.plots._picture import Picture

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Dash = Literal["solid", "dashed", "dotted"]
Palette = Literal["viridis", "blues", "diverging"]
Name = str | None
Color = str | None


class Paths(Protocol):
    """What a fan needs of a forecast."""

    @property
    def paths(self) -> Floats: ...
    @property
    def times(self) -> pd.Index: ...
    @property
    def variables(self) -> tuple[str, ...]: ...


class Plot(Canvas, Picture):
    """Axes and marks. It shows itself in a notebook, saves to a file, or is redrawn by a panel.

    Every mark starts with its name in the legend, or None for no entry. ``fit=False`` keeps a
    mark from stretching the axes. Dates can go on any axis. Labels are never read as mathematics.

    Parameters
    ----------
    x, y, title
        The labels.
    x_range, y_range
        The two ends. One that is None follows the data, but holds still during a drag.
    x_log, y_log
        Use a logarithmic scale.
    height, wide
        In a panel: the height in pixels, and whether to take a whole row.
    bare
        Hide the axes, and keep x and y to one scale.

    Examples
    --------
    >>> from planklab.plots import Plot
    >>> plot = Plot(x="Day", y="Cells (per ml)", y_log=True)
    >>> plot.points("Counted", [0, 1, 2], [110, 190, 420], "ink")
    >>> plot.line("Doubling daily", [0, 2], [100, 400], "blue")
    >>> plot.figure().axes[0].get_ylabel()
    'Cells (per ml)'
    """

    def figure(self, ax: Any = None) -> "Figure":
        """Draw with Matplotlib, on the Axes ``ax`` or on new ones, and return its figure."""
        from planklab.plots._matplotlib import render

        return render([self._drawing], ax)

    def _description(self) -> str:
        axes = self._drawing.axes
        subject = " against ".join(filter(None, [axes["y"], axes["x"]]))
        names = dict.fromkeys(layer.name for layer in self._drawing.layers if layer.name)
        parts = [f"Plot of {subject}" if subject else "Plot", axes["title"], ", ".join(names)]
        return ": ".join(filter(None, parts))

    def line(
        self,
        name: Name,
        x: Any,
        y: Any,
        color: Color = None,
        *,
        width: float = 2,
        dash: Dash = "solid",
        alpha: float = 1,
        steps: bool = False,
        fit: bool = True,
    ) -> None:
        """A line, broken at NaN. With ``steps``, each value holds until the next x."""
        if steps:
            x, y = np.repeat(self._numbers(x), 2)[1:], np.repeat(self._numbers(y, "y"), 2)[:-1]
        self._add("line", name, {"x": x, "y": y}, color, fit, width=width, dash=dash, alpha=alpha)

    def paths(
        self,
        name: Name,
        x: Any,
        ys: Any,
        color: Color = None,
        *,
        alpha: float = 0.35,
        fit: bool = True,
    ) -> None:
        """Thin lines over one x, from an array of path × time."""
        columns = {"x": x, "y": np.atleast_2d(ys)}
        self._add("paths", name, columns, color, fit, width=1, alpha=alpha)

    def points(
        self,
        name: Name,
        x: Any,
        y: Any,
        color: Color = None,
        *,
        size: float = 5,
        alpha: float = 0.85,
        marker: Literal["circle", "square", "diamond", "triangle"] = "circle",
        fit: bool = True,
    ) -> None:
        """A marker at each point. NaN is left out."""
        x, y = self._complete(x, y)
        self._add(
            "points", name, {"x": x, "y": y}, color, fit, size=size, alpha=alpha, marker=marker
        )

    def band(
        self,
        name: Name,
        x: Any,
        lower: Any,
        upper: Any,
        color: Color = None,
        *,
        alpha: float = 0.2,
        fit: bool = True,
    ) -> None:
        """The area between two curves. Either may be one number."""
        x, lower, upper = self._complete(x, lower, upper)
        self._add("band", name, {"x": x, "y0": lower, "y1": upper}, color, fit, alpha=alpha)

    def fan(
        self,
        name: str,
        forecast: Paths,
        variable: str | None = None,
        color: Color = None,
        *,
        levels: Sequence[float] = (0.9, 0.5),
        centre: Literal["median", "mean"] = "median",
    ) -> None:
        """A forecast's intervals and centre, for one variable (by default the first)."""
        paths = forecast.paths[:, :, 0 if variable is None else forecast.variables.index(variable)]
        levels = sorted(levels, reverse=True)
        tails = [(1 + side * level) / 2 for level in levels for side in (-1, 1)]
        # Sorting once is several times quicker than the partitions that quantile would make.
        *limits, median = np.quantile(np.sort(paths.T), [*tails, 0.5], axis=1)
        color = self._color(f"{name} {centre}", color)
        for i, level in enumerate(levels):
            ends = limits[2 * i], limits[2 * i + 1]
            self.band(f"{level:.0%} interval", forecast.times, *ends, color, alpha=0.16 + 0.12 * i)
        middle = median if centre == "median" else paths.mean(axis=0)
        self.line(f"{name} {centre}", forecast.times, middle, color)

    def stack(self, table: pd.DataFrame, colors: Sequence[str] | None = None) -> None:
        """A table's columns as areas piled on one another."""
        tops = table.cumsum(axis=1, skipna=False)
        for i, name in enumerate(table.columns):
            color = colors[i] if colors else None
            self.band(name, table.index, tops[name] - table[name], tops[name], color, alpha=0.8)

    def bars(
        self,
        name: Name,
        x: Any,
        heights: Any,
        color: Color = None,
        *,
        width: float = 0.8,
        shift: float = 0,
        alpha: float = 0.75,
        sideways: bool = False,
    ) -> None:
        """Bars from zero, at numbers or at names. ``shift`` sets groups side by side."""
        along, up = "yx" if sideways else "xy"
        at = self._places(x, along)
        gap = np.diff(np.unique(at)).min() if len(np.unique(at)) > 1 else 1.0
        at = at + shift * gap
        ends = {f"{along}0": at - width * gap / 2, f"{along}1": at + width * gap / 2}
        columns = {**ends, f"{up}0": np.zeros(len(at)), f"{up}1": heights}
        self._add("bars", name, columns, color, alpha=alpha, value=f"{up}1")

    def histogram(
        self, name: Name, values: Any, bins: Any = 40, color: Color = None, *, alpha: float = 0.4
    ) -> None:
        """A density histogram. Values beyond the ``bins`` still count in the total."""
        values = np.asarray(values, dtype=float).ravel()
        values = values[np.isfinite(values)]
        counts, edges = np.histogram(values, bins)
        density = counts / max(len(values), 1) / np.diff(edges)
        columns = {"x0": edges[:-1], "x1": edges[1:], "y0": 0 * density, "y1": density}
        self._add("bars", name, columns, color, alpha=alpha, value="y1")

    def boxes(self, name: Name, x: Any, samples: Any, color: Color = None) -> None:
        """Box plots of an array of sample × x: quartiles, median, and whiskers to 5% and 95%."""
        at = self._places(x, "x")
        half = 0.3 * (np.diff(at).min() if len(at) > 1 else 1.0)
        ranked = np.sort(np.asarray(samples, dtype=float).T)
        low, q1, median, q3, high = np.quantile(ranked, [0.05, 0.25, 0.5, 0.75, 0.95], axis=1)
        box = {"x0": at - half, "x1": at + half, "y0": q1, "y1": q3}
        self._add("bars", name, box, color, alpha=0.35)
        for ends in ((at, low, at, q1), (at, q3, at, high), (at - half, median, at + half, median)):
            self.segments(name, *ends, color)

    def segments(
        self,
        name: Name,
        x0: Any,
        y0: Any,
        x1: Any,
        y1: Any,
        color: Color = None,
        *,
        width: float = 1.5,
        alpha: float = 1,
        fit: bool = True,
    ) -> None:
        """Straight strokes, such as error bars."""
        ends = self._numbers(x0), self._numbers(y0, "y"), self._numbers(x1), self._numbers(y1, "y")
        columns = dict(zip(["x0", "y0", "x1", "y1"], np.broadcast_arrays(*ends), strict=True))
        self._add("segments", name, columns, color, fit, width=width, alpha=alpha)

    def polygon(
        self, name: Name, x: Any, y: Any, color: Color = None, *, alpha: float = 0.2
    ) -> None:
        """A filled shape."""
        self._add("polygon", name, {"x": x, "y": y}, color, alpha=alpha)

    def vline(
        self, name: Name, x: Any, color: Color = "grey", *, dash: Dash = "dashed", fit: bool = False
    ) -> None:
        """Upright lines across the whole plot."""
        self._add("vline", name, {"x": x}, color, fit, width=1.5, dash=dash, alpha=1)

    def hline(
        self, name: Name, y: Any, color: Color = "grey", *, dash: Dash = "dashed", fit: bool = True
    ) -> None:
        """Level lines across the whole plot."""
        self._add("hline", name, {"y": y}, color, fit, width=1.5, dash=dash, alpha=1)

    def shade(
        self, name: Name, x0: Any, x1: Any, color: Color = "grey", *, alpha: float = 0.15
    ) -> None:
        """Upright strips, such as a held-out year."""
        self._add("shade", name, {"x0": x0, "x1": x1}, color, False, alpha=alpha)

    def text(
        self,
        x: Any,
        y: Any,
        labels: str | Sequence[str],
        color: str = "ink",
        *,
        align: Literal["left", "center", "right"] = "center",
    ) -> None:
        """Words on the plot."""
        words = [labels] if isinstance(labels, str) else [str(label) for label in labels]
        self._add("text", None, {"x": x, "y": y}, color, words=words, align=align)

    def heatmap(
        self,
        name: str,
        x: Any,
        y: Any,
        values: Any,
        *,
        low: float | None = None,
        high: float | None = None,
        palette: Palette = "viridis",
    ) -> None:
        """An array of y × x as colours, on a grid that is evenly spaced along its axes."""
        image = np.asarray(values, dtype=float)
        known = image[np.isfinite(image)] if np.isfinite(image).any() else np.zeros(1)
        reach = np.abs(known).max()
        ends = (-reach, reach) if palette == "diverging" else (known.min(), known.max())
        low, high = float(ends[0] if low is None else low), float(ends[1] if high is None else high)
        (x0, x1), (y0, y1) = self._edges(x, "x"), self._edges(y, "y")
        if image.shape != (len(y), len(x)):
            raise ValueError(
                f"{name!r} must have a row for each y, but its shape is {image.shape}."
            )
        columns = {"x0": x0, "x1": x1, "y0": y0, "y1": y1, "image": image}
        high = high if high > low else low + 1
        self._add("heatmap", name, columns, "white", low=low, high=high, palette=palette)

    def matrix(
        self, name: str, table: pd.DataFrame, *, limit: float | None = None, digits: int = 2
    ) -> None:
        """A labelled table as coloured cells with their numbers, blue at −``limit``, red at +."""
        values = table.to_numpy(dtype=float)[::-1]
        rows, columns = np.arange(len(table)), np.arange(table.shape[1])
        low = None if limit is None else -limit
        self.heatmap(name, columns, rows, values, low=low, high=limit, palette="diverging")
        self.axes(x_ticks=list(table.columns), y_ticks=list(table.index[::-1]))
        x, y = np.meshgrid(columns, rows)
        words = ["" if np.isnan(v) else f"{v:z.{digits}f}".replace("-", "−") for v in values.flat]
        self.text(x.ravel(), y.ravel(), words, "black")

    def _complete(self, x: Any, *ys: Any) -> list[Floats]:
        columns = np.broadcast_arrays(self._numbers(x), *(self._numbers(y, "y") for y in ys))
        known = np.isfinite(columns).all(axis=0)
        return [column[known] for column in columns]

    def _places(self, values: Any, axis: str) -> Floats:
        if len(values) and isinstance(next(iter(values)), str):
            ticks: dict[str, Any] = {f"{axis}_ticks": list(values)}
            self.axes(**ticks)
            return np.arange(len(values), dtype=float)
        return self._numbers(values, axis)

    def _edges(self, centres: Any, axis: str) -> Floats:
        log = self._drawing.axes[f"{axis}_log"]
        at = self._numbers(centres, axis)
        first, last = np.log(at[[0, -1]]) if log else at[[0, -1]]
        half = (last - first) / (len(at) - 1) / 2 if len(at) > 1 else 0.5
        edges = np.array([first - half, last + half])
        return np.exp(edges) if log else edges
