"""The Dirichlet regression's log-likelihood, with its first and second derivatives."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import betainc, digamma, gammaln, ndtri

from planklab.inference.toolkit import Floats, Local

_MOST_LOG_PRECISION = 25.0  # beyond it the gamma functions cancel to rounding error


def _trigamma(x: Floats) -> Floats:
    """To about nine digits, and several times quicker than SciPy's zeta function."""
    total = sum((x + k) ** -2.0 for k in range(6))
    z = 1 / (x + 6)
    square = z * z
    series = 1 / 6 - square * (1 / 30 - square * (1 / 42 - square / 30))
    return total + z + square * (0.5 + z * series)


def _least_squares(design: Floats, target: Floats, lower: Floats, upper: Floats) -> Floats:
    """Slopes within their limits. One that strays is held at its limit, and the rest refitted."""
    slopes, free = np.clip(0, lower, upper), lower < upper
    size = np.maximum(np.abs(design).max(axis=0), 1e-300)
    while free.any():
        left = target - design[:, ~free] @ slopes[~free]
        slopes[free] = np.linalg.lstsq(design[:, free] / size[free], left)[0] / size[free]
        strayed = (slopes < lower) | (slopes > upper)
        if not strayed.any():
            break
        slopes, free = np.clip(slopes, lower, upper), free & ~strayed
    return slopes


def moments(values: Floats, design: Floats, spread: Floats) -> tuple[Floats, Floats]:
    """Each row's mean shares and precision. ``values`` ends with the thetas."""
    size = spread.shape[1]
    ratios = design @ values[:-size].reshape(-1, design.shape[1]).T
    ratios = np.column_stack([ratios, np.zeros(len(design))])
    weights = np.exp(ratios - ratios.max(axis=1, keepdims=True))
    return weights / weights.sum(axis=1, keepdims=True), np.exp(spread @ values[-size:])


@dataclass(frozen=True)
class Regression:
    """Observed ``shares``, the predictors of their mean, and those of their log precision."""

    shares: Floats
    design: Floats
    spread: Floats

    @cached_property
    def logs(self) -> Floats:
        return np.log(self.shares)

    def _value(self, alpha: Floats, precision: Floats) -> float:
        value = gammaln(precision).sum() + ((alpha - 1) * self.logs - gammaln(alpha)).sum()
        return float(value) if math.isfinite(value) else -math.inf

    def loglik(self, values: Floats) -> float:
        with np.errstate(all="ignore"):
            mean, precision = moments(values, self.design, self.spread)
            return self._value(mean * precision[:, None], precision)

    def local(self, values: Floats) -> Local:
        mean, precision = moments(values, self.design, self.spread)
        if not precision.max() < math.exp(_MOST_LOG_PRECISION):
            return -math.inf, None, None
        alpha = mean * precision[:, None]
        # Derivatives by each log alpha come first. The chain rule then takes them to the
        # log-ratios and the log precision, which are linear in the parameters.
        pull = alpha * (self.logs - digamma(alpha) + digamma(precision)[:, None])
        total = pull.sum(axis=1)
        bend = alpha**2 * _trigamma(alpha) - pull
        whole = bend.sum(axis=1)
        slope = pull - mean * total[:, None]
        cross = bend - mean * whole[:, None]

        design, spread = self.design, self.spread
        ratios, width = mean.shape[1] - 1, design.shape[1]
        gradient = np.concatenate([(slope[:, :-1].T @ design).ravel(), total @ spread])
        information = np.empty((len(values), len(values)))
        last = slice(ratios * width, None)
        for i in range(ratios):
            one = slice(i * width, (i + 1) * width)
            for j in range(i + 1):
                weight = mean[:, i] * mean[:, j] * (whole - total)
                weight -= bend[:, i] * mean[:, j] + bend[:, j] * mean[:, i]
                if i == j:
                    weight += bend[:, i] + total * mean[:, i]
                other = slice(j * width, (j + 1) * width)
                information[one, other] = information[other, one] = (design.T * weight) @ design
            information[one, last] = (design.T * cross[:, i]) @ spread
            information[last, one] = information[one, last].T
        information[last, last] = (
            spread.T * (whole - precision**2 * _trigamma(precision))
        ) @ spread
        return self._value(alpha, precision), gradient, information

    def start(self, lower: Floats, upper: Floats) -> Floats:
        """Least squares on the log-ratios, and the precision that matches its errors."""
        # Very small shares would drag a least-squares fit, so they are drawn in a little.
        logs = np.log(self.shares + 0.02 * self.shares.mean(axis=0))
        values, width = np.clip(0, lower, upper), self.design.shape[1]
        for i, ratio in enumerate((logs[:, :-1] - logs[:, -1:]).T):
            own = slice(i * width, (i + 1) * width)
            values[own] = _least_squares(self.design, ratio, lower[own], upper[own])
        mean = moments(values, self.design, self.spread)[0]
        ratio = (mean * (1 - mean)).sum() / max(((self.shares - mean) ** 2).sum(), 1e-300)
        wanted = min(math.log(max(ratio - 1, 0.5)), _MOST_LOG_PRECISION - 5)
        theta0 = -self.spread.shape[1]
        values[theta0] += wanted - np.mean(self.spread @ values[theta0:])
        return np.clip(values, lower, upper)

    def residuals(self, values: Floats) -> Floats:
        """Each share's place in its beta distribution, as a standard normal quantile."""
        mean, precision = moments(values, self.design, self.spread)
        alpha = mean * precision[:, None]
        place = betainc(alpha, np.maximum(precision[:, None] - alpha, 1e-300), self.shares)
        return ndtri(np.clip(place, 1e-15, 1 - 1e-15))
