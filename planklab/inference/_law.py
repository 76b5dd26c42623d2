"""The distribution that observations settle to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from planklab._errors import ModelError
from planklab._types import Floats
from planklab.inference._arguments import require_probability
from planklab.tables._columns import listing

_SHOWN = 0.995
_BINS = 200


@dataclass(frozen=True, eq=False, repr=False)
class LongRun:
    """The long-run law of an observation, from ``Fit.long_run``.

    Attributes
    ----------
    chances : mapping
        For each target, a Series of chances that add up to 1, indexed by increasing values.
    exact : bool
        Whether it comes from the model's equations. Otherwise it was simulated.
    notes : tuple of str
        What the drivers were held at, and whether it is the law among the survivors.

    Examples
    --------
    >>> from planklab import BirthDeath, datasets
    >>> law = BirthDeath(replicate="night").fit(datasets.load("snails-simulated")).long_run()
    >>> law.exact, list(law.interval(0.9).columns)
    (True, ['lower', 'upper'])
    """

    chances: Mapping[str, pd.Series]
    exact: bool = True
    notes: tuple[str, ...] = ()
    holds: str = "amounts"
    # Known means, for a tail too heavy for any grid of values.
    means: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of_draws(cls, draws: Floats, targets: Sequence[str]) -> "LongRun":
        """The law of simulated ``draws``, given as draw × target. Any NaN is left out."""
        chances = {}
        for name, column in zip(targets, draws.T, strict=True):
            values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
            chances[name] = pd.Series(counts / counts.sum(), index=values)
        return cls(chances, exact=False)

    @property
    def targets(self) -> tuple[str, ...]:
        """The columns that it describes."""
        return tuple(self.chances)

    @property
    def discrete(self) -> bool:
        """Whether the values are whole numbers."""
        return self.holds in ("counts", "presence")

    @property
    def mean(self) -> pd.Series:
        """The mean of each target."""
        means = {name: law.to_numpy() @ law.index.to_numpy() for name, law in self.chances.items()}
        return pd.Series({**means, **self.means}, dtype=float, name="mean")

    def quantile(self, q: float) -> pd.Series:
        """For each target, the value that a share ``q`` of observations do not exceed."""
        q = require_probability("q", q)
        found = {name: self._quantile(name, q) for name in self.chances}
        return pd.Series(found, dtype=float, name=q)

    def _quantile(self, target: str, q: float) -> float:
        law = self.chances[target]
        values, below = law.index.to_numpy(), np.cumsum(law.to_numpy())
        if self.discrete:
            return float(values[min(np.searchsorted(below, q), len(values) - 1)])
        return float(np.interp(q, below - law.to_numpy() / 2, values))

    def interval(self, level: float = 0.9) -> pd.DataFrame:
        """The central interval, with a row a target and the columns ``lower`` and ``upper``."""
        tail = (1 - require_probability("level", level)) / 2
        return pd.DataFrame({"lower": self.quantile(tail), "upper": self.quantile(1 - tail)})

    def density(self, target: str) -> pd.Series:
        """The curve to draw: each whole number's chance, or a density over the central 99.5%."""
        if target not in self.chances:
            raise ModelError(f"There is no target {target!r}. There are {listing(self.chances)}.")
        law, tail = self.chances[target], (1 - _SHOWN) / 2
        if self.holds == "presence":
            return law.reindex([0.0, 1.0], fill_value=0.0)
        low, high = self._quantile(target, tail), self._quantile(target, 1 - tail)
        if self.discrete or low == high:
            return law[(law.index >= low) & (law.index <= high)]
        edges = np.linspace(low, high, _BINS + 1)
        below = np.interp(edges, law.index, np.cumsum(law.to_numpy()) - law.to_numpy() / 2)
        heights = np.diff(below) / np.diff(edges)
        if not self.exact:
            from scipy.ndimage import gaussian_filter1d

            heights = gaussian_filter1d(heights, _BINS / 50)
        return pd.Series(heights, index=(edges[1:] + edges[:-1]) / 2)

    def plot(
        self,
        variable: str | Sequence[str] | None = None,
        *,
        observed: pd.DataFrame | None = None,
        log: bool | None = None,
    ) -> Any:
        """The law of each target, over a histogram of any ``observed``. See ``Fit.plot``."""
        from planklab.inference._plots import plot_long_run

        return plot_long_run(self, variable, observed=observed, log=log)

    def __repr__(self) -> str:
        table = self.interval().add_suffix(" 90%").assign(median=self.quantile(0.5), mean=self.mean)
        head = f"The long-run law, {'exact' if self.exact else 'by simulation'}:"
        return "\n".join([head, table.to_string(), *self.notes])
