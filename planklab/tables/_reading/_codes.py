"""Numbers that stand for a missing value, such as -99.9."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import numpy as np

from planklab._types import Floats
from planklab.tables._common._report import Report, count, some

_NINES = [
    float(f"{'9' * whole}.{'9' * decimals}") for whole in range(1, 9) for decimals in range(5)
]
_FILLS = [1e20, 1e30, 1e34, 1e35, 1e36, 9.96921e36, 9.969209968386869e36, 32767.0, 32768.0]
_LOGGERS = [-7999.0, -6999.0, -8888.0, -888.0]
_CODES = [
    *(-code for code in _NINES + _FILLS),
    *(code for code in _NINES + _FILLS if code >= 99 and code != 32768),
    *_LOGGERS,
    -1.0,
]


Verdict = Literal["missing", "doubtful", "number"]


class _Found(NamedTuple):
    code: float
    column: str
    times: int
    verdict: Verdict


def _verdict(code: float, times: int, others: Floats) -> Verdict:
    """Whether a code is too far from a column's other values to be one of them."""
    if not len(others):
        return "missing" if code <= -99 or code >= 999 else "number"
    low, high = float(others.min()), float(others.max())
    if code == -1:
        return "doubtful" if low >= 0 and times > 1 else "number"
    if code <= -99:
        far = low - code > max((high - low) / 2, -code / 4)
        apart = far or low >= 0 or (times > 1 and code < low)
    elif code < 0:
        # One -9 can be a reading, but hardly one -9.999.
        apart = (times > 1 or code <= -9.99) and low - code > max(high - low, -code / 2)
    else:
        # A bloom can reach 999 or 9999, but seldom twice and far above everything else.
        far = code > 99 and code > 3 * max(high, -low)
        apart = code >= 1e20 or (far and (times > 1 or code % 1 > 0))
    if apart:
        return "missing"
    return "doubtful" if code > 2 * high > 0 or code < min(low, -8.9) else "number"


def _found(columns: dict[str, Floats], listed: list[float]) -> Iterator[_Found]:
    for name, values in columns.items():
        # Few codes lie within a column's range, and NumPy compares a short list without sorting.
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        coded = np.isin(values, [code for code in (*_CODES, *listed) if low <= code <= high])
        if coded.any():
            codes, times = np.unique(values[coded], return_counts=True)
            others = values[(~coded | (np.abs(values) < 99)) & ~np.isnan(values)]
            for code, number in zip(codes.tolist(), times.tolist(), strict=True):
                yield _Found(code, name, number, _verdict(code, number, others[others != code]))


def blank_codes(columns: dict[str, Floats], report: Report) -> None:
    """Replace the codes by NaN, in place: the caller's ``missing``, or those that stand apart."""
    given = report.option("missing")
    marks = [code for code in given or [] if isinstance(code, str)]
    listed = [float(code) for code in given or [] if not isinstance(code, str)]
    guessing = given is None or bool(marks and not listed)
    found = list(_found(columns, listed))
    used = list({f.code: 0 for f in found if f.verdict == "missing"}) if guessing else listed
    blanked: dict[float, dict[str, int]] = {}
    kept: dict[float, list[str]] = {}
    everywhere = True
    for code, name, times, verdict in found:
        if code in used and not (guessing and verdict == "number"):
            columns[name][columns[name] == code] = np.nan
            blanked.setdefault(code, {})[name] = times
        elif code in used:
            everywhere = False
        elif verdict != "number":
            kept.setdefault(code, []).append(name)
    for code, where in blanked.items():
        cells = count(sum(where.values()), "cell")
        report.note(f"Read {cells} of {code:.10g} as missing, in {some(where)}.")
    for code, names in kept.items():
        report.note(f"Kept {code:.10g} as a number in {some(names)}, but it may mean missing.")
    if blanked or kept or report.given.get("missing"):
        chosen: list[float | str] = [*marks, *used]
        ways = [chosen, [], *([*chosen, code] for code in kept)]
        offered: dict[str, Any] = {", ".join(map(_show, way)) or "none": way for way in ways}
        if not everywhere:
            offered = {f"{next(iter(offered))}, where it stands apart": given} | offered
        report.guess("missing", chosen if everywhere else given, offered)


def _show(code: float | str) -> str:
    return code if isinstance(code, str) else f"{code:.10g}"
