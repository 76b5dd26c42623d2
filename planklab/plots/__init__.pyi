from ._drawing import Drawing as Drawing
from ._group import PlotGroup as PlotGroup
from ._palette import COLORS as COLORS
from ._plot import Plot as Plot
