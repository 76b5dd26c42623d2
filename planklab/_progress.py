"""Progress and cancellation, without passing a callback through every function.

A long loop is written ``for item in track(items, "Refitting")``, and an open-ended one calls
``checkpoint()``. Both do nothing unless a caller further up, such as a panel, is ``watching``.
"""

from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from threading import Event
from typing import TypeVar

T = TypeVar("T")


class Cancelled(BaseException):
    """The user stopped the job. Not an ``Exception``, so that it is never taken for a bad fit."""


@dataclass
class _Watcher:
    report: Callable[[str, int, int | None], None]
    stop: Event
    depth: int = 0


_watcher: ContextVar[_Watcher | None] = ContextVar("planklab_watcher", default=None)


@contextmanager
def watching(report: Callable[[str, int, int | None], None], stop: Event) -> Iterator[None]:
    """Send this thread's progress to ``report(label, done, total)``, until ``stop`` is set."""
    token = _watcher.set(_Watcher(report, stop))
    try:
        yield
    finally:
        _watcher.reset(token)


def is_watched() -> bool:
    """Whether somebody is already showing this thread's progress."""
    return _watcher.get() is not None


def checkpoint() -> None:
    """Raise ``Cancelled`` if the job has been stopped."""
    watcher = _watcher.get()
    if watcher is not None and watcher.stop.is_set():
        raise Cancelled


def track(items: Iterable[T], label: str = "Working", total: int | None = None) -> Iterator[T]:
    """Loop over ``items`` with the panel's progress bar and Cancel button.

    Only the outermost loop moves the bar. Outside a panel this is a plain loop.

    Examples
    --------
    >>> from planklab.ui import track
    >>> sum(track(range(100), "Adding"))
    4950
    """
    watcher = _watcher.get()
    if watcher is None:
        yield from items
        return
    if total is None and isinstance(items, Sized):
        total = len(items)
    outermost = watcher.depth == 0
    watcher.depth += 1
    try:
        for done, item in enumerate(items):
            checkpoint()
            if outermost:
                watcher.report(label, done, total)
            yield item
    finally:
        watcher.depth -= 1
