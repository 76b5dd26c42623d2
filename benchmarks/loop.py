"""The loop in Chromium: from a slider's move to all three plots repainted, for every family."""

import tempfile
from pathlib import Path
from statistics import median

from benchmarks._harness import Row, show
from benchmarks.page import opened, p95, worst
from tests import loops
from tests.browser import harness

MOVES = 60
# The sliders in view are those that people drag.
_ONLY_IN_VIEW = "panel => panel.querySelectorAll('.pl-fold').forEach((fold) => fold.remove())"


def measure() -> list[Row]:
    times = {}
    with tempfile.TemporaryDirectory() as folder, harness.chromium() as browser:
        loops.write_notebook(Path(folder))
        with (
            harness.course("--notebooks", folder) as server,
            opened(browser, server.page("loops")) as page,
        ):
            found = dict(zip(loops.LOOPS, map(harness.show, harness.panels(page)), strict=True))
            for name, panel in found.items():
                harness.show(panel).evaluate(_ONLY_IN_VIEW)
                times[name] = panel.evaluate(
                    "(panel, moves) => moveSliders(panel, moves, 0)", MOVES
                )
                print(f"{name}: median {median(times[name]):.0f}, p95 {p95(times[name]):.0f} ms")
    tails = {name: p95(each) for name, each in times.items()}
    measured = f"{sum(tail < 100 for tail in tails.values())} of {len(tails)} meet it; "
    measured += f"p95 from {min(tails.values()):.0f} to {worst(tails)}"
    work = "`explore`, slider to repaint, each family on a real series"
    return [Row(work, "", "p95 under 100 ms", measured, max(tails.values()) < 100)]


if __name__ == "__main__":
    show(measure())
