"""The pages in Chromium: sliders, Refit, the first plot, a cold start, and a kernel's memory."""

import json
import math
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from playwright.sync_api import Error as PageError

from benchmarks._harness import Row, duration, show
from tests.browser import harness
from tests.browser.harness import ROOT, course, panels, rest, visit

LESSONS = os.environ.get("PLANKLAB_BENCH_LESSONS", " ".join(harness.LESSONS)).split()
MOVES, PEER_MOVES = 1000, 8
TIMERS = (Path(__file__).parent / "_moves.js").read_text(encoding="utf-8")
BARE = """from planklab.ui import Plot, panel
plot = Plot("x", "y")
@panel(plot)
def bare():
    plot.line("Line", [0, 1], [0, 1])"""
# The server starts its next spare kernel a little after a visit.
SETTLE = 5


def p95(times: list[float]) -> float:
    return float(np.quantile(times, 0.95))


def write_notebook(file: Path, source: str) -> None:
    book = json.loads((ROOT / "notebooks/00-start.ipynb").read_text(encoding="utf-8"))
    cell = next(cell for cell in book["cells"] if cell["cell_type"] == "code")
    file.write_text(json.dumps({**book, "cells": [{**cell, "source": source}]}))


@contextmanager
def opened(browser: Any, server: harness.Server, name: str) -> Iterator[Any]:
    with visit(browser, server.page(name), guarded=False) as seen:
        seen.page.add_script_tag(content=TIMERS)
        yield seen.page
        assert not seen.faults, seen.faults


def play(browser: Any, server: harness.Server, name: str) -> tuple[dict, dict, list[float]]:
    """Each panel's slider times and Refit time in ms, and the kernel's MB after each half."""
    moves: dict[str, list[float]] = {}
    refits, memory = {}, []
    with opened(browser, server, name) as page:
        found = {
            f"{name[:2]} {p.get_attribute('data-name')}": harness.show(p) for p in panels(page)
        }
        own = json.loads(page.text_content("#jupyter-config-data"))["kernelId"]
        (kernel,) = [each for each in server.kernels() if own in " ".join(each.cmdline())]
        for key, panel in found.items():
            for button in panel.locator('button[data-kind="button"]', has_text="Refit").all():
                times = []
                for _ in range(5):
                    times.append(button.evaluate("press"))
                    harness.show(panel).locator(".pl-reset").evaluate("press")
                refits[key] = median(times)
        sliding = {key: p for key, p in found.items() if p.locator("input[type=range]").count()}
        for half in range(2):
            for key, panel in sliding.items():
                arguments = [math.ceil(MOVES / 2 / len(sliding)), half]
                moved = harness.show(panel).evaluate("(p, a) => moveSliders(p, ...a)", arguments)
                moves.setdefault(key, []).extend(moved)
            memory.append(kernel.memory_info().rss / 1e6)
    return moves, refits, memory


def play_peer(browser: Any, server: harness.Server, name: str, keys: list[str]) -> dict:
    moves = {}
    with opened(browser, server, name) as page:
        ready = """keys => keys.filter((key) =>
            document.querySelector(`.peer-${key.slice(3)} .slider`) &&
            window.Bokeh?.documents.some((d) => d.get_model_by_name(key.slice(3)) && d.is_idle))"""
        with suppress(PageError):
            whole = f"keys => ({ready})(keys).length === keys.length"
            page.wait_for_function(whole, arg=keys, timeout=20_000, polling=500)
        shown = page.evaluate(ready, keys)
        if len(shown) < len(keys):
            print("The peer's page did not show", sorted({*keys} - {*shown}))
        for key in shown:
            box = page.locator(f".peer-{key[3:]}")
            box.scroll_into_view_if_needed()
            result = box.evaluate("(box, a) => movePeer(box, ...a)", [key[3:], PEER_MOVES + 1])
            assert math.isclose(result["drawn"], result["sent"], rel_tol=1e-6), (key, result)
            moves[key] = result["times"][1:]
    return moves


def worst(values: dict[str, float], unit: str = "ms", digits: int = 0) -> str:
    key = max(values, key=values.__getitem__)
    return f"{values[key]:.{digits}f} {unit} (`{key}`)"


def playing(browser: Any, folder: Path) -> list[Row]:
    ours: dict[str, list[float]] = {}
    theirs, refits, memory = {}, {}, {}
    voila = [sys.executable, "-m", "voila", folder, "--no-browser", "--port={port}"]
    env = {"PYTHONPATH": str(ROOT), "JUPYTER_PATH": str(ROOT / "planklab/server/jupyter")}
    env["OPENBLAS_NUM_THREADS"] = "1"
    with course() as server, harness.running(*voila, "--template=planklab", env=env) as peer:
        for name in LESSONS:
            moves, pressed, memory[name] = play(browser, server, name)
            lesson = str(ROOT / "notebooks" / f"{name}.ipynb")
            source = f"from benchmarks._peer_panel import show\npeers = show({lesson!r})"
            write_notebook(folder / f"{name}.ipynb", source)
            ours, refits = ours | moves, refits | pressed
            if not os.environ.get("PLANKLAB_BENCH_ALONE"):
                theirs |= play_peer(browser, peer, name, list(moves))
            for key, times in moves.items():
                beside = f"{median(theirs.get(key, [math.nan])):.0f}"
                print(f"{key}: median {median(times):.0f}, p95 {p95(times):.0f}, peer {beside} ms")
            print(name, "refits", pressed, "MB", memory[name], flush=True)
    tails = {key: p95(times) for key, times in ours.items()}
    ratios = [median(theirs[key]) / median(ours[key]) for key in theirs] or [math.nan]
    every = [each for times in ours.values() for each in times]
    largest = {name: halves[1] for name, halves in memory.items()}
    growth = max(second - first for first, second in memory.values())
    return [
        Row(
            f"Slider to repaint, {len(tails)} panels",
            "",
            "p95 under 100 ms",
            f"median {median(every):.0f} ms, p95 {p95(every):.0f} ms over all moves; "
            f"{sum(t < 100 for t in tails.values())} panels meet it; worst p95 {worst(tails)}",
            max(tails.values()) < 100,
        ),
        Row(
            "The same, a panel's median",
            "the same panel on `jupyter_bokeh`",
            "3 times",
            f"{median(ratios):.1f} times for the middle panel, from {min(ratios):.1f} to "
            f"{max(ratios):.1f}; {sum(r >= 3 for r in ratios)} of {len(ratios)} panels meet it",
            min(ratios) >= 3,
            "the peer's page holds the numbers that the panel's function drew",
        ),
        Row(
            f"Refit to repaint, {len(refits)} panels",
            "",
            "under 300 ms",
            f"median {median(refits.values()):.0f} ms; worst {worst(refits)}",
            max(refits.values()) < 300,
        ),
        Row(
            f"A lesson's kernel after {MOVES:,} moves",
            "Binder's 450 MB",
            "under 400 MB, not growing",
            f"at most {worst(largest, 'MB')}; at most {growth:+.1f} MB in the second half",
            max(largest.values()) < 400 and growth < 5,
        ),
    ]


def first_plot(browser: Any, server: harness.Server, name: str) -> float:
    time.sleep(SETTLE)
    with visit(browser, server.page(name), guarded=False) as seen:
        return rest(seen.page.locator(".pl-panel").first).evaluate("p => p.firstPainted") / 1000


def opening(browser: Any, folder: Path) -> list[Row]:
    shutil.copytree(ROOT / "notebooks", folder)
    write_notebook(folder / "bare.ipynb", BARE)
    with course("--notebooks", folder) as server:
        names = ["bare", *LESSONS]
        rounds = [[first_plot(browser, server, name) for name in names] for _ in range(3)]
    bare, *times = np.median(rounds, axis=0)
    ratios = dict(zip(LESSONS, np.divide(times, bare), strict=True))
    measured = (
        f"at most {worst(ratios, 'times', 2)}: {duration(max(times))} against {duration(bare)}"
    )
    goal, beside = "at most 1.5 times", "a notebook with one bare plot"
    return [Row("Request to first playable plot", beside, goal, measured, max(times) <= 1.5 * bare)]


def cold(browser: Any, folder: Path) -> list[Row]:
    first, longest = {}, {}
    for name in LESSONS:
        begin = time.perf_counter()
        env = {"NUMBA_CACHE_DIR": str(folder / name)}
        with course(env=env) as server, visit(browser, server.page(name), guarded=False) as seen:
            found = panels(seen.page)
            rest(found[0])
            first[name], waits = time.perf_counter() - begin, []
            for panel in found:
                begin = time.perf_counter()
                harness.show(panel)
                waits.append(time.perf_counter() - begin)
            longest[name] = max(waits)
    measured = f"first plot within {worst(first, 's', 1)}; "
    measured += f"longest wait further down {worst(longest, 's', 1)}"
    met = max([*first.values(), *longest.values()]) < 30
    return [Row("From the command, nothing compiled", "", "under 30 s", measured, met)]


def measure(parts: tuple[Any, ...] = (playing, opening, cold)) -> list[Row]:
    with tempfile.TemporaryDirectory() as scratch, harness.chromium() as browser:
        (Path(scratch) / "playing").mkdir()
        return [row for part in parts for row in part(browser, Path(scratch) / part.__name__)]


if __name__ == "__main__":
    show(measure(tuple(globals()[name] for name in sys.argv[1:])) if sys.argv[1:] else measure())
