"""Back-test every suitable model on every real data set, and write the table in docs/backtests.md.

Run it as `python scripts/league_table.py`. It needs the network, or PLANKLAB_DATA.
"""

import sys
from concurrent.futures import Executor, ProcessPoolExecutor
from pathlib import Path

import pandas as pd

from planklab import datasets
from planklab._threads import usable_cores
from planklab.inference.toolkit import plural
from planklab.workbench import survey, verdict

PAGE = Path(__file__).parents[1] / "docs" / "backtests.md"
BEGIN, END = "<!-- league table -->", "<!-- end of league table -->"
ORIGINS = 24


def real_series() -> list[str]:
    """The real data sets that have something to forecast. The rest hold only drivers."""
    entries = map(datasets.describe, datasets.catalogue().index)
    return [entry.name for entry in entries if entry.kind != "simulated" and entry.targets]


def cell(scores: pd.Series) -> str:
    """A skill in percent: bold if it beats the seasonal mean, and marked if any fit went wrong."""
    if not scores["origins"]:
        return "failed"
    text = f"{100 * scores['skill']:z.0f}".replace("-", "−")
    text = f"**{text}**" if scores["skill_lower"] > 0 else text
    if scores["failed"]:
        text += "†"
    if scores["unconverged"]:
        text += "‡"
    return text


def row(name: str, executor: Executor | None = None, origins: int = ORIGINS) -> dict[str, str]:
    """One data set's line of the table."""
    series = survey(name)
    result = series.backtest(executor=executor, origins=origins, progress=False)
    scores = result.summary()
    what = series.targets[0] if len(series.targets) == 1 else series.holds
    ahead = plural(result.horizon, "sample" if "uneven" in series.facts else "step")
    entrants = ["persistence", "autoregression", *series.reasons]
    return {
        "Data set": f"`{name}`",
        "Forecast": f"{'log ' if series.scale == 'log' else ''}{what}, {ahead}",
        "Verdict": verdict(result).choice.replace("_", " "),
        "Seasonal mean's CRPS": f"{scores.loc['seasonal_mean', 'crps']:.3g}",
        **{each: cell(scores.loc[each]) if each in scores.index else "" for each in entrants},
    }


def with_table(page: str, rows: list[dict[str, str]]) -> str:
    """The page, with a new table between its two marks."""
    rule = ["---"] * 3 + ["--:"] * (len(rows[0]) - 3)
    lines = [f"| {' | '.join(cells)} |" for cells in (rows[0], rule, *(r.values() for r in rows))]
    before, after = page[: page.index(BEGIN)], page[page.index(END) :]
    return "\n".join([before + BEGIN, "", *lines, "", after])


def main() -> None:
    rows = []
    with ProcessPoolExecutor(usable_cores()) as pool:
        for name in real_series():
            rows.append(row(name, pool))
            print(f"{name}: {rows[-1]['Verdict']}", file=sys.stderr, flush=True)
    PAGE.write_text(with_table(PAGE.read_text(encoding="utf-8"), rows), encoding="utf-8")


if __name__ == "__main__":
    main()
