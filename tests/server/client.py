"""A visitor with no browser. Every server here is the test's own, on loopback."""

import json
import re
from http.client import HTTPConnection

from websockets.sync.client import connect

from tests.browser.harness import course

TOKEN = "for-this-test-only"


def shared(folder, *options, env=None):
    return course("--notebooks", folder, *options, env={"PLANKLAB_TOKEN": TOKEN, **(env or {})})


def get(server, path, **headers):
    connection = HTTPConnection("127.0.0.1", server.port, timeout=180)
    connection.request("GET", path, headers=headers)
    reply = connection.getresponse()
    return reply.status, reply.read().decode(errors="replace")


def open_page(server):
    """What a new page's kernel says about itself."""
    status, page = get(server, f"/voila/render/probe.ipynb?token={TOKEN}")
    assert status == 200 and "PROBE" in page, page[-2000:] + server.log
    facts = json.loads(bytes.fromhex(re.search(r"PROBE (\w+)", page)[1]))
    return {**facts, "id": re.search(r'"kernelId": "([^"]+)"', page)[1]}


def ending(server, page):
    """Why the page's kernel was ended, or None while it lives."""
    return json.loads(get(server, f"/api/kernels/{page['id']}?token={TOKEN}")[1]).get("ended")


def channel(server, page):
    route = f"api/kernels/{page['id']}/channels?session_id=test&token={TOKEN}"
    return connect(f"ws://127.0.0.1:{server.port}/{route}", open_timeout=120)


def send(socket, kind, **content):
    header = {"msg_id": kind, "msg_type": kind, "session": "test", "version": "5.3"}
    parts = {"header": header, "parent_header": {}, "metadata": {}, "content": content}
    socket.send(json.dumps({**parts, "channel": "shell"}))


def round_trip(socket):
    send(socket, "comm_info_request")
    while json.loads(socket.recv(120))["msg_type"] != "comm_info_reply":
        pass
