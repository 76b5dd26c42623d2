"""The Dirichlet autoregression, bound to shares."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import entr

from planklab import DataError
from planklab.community._dirichlet_likelihood import Regression, moments
from planklab.community._names import season_names
from planklab.community._problem import CommunityProblem, refuse_redundant
from planklab.community._shares import read_shares
from planklab.inference import Future, Observations, Parameter
from planklab.inference.toolkit import (
    Bounds,
    Floats,
    Ints,
    Optimum,
    Params,
    Space,
    newton,
    optimum_at,
    parameter_vector,
)


class DirichletProblem(CommunityProblem):
    """``observed`` holds shares, with any zeros replaced."""

    def __init__(self, model: Any, observations: Observations) -> None:
        super().__init__(model, observations)
        self.shares = read_shares(observations, model.zero_share)
        self.observed = self.shares.values

    @cached_property
    def _before(self) -> Floats:
        return self.past(self.observed, self.memory)

    @cached_property
    def design(self) -> Floats:
        earlier = self._before[:, :, :-1].reshape(len(self._before), -1)
        return np.column_stack([np.ones(len(earlier)), earlier, self.conditions(self.memory)])

    @cached_property
    def spread(self) -> Floats:
        """The predictors of the log precision."""
        return np.column_stack([np.ones(len(self._before)), entr(self._before).sum(axis=2)])

    @cached_property
    def regression(self) -> Regression:
        rows = self.rows
        return Regression(self.observed[rows], self.design[rows], self.spread[rows])

    @cached_property
    def parameters(self) -> list[Parameter]:
        free = np.full(len(self.names), np.inf)
        starts = self.regression.start(-free, free)
        scales = [*np.tile(self.scales(), len(self.model.parts) - 1), *np.ones(self.memory + 1)]
        return [
            Parameter(
                name, start, scale=scale, label=label, main=name.startswith(("eta0", "theta0"))
            )
            for (name, label), start, scale in zip(
                self.model._labels.items(), starts, scales, strict=True
            )
        ]

    def vector(self, params: Params) -> Floats:
        return parameter_vector(params, self.names)

    def loglik(self, values: Floats) -> float:
        return self.regression.loglik(values)

    def search(self, start: Params | None, fixed: Params | None, bounds: Bounds | None) -> Optimum:
        model, order = self.model, self.memory
        columns = ["", *model.targets[:-1] * order, *model.drivers * order]
        columns += season_names(model.season)
        self.usable(self.observed, self.design, least=len(columns) + order + 2)
        for name, amounts in zip(model.parts, self.observations.values[self.rows].T, strict=True):
            if not amounts.any():
                raise DataError(
                    f"Part {name!r} is always zero. Leave it out, or add it to another."
                )
        lower, upper = Space([Parameter(n, 0.0) for n in self.names], None, fixed, bounds).box()
        for free in np.unique((lower < upper)[: -order - 1].reshape(-1, len(columns)), axis=0):
            refuse_redundant(self.regression.design, columns, np.flatnonzero(free))
        parameters = list(map(Parameter, self.names, self.regression.start(lower, upper)))
        space = Space(parameters, start, fixed, bounds)
        found = optimum_at(space, newton(self.regression.local, space.start, lower, upper))
        return replace(found, notes=found.notes + self.shares.notes + self.gap_notes())

    def details(self, optimum: Optimum) -> dict[str, Any]:
        return {"nobs": len(self.rows), "zeros_replaced": self.shares.replaced}

    def residuals(self, values: Floats) -> pd.DataFrame:
        return self.by_target(self.regression.residuals(values), self.rows)

    def one_step(self, values: Floats, rows: Ints, paths: int, random: Generator) -> Floats:
        mean, precision = moments(values, self.design[rows], self.spread[rows])
        shapes = np.clip(mean * precision[:, None], 1e-300, 1e300)
        draws = np.maximum(random.standard_gamma(shapes, (paths, *shapes.shape)), 1e-300)
        return draws / draws.sum(axis=2, keepdims=True)

    def paths(self, values: Floats, future: Future, random: Generator) -> Floats:
        from planklab.community._kernels import run_shares

        (paths, known), spare = self.begun(future, 1 / len(self.model.parts)), random.spawn(1)[0]
        for part, own, drivers in future.batches(values):
            intercept, eta, effects, theta = self.model._split(own)
            conditions = self.conditions_ahead(future, drivers, self.memory, len(known))
            push = intercept + conditions @ effects.T
            run_shares(paths[part], known, push, eta.copy(), theta.copy(), random, spare)
        return paths
