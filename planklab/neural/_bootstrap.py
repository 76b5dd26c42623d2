"""The pairs bootstrap, and the two intervals that can be made from it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import NDArray

from planklab import DataError
from planklab.inference import Forecast, Future
from planklab.inference.toolkit import Floats, forecast_problem, generator, require_integer
from planklab.neural._network import respond
from planklab.neural._problem import NetworkProblem


class _Resampled(NetworkProblem):
    """Paths that take the refitted networks in turn, with shocks drawn from a pool of rows."""

    networks: Floats
    pool: Floats

    def paths(self, values: Floats, future: Future, random: Generator) -> Floats:
        paths = self.pool[random.integers(len(self.pool), size=self.noise_shape(future)[:2])]
        self.iterate(self.networks, future, future.drivers[0], paths)
        return paths


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """Networks refitted to resampled rows. ``converged`` has an entry for each.

    With ``noise=False`` a forecast has one path for each network and nothing added, whatever
    ``paths`` is. Its mean and ``interval`` are the slides' point forecast and percentile interval,
    which describe the fitted curve. With ``noise=True``, resampled residuals are added at each
    step, which gives a prediction interval for the observations.

    Examples
    --------
    >>> from planklab import NeuralAR, datasets
    >>> fit = NeuralAR("merriami", hidden=1).fit(datasets.load("portal-elnino"))
    >>> fit.bootstrap(20).forecast(6, noise=False).paths.shape
    (20, 6, 1)
    """

    fit: Any
    converged: NDArray[np.bool_]
    _weights: Floats  # replicate × target × weight
    _residuals: Floats  # row × target, centred, and as large as the noise

    def __len__(self) -> int:
        return len(self._weights)

    @property
    def params(self) -> pd.DataFrame:
        """The weights, with a row a replicate."""
        names = self.fit.params.index.to_numpy().reshape(self._weights.shape[1], -1)[:, :-1]
        return pd.DataFrame(self._weights.reshape(len(self), -1), columns=names.ravel(), copy=True)

    def forecast(
        self, future: pd.DataFrame | int, paths: int = 1000, seed: int = 0, *, noise: bool = True
    ) -> Forecast:
        """Iterate the networks over ``future``. The paths take the networks in turn."""
        problem = _Resampled(self.fit.model, self.fit.problem.observations)
        problem.networks, problem.pool = self._weights, self._pool(noise)
        count = paths if noise else len(self)
        forecast = forecast_problem(problem, self.fit.params.to_numpy(), future, count, seed)
        notes = (*forecast.notes, *self._notes(noise))
        return replace(forecast, notes=notes, uncertainty="estimates" if noise else "curve")

    def predict(
        self, data: pd.DataFrame, paths: int = 1000, seed: int = 0, *, noise: bool = True
    ) -> Forecast:
        """Forecast each row of ``data`` one step ahead, from that table's own earlier rows.

        Rows with a missing input are left out. Score it on new data to measure coverage.
        """
        model, problem = self.fit.model, self.fit._bound(data)
        inputs, pool = problem.inputs, self._pool(noise)
        rows = ~np.isnan(inputs).any(axis=1)
        if not rows.any():
            raise DataError("No row has all its lagged inputs. Include more of the earlier rows.")
        count = require_integer("paths", paths) if noise else len(self)
        values = pool[generator(seed).integers(len(pool), size=(count, int(rows.sum())))]
        curves = respond(self._weights[: len(values)], model.hidden, inputs[rows]).swapaxes(1, 2)
        values += curves[np.arange(len(values)) % len(curves)]
        times, kind = problem.observations.table.index[rows], "estimates" if noise else "curve"
        return Forecast(values, times, model.targets, self._notes(noise), uncertainty=kind)

    def _pool(self, noise: bool) -> Floats:
        # Whole rows are drawn, which keeps any correlation between the targets' noise.
        return self._residuals if noise else np.zeros_like(self._residuals[:1])

    def _notes(self, noise: bool) -> tuple[str, ...]:
        notes = []
        if not noise:
            notes.append("These paths have no noise: their spread is the fitted curve's alone.")
        if failed := int(np.sum(~self.converged)):
            notes.append(f"{failed} of the {len(self)} refits did not converge.")
        return tuple(notes)

    def __repr__(self) -> str:
        return f"Bootstrap of {len(self)} refits, of which {self.converged.sum()} converged."
