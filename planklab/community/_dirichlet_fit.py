"""A fitted Dirichlet autoregression, with its parameters as labelled matrices."""

from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from planklab.inference import Fit


class DirichletMatrices(NamedTuple):
    """A row is one part's log-ratio against the last. The tuples have one table a lag."""

    intercept: pd.Series
    interactions: tuple[pd.DataFrame, ...]
    effects: tuple[pd.DataFrame, ...]
    theta: pd.Series


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DirichletFit(Fit):
    """The fit of a ``DirichletAR``. ``zeros_replaced`` counts the zeros given a small share.

    ``residuals`` are quantile residuals, which are standard normal if the model is right.

    Examples
    --------
    >>> from planklab import DirichletAR, datasets
    >>> fit = DirichletAR(["coleoptera", "diptera"]).fit(datasets.load("reunion-simulated"))
    >>> fit.interactions[0].index.tolist()
    ['coleoptera']
    """

    zeros_replaced: int

    @property
    def interactions(self) -> tuple[pd.DataFrame, ...]:
        """The η matrices, one a lag: how a column's share moves a row's log-ratio."""
        return self.model.unpack(self.params).interactions

    @property
    def effects(self) -> tuple[pd.DataFrame, ...]:
        """The ζ matrices, one a lag: how a unit of a covariate moves a row's log-ratio."""
        return self.model.unpack(self.params).effects

    @property
    def errors(self) -> DirichletMatrices:
        """Standard errors, as ``intercept``, ``interactions``, ``effects`` and ``theta``."""
        return self.model._matrices(self.stderr.to_numpy())

    def predict(self, data: pd.DataFrame | None = None) -> pd.DataFrame:
        """The mean shares one step ahead, on the fitted data or on new rows."""
        return self.model.predict(self.params, self.data if data is None else data)
