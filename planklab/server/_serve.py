"""Starting and ending the server's processes."""

import os
import sys
from contextlib import ExitStack, closing
from pathlib import Path

from planklab.server._children import Compiler, WarmParent
from planklab.server._limits import Limits, allow_open_files


def serve(
    folder: Path,
    *,
    host: str,
    port: int | None,
    token: str,
    browser: bool,
    limits: Limits,
    fork: bool,
) -> None:
    """Serve until interrupted. With no ``port``, take the first free one from 8866."""
    allow_open_files(limits.kernels)
    # A lesson's matrices are small, so BLAS threads only get in the way. They also bar a fork.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"
    # No served kernel is debugged, so ipykernel's debugger need not warn about frozen modules.
    os.environ["PYDEVD_DISABLE_FILE_VALIDATION"] = "1"
    with ExitStack() as stack:
        # macOS's system libraries are not safe to use after a fork, and Windows has none.
        can_fork = fork and sys.platform == "linux"
        parent = stack.enter_context(closing(WarmParent())) if can_fork else None
        # Imported this late so that the parent loads its libraries meanwhile.
        from planklab.server._app import Course

        compiler = stack.enter_context(closing(Compiler(folder)))
        Course.configured(folder, host, port, token).run(limits, parent, compiler, browser)
