"""The pages in Chromium: a cold start, sliders, Refit, the first plot, JupyterLab and Binder.

``python -m benchmarks.page opening`` runs one part. PLANKLAB_BENCH_LESSONS narrows the lessons.
"""

import math
import os
import shutil
import sys
import tempfile
import time
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from playwright.sync_api import Error as PageError

from benchmarks._harness import Row, duration, show
from planklab.server._jupyter import NO_DELAY
from tests.browser import harness
from tests.browser.harness import ROOT, course, panels, rest, settle, visit, write_notebook

LESSONS = os.environ.get("PLANKLAB_BENCH_LESSONS", " ".join(harness.LESSONS)).split()
MOVES, PEER_MOVES, HOST_MOVES = 40, 8, 120  # for each panel
HOSTED = "02-phytoplankton-filter"
TOKEN = "for-this-benchmark"
TIMERS = (Path(__file__).parent / "_moves.js").read_text(encoding="utf-8")
BARE = """from planklab.ui import Plot, panel
plot = Plot("x", "y")
@panel(plot)
def bare():
    plot.line("Line", [0, 1], [0, 1])"""
ALL_DRAWN = """[...document.querySelectorAll('.pl-panel:not([data-state="idle"])')]
    .every((panel) => !panel.checkVisibility())"""
VOILA = [sys.executable, "-m", "voila", "--no-browser", "--port={port}"]
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1"}
TEMPLATE = {"JUPYTER_PATH": str(ROOT / "planklab/server/jupyter")}


def p95(times: list[float]) -> float:
    return float(np.quantile(times, 0.95))


def worst(values: dict[str, float], unit: str = "ms", digits: int = 0) -> str:
    key = max(values, key=values.__getitem__)
    return f"{values[key]:.{digits}f} {unit} (`{key}`)"


@contextmanager
def opened(browser: Any, address: str) -> Iterator[Any]:
    with visit(browser, address, guarded=False) as seen:
        seen.page.evaluate(f"() => {{ {TIMERS} }}")
        yield seen.page
        if seen.faults:
            print(address, *seen.faults, sep="\n")


def move(panel: Any, count: int, turn: int) -> list[float]:
    return harness.show(panel).evaluate("(p, a) => moveSliders(p, ...a)", [count, turn])


@dataclass
class Play:
    """Times in ms by panel, and a kernel's MB by lesson, after each half of its moves."""

    moves: dict[str, list[float]] = field(default_factory=dict)
    peer: dict[str, list[float]] = field(default_factory=dict)
    refits: dict[str, float] = field(default_factory=dict)
    memory: dict[str, list[float]] = field(default_factory=dict)


def play(browser: Any, server: harness.Server, name: str, into: Play) -> dict[int, str]:
    """Returns the keys of the panels that have sliders, by their place on the page."""
    with opened(browser, server.page(name)) as page:
        found = [harness.show(panel) for panel in harness.unfolded_panels(page)]
        page.wait_for_selector("body[data-typeset]", state="attached")
        kernel = server.kernels()[-1]
        keys = [f"{name[:2]}.{i + 1} {p.get_attribute('data-name')}" for i, p in enumerate(found)]
        for key, panel in zip(keys, found, strict=True):
            refit = panel.locator('button[data-kind="button"]:visible', has_text="Refit").first
            times = []
            for _ in range(3 if refit.count() else 0):
                harness.show(panel)
                times.append(refit.evaluate("press"))
                panel.locator(".pl-reset").evaluate("press")
                into.refits[key] = median(times)
        sliding = [i for i, p in enumerate(found) if p.locator("input[type=range]").count()]
        for half in range(2):
            for i in sliding:
                into.moves.setdefault(keys[i], []).extend(move(found[i], MOVES // 2, half))
            into.memory.setdefault(name, []).append(kernel.memory_info().rss / 1e6)
    return {i: keys[i] for i in sliding}


def play_peer(browser: Any, address: str, keys: dict[int, str], into: Play) -> None:
    with opened(browser, address) as page:
        ready = """numbers => numbers.filter((i) => document.querySelector(`.peer-${i} .slider`) &&
            window.Bokeh?.documents.some((d) => d.get_model_by_name(`peer-${i}`) && d.is_idle))"""
        with suppress(PageError):
            whole = f"numbers => ({ready})(numbers).length === numbers.length"
            page.wait_for_function(whole, arg=list(keys), timeout=20_000, polling=500)
        for i in page.evaluate(ready, list(keys)):
            box = page.locator(f".peer-{i}")
            box.scroll_into_view_if_needed()
            with suppress(PageError):
                done = box.evaluate("(b, a) => movePeer(b, ...a)", [f"peer-{i}", PEER_MOVES + 1])
                if math.isclose(done["drawn"], done["sent"], rel_tol=1e-6):
                    into.peer[keys[i]] = done["times"][1:]
    if missing := [key for key in keys.values() if key not in into.peer]:
        print("The peer did not draw", *missing, sep="\n  ")


def play_rows(played: Play) -> list[Row]:
    tails = {key: p95(times) for key, times in played.moves.items()}
    every = [each for times in played.moves.values() for each in times]
    ratios = [median(played.peer[key]) / median(played.moves[key]) for key in played.peer]
    ratios, refits = ratios or [math.nan], played.refits or {"none": math.nan}
    largest = {name: halves[1] for name, halves in played.memory.items()}
    growth = max(second - first for first, second in played.memory.values())
    return [
        Row(
            f"Slider to repaint, {len(tails)} panels",
            "",
            "every p95 under 100 ms",
            f"median {median(every):.0f} ms, p95 {p95(every):.0f} ms over all moves; "
            f"{sum(t < 100 for t in tails.values())} panels meet it; worst p95 {worst(tails)}",
            max(tails.values()) < 100,
        ),
        Row(
            "The same, a panel's median",
            "the same panel on `jupyter_bokeh`, with `TCP_NODELAY` too",
            "3 times",
            f"{median(ratios):.1f} times for the middle panel, from {min(ratios):.1f} to "
            f"{max(ratios):.1f}; {sum(r >= 3 for r in ratios)} of {len(played.peer)} meet it",
            min(ratios) >= 3,
            "the peer's page holds the numbers that the panel's function drew",
        ),
        Row(
            f"Refit to repaint, {len(played.refits)} panels",
            "",
            "under 300 ms",
            f"median {median(refits.values()):.0f} ms; worst {worst(refits)}",
            max(refits.values()) < 300,
        ),
        Row(
            "A lesson's kernel after all those moves",
            "Binder's 450 MB",
            "under 400 MB, not growing",
            f"at most {worst(largest, 'MB')}; at most {growth:+.1f} MB in the second half",
            max(largest.values()) < 400 and growth < 5,
        ),
    ]


def playing(browser: Any, folder: Path) -> list[Row]:
    """One server, from an empty cache: first its start, and then every panel."""
    cache, played = folder / "cache", Play()
    begin = time.perf_counter()
    with course(env={"NUMBA_CACHE_DIR": str(cache)}) as server:
        with opened(browser, server.url) as page:
            rest(panels(page)[0])
            first = time.perf_counter() - begin
        settle(server)
        compiling, compiled = time.perf_counter() - begin, set(cache.rglob("*.nbc"))
        options = ["--template=planklab", f"--Voila.kernel_websocket_connection_class={NO_DELAY}"]
        env = {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": str(cache), **TEMPLATE, **ONE_THREAD}
        late: set[Path] = set()
        with harness.running(*VOILA, folder, *options, env=env) as peer:
            for name in LESSONS:
                keys = play(browser, server, name, played)
                late |= set(cache.rglob("*.nbc")) - compiled
                lesson = str(ROOT / "notebooks" / f"{name}.ipynb")
                source = f"from benchmarks._peer_panel import show\npeers = show({lesson!r})"
                write_notebook(folder / f"{name}.ipynb", source)
                play_peer(browser, peer.page(name), keys, played)
                for key in keys.values():
                    times, theirs = played.moves[key], median(played.peer.get(key, [math.nan]))
                    ours = f"median {median(times):.0f}, p95 {p95(times):.0f}"
                    print(f"{key}: {ours}, peer {theirs:.0f} ms", flush=True)
    for file in sorted(late):
        print("A student waited for", file.name)
    cold = Row(
        "From the command, with nothing compiled",
        "",
        "a first plot within 30 s, and nothing left for a student to compile",
        f"first plot after {first:.0f} s; every lesson compiled after {compiling:.0f} s; "
        f"{len(late)} functions were left",
        first < 30 and not late,
    )
    return [*play_rows(played), cold]


def first_plot(browser: Any, address: str) -> tuple[float, float]:
    """Seconds to the first text, and to the first plot."""
    with visit(browser, address, guarded=False) as seen:
        plot = rest(seen.page.locator(".pl-panel").first).evaluate("p => p.firstPainted")
        text = seen.page.evaluate("performance.getEntriesByType('paint').at(-1).startTime")
    time.sleep(0.5)  # for its kernel to end
    return text / 1000, plot / 1000


def opening(browser: Any, folder: Path) -> list[Row]:
    write_notebook(folder / "bare.ipynb", BARE)
    with course() as server, harness.running(*VOILA, folder, env=ONE_THREAD) as stock:
        settle(server)
        addresses = [stock.page("bare"), *map(server.page, LESSONS)]
        rounds = [[first_plot(browser, address) for address in addresses] for _ in range(3)]
    (_, *texts), (bare, *plots) = np.median(rounds, axis=0).T
    ratios = dict(zip(LESSONS, np.divide(plots, bare), strict=True))
    print("First plots, in s:", np.round(plots, 2))
    return [
        Row(
            "A lone student's first plot",
            "a notebook with one bare plot, on stock Voilà",
            "under 1 times",
            f"at most {worst(ratios, 'times', 2)}: {duration(max(plots))} against "
            f"{duration(bare)}; the prose is painted within {duration(max(texts))}",
            max(plots) < bare,
        )
    ]


def hosts(browser: Any, folder: Path) -> list[Row]:
    """The first panel of one lesson in the app, in JupyterLab, and as Binder serves it."""
    shutil.copytree(ROOT / "notebooks", folder / "notebooks")
    shutil.copytree(ROOT / "binder", folder / "config")
    env = {
        "JUPYTER_TOKEN": TOKEN,
        "JUPYTERLAB_WORKSPACES_DIR": str(folder / "spaces"),
        **ONE_THREAD,
    }
    binder = [sys.executable, "-m", "jupyter_server", "--allow-root", "--port={port}"]
    binder_env = {**env, **TEMPLATE, "JUPYTER_CONFIG_DIR": str(folder / "config")}
    with ExitStack() as stack:
        app = stack.enter_context(course())
        lab = stack.enter_context(course("lab", folder / "mine", env=env))
        hub = stack.enter_context(harness.running(*binder, env=binder_env, cwd=folder))
        settle(app)
        addresses = {
            "the app": app.page(HOSTED),
            "in JupyterLab": f"{lab.url}/lab/tree/{HOSTED}.ipynb?token={TOKEN}",
            "by Binder's route": f"{hub.page(f'notebooks/{HOSTED}')}?token={TOKEN}",
        }
        first = {}
        for host, address in addresses.items():
            page = stack.enter_context(opened(browser, address))
            if host == "in JupyterLab":
                harness.run_all(page)
            else:
                panels(page)
            # Otherwise a page draws its other panels while its rivals are timed.
            with suppress(PageError):
                page.wait_for_function(ALL_DRAWN, polling=500, timeout=40_000)
            first[host] = page.locator(".pl-panel").first
        times: dict[str, list[float]] = {host: [] for host in first}
        for turn in range(4):
            for host, panel in first.items():
                times[host] += move(panel, HOST_MOVES // 4, turn)
    ours = p95(times.pop("the app"))
    return [
        Row(
            f"Slider to repaint {host}, p95",
            "the same panel in the app",
            "within 1.2 times",
            f"{p95(each) / ours:.2f} times: {p95(each):.0f} ms against {ours:.0f} ms",
            p95(each) <= 1.2 * ours,
        )
        for host, each in times.items()
    ]


def measure(parts: tuple[Any, ...] = (playing, opening, hosts)) -> list[Row]:
    rows = []
    with harness.chromium() as browser:
        for part in parts:
            begin = time.perf_counter()
            with tempfile.TemporaryDirectory() as scratch:
                try:
                    rows += part(browser, Path(scratch))
                except Exception as error:
                    # The other parts take minutes, and are still worth having.
                    traceback.print_exc()
                    failure = f"stopped by {type(error).__name__}"
                    rows.append(Row(f"The pages: {part.__name__}", "", "no error", failure, False))
            print(f"{part.__name__} took {time.perf_counter() - begin:.0f} s", flush=True)
    return rows


if __name__ == "__main__":
    show(measure(tuple(globals()[name] for name in sys.argv[1:])) if sys.argv[1:] else measure())
