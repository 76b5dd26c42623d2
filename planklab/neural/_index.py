"""The slides' index of the state of the slope water."""

import pandas as pd

from planklab.inference.toolkit import principal_components


def slope_water_index(temperatures: pd.DataFrame, standardise: bool = False) -> pd.Series:
    """The first principal component of a table with a column of temperatures for each region.

    It is centred on zero and high when the regions are warm. A row with a gap has no index.
    ``standardise`` gives each region the same weight, however much its temperature varies.

    Examples
    --------
    >>> water = pd.DataFrame({"north": [5.0, 8.0], "south": [9.0, 13.0]})
    >>> slope_water_index(water).round(1).tolist()
    [-2.5, 2.5]
    """
    components = principal_components(temperatures, standardise)
    sign = -1 if components.loadings["pc1"].sum() < 0 else 1
    return (sign * components.scores["pc1"]).rename("slope_water")
