"""What a visitor can and cannot get from the server."""

import asyncio
import json
import mimetypes
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from benchmarks._student import Student
from planklab.server._app import Course
from planklab.server._jupyter import EXTENSIONS, NO_DELAY
from tests.browser.harness import ROOT, course
from tests.server.client import TOKEN, channel, get, open_page, round_trip, send


def test_nothing_starts_without_the_token(server):
    for query in ("", "?token=not-the-right-one"):
        assert get(server, f"/voila/render/probe.ipynb{query}")[0] in (302, 403)
    kernel = open_page(server)["id"]
    assert get(server, f"/api/kernels/{kernel}")[0] == 403
    assert get(server, f"/api/kernels/{kernel}?token={TOKEN}")[0] == 200


@pytest.mark.parametrize(
    "path",
    [
        "/voila/files/private.csv",
        "/voila/files/picture.png",
        "/voila/files/probe.ipynb",
        "/voila/render/private.csv",
        "/voila/render/picture.png",
        "/voila/tree",
        "/voila/api/contents",
        "/api/contents/private.csv",
        "/api/kernels",
        "/api/sessions",
        "/api/terminals",
    ],
)
def test_visitors_get_no_files_and_no_list_of_kernels(server, path):
    status, page = get(server, f"{path}?token={TOKEN}")
    assert status == 404 and "marks of the class" not in page


def test_a_visitor_cannot_run_code(server, tmp_path):
    mark = tmp_path / "ran"
    with channel(server, open_page(server)) as socket:
        send(socket, "execute_request", code=f"open({str(mark)!r}, 'w')", silent=False)
        # The kernel answers in order, so by this reply the code would have run.
        round_trip(socket)
    assert not mark.exists()


def test_a_client_on_the_older_wire_format_gets_its_plots(server):
    student = Student(f"{server.page('jobs')}?token={TOKEN}")
    # Playwright keeps an event loop of its own on the main thread.
    with ThreadPoolExecutor(1) as pool:
        pool.submit(asyncio.run, asyncio.wait_for(student.arrive(), 120)).result()
    assert [slider["key"] for slider in student.sliders] == ["a"]


def test_scripts_keep_their_type_whatever_the_registry_of_windows_says(folder, monkeypatch):
    monkeypatch.setenv("JUPYTER_PATH", "")
    mimetypes.add_type("text/plain", ".js")
    Course.configured(folder, "127.0.0.1", None, "")
    assert mimetypes.guess_type("voila.js")[0] == "text/javascript"


def test_binder_is_configured_as_our_own_server_is():
    config = json.loads((ROOT / "binder/jupyter_server_config.json").read_text())
    assert config["VoilaConfiguration"]["extension_allowlist"] == EXTENSIONS
    assert config["ServerApp"]["kernel_websocket_connection_class"] == NO_DELAY


def test_by_default_only_this_machine_is_served(folder):
    with course("--notebooks", folder) as server:
        sockets = psutil.Process(server.process.pid).net_connections()
        assert {s.laddr.ip for s in sockets if s.status == "LISTEN"} == {"127.0.0.1"}
        assert get(server, "/", Host="another-site.invalid")[0] == 403
        assert get(server, "/")[0] == 302
        assert get(server, "/logout")[0] == get(server, "/login")[0] == 302


@pytest.mark.parametrize("host", ["127.0.0.1", "another-name.test"])
def test_a_refused_request_puts_no_traceback_in_the_log(folder, host):
    gone = "/api/kernels/00000000-0000-0000-0000-000000000000"
    missing = ["/voila/labextensions/no.js", "/voila/static/no.js", "/voila/themes/no.css"]
    missing += [gone, f"{gone}/channels", "/voila/templates/planklab/static/no.js", "/no"]
    with course("--notebooks", folder) as server:
        for path in missing:
            assert get(server, path, Host=host)[0] in (403, 404), path
        assert get(server, "/", Host=host)[0] == (302 if host == "127.0.0.1" else 403)
        assert "Traceback" not in server.log, server.log
