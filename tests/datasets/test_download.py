"""Downloads, from a server that the test runs on loopback."""

import hashlib
import os
import sys
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread

import pytest

from planklab import DataError
from planklab.datasets import _download
from planklab.datasets._download import Source, download, fetch, mirror

CONTENT = b"date,count\n2001-01-01,3\n"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        if self.path == "/silent":
            return time.sleep(2)
        self.send_response(404 if self.path == "/gone" else 200)
        self.send_header("Content-Length", str(len(CONTENT)))
        self.end_headers()
        self.wfile.write({"/changed": CONTENT.upper(), "/cut": CONTENT[:5]}.get(self.path, CONTENT))

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        running.asked = []
        Thread(target=running.serve_forever, args=[0.01], daemon=True).start()
        yield running
        running.shutdown()


def source(server, route):
    address = f"http://127.0.0.1:{server.server_port}/{route}"
    return Source("survey/counts.csv", address, hashlib.sha256(CONTENT).hexdigest())


def test_a_file_is_fetched_once(server, tmp_path):
    for _ in range(2):
        assert download(source(server, "good"), tmp_path).read_bytes() == CONTENT
    assert server.asked == ["/good"]


@pytest.mark.parametrize(
    ("route", "cause"),
    [("changed", "checksum"), ("gone", "HTTPError"), ("cut", "counts.csv"), ("silent", "Timeout")],
)
def test_a_failed_download_says_why_and_leaves_nothing(server, tmp_path, monkeypatch, route, cause):
    if route == "silent":
        monkeypatch.setattr(_download, "TIMEOUT", 0.2)
    with pytest.raises(DataError, match=cause):
        download(source(server, route), tmp_path)
    assert list(tmp_path.iterdir()) == []


def test_a_data_folder_replaces_the_network_and_is_checked(server, tmp_path, monkeypatch):
    monkeypatch.setenv("PLANKLAB_DATA", str(tmp_path))
    wanted, file = source(server, "good"), tmp_path / "survey/counts.csv"
    with pytest.raises(DataError, match="is not in the PLANKLAB_DATA folder"):
        fetch(wanted)
    file.parent.mkdir()
    file.write_bytes(b"other")
    with pytest.raises(DataError, match="fails its checksum"):
        fetch(wanted)
    file.write_bytes(CONTENT)
    assert (fetch(wanted), server.asked) == (file, [])


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX permissions")
def test_a_data_folder_is_readable_by_other_accounts_and_an_old_one_is_mended(server, tmp_path):
    before = os.umask(0o022)
    try:
        file = download(source(server, "good"), tmp_path)
    finally:
        os.umask(before)
    assert file.stat().st_mode & 0o777 == 0o644
    file.chmod(0o600)
    mirror(source(server, "good"), tmp_path)
    assert file.stat().st_mode & 0o777 == 0o644


def test_a_lack_of_permission_is_explained(server, tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(13, "Permission denied")

    # Root may read and write anything, so the refusals are staged.
    with monkeypatch.context() as patch:
        patch.setattr(os, "mkdir", refuse)
        with pytest.raises(DataError, match=r"Could not save counts\.csv in .*no permission"):
            download(source(server, "good"), tmp_path)
    monkeypatch.setattr(Path, "read_bytes", refuse)
    with pytest.raises(DataError, match=r"no permission to read survey/counts\.csv"):
        fetch(source(server, "good"))


@pytest.mark.parametrize("proxy", ["http://me:secret@", "gopher://me:secret@127.0.0.1:1"])
def test_a_bad_proxy_is_not_called_a_bad_checksum(server, tmp_path, monkeypatch, proxy):
    monkeypatch.setenv("no_proxy", "")
    monkeypatch.setenv("http_proxy", proxy)
    with pytest.raises(DataError, match=r"Could not download .* proxy") as caught:
        download(source(server, "good"), tmp_path)
    assert "secret" not in str(caught.value) and server.asked == []
