"""The chances of many jumps at once, by inverting the Laplace transform ``(s − Q)⁻¹``.

The cost does not grow with the number of events between counts, and jumps over the same gap share
nearly all of it. The terms have both signs, so a very small chance is lost in rounding. Each is
therefore found twice, with different nodes and windows, and is used only if the two agree.

Side 0 of an array runs up the window, and side 1 is its mirror image, so that a fall is a rise.
"""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from planklab.inference.toolkit import Floats, Ints

Complexes = NDArray[np.complex128]

_CELLS_A_STATE = 400.0  # the work here for one state, in cells of uniformisation
_AGREE = 1e-9
_AGREE_IF_SLOW, _SLOW = 1e-5, 1e7  # for a jump that would take this many cells otherwise

_jit = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})


def _talbot(count: int) -> Complexes:
    """The upper half of Weideman's cotangent contour: a row of nodes, and a row of weights."""
    angle = (np.arange(count // 2) + 0.5) * 2 * np.pi / count
    turn = 0.6407 * angle
    nodes = count * (0.5017 * angle / np.tan(turn) - 0.6122 + 0.2645j * angle)
    speed = 0.5017 * (1 / np.tan(turn) - turn / np.sin(turn) ** 2) + 0.2645j
    return np.array([nodes, -2j * np.exp(nodes) * speed])


COARSE, FINE = _talbot(26), _talbot(32)


@_jit
def _over(z: complex) -> complex:
    size = 1 / (z.real * z.real + z.imag * z.imag)
    return complex(z.real * size, -z.imag * size)


@_jit
def _invert(
    c: Floats, gap: float, low: int, high: int, start: Ints, end: Ints, rule: Complexes
) -> tuple[Floats, Complexes, Complexes, Complexes]:
    """The rates, the continued fraction from each end of the window, and each jump's terms."""
    size, nodes = high - low + 1, rule.shape[1]
    onward = np.zeros((2, size))
    for n in range(low, high):
        onward[0, n - low] = gap * max(c[0] + n * (c[1] - c[2] * n), 0.0)
        onward[1, high - n - 1] = gap * (c[0] + (n + 1) * (c[3] + c[4] * (n + 1)))
    # The pivots of s − Q are excess + onward. Kept apart, they need no subtraction.
    excess = np.empty((2, size, nodes), np.complex128)
    inverse = np.empty((2, size, nodes), np.complex128)
    for side in range(2):
        for n in range(size):
            back, rate = onward[1 - side, size - 1 - n], onward[side, n]
            for k in range(nodes):
                behind = excess[side, n - 1, k] * inverse[side, n - 1, k] if n else 0j
                excess[side, n, k] = here = rule[0, k] + back * behind
                inverse[side, n, k] = _over(here + rate)
    terms = np.empty((len(start), nodes), np.complex128)
    for jump in range(len(start)):
        i, j = start[jump], end[jump]
        for k in range(nodes):
            pivot = excess[0, j - low, k] + excess[1, high - j, k] - rule[0, k]
            terms[jump, k] = rule[1, k] * _over(pivot)
        side, first = (0, i - low) if j > i else (1, high - i)
        for n in range(first, first + abs(j - i)):
            for k in range(nodes):
                terms[jump, k] *= onward[side, n] * inverse[side, n, k]
    return onward, excess, inverse, terms


@_jit
def _events(c: Floats, gap: float, n: float) -> float:
    return gap * (max(c[0] + n * (c[1] - c[2] * n), 0.0) + c[0] + n * (c[3] + c[4] * n))


@_jit
def _add_route(
    c: Floats,
    gap: float,
    start: Ints,
    end: Ints,
    weight: Floats,
    top: int,
    rules: tuple[Complexes, Complexes],
    log_p: Floats,
    slope: Floats,
) -> None:
    least, most, otherwise, total = top, 0, np.empty(len(start)), 0.0
    for jump in range(len(start)):
        i, j = start[jump], end[jump]
        least, most = min(least, min(i, j)), max(most, max(i, j))
        events = _events(c, gap, float(max(i, j)))
        spread = 8 * math.sqrt(events) + abs(j - i) + 10
        otherwise[jump] = spread * (events + spread)
        total += otherwise[jump]
    stray = 0.0
    for _ in range(2):
        stray = min(4 * math.sqrt(_events(c, gap, most + stray / 2)) + 6, 6.0 * most + 100)
    near, far = int(stray), int(1.25 * stray)
    low, high = max(least - far, 0), min(most + far, top)
    size = high - low + 1
    if total < _CELLS_A_STATE * size:
        return
    check = _invert(c, gap, max(least - near, 0), min(most + near, top), start, end, rules[0])[3]
    onward, excess, inverse, terms = _invert(c, gap, low, high, start, end, rules[1])
    nodes = terms.shape[1]
    # The adjoint: derivatives of the log-likelihood by each excess and by each rate.
    by_excess, by_rate = np.zeros((2, size, nodes), np.complex128), np.zeros((2, size))
    for jump in range(len(start)):
        chance = other = 0.0
        for k in range(nodes):
            chance += terms[jump, k].real
        for k in range(check.shape[1]):
            other += check[jump, k].real
        agree = _AGREE_IF_SLOW if otherwise[jump] > _SLOW else _AGREE
        if not (chance > 1e-200 and abs(chance - other) < agree * chance):
            continue
        log_p[jump] = math.log(chance)
        i, j, scale = start[jump], end[jump], weight[jump] / chance
        for k in range(nodes):
            pivot = excess[0, j - low, k] + excess[1, high - j, k] - rules[1][0, k]
            pull = scale * terms[jump, k] * _over(pivot)
            by_excess[0, j - low, k] -= pull
            by_excess[1, high - j, k] -= pull
        side, first = (0, i - low) if j > i else (1, high - i)
        for n in range(first, first + abs(j - i)):
            direct = weight[jump] / onward[side, n]
            for k in range(nodes):
                pull = scale * terms[jump, k] * inverse[side, n, k]
                by_excess[side, n, k] -= pull
                direct -= pull.real
            by_rate[side, n] += direct
    for side in range(2):
        for n in range(size - 2, -1, -1):
            back, rate = onward[1 - side, size - 2 - n], onward[side, n]
            by_back = by_onward = 0.0
            for k in range(nodes):
                pull = by_excess[side, n + 1, k] * inverse[side, n, k]
                by_back += (pull * excess[side, n, k]).real
                pull *= inverse[side, n, k]
                by_onward -= (pull * excess[side, n, k]).real
                by_excess[side, n, k] += back * rate * pull
            by_rate[1 - side, size - 2 - n] += by_back
            by_rate[side, n] += back * by_onward
    for n in range(low, high + 1):
        up = gap * by_rate[0, n - low] if n < high and c[0] + n * (c[1] - c[2] * n) >= 0 else 0.0
        down = gap * by_rate[1, high - n] if n > low else 0.0
        slope[0] += up + down
        slope[1] += n * up
        slope[2] -= n * n * up
        slope[3] += n * down
        slope[4] += n * n * down


@_jit
def add_routes(
    coefficients: Floats,
    gaps: Floats,
    first_leg: Ints,
    first_jump: Ints,
    start: Ints,
    end: Ints,
    weight: Floats,
    top: int,
    rules: tuple[Complexes, Complexes],
    log_p: Floats,
    slope: Floats,
) -> None:
    """Fill ``log_p`` and add to ``slope`` wherever this is both the quicker way and accurate."""
    for route in range(len(first_leg) - 1):
        leg, a, b = first_leg[route], first_jump[route], first_jump[route + 1]
        if first_leg[route + 1] == leg + 1:
            c, gap = coefficients[leg], gaps[leg]
            _add_route(
                c, gap, start[a:b], end[a:b], weight[a:b], top, rules, log_p[a:b], slope[leg]
            )
