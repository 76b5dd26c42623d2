"""Measure how often 90% forecast bands hold the truth, and write the table in docs/forecasts.md.

Run it as `python -m scripts.coverage_table`. It takes several minutes.
"""

from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from pathlib import Path

import numpy as np

from planklab import BirthDeath, DataError, ModelError
from planklab.inference.toolkit import usable_cores
from tests.contract import families

PAGE = Path(__file__).parents[1] / "docs" / "forecasts.md"
BEGIN, END = "<!-- coverage table -->", "<!-- end of coverage table -->"
SERIES, ROWS, AHEAD, PATHS = 150, 36, 6, 400
# With a covariate, every jump needs a solution of its own, which makes the study far slower.
RATES = {"k": 0.02, "a1": 0.03, "b1": 0.0005, "a2": 0.01, "b2": 0.0005}
CASES = families.CASES | {"birth-death": families.Case(BirthDeath("x"), RATES, {"x": 20})}


def trial(name: str, seed: int) -> list[float]:
    """On one simulated series, the share of later values within each kind of band."""
    case = CASES[name]
    table = case.table(seed, ROWS + AHEAD)
    past, later = table.iloc[:ROWS], table.iloc[ROWS:]
    try:
        fit = case.model.fit(past)
    except (DataError, ModelError):
        return [np.nan] * 4
    given = fit.forecast(later, PATHS, seed, "all")
    forecasts = [
        fit.forecast(later, PATHS, seed),
        given,
        fit.forecast(AHEAD, PATHS, seed, "all") if case.model.drivers else given,
        case.model.forecast(case.truth, past, later, PATHS, seed),
    ]
    return [forecast.score(later)["covered"].mean() for forecast in forecasts]


def main() -> None:
    lines = [
        '| Model | Series | `"noise"` | `"all"` | `"all"`, drivers not given | True parameters |',
        "|---|--:|--:|--:|--:|--:|",
    ]
    with ProcessPoolExecutor(usable_cores()) as pool:
        for name, case in CASES.items():
            held = np.array(list(pool.map(trial, repeat(name), range(SERIES))))
            cells = [f"{100 * share:.1f}" for share in np.nanmean(held, axis=0)]
            if not case.model.drivers:
                cells[2] = ""
            lines.append(f"| {name} | {np.isfinite(held[:, 0]).sum()} | {' | '.join(cells)} |")
            print(lines[-1], flush=True)
    before, rest = PAGE.read_text("utf-8").split(BEGIN)
    PAGE.write_text("\n".join([before + BEGIN, "", *lines, "", END + rest.split(END)[1]]), "utf-8")


if __name__ == "__main__":
    main()
