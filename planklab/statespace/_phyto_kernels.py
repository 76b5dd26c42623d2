"""The phytoplankton model's filter, gradient, smoother and simulator, on plain arrays.

The filter's state is ``Z = log(X) / sigma_x``. It is carried here as the centre
``m = exp(sigma_x Z)`` and the variance ``v`` of ``log X``. While the growth ``g`` is held, the
extended Kalman filter's moment equations are linear, with ``k = a + sigma_x² / 2``:

    dm/dt = g − k m        d(v m²)/dt = sigma_x² m² − 2 k v m²

so each step is solved exactly, whatever its length.
"""

import math

import numpy as np
from numba import njit

from planklab.inference.toolkit import Floats

# The columns of a filter's record.
PREDICTED, PREDICTED_VARIANCE, UPDATED, UPDATED_VARIANCE, MEMORY, INNOVATION = range(6)

_SMALLEST = 1e-300
_LOG_TWO_PI = math.log(2 * math.pi)
# A simulation step spans at most this much of 1/a and of 1/sigma_x².
_STEP = 0.1
# After this many time constants a path has forgotten where it was.
_FORGOTTEN = 100.0


@njit(cache=True, nogil=True, error_model="numpy")
def _step_weights(x: float) -> tuple[float, float, float, float]:
    """The integrals of one step of ``x = k h`` time constants."""
    decay = math.exp(-x)
    if x < 0.02:  # The closed forms cancel to nothing here, so use their series.
        kept = 1 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24 - x * (1 / 120 - x / 720))))
        cross = 1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720 + x / 5040))))
        fresh = 1 / 3 + x * (1 / 4 + x * (7 / 60 + x * (1 / 24 + x * (31 / 2520 + x / 320))))
        return decay, kept, decay * cross, decay * decay * fresh
    lost = -math.expm1(-x)
    cross = (lost - x * decay) / (x * x)
    fresh = (lost * (1 - 3 * decay) / 2 + x * decay * decay) / (x * x * x)
    return decay, lost / x, cross, fresh


@njit(cache=True, nogil=True, error_model="numpy")
def run_filter(
    values: Floats, gaps: Floats, forcing: Floats, log_y: Floats, first_gap: float, record: Floats
) -> float:
    """The log-likelihood. ``values`` has ``log X`` at the first row in the place of ``z0``.

    ``record`` is filled in if it has a row for each row of the data.
    """
    b0, diffusion, noise = values[1], values[3] * values[3], values[4] * values[4]
    k = values[2] + diffusion / 2
    centre, variance = math.exp(values[0]), diffusion * first_gap
    loglik, memory, gap = 0.0, 1.0, -1.0
    decay = kept = cross = fresh = 0.0
    recording = record.shape[0] > 0
    for i in range(log_y.size):
        if i > 0:
            if gaps[i - 1] != gap:
                gap = gaps[i - 1]
                decay, kept, cross, fresh = _step_weights(k * gap)
            grown, survived = b0 * forcing[i - 1] * gap, centre * decay
            centre = max(survived + grown * kept, _SMALLEST)
            memory, new = (survived / centre, grown / centre) if grown > 0 else (1.0, 0.0)
            added = memory * memory + new * (2 * memory * cross + new * fresh)
            variance = variance * memory * memory + diffusion * gap * added
        if recording:
            record[i, PREDICTED], record[i, PREDICTED_VARIANCE] = centre, variance
        innovation = math.nan
        if not math.isnan(log_y[i]):
            total, miss = variance + noise, log_y[i] - math.log(centre)
            loglik -= (_LOG_TWO_PI + math.log(total) + miss * miss / total) / 2
            innovation = miss / math.sqrt(total)
            centre = math.exp(log_y[i] - miss * noise / total)
            variance *= noise / total
        if recording:
            record[i, UPDATED], record[i, UPDATED_VARIANCE] = centre, variance
            record[i, MEMORY], record[i, INNOVATION] = memory, innovation
    return loglik


@njit(cache=True, nogil=True, error_model="numpy")
def run_adjoint(
    values: Floats, gaps: Floats, forcing: Floats, first_gap: float, record: Floats, slope: Floats
) -> None:
    """Fill ``slope`` with the log-likelihood's gradient, by the chain rule back through a record.

    ``by_NAME`` is the derivative with respect to NAME, and ``level`` is the log of the centre.
    """
    b0, diffusion, noise = values[1], values[3] * values[3], values[4] * values[4]
    k, gap = values[2] + diffusion / 2, -1.0
    by_level = by_variance = by_b0 = by_k = by_diffusion = by_noise = 0.0
    kept = cross = fresh = kept_slope = cross_slope = fresh_slope = 0.0
    for i in range(record.shape[0] - 1, -1, -1):
        innovation = record[i, INNOVATION]
        if not math.isnan(innovation):
            variance = record[i, PREDICTED_VARIANCE]
            total = variance + noise
            miss, share = innovation * math.sqrt(total), noise / total
            by_share = by_variance * variance - by_level * miss
            by_total = ((innovation * innovation - 1) / 2 - by_share * share) / total
            by_noise += by_total + by_share / total
            by_level, by_variance = miss / total + by_level * share, by_total + by_variance * share
        if i == 0:
            break
        if gaps[i - 1] != gap:
            gap = gaps[i - 1]
            x = k * gap
            decay, kept, cross, fresh = _step_weights(x)
            kept_slope, cross_slope, fresh_slope = -cross, -1 / 3, -5 / 12
            if x > 1e-8:  # Below that, the slopes at 0 are nearer than these differences.
                cross_slope = (decay - 2 * cross) / x
                fresh_slope = (2 * decay * cross - 3 * fresh) / x
        memory, new_per_b0 = record[i, MEMORY], forcing[i - 1] * gap / record[i, PREDICTED]
        new, by_added = b0 * new_per_b0, by_variance * diffusion * gap
        by_memory = 2 * by_variance * record[i - 1, UPDATED_VARIANCE] * memory
        by_memory += 2 * by_added * (memory + new * cross)
        by_new = 2 * by_added * (memory * cross + new * fresh)
        by_level -= by_memory * memory + by_new * new
        by_b0 += (by_new + by_level * kept) * new_per_b0
        by_weights = by_level * kept_slope
        by_weights += by_added * (2 * memory * cross_slope + new * fresh_slope)
        by_level = (by_level + by_memory) * memory
        by_k += (new * by_weights - by_level) * gap
        added = memory * memory + new * (2 * memory * cross + new * fresh)
        by_diffusion += by_variance * gap * added
        by_variance *= memory * memory
    by_diffusion += by_variance * first_gap + by_k / 2
    slope[0], slope[1], slope[2] = by_level, by_b0, by_k
    slope[3], slope[4] = 2 * values[3] * by_diffusion, 2 * values[4] * by_noise


@njit(cache=True, nogil=True, error_model="numpy")
def run_smoother(record: Floats, centre: Floats, variance: Floats) -> None:
    """The Rauch–Tung–Striebel pass. It overwrites the filtered ``centre`` and ``variance``."""
    for i in range(centre.size - 2, -1, -1):
        predicted_variance = record[i + 1, PREDICTED_VARIANCE]
        gain = variance[i] * record[i + 1, MEMORY] / predicted_variance
        centre[i] *= math.exp(gain * (math.log(centre[i + 1]) - math.log(record[i + 1, PREDICTED])))
        variance[i] = max(variance[i] + gain * gain * (variance[i + 1] - predicted_variance), 0.0)


@njit(cache=True, nogil=True, error_model="numpy")
def run_paths(
    a: float,
    sigma: float,
    gaps: Floats,
    growth: Floats,
    paths: Floats,
    bridge: np.random.Generator,
) -> None:
    """Turn ``paths`` (time × path) from starts and rows of standard normals into states.

    Each step is half of the noiseless equation, the noise alone, and the other half. All three are
    exact, so the state stays positive and its mean is right. A row's normal fixes its whole Wiener
    increment, and ``bridge`` shares that out, so a path keeps its shape as the parameters change.
    """
    for i in range(gaps.size):
        span, steps = gaps[i], 1
        if growth[i] > 0:
            span = min(span, _FORGOTTEN / (a + sigma * sigma / 2))
            steps = max(math.ceil(span * max(a, sigma * sigma) / _STEP), 1)
        h = span / steps
        decay = math.exp(-a * h / 2)
        grown = growth[i] * (-math.expm1(-a * h / 2) / a if a > 0 else h / 2)
        for j in range(paths.shape[1]):
            x, left = paths[i, j], paths[i + 1, j] * math.sqrt(span)
            for remaining in range(steps, 0, -1):
                dw = left / remaining
                if remaining > 1:
                    dw += math.sqrt(h - h / remaining) * bridge.standard_normal()
                left -= dw
                x = (x * decay + grown) * math.exp(sigma * (dw - sigma * h / 2)) * decay + grown
            paths[i + 1, j] = max(x, _SMALLEST)
