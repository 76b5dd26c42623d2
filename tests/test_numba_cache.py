import os
import subprocess
import sys
from pathlib import Path

import pytest

# Root can write anywhere, so the refusals are staged: only the temporary folder is writable.
READ_ONLY = """
import os, tempfile
from pathlib import Path
import numba

def writable(path):
    return Path(path).is_relative_to(os.environ["TMPDIR"])

def makedirs(path, *arguments, make=os.makedirs, **options):
    if not writable(path):
        raise PermissionError(path)
    make(path, *arguments, **options)

os.access, os.makedirs = lambda path, mode: writable(path), makedirs
from planklab.statespace import PhytoplanktonSDE
print(numba.config.CACHE_DIR)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="every account there has a cache folder")
def test_a_read_only_install_with_no_home_has_a_private_place_for_compiled_code(tmp_path):
    env = {**os.environ, "TMPDIR": str(tmp_path), "NUMBA_CACHE_DIR": ""}
    done = subprocess.run(
        [sys.executable, "-c", READ_ONLY], env=env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    folder = Path(done.stdout.strip())
    assert folder.parent == tmp_path and folder.stat().st_mode & 0o777 == 0o700
    assert any(folder.iterdir())
