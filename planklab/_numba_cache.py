"""A place for Numba's compiled code when neither the install nor the home folder can be written."""

import atexit
import os
import shutil
import sys
import tempfile
from pathlib import Path


def _can_create(folder: Path) -> bool:
    nearest = next((path for path in (folder, *folder.parents) if os.path.lexists(path)), folder)
    return os.path.isdir(nearest) and os.access(nearest, os.W_OK)  # noqa: PTH112


def _private_folder() -> str:
    """Numba's cache holds pickles, so no other account may be able to write to it."""
    folder = Path(tempfile.gettempdir(), f"planklab-numba-{os.getuid()}")
    if not os.path.lexists(folder):
        folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid == os.getuid() and status.st_mode & 0o777 == 0o700:
        return str(folder)
    fresh = tempfile.mkdtemp(prefix="planklab-numba-")
    atexit.register(shutil.rmtree, fresh, ignore_errors=True)
    return fresh


def provide_for_numba() -> None:
    """Numba tries the package, then the user's cache. If both fail, no model imports."""
    if sys.platform == "win32" or os.environ.get("NUMBA_CACHE_DIR"):
        return
    home = Path(os.path.expanduser("~"))  # noqa: PTH111 (an account may have no home)
    if sys.platform == "darwin":
        cache = home / "Library/Caches"
    else:
        cache = Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache")
    if _can_create(Path(__file__).parent / "__pycache__") or _can_create(cache / "numba"):
        return
    os.environ["NUMBA_CACHE_DIR"] = _private_folder()
    if "numba" in sys.modules:
        sys.modules["numba"].config.reload_config()
