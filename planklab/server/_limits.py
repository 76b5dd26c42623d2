"""What one page may use, so that one student cannot stall the class."""

import os
import sys
from contextlib import suppress
from dataclasses import dataclass

import psutil

_FILES_A_PAGE = 32  # about 14 are held, and more while it loads
_LONG_JOB = 1.0  # seconds of processor time
# Not the lowest priority, since a job that holds Python's lock also holds up its own Cancel.
_LONG_JOB_NICENESS = 10


@dataclass(frozen=True)
class Limits:
    """How many pages may be open, and when a page's kernel is ended."""

    kernels: int = 100
    idle_minutes: float = 60
    grace_minutes: float = 5
    memory_mb: int = 1500


def allow_open_files(pages: int) -> None:
    """Raise the soft limit, which on macOS is 256, as far as is needed and allowed."""
    if sys.platform == "win32":
        return
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 256 + _FILES_A_PAGE * pages
    if hard != resource.RLIM_INFINITY:
        wanted = min(wanted, hard)
    # macOS refuses more than a ceiling of its own, which it does not report as the hard limit.
    while soft != resource.RLIM_INFINITY and wanted > soft:
        try:
            return resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
        except (ValueError, OSError):
            wanted //= 2


class Usage:
    """One kernel's memory and threads, seen from outside."""

    def __init__(self, pid: int) -> None:
        self._process = psutil.Process(pid)
        self._exempt: set[int] | None = None
        self._seconds = 0.0

    def megabytes(self) -> float:
        """The resident size, which includes the libraries that all kernels share."""
        with suppress(psutil.Error):
            return self._process.memory_info().rss / 1e6
        return 0.0

    def exempt_present_threads(self) -> None:
        """Call before any panel runs: the threads so far are those that carry messages."""
        if sys.platform == "linux" and self._exempt is None:
            with suppress(psutil.Error):
                self._exempt = {thread.id for thread in self._process.threads()}

    def demote_long_jobs(self) -> None:
        """On Linux each thread has its own priority, and a panel starts a new one for each job."""
        if sys.platform != "linux" or self._exempt is None:
            return
        with suppress(psutil.Error, OSError):
            seconds = sum(self._process.cpu_times()[:2])
            if seconds - self._seconds < _LONG_JOB / 10:
                return
            self._seconds = seconds
            niceness = os.getpriority(os.PRIO_PROCESS, 0) + _LONG_JOB_NICENESS
            for thread in self._process.threads():
                is_long = thread.user_time + thread.system_time > _LONG_JOB
                if is_long and thread.id not in self._exempt:
                    os.setpriority(os.PRIO_PROCESS, thread.id, niceness)
