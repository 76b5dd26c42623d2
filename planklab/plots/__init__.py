"""Plots as plain data. A panel draws one with Bokeh, and a notebook or a file with Matplotlib.

>>> from planklab.plots import Plot
>>> plot = Plot(x="Day", y="Cells (per ml)")
>>> plot.points("Counted", [0, 1, 2], [110, 190, 420])
>>> plot
<Plot of Cells (per ml) against Day: Counted>
"""

import lazy_loader as _lazy

__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
