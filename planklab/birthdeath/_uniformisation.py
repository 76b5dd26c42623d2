"""The chance of a jump, and its adjoint gradient, by uniformisation.

With a clock that ticks at the fastest total rate Λ, ``exp(Q t) = Σ Poisson(m; Λt) · Bᵐ``, where
``B = I + Q/Λ``. Every term is positive, so a tiny chance keeps its relative accuracy. Only a window
of states around the two counts is used. It is widened until the paths between them stay clear of
its edges. A chance too small for a float is redone with every number held as its logarithm.

Vectors have a spare cell at each end, which stands for the states outside the window.
"""

import math

import numpy as np
from numba import njit

from planklab.inference.toolkit import Floats, Ints

_TICKS = 400.0  # a longer leg is cut into pieces, so that exp(-Λt) does not underflow
_DIGITS = 23.0  # the relative error allowed in a chance is exp(-23), or 1e-10
_IMPROBABLE = -9.0
_SMALLEST_LOG = -570.0
_LOG_COST = 40.0  # the work of a cell in logarithms, in plain cells

_jit = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})


@_jit
def _up(c: Floats, n: int) -> float:
    return c[0] + n * (c[1] - c[2] * n)


@_jit
def _down(c: Floats, n: int) -> float:
    return c[0] + n * (c[3] + c[4] * n) if n > 0 else 0.0


@_jit
def _log_sum(a: float, b: float, c: float, d: float) -> float:
    most = max(max(a, b), max(c, d))
    if most == -math.inf:
        return most
    return most + math.log(
        math.exp(a - most) + math.exp(b - most) + math.exp(c - most) + math.exp(d - most)
    )


@_jit
def _tick(c: Floats, low: int, top: int, logs: bool, tick: Floats) -> float:
    """Fill ``tick`` with the chances of going up, staying and going down, and return Λ."""
    size, clock = tick.shape[1] - 2, 1e-100
    for n in range(size):
        tick[0, n + 1] = max(_up(c, low + n), 0.0) if low + n < top else 0.0
        tick[2, n + 1] = _down(c, low + n)
        clock = max(clock, tick[0, n + 1] + tick[2, n + 1])
    for n in range(size + 2):
        up, down = (tick[0, n], tick[2, n]) if 0 < n <= size else (0.0, 0.0)
        tick[0, n], tick[1, n], tick[2, n] = up / clock, 1 - (up + down) / clock, down / clock
        if logs:
            for way in range(3):
                tick[way, n] = math.log(tick[way, n])
    return clock


@_jit
def _poisson(mean: float, depth: float, least: int, logs: bool) -> Floats:
    """At least ``least`` Poisson weights, and enough to leave out under ``exp(-depth)``."""
    # Bernstein's inequality says how many can be needed.
    weights = np.empty(least + 3 + int(mean + depth + math.sqrt(2 * mean * depth)))
    weights[0], floor = (-mean, -depth) if logs else (math.exp(-mean), math.exp(-depth))
    for m in range(1, len(weights)):
        weights[m] = weights[m - 1] + math.log(mean / m) if logs else weights[m - 1] * (mean / m)
        if m > least and m > mean and weights[m] < floor:
            return weights[: m + 1]
    return weights


@_jit
def _forward(law: Floats, tick: Floats, weights: Floats, logs: bool) -> tuple[Floats, Floats]:
    """The law after each number of ticks, and their mixture."""
    size, none = len(law) - 2, -math.inf if logs else 0.0
    f, mixed = np.empty((len(weights), size + 2)), np.empty(size + 2)
    for n in range(size + 2):
        f[0, n], mixed[n] = law[n], law[n] + weights[0] if logs else law[n] * weights[0]
    for m in range(len(weights) - 1):
        f[m + 1, 0] = f[m + 1, size + 1] = none
        weight = weights[m + 1]
        if logs:
            for n in range(size):
                rise, stay = f[m, n] + tick[0, n], f[m, n + 1] + tick[1, n + 1]
                f[m + 1, n + 1] = new = _log_sum(rise, stay, f[m, n + 2] + tick[2, n + 2], none)
                mixed[n + 1] = _log_sum(mixed[n + 1], weight + new, none, none)
        else:
            for n in range(size):
                rise, stay = f[m, n] * tick[0, n], f[m, n + 1] * tick[1, n + 1]
                f[m + 1, n + 1] = rise + stay + f[m, n + 2] * tick[2, n + 2]
            for n in range(size + 2):
                mixed[n] += weight * f[m + 1, n]
    return f, mixed


@_jit
def _backward(
    eta: Floats, f: Floats, tick: Floats, weights: Floats, logs: bool, log_p: float, by: Floats
) -> Floats:
    """Carry the adjoint back over a piece. Add to ``by`` the derivatives by each tick's chances."""
    size, none = len(eta) - 2, -math.inf if logs else 0.0
    g, new = np.full(size + 2, none), np.full(size + 2, none)
    for m in range(len(weights) - 1, -1, -1):
        weight = weights[m]
        if logs:
            for n in range(size):
                here = f[m, n + 1] - log_p
                by[0, n] += math.exp(here + g[n + 2]) - math.exp(here + g[n + 1])
                by[1, n] += math.exp(here + g[n]) - math.exp(here + g[n + 1])
                rise, stay = tick[0, n + 1] + g[n + 2], tick[1, n + 1] + g[n + 1]
                new[n + 1] = _log_sum(rise, stay, tick[2, n + 1] + g[n], weight + eta[n + 1])
        else:
            for n in range(size):
                by[0, n] += f[m, n + 1] * (g[n + 2] - g[n + 1])
                by[1, n] += f[m, n + 1] * (g[n] - g[n + 1])
            for n in range(size):
                rise, stay = tick[0, n + 1] * g[n + 2], tick[1, n + 1] * g[n + 1]
                new[n + 1] = rise + stay + tick[2, n + 1] * g[n] + weight * eta[n + 1]
        for n in range(size + 2):
            g[n] = new[n]
    return g


@_jit
def _bridge(
    legs: Floats,
    gaps: Floats,
    start: int,
    end: int,
    low: int,
    high: int,
    top: int,
    depth: float,
    logs: bool,
    slope: Floats,
    work: Floats,
) -> tuple[float, float, float]:
    """The log-chance inside one window, and the ticks that its paths spend on each open edge."""
    size, none, one = high - low + 1, -math.inf if logs else 0.0, 0.0 if logs else 1.0
    tick, law = np.empty((3, size + 2)), np.full(size + 2, none)
    law[start - low + 1] = one
    # Only the law at the start of each piece is kept. The way back works out the rest again.
    kept = []
    for leg in range(len(gaps)):
        clock = _tick(legs[leg], low, top, logs, tick)
        ticks, needed = clock * gaps[leg], abs(end - start) + 8
        work[0] -= (ticks + needed + depth) * size * (_LOG_COST if logs else 1.0)
        if not work[0] > 0:
            return math.nan, 0.0, 0.0
        pieces = int(ticks / _TICKS) + 1
        weights = _poisson(ticks / pieces, depth, needed // pieces, logs)
        for _ in range(pieces):
            kept.append((leg, law, weights))
            f, law = _forward(law, tick, weights, logs)
    log_p = law[end - low + 1] if logs else math.log(law[end - low + 1])
    if log_p == -math.inf or (log_p < _SMALLEST_LOG and not logs):
        return log_p, 0.0, 0.0
    eta = np.full(size + 2, none)
    eta[end - low + 1] = 0.0 if logs else math.exp(-log_p)
    below = above = 0.0
    for piece in range(len(kept) - 1, -1, -1):
        leg, law, weights = kept[piece]
        if piece < len(kept) - 1:
            clock = _tick(legs[leg], low, top, logs, tick)
            f, _ = _forward(law, tick, weights, logs)
        by = np.zeros((2, size))
        eta = _backward(eta, f, tick, weights, logs, log_p, by)
        below, above = below - by[1, 0], above - by[0, size - 1]
        for n in range(low, high + 1):
            up = by[0, n - low] / clock if n < top and _up(legs[leg], n) >= 0 else 0.0
            down = by[1, n - low] / clock if n > 0 else 0.0
            slope[leg, 0] += up + down
            slope[leg, 1] += n * up
            slope[leg, 2] -= n * n * up
            slope[leg, 3] += n * down
            slope[leg, 4] += n * n * down
    return log_p, below if low > 0 else 0.0, above if high < top else 0.0


@_jit
def _possible(legs: Floats, start: int, end: int) -> bool:
    n = start
    for leg in range(len(legs)):
        while n < end and _up(legs[leg], n) > 0:
            n += 1
        while n > end and _down(legs[leg], n) > 0:
            n -= 1
    return n == end


@_jit
def _margin(legs: Floats, gaps: Floats, n: int, far: int, way: float) -> int:
    """A guess at how far paths stray beyond count ``n``, when the other count is ``far`` away."""
    margin = 0.0
    for _ in range(2):
        events, middle = 0.0, max(n + int(way * margin / 2), 0)
        for leg in range(len(gaps)):
            events += gaps[leg] * (max(_up(legs[leg], middle), 0.0) + _down(legs[leg], middle))
        # A Brownian bridge passes this margin with a chance of exp(-28).
        margin = min(math.sqrt(far * far / 4 + 14 * events) - far / 2, 2.0 * n + 50)
    return int(margin) + 4


@_jit
def _detour(legs: Floats, gaps: Floats, n: int, limit: int, depth: float) -> int:
    """How far towards ``limit`` a path may go from ``n``, at a chance above ``exp(-depth)``.

    The likeliest way to make an improbable jump can be to wait somewhere quiet, far outside a
    window whose own paths keep clear of its edges. Out and back, it goes at the speed of the drift.
    """
    farthest, way, total = 0, 1 if limit > n else -1, 0.0
    for gap in gaps:
        total += gap
    for leg in range(len(gaps)):
        at, cost, time = n, 0.0, 0.0
        while at != limit and cost < depth and time < total:
            lower = min(at, at + way)
            up, down = max(_up(legs[leg], lower), 0.0), _down(legs[leg], lower + 1)
            cost, time, at = cost + abs(math.log(up / down)), time + 1 / abs(up - down), at + way
        farthest = max(farthest, abs(at - n))
    return farthest


@_jit
def add_jumps(
    coefficients: Floats,
    gaps: Floats,
    first_leg: Ints,
    route: Ints,
    start: Ints,
    end: Ints,
    weight: Floats,
    top: int,
    most_work: float,
    log_p: Floats,
    slope: Floats,
) -> None:
    """Fill each NaN of ``log_p``, and add its derivatives to ``slope``, as leg × coefficient.

    An impossible jump gets -inf. One that would pass ``most_work`` cells ends the run.
    """
    work = np.full(1, most_work)
    for jump in range(len(start)):
        if not math.isnan(log_p[jump]):
            continue
        first, last = first_leg[route[jump]], first_leg[route[jump] + 1]
        i, j = start[jump], end[jump]
        legs, spans = coefficients[first:last], gaps[first:last]
        if not _possible(legs, i, j):
            log_p[jump] = -math.inf
            continue
        under = _margin(legs, spans, min(i, j), abs(i - j), -1.0)
        over = _margin(legs, spans, max(i, j), abs(i - j), 1.0)
        # A literal False would make Numba compile the bridge twice.
        depth, logs = _DIGITS - _IMPROBABLE, bool(np.False_)
        while True:
            part = np.zeros((last - first, 5))
            low, high = max(min(i, j) - under, 0), min(max(i, j) + over, top)
            value, below, above = _bridge(
                legs, spans, i, j, low, high, top, depth, logs, part, work
            )
            if math.isnan(value):
                return
            narrow = max(below, above) > math.exp(-_DIGITS)
            if not narrow and value >= _DIGITS - depth and (logs or value >= _SMALLEST_LOG):
                break
            under *= 2 if below > math.exp(-_DIGITS) else 1
            over *= 2 if above > math.exp(-_DIGITS) else 1
            depth = 2 * depth if value == -math.inf else max(depth, _DIGITS + 1 - value)
            logs = logs or value < _SMALLEST_LOG
            if value < _IMPROBABLE:
                under = max(under, _detour(legs, spans, min(i, j), 0, depth))
                over = max(over, _detour(legs, spans, max(i, j), top, depth))
        log_p[jump] = value
        for leg in range(last - first):
            for c in range(5):
                slope[first + leg, c] += weight[jump] * part[leg, c]
