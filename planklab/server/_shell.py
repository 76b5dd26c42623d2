"""Work that IPython does for every cell, and that a lesson's cells seldom need.

A lesson has dozens of short cells, and these steps cost more than the cells' own code.
"""

import re
from typing import Any

from IPython.core.compilerop import CachingCompiler

# What IPython's own syntax needs: an escape that opens a line or follows "=", or a closing "?".
_MAY_HAVE_MAGIC = re.compile(r"^\s*[%!?,;/]|=\s*[%!]|\?\s*$")


def skip_needless_work(shell: Any, *streams: Any) -> None:
    """Look for magics and ``await`` only where they can be, and flush only what was written."""
    transformer = shell.input_transformer_manager
    find_magics, is_async = transformer.do_token_transforms, shell.should_run_async

    def do_token_transforms(lines: list[str]) -> list[str]:
        return find_magics(lines) if any(map(_MAY_HAVE_MAGIC.search, lines)) else lines

    def should_run_async(source: str, **options: Any) -> bool:
        return ("await" in source or "async" in source) and is_async(source, **options)

    transformer.do_token_transforms, shell.should_run_async = do_token_transforms, should_run_async
    # ipykernel's compiler hashes each cell in pure Python, for a debugger that no page has.
    shell.compile = CachingCompiler()
    for stream in streams:
        _flush_only_after_writing(stream)


def _flush_only_after_writing(stream: Any) -> None:
    """A kernel's flush waits for another thread to answer, even with nothing to send."""
    write, flush, written = stream.write, stream.flush, False

    def noting_write(text: str) -> Any:
        nonlocal written
        try:
            return write(text)
        finally:
            written = True

    def flush_if_written() -> None:
        nonlocal written
        if written:
            written = False
            flush()

    stream.write, stream.flush = noting_write, flush_if_written
