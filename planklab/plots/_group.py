"""Several plots as one picture."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from planklab.plots._picture import Picture
from planklab.plots._plot import Plot

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PlotGroup(Picture):
    """Plots in a grid, which show and save as one picture. Index it to get one of them.

    Parameters
    ----------
    plots
        In reading order.
    columns
        How many go in a row. By default one for up to three plots, and two for more.
    note
        A sentence to print beneath them all.

    Examples
    --------
    >>> from planklab.plots import Plot, PlotGroup
    >>> growth, light = Plot("Day", "Cells"), Plot("Day", "Light")
    >>> growth.line("Culture", [0, 1, 2], [110, 190, 420])
    >>> light.line("Lamp", [0, 1, 2], [80, 80, 40])
    >>> group = PlotGroup([growth, light], columns=2)
    >>> len(group.figure().axes), group[0] is growth
    (2, True)
    """

    def __init__(self, plots: Iterable[Plot], columns: int | None = None, note: str = "") -> None:
        self._plots = tuple(plots)
        if not self._plots:
            raise ValueError("A group needs at least one plot.")
        if columns is None:
            columns = 1 if len(self._plots) <= 3 else 2
        if columns < 1:
            raise ValueError(f"columns must be 1 or more, not {columns}.")
        self._columns = min(columns, len(self._plots))
        self._note = note

    def __len__(self) -> int:
        return len(self._plots)

    def __iter__(self) -> Iterator[Plot]:
        return iter(self._plots)

    def __getitem__(self, position: int) -> Plot:
        return self._plots[position]

    def figure(self, ax: Any = None) -> "Figure":
        """Draw with Matplotlib, and return its figure. ``ax`` may hold an Axes for each plot."""
        from planklab.plots._matplotlib import render

        return render([plot.drawing for plot in self], ax, self._columns, self._note)

    def _description(self) -> str:
        return "; ".join(plot._description() for plot in self)
