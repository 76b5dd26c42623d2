"""A scripted student. It sends a page's messages over loopback, but does not paint."""

import asyncio
import json
import random
import re
import time
from typing import Any
from urllib.parse import urlsplit

import numpy as np
from tornado.httpclient import AsyncHTTPClient
from tornado.websocket import websocket_connect

PATIENCE = 300  # seconds
PAUSE = 1.0  # the mean time between one student's moves


def _unpack(raw: str | bytes | None) -> dict[str, Any]:
    if raw is None:
        raise ConnectionError("the server closed a student's connection")
    if isinstance(raw, str):
        return json.loads(raw)
    _, start, end = np.frombuffer(raw[:12], ">u4")
    return json.loads(raw[start:end])


class Student:
    """Plays with the first panel of the page at ``address``, which includes the token."""

    def __init__(self, address: str, seed: int = 0) -> None:
        self.address, self.random, self.asked = address, random.Random(seed), 0

    async def arrive(self, delay: float = 0) -> float:
        """Seconds from asking for the page to holding its first plot."""
        await asyncio.sleep(delay)
        begin = time.perf_counter()
        self.client = AsyncHTTPClient(force_instance=True)
        limits = {"request_timeout": PATIENCE, "connect_timeout": PATIENCE}
        page = (await self.client.fetch(self.address, **limits)).body.decode()
        kernel = re.findall(r'"kernelId": "([^"]+)"', page)[0]
        url = urlsplit(self.address)
        self.kernel = f"{url.netloc}/api/kernels/{kernel}"
        self.query = f"?session_id={kernel}&{url.query}"
        self.socket = await websocket_connect(f"ws://{self.kernel}/channels{self.query}")
        # Only a panel answers "hello", and an exercise may come before the first one.
        for widget in re.findall(r'"model_id": "(\w+)"', page):
            self.panel = widget
            if await self._is_panel():
                break
        frame = await self.ask(type="hello")
        assert any(frame["plots"]), "the first panel drew nothing"
        self.sliders = [control for control in frame["controls"] if control["kind"] == "slider"]
        return time.perf_counter() - begin

    async def _is_panel(self) -> bool:
        await self._send({"method": "request_state"})
        while True:
            if state := (await self._receive()).get("state"):
                return state.get("_shape", {}).get("view") == "panel"

    async def _send(self, data: dict[str, Any]) -> None:
        self.asked += 1
        header = {"msg_id": f"m{self.asked}", "msg_type": "comm_msg", "version": "5.3"}
        message = {"header": header | {"session": self.panel}, "parent_header": {}, "metadata": {}}
        message |= {"channel": "shell", "content": {"comm_id": self.panel, "data": data}}
        await self.socket.write_message(json.dumps(message))

    async def _receive(self) -> dict[str, Any]:
        return _unpack(await self.socket.read_message())["content"].get("data", {})

    async def ask(self, **content: Any) -> dict[str, Any]:
        """Send the panel a message, and return the frame that answers it."""
        number = self.asked
        await self._send({"method": "custom", "content": {**content, "id": number}})
        while True:
            frame = (await self._receive()).get("content", {})
            if number in frame.get("acks", []):
                # A slider may reach values that the model refuses in words. That is an answer.
                assert not (frame["error"] or {}).get("bug"), frame["error"]
                return frame

    async def play(self, seconds: float) -> list[float]:
        """The time from each slider's message to its answer."""
        times, end = [], time.perf_counter() + seconds
        while time.perf_counter() < end:
            await asyncio.sleep(self.random.uniform(0, 2 * PAUSE))
            slider = self.random.choice(self.sliders)
            state = self.random.uniform(slider["low"], slider["high"])
            begin = time.perf_counter()
            await self.ask(type="set", key=slider["key"], state=state)
            times.append(time.perf_counter() - begin)
        return times

    async def leave(self) -> None:
        self.socket.close()
        await self.client.fetch(f"http://{self.kernel}{self.query}", method="DELETE")
        self.client.close()
