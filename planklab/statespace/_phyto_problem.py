"""The phytoplankton model, bound to observations."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import gammaincc, gammainccinv, ndtr

from planklab import DataError, ModelError
from planklab.inference import Future, LongRun, Observations, Parameter, Problem
from planklab.inference.toolkit import (
    Bounds,
    Floats,
    Ints,
    Optimum,
    Params,
    Space,
    draw_parameters,
    normal_scores,
    parameter_vector,
)
from planklab.statespace import _phyto_kernels as kernels
from planklab.statespace._phyto_search import search, with_log_start

NAMES = ("z0", "b0", "a", "sigma_x", "sigma_y")
_NO_RECORD = np.empty((0, kernels.INNOVATION + 1))
_LARGEST_LOG = 690.0  # exp() of more than this is at the edge of a float
_CELLS = 2000


class PhytoplanktonProblem(Problem):
    """The kernels take ``log X`` on the first row in the place of ``z0``."""

    regular, memory = False, 0

    def __init__(self, model: Any, seen: Observations) -> None:
        super().__init__(model, seen)
        seen.refuse(
            seen.values <= 0,
            "The model takes its logarithm, so it must be above zero. "
            "Leave the cell empty, or use half the detection limit.",
        )
        self.log_scale, self.log_y = model.targets, np.log(seen.values[:, 0])
        advice = "An input cannot be negative: growth would be too."
        seen.refuse(seen.drivers < 0, advice, drivers=True)
        self.gaps, self.forcing = np.diff(seen.times), seen.drivers[:, 0] * seen.drivers[:, 1]

    @cached_property
    def typical_gap(self) -> float:
        """The median gap between observations."""
        sampled = self.observations.times[~np.isnan(self.log_y)]
        if len(sampled) < 2:
            raise DataError(
                f"Too few rows: the filter needs at least 2 observations of {self.model.phyto!r}, "
                f"and there {'is 1' if len(sampled) else 'are none'}."
            )
        return float(np.median(np.diff(sampled)))

    def _guess(self, deaths: float) -> Floats:
        """Starts from the data, for a mortality of ``deaths`` in a typical gap between samples."""
        gap, observed = self.typical_gap, self.log_y[~np.isnan(self.log_y)]
        change = float(np.mean(np.diff(observed) ** 2)) or 1.0
        a, diffusion = deaths / gap, change * max(deaths, 0.5) / gap
        b0 = (a + diffusion / 2) * math.exp(observed.mean()) / (self.forcing[:-1].mean() or 1.0)
        return np.array([observed[0], b0, a, math.sqrt(diffusion), math.sqrt(change / 4)])

    @cached_property
    def parameters(self) -> list[Parameter]:
        first, b0, a, sigma_x, sigma_y = self._guess(deaths=0.3)
        unit = "day" if self.observations.table.index.dtype.kind in "Mm" else "unit of time"
        start = "Starting biomass (ln X / sigma_x)"
        return [
            Parameter("z0", first / sigma_x, scale=1 / sigma_x, label=start, main=False),
            Parameter("b0", b0, log=True, label=f"Growth per nitrogen and light (per {unit})"),
            Parameter("a", a, log=True, label=f"Loss rate (per {unit})"),
            Parameter("sigma_x", sigma_x, log=True, noise=True, label=f"Noise (per √{unit})"),
            Parameter("sigma_y", sigma_y, log=True, noise=True, label="Sampling error (sd of log)"),
        ]

    def vector(self, params: Params) -> Floats:
        return checked_values(params)

    def _filter(self, values: Floats, record: Floats = _NO_RECORD) -> float:
        data = self.gaps, self.forcing, self.log_y, self.typical_gap
        return kernels.run_filter(values, *data, record)

    def loglik(self, values: Floats) -> float:
        return self._filter(with_log_start(values))

    def loglik_and_gradient(self, values: Floats) -> tuple[float, Floats]:
        """For ``values`` that start with ``log X``, and for about twice the work of ``loglik``."""
        record, slope = np.empty((len(self.log_y), _NO_RECORD.shape[1])), np.empty(len(values))
        loglik = self._filter(values, record)
        kernels.run_adjoint(values, self.gaps, self.forcing, self.typical_gap, record, slope)
        return loglik, slope

    def record(self, values: Floats) -> Floats:
        """The filter's moments on each row."""
        record = np.empty((len(self.log_y), _NO_RECORD.shape[1]))
        self._filter(with_log_start(values), record)
        return record

    def search(self, start: Params | None, fixed: Params | None, bounds: Bounds | None) -> Optimum:
        space, slow = Space(self.parameters, start, fixed, bounds), self._guess(deaths=0.3)
        if "sigma_x" in space.fixed and space.start[3] == 0:
            raise ModelError(
                "'sigma_x' cannot be fixed at zero: the filter's state is log(X)/sigma_x."
            )
        self.require_observations(len(space.free))
        first, others = slow[0], [self._guess(deaths=3.0)]
        if start is not None:
            others.append(slow)
            if "z0" in start:
                first = space.start[0] * space.start[3]
        return search(self.loglik_and_gradient, space, first, others)

    def draws(self, estimate: Optimum, count: int, random: Generator) -> Floats:
        if "z0" in estimate.space.fixed:
            return super().draws(estimate, count, random)
        # As in the search, log X stands in for z0, which is tied to sigma_x.
        values, cov, space = with_log_start(estimate.values), estimate.cov.copy(), estimate.space
        cov[0, :] = cov[:, 0] = np.nan
        held = {name: values[NAMES.index(name)] for name in space.fixed}
        # Measured from its estimate, log X has the same prior in any units.
        inner = Space([Parameter("z0", 0.0, scale=1.0), *space.parameters[1:]], fixed=held)
        first = np.array([values[0], 0, 0, 0, 0])
        centred = replace(estimate, space=inner, values=values - first, cov=cov)
        draws = first + draw_parameters(lambda v: self._filter(first + v), centred, count, random)
        draws[:, 0] /= draws[:, 3]
        return draws

    def residuals(self, values: Floats) -> pd.Series:
        innovations = self.record(values)[:, kernels.INNOVATION]
        residuals = pd.Series(innovations, index=self.observations.table.index, name="innovation")
        return residuals[~np.isnan(self.log_y)]

    def one_step(self, values: Floats, rows: Ints, paths: int, random: Generator) -> Floats:
        record = self.record(values)[rows]
        spread = np.sqrt(record[:, kernels.PREDICTED_VARIANCE] + values[4] ** 2)
        errors = np.outer(normal_scores(paths, random), spread)
        return (record[:, kernels.PREDICTED] * np.exp(errors))[:, :, None]

    def paths(self, values: Floats, future: Future, random: Generator) -> Floats:
        if (future.drivers < 0).any():
            name = self.model.drivers[int((future.drivers < 0).any(axis=(0, 1)).argmax())]
            raise DataError(f"The future of {name!r} is negative, and growth would be too.")
        # Separate draws for the rows, the steps between them, the sampling error and the start.
        streams, parts = random.spawn(4), []
        for part, own, inputs in future.batches(values):
            centre, spread = own[0] * own[3], 0.0
            if future.row is not None:
                last = self.record(own)[future.row]
                centre = math.log(last[kernels.UPDATED])
                spread = math.sqrt(last[kernels.UPDATED_VARIANCE]) if future.start_error else 0.0
            starts = streams[3].lognormal(centre, spread, part.stop - part.start)
            states = state_paths(own, future.times, inputs.prod(axis=1), starts, streams)
            sampled = states if future.row is None else states[1:]
            errors = streams[2].standard_normal(sampled.shape)
            errors *= own[4] if future.observation_error else 0.0
            sampled *= np.exp(errors, out=errors)
            parts.append(states)
        return (parts[0] if len(parts) == 1 else np.hstack(parts)).T[:, :, None]

    def stationary(self, values: Floats, drivers: Floats) -> LongRun:
        """The state's inverse gamma, spread by the sampling error, on a grid of logarithms."""
        (shape, scale), error = inverse_gamma(values, drivers.tolist()), values[4]
        low, high = np.log(scale / gammainccinv(shape, [1e-9, 1 - 1e-9]))
        edges, width = np.linspace(low - 6 * error, high + 6 * error, _CELLS + 1, retstep=True)
        chances = np.diff(gammaincc(shape, scale * np.exp(-edges)))
        if error > 0:
            reach = min(int(6 * error / width), _CELLS // 2 - 1)
            blur = np.diff(ndtr((np.arange(-reach, reach + 2) - 0.5) * width / error))
            chances = np.convolve(chances, blur, "same")
        law = pd.Series(chances / chances.sum(), index=np.exp(edges[:-1] + width / 2))
        mean = scale / (shape - 1) * math.exp(error**2 / 2) if shape > 1 else math.inf
        return LongRun({self.model.phyto: law}, means={self.model.phyto: mean})


def checked_values(params: Params) -> Floats:
    """The parameters in order, each in its range."""
    others = ["b0", "a", "sigma_y"]
    values = parameter_vector(params, NAMES, positive=["sigma_x"], non_negative=others)
    if abs(values[0] * values[3]) > _LARGEST_LOG:
        raise ModelError(
            f"'z0' puts the first state at exp({values[0] * values[3]:.4g}), which cannot be "
            "computed. It is log(X) / sigma_x."
        )
    return values


def inverse_gamma(values: Floats, inputs: Sequence[float]) -> tuple[float, float]:
    """The shape and scale of the state's stationary law, under constant inputs."""
    _, b0, a, sigma_x, _ = values
    if min(b0, *inputs) <= 0:
        raise ModelError(
            "Without growth the population dies out, so there is no stationary law: "
            "b0, nitrogen and radiation must all be above zero."
        )
    return 1 + 2 * a / sigma_x**2, 2 * b0 * math.prod(inputs) / sigma_x**2


def state_paths(
    values: Floats, times: Floats, forcing: Floats, starts: Floats, streams: list[Generator]
) -> Floats:
    """The true state as time × path."""
    states = streams[0].standard_normal((len(times), len(starts)))
    states[0] = starts
    kernels.run_paths(values[2], values[3], np.diff(times), values[1] * forcing, states, streams[1])
    return states
