"""Scripted students on one server, over loopback. They send a page's messages, but do not paint."""

import asyncio
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

import numpy as np
import psutil

from benchmarks._harness import Row, duration, show
from benchmarks._student import Student
from tests.browser.harness import ROOT, Server, course, settle, write_notebook

CLASS, CROWD, LESSON = 30, 100, "02-phytoplankton-filter"
ARRIVING, PLAYING, DEADLINE = 30, 15, 900  # seconds
TOKEN = "for-this-benchmark"
CHECK = "any error or missing plot stops the run"

# What a kernel must load if it starts afresh.
LIBRARIES = """
import ipykernel.kernelapp, numba, planklab, planklab.ui
for package in (planklab, planklab.ui):
    for name in package.__all__:
        getattr(package, name)
numba.core.registry.cpu_target.target_context.refresh()
"""
# Every model that suits the longest bundled series, from 100 origins, again and again.
BACKTEST = """
from planklab.ui import Plot, button, panel
from planklab.workbench import survey

def largest():
    while True:
        survey("portal-elnino").backtest(origins=100)

plot = Plot("x", "y")

@panel(plot, result=button("Run", largest))
def backtest():
    plot.line("Line", [0, 1], [0, 1])
"""


def student(server: Server, seed: int = 0, page: str = LESSON) -> Student:
    return Student(f"{server.page(page)}?token={TOKEN}", seed)


def processor_seconds(server: Server) -> float:
    processes = [psutil.Process(server.process.pid), *server.family()]
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def seconds_to_start_python() -> float:
    def once() -> float:
        before = sum(os.times()[2:4])
        subprocess.run([sys.executable, "-c", LIBRARIES], check=True)
        return sum(os.times()[2:4]) - before

    return min(once(), once())


def megabytes(process: psutil.Process) -> float:
    """Unlike the resident size, the proportional one counts what is shared once in all."""
    size = process.memory_full_info()
    return getattr(size, "pss", size.uss) / 1e6


async def alone(server: Server) -> float:
    waits = []
    for _ in range(6):
        lone = student(server)
        waits.append(await lone.arrive(0.5))
        await lone.leave()
    return median(waits[1:])


async def slider_tail(students: list[Student]) -> tuple[float, int]:
    moves = np.concatenate(await asyncio.gather(*(each.play(PLAYING) for each in students)))
    return float(np.quantile(moves, 0.95)), len(moves)


async def beside_a_backtest(server: Server, students: list[Student]) -> Row:
    calm, moves = await slider_tail(students)
    greedy = student(server, page="backtest")
    await greedy.arrive()
    kernel = server.kernels()[-1]
    await greedy.ask(type="press", key="result")
    await asyncio.sleep(2)
    before = sum(kernel.cpu_times()[:2])
    busy, _ = await slider_tail(students)
    worked = sum(kernel.cpu_times()[:2]) - before
    assert (await greedy.ask(type="hello"))["running"], "the back-test stopped"
    await greedy.leave()
    return Row(
        f"Slider to answer for {CLASS} students, while another runs the largest back-test",
        "the same with no back-test",
        "p95 under 100 ms",
        f"p95 {duration(busy)} against {duration(calm)}, over about {moves} moves each",
        busy < 0.1,
        f"the back-test used {worked:.0f} s of processor time meanwhile",
    )


async def a_class(server: Server, starting_python: float) -> list[Row]:
    lone = await alone(server)
    students = [student(server, seed) for seed in range(CLASS)]
    before = processor_seconds(server)
    arrivals = (each.arrive(ARRIVING * i / CLASS) for i, each in enumerate(students))
    waits = await asyncio.gather(*arrivals)
    cost = (processor_seconds(server) - before) / CLASS
    playing = await beside_a_backtest(server, students)
    each = median(map(megabytes, server.kernels()[:CLASS]))
    whole = sum(map(megabytes, [psutil.Process(server.process.pid), server.parent()]))
    await asyncio.gather(*(each.leave() for each in students))
    middle, longest = median(waits) / lone, max(waits) / lone
    return [
        Row(
            f"First plot for {CLASS} students who arrive over {ARRIVING} s",
            "a lone student",
            "median 2 times, longest 4 times",
            f"median {middle:.1f} times, longest {longest:.1f} times {duration(lone)}",
            middle <= 2 and longest <= 4,
            CHECK,
        ),
        Row(
            "Processor time for one more page, in its kernel and the server",
            "starting Python with our libraries",
            "under 0.4 times",
            f"{cost / starting_python:.2f} times: {duration(cost)} against "
            f"{duration(starting_python)}",
            cost < 0.4 * starting_python,
        ),
        Row(
            f"Memory for each of {CLASS} students",
            "",
            "60 MB",
            f"{each:.0f} MB; the server and the warm parent take {whole:.0f} MB",
            each <= 60,
        ),
        playing,
    ]


async def a_crowd(server: Server) -> list[Row]:
    students = [student(server, seed) for seed in range(CROWD)]
    waits = await asyncio.gather(*(each.arrive() for each in students))
    await asyncio.gather(*(each.play(3) for each in students))
    await asyncio.gather(*(each.leave() for each in students))
    measured = f"first plot: median {duration(median(waits))}, longest {duration(max(waits))}"
    return [Row(f"{CROWD} students in the same instant", "", "no error", measured, True, CHECK)]


def measure() -> list[Row]:
    starting_python = seconds_to_start_python()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(shutil.copytree(ROOT / "notebooks", Path(scratch, "notebooks")))
        write_notebook(folder / "backtest.ipynb", BACKTEST)
        with course("--notebooks", folder, env={"PLANKLAB_TOKEN": TOKEN}) as server:
            settle(server)
            rows = asyncio.run(asyncio.wait_for(a_class(server, starting_python), DEADLINE))
            rows += asyncio.run(asyncio.wait_for(a_crowd(server), DEADLINE))
            assert "Traceback" not in server.log, server.log
    return rows


if __name__ == "__main__":
    show(measure())
