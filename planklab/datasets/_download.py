"""Original files, fetched once from a pinned address and checked against their checksum."""

import errno
import hashlib
import os
import shutil
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from planklab._errors import DataError
from planklab._progress import checkpoint

TIMEOUT = 8.0  # seconds without an answer
DEADLINE = 120.0  # seconds for a whole file, however slowly it trickles in


@dataclass(frozen=True)
class Source:
    """One original file. ``path`` is its place in a ``PLANKLAB_DATA`` folder."""

    path: str
    url: str
    sha256: str


def github(path: str, repository: str, commit: str, original: str, sha256: str) -> Source:
    """A file at one commit of a GitHub repository. ``original`` is already URL-quoted."""
    return Source(
        path, f"https://raw.githubusercontent.com/{repository}/{commit}/{original}", sha256
    )


def is_intact(source: Source, file: Path) -> bool:
    """Whether ``file`` is there, and is the pinned original."""
    try:
        return hashlib.sha256(file.read_bytes()).hexdigest() == source.sha256
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
        return False
    except PermissionError as error:
        raise DataError(
            f"This account has no permission to read {source.path}. Whoever owns the data folder "
            "can put that right with `chmod -R a+rX FOLDER`."
        ) from error


def fetch(source: Source) -> Path:
    """The file: from ``PLANKLAB_DATA`` if that is set, else from the cache or the network."""
    folder = os.environ.get("PLANKLAB_DATA")
    if not folder:
        return download(source, cache_folder())
    file = Path(folder).expanduser() / source.path
    if not is_intact(source, file):
        fault = "fails its checksum in" if file.is_file() else "is not in"
        raise DataError(
            f"{source.path} {fault} the PLANKLAB_DATA folder. "
            "Fill the folder with `planklab data FOLDER`."
        )
    return file


def mirror(source: Source, folder: Path) -> None:
    """Put the file in ``folder``, copying it if this machine already has it."""
    file = folder / source.path
    for known in (Path(os.environ.get("PLANKLAB_DATA") or folder).expanduser(), cache_folder()):
        # Whatever is wrong with a copy or its destination, the download mends it or explains it.
        with suppress(DataError, OSError):
            if not is_intact(source, file) and is_intact(source, known / source.path):
                file.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(known / source.path, file)
    _share(download(source, folder))


def _share(file: Path) -> None:
    """Let whoever can read the folder read the file. pooch saves it for its owner alone."""
    with suppress(OSError):
        file.chmod(file.stat().st_mode | (file.parent.stat().st_mode & 0o044))


def cache_folder() -> Path:
    """Where downloads are kept."""
    import pooch

    return Path(pooch.os_cache("planklab"))


def download(source: Source, folder: Path) -> Path:
    """Put the file in ``folder`` unless it is already there. A failure leaves no file behind."""
    file = folder / source.path
    if is_intact(source, file):
        return file
    import pooch

    pooch.get_logger().setLevel("WARNING")
    new_folders = [parent for parent in file.parents if not parent.exists()]
    try:
        get = partial(_get, file.name)
        pooch.retrieve(source.url, f"sha256:{source.sha256}", file.name, file.parent, None, get)
    except DataError:
        raise
    except ValueError as error:
        raise DataError(f"The download of {file.name} did not match its checksum.") from error
    except OSError as error:
        cause = "no permission" if isinstance(error, PermissionError) else error.strerror
        raise DataError(
            f"Could not save {file.name} in {folder}: {cause}. Use a folder that can be written, "
            "or point PLANKLAB_DATA at one made by `planklab data FOLDER`."
        ) from error
    finally:
        for made in new_folders:
            if made.is_dir() and not any(made.iterdir()):
                made.rmdir()
    _share(file)
    return file


def _get(name: str, url: str, target: str, _pooch: object) -> None:
    """The transfer alone. A bad proxy raises a ValueError, which is also pooch's bad checksum."""
    import pooch

    transfer = pooch.HTTPDownloader(timeout=TIMEOUT, chunk_size=16384, progressbar=_Deadline())
    try:
        transfer(url, target, None)
    except Exception as error:
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
            raise
        # The error's own text can hold a proxy's password.
        raise DataError(
            f"Could not download {name} ({type(error).__name__}). "
            "Check the connection and any proxy settings, or point PLANKLAB_DATA at a folder "
            "made by `planklab data FOLDER`."
        ) from error


class _Deadline:
    """Stands in for pooch's progress bar, which is its only hook between chunks."""

    total = 0

    def __init__(self) -> None:
        self._end = time.monotonic() + DEADLINE

    def update(self, _size: int) -> None:
        checkpoint()
        if time.monotonic() > self._end:
            raise TimeoutError

    def reset(self, *_: Any) -> None:
        """Nothing is drawn, so there is nothing to reset or close."""

    close = reset
