"""The dynamic probit, bound to presences."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import log_ndtr

from planklab import ModelError
from planklab.community import _probit_likelihood as likelihood
from planklab.community._chain import stationary_law
from planklab.community._names import season_names
from planklab.community._orthant import (
    MOST_SPECIES,
    communities,
    log_chances,
    require_correlation,
    require_few,
)
from planklab.community._problem import CommunityProblem
from planklab.community._two_step import MOST_CORRELATION, two_step
from planklab.inference import Future, LongRun, Observations, Parameter
from planklab.inference.toolkit import (
    Bounds,
    Floats,
    Ints,
    Local,
    Optimum,
    Params,
    Space,
    draw_parameters,
    newton,
    on_bound,
    optimum_at,
    parameter_vector,
)

_TWO_STEPS = (
    "Two-step estimates, with sandwich errors. They do not quite maximise the likelihood, so use "
    'method="full" for a close comparison of models.'
)
# In the draws, a prior of this many standard deviations keeps a perfect predictor finite.
_LATENT_REACH = 4.0


class ProbitProblem(CommunityProblem):
    """``values`` holds each species' slopes in turn, and then the correlations."""

    def __init__(self, model: Any, seen: Observations) -> None:
        super().__init__(model, seen)
        advice = "Presence is 1 or 0, and empty if unknown. Turn counts into presence first."
        seen.refuse((seen.values != 0) & (seen.values != 1) & ~np.isnan(seen.values), advice)
        self.size, self.method = len(model.species), "two-step"

    @cached_property
    def design(self) -> Floats:
        ones = np.ones((len(self.observed), int(self.model.intercept)))
        earlier = self.past(self.observed, self.memory).reshape(len(ones), -1)
        return np.hstack([ones, earlier, self.conditions(1)])

    @property
    def signs(self) -> Floats:
        """For each fitted row and species, +1 if present and −1 if absent."""
        return 2 * self.observed[self.rows] - 1

    @cached_property
    def parameters(self) -> list[Parameter]:
        scales, species = np.tile(self.scales(), self.size), self.model.species
        main = {name for one in species for name in (f"intercept[{one}]", f"A1[{one}, {one}]")}
        found = []
        for k, (name, label) in enumerate(self.model._labels.items()):
            scale, limit = (scales[k], math.inf) if k < len(scales) else (0.5, MOST_CORRELATION)
            found.append(Parameter(name, 0.0, -limit, limit, scale, label=label, main=name in main))
        return found

    def vector(self, params: Params) -> Floats:
        values = parameter_vector(params, self.names)
        require_correlation(likelihood.split(values, self.size)[1])
        return values

    def loglik(self, values: Floats) -> float:
        if self.size > MOST_SPECIES:
            return math.nan
        slopes, corr = likelihood.split(values, self.size)
        return float(log_chances(self.design[self.rows] @ slopes.T, self.signs, corr).sum())

    def search(
        self,
        start: Params | None,
        fixed: Params | None,
        bounds: Bounds | None,
        method: str = "two-step",
    ) -> Optimum:
        if method not in ("two-step", "full"):
            raise ModelError(f"method must be 'two-step' or 'full', not {method!r}.")
        if method == "full":
            require_few(self.size, "The full likelihood")
        model, self.method = self.model, method
        columns = [*model.targets * self.memory, *model.drivers, *season_names(model.season)]
        columns = ["", *columns] if model.intercept else columns
        design = self.design[self.usable(self.observed, self.design, least=len(columns) + 2)]
        space = Space(self.parameters, start, fixed, bounds)
        first = two_step(design, self.signs, space, model.species, columns)
        if method == "two-step":
            notes = (_TWO_STEPS, *first.warnings, *first.repair, *self.gap_notes())
            found = first.values, first.cov, self.loglik(first.values), first.converged
            return Optimum(space, *found, on_bound(space, first.inside), notes)

        lower, upper = space.box()
        # A slope that has run away is far enough out already, and would only slow the climb.
        lower[first.runaway] = upper[first.runaway] = first.values[first.runaway]
        peak = newton(partial(likelihood.full, design, self.signs), first.values, lower, upper)
        best, notes = optimum_at(space, peak), first.warnings
        smallest = np.linalg.eigvalsh(likelihood.split(peak.values, self.size)[1])[0]
        if smallest < 2 * likelihood.LEAST_EIGENVALUE:
            notes += ("R ended all but singular: some community is never seen. Try fewer species.",)
        return replace(
            best,
            converged=peak.converged and not first.runaway.any(),
            at_bound=on_bound(space, peak.inside | first.runaway),
            notes=best.notes + notes + self.gap_notes(),
        )

    def details(self, optimum: Optimum) -> dict[str, Any]:
        return {"nobs": len(self.rows), "method": self.method}

    def residuals(self, values: Floats) -> pd.DataFrame:
        signs = self.signs
        margins = signs * (self.design[self.rows] @ likelihood.split(values, self.size)[0].T)
        pearson = signs * np.exp((log_ndtr(-margins) - log_ndtr(margins)) / 2)
        return self.by_target(pearson, self.rows)

    def draws(self, estimate: Optimum, count: int, random: Generator) -> Floats:
        """In two steps, like the fit: each species' slopes, and then the correlations."""
        width, draws = self.design.shape[1], np.tile(estimate.values, (count, 1))
        for i, signs in enumerate(self.signs.T):
            own = slice(i * width, (i + 1) * width)
            draws[:, own] = self._slopes(estimate.space, own, signs, count, random)
        last = slice(self.size * width, None)
        centre, errors = estimate.values[last], np.sqrt(np.diag(estimate.cov)[last])
        # Fisher's z is nearly normal. With no error to go by, take that of a sample correlation.
        spread = np.fmin(errors / (1 - centre**2), 1.0)
        spread[np.isnan(errors)] = 1 / math.sqrt(len(self.rows))
        drawn = np.tanh(random.normal(np.arctanh(centre), spread, (count, len(centre))))
        drawn = np.clip(drawn, *(edge[last] for edge in estimate.space.box()))
        for draw, above in zip(draws, drawn, strict=True):
            smallest = np.linalg.eigvalsh(likelihood.correlation(above, self.size))[0]
            if smallest > likelihood.LEAST_EIGENVALUE:
                draw[last] = above
        return draws

    def _slopes(
        self, whole: Space, own: slice, signs: Floats, count: int, random: Generator
    ) -> Floats:
        design, parameters = self.design[self.rows], whole.parameters[own]
        space = Space(
            parameters, fixed={p.name: p.start for p in parameters if p.name in whole.fixed}
        )
        prior = design.T @ design / len(design) / _LATENT_REACH**2 * design.shape[1]

        def local(slopes: Floats) -> Local:
            value, gradient, information = likelihood.single(design, signs, slopes)
            pull = prior @ slopes
            return value - slopes @ pull / 2, gradient - pull, information + prior

        def height(slopes: Floats) -> float:
            return float(log_ndtr(signs * (design @ slopes)).sum() - slopes @ prior @ slopes / 2)

        peak = optimum_at(space, newton(local, space.start, *space.box()))
        return draw_parameters(height, peak, count, random)

    def one_step(self, values: Floats, rows: Ints, paths: int, random: Generator) -> Floats:
        slopes, corr = likelihood.split(values, self.size)
        noise = random.standard_normal((paths, self.size)) @ np.linalg.cholesky(corr).T
        return np.heaviside(self.design[rows] @ slopes.T + noise[:, None], 0.0)

    def paths(self, values: Floats, future: Future, random: Generator) -> Floats:
        from planklab.community._kernels import run_presence

        paths, known = self.begun(future, 0.0)
        for part, own, drivers in future.batches(values):
            slopes, corr = likelihood.split(own, self.size)
            intercept, lagged, effects = self.model._blocks(slopes)
            noise, root = paths[part, self.memory :], np.linalg.cholesky(require_correlation(corr))
            noise[:] = random.standard_normal(noise.shape) @ root.T
            push = intercept + self.conditions_ahead(future, drivers, 1, len(known)) @ effects.T
            run_presence(paths[part], known, push, lagged.copy())
        return paths

    def stationary(self, values: Floats, drivers: Floats) -> LongRun | None:
        if self.period is not None:
            return None
        slopes, corr = likelihood.split(values, self.size)
        intercept, lagged, effects = self.model._blocks(slopes)
        # Too many species or lags for the exact chain are left to simulation.
        with suppress(ModelError):
            present = stationary_law(intercept + effects @ drivers, lagged, corr)
            chances = zip(self.model.species, present @ communities(self.size), strict=True)
            return LongRun({name: pd.Series([1 - p, p], [0.0, 1.0]) for name, p in chances})
        return None
