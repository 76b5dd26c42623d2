"""The climb from the logistic start to the maximum."""

import math
from dataclasses import replace

import numpy as np

from planklab import DataError, ModelError
from planklab.birthdeath import _corners
from planklab.birthdeath._likelihood import Likelihood
from planklab.birthdeath._rates import BASE, rebased
from planklab.birthdeath._start import logistic_start, penalty_matrix
from planklab.inference import Parameter
from planklab.inference.toolkit import Bounds, Floats, Optimum, Params, Space, by_name, maximize

_BASE = len(BASE)
WORK_A_TRIAL = 2e9  # a trial point that takes seconds is not worth more
_LABELS = (
    "Arrivals, and departures, at any count",
    "Births per individual",
    "Births lost to crowding",
    "Deaths per individual",
    "Deaths added by crowding",
)
_SAME_HEIGHT = 0.01
_LARGEST_JUMP = 1000  # a random walk takes a million events to go this far


def search(
    likelihood: Likelihood,
    parameters: list[Parameter],
    start: Params | None,
    fixed: Params | None,
    bounds: Bounds | None,
    penalty: float,
) -> Optimum:
    """Maximise the log-likelihood less the penalty. The result's ``loglik`` has no penalty."""
    link, jumps = likelihood.link, likelihood.jumps
    logistic = np.array([parameter.start for parameter in parameters[:_BASE]])
    pull = np.zeros((0, _BASE))
    if penalty:
        pull = math.sqrt(penalty) * penalty_matrix(logistic, jumps.name)
    asked = Space(parameters, start, fixed, bounds)
    if len(jumps.after) < len(asked.free):
        raise DataError(
            f"Column {jumps.name!r} has {len(jumps.after)} jumps between counts, too few "
            f"for {len(asked.free)} parameters. Add counts, or hold some parameters with fixed=."
        )
    if (usual := np.median(np.abs(jumps.end - jumps.start)[jumps.which])) > _LARGEST_JUMP:
        raise DataError(
            f"Column {jumps.name!r} usually changes by {usual:.0f} between counts, which is "
            "too much to follow one birth or death at a time. Use an SDE."
        )
    given = {*by_name(start, link.names, "start"), *asked.fixed}
    means, shift = jumps.drivers.mean(axis=0)[link.reads], likelihood.centres(asked)
    score = _Score(replace(likelihood, most_work=WORK_A_TRIAL), shift, means, pull, logistic)

    def space_from(values: Floats) -> Space:
        return Space(parameters, dict(zip(link.names, values, strict=True)), fixed, bounds)

    chosen = [name in given for name in link.names]
    first = np.where(chosen, rebased(link, asked.start, shift)[0], asked.start)
    first = _feasible(likelihood, first, asked, given)
    score.likelihood.checked(rebased(link, first, -shift)[0], possible=True)
    optimum = score.climb(space_from(first))
    if not optimum.converged or {"k", "a1", "a2"} & set(optimum.at_bound):
        other = np.where(chosen, first, _other_start(likelihood, first, optimum))
        other = np.clip(other, *np.transpose(list(asked.bounds.values())))
        if not np.array_equal(other, first) and np.isfinite(score(other)[0]):
            optimum = _better(optimum, score.climb(space_from(other)))
    values, jacobian = rebased(link, optimum.values, -shift)
    if not np.isfinite(values).all() or np.any((values == 0) & (optimum.values != 0)):
        raise ModelError("The rates at covariates of zero are out of range. Centre the covariates.")
    path = [optimum.values] if optimum.path is None else optimum.path
    return replace(
        optimum,
        values=values,
        cov=carried(optimum.cov, jacobian),
        loglik=likelihood(optimum.values, shift)[0],
        path=np.array([rebased(link, step, -shift)[0] for step in path]),
    )


class _Score:
    """The log-likelihood less the penalty, with each covariate measured from ``shift``."""

    def __init__(
        self, likelihood: Likelihood, shift: Floats, means: Floats, pull: Floats, logistic: Floats
    ) -> None:
        self.likelihood, self.shift, self.means = likelihood, shift, means
        self.pull, self.logistic = pull, logistic
        # The search comes back to the same point several times as it sizes its steps.
        self.seen: dict[bytes, tuple[float, Floats]] = {}

    def __call__(self, values: Floats) -> tuple[float, Floats]:
        if (key := values.tobytes()) not in self.seen:
            value, gradient = self.likelihood(values, self.shift)
            if len(self.pull):
                miss, slopes = self.penalty_terms(values)
                value, gradient = value - float(miss @ miss), gradient - 2 * miss @ slopes
            self.seen[key] = value, gradient
        return self.seen[key]

    def penalty_terms(self, values: Floats) -> tuple[Floats, Floats]:
        """The numbers whose squares add up to the penalty, and their derivatives."""
        typical, jacobian = rebased(self.likelihood.link, values, self.means - self.shift)
        return self.pull @ (typical[:_BASE] - self.logistic), self.pull @ jacobian[:_BASE]

    def climb(self, space: Space) -> Optimum:
        optimum = maximize(self, space, analytic=True)
        if not _corners.has_corners(self.likelihood, optimum.values, self.shift):
            return optimum
        terms = self.penalty_terms(optimum.values)
        return _corners.from_scores(self.likelihood, optimum, self.shift, terms)


def _other_start(likelihood: Likelihood, first: Floats, found: Optimum) -> Floats:
    """Both k and a1 + a2 can explain the scatter. Give it to the one that had less of it."""
    n, other = _usual_count(likelihood), first.copy()
    by_k, by_turnover = 2 * found.values[0], n * (found.values[1] + found.values[3])
    if by_k < by_turnover:
        other[0] = (by_k + by_turnover) / 2
    else:
        other[0] = first[0] / 20
        other[[1, 3]] += by_k / n / 2
    return other


def _better(first: Optimum, second: Optimum) -> Optimum:
    if abs(second.loglik - first.loglik) < _SAME_HEIGHT:
        # On a sharp corner the slope cannot show a maximum, but two climbs that end level do.
        return replace(first, converged=True)
    return max(first, second, key=lambda optimum: optimum.loglik)


def _usual_count(likelihood: Likelihood) -> float:
    jumps = likelihood.jumps
    return float(np.average(jumps.start + jumps.end, weights=jumps.weight)) / 2 + 1


def carried(cov: Floats, jacobian: Floats) -> Floats:
    """The covariance after a change of parameters. One with no variance still has none."""
    return np.where(np.isnan(cov), np.nan, jacobian @ np.nan_to_num(cov) @ jacobian.T)


def default_parameters(likelihood: Likelihood) -> list[Parameter]:
    """The parameters at the logistic start, with no effect of any covariate."""
    link, jumps = likelihood.link, likelihood.jumps
    n, logistic = _usual_count(likelihood), logistic_start(jumps)
    unit = "day" if jumps.observations.table.index.dtype.kind in "Mm" else "unit of time"
    # Each scale is the change that would move the total rate by its own size, at a usual count.
    total = 2 * logistic[0] + (logistic[1] + logistic[3]) * n
    scales = total / n ** np.array([0.5, 1, 2, 1, 2])
    parameters = [
        Parameter(name, value, 0.0, scale=scale, label=f"{label} (per {unit})")
        for name, value, scale, label in zip(BASE, logistic, scales, _LABELS, strict=True)
    ]
    for name, column in zip(link.names[_BASE:], link.reads, strict=True):
        if np.ptp(jumps.drivers[:, column]) == 0:
            raise DataError(
                f"Column {link.drivers[column]!r} never changes, so its effect cannot be "
                "estimated. Leave it out of the covariates."
            )
        label = f"Effect of {link.drivers[column]} on {name.partition(':')[0]} (log, per unit)"
        parameters.append(
            Parameter(name, 0.0, scale=1 / jumps.drivers[:, column].std(), label=label)
        )
    return parameters


def _feasible(likelihood: Likelihood, first: Floats, asked: Space, given: set[str]) -> Floats:
    """Move the starts that the user did not give, so that the highest count can be reached."""
    k, a1, b1 = first[:3]
    n, first = float(likelihood.jumps.end.max()), first.copy()
    limits = asked.bounds
    if n and b1 * n**2 > 0.9 * (k + a1 * n):
        if "b1" not in given:
            first[2] = b1 = max((k + a1 * n) / n**2 / 2, limits["b1"][0])
        if "a1" not in given:
            first[1] = min(max(a1, 1.5 * b1 * n), limits["a1"][1])
    return first
