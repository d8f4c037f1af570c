"""A visitor without a browser: it speaks Bokeh's protocol, so that thirty fit on one machine."""

import asyncio
import json
import re
import uuid
from collections.abc import Callable
from typing import Any

from tornado.httpclient import AsyncHTTPClient
from tornado.websocket import websocket_connect

from benchmarks.harness import Server


class Visitor:
    def __init__(self, server: Server, query: str = "", draws: bool = True) -> None:
        self._server, self._query = server, query
        self.draws = draws  # whether it reports frames as drawn
        self.frame: dict[str, Any] = {}
        self.forms: dict[str, Any] = {}
        self.frames = 0
        self.received_bytes = 0
        self._sent = 0
        self._news = asyncio.Event()

    async def __aenter__(self) -> "Visitor":
        page = await AsyncHTTPClient().fetch(self._server.url(self._query), request_timeout=120)
        token = re.search(r'"token":\s*"([^"]+)"', page.body.decode())
        assert token is not None
        address = f"ws://localhost:{self._server.port}/app/ws"
        self._socket = await websocket_connect(
            address, subprotocols=["bokeh", token[1]], max_message_size=10**8
        )
        await self._read()
        self._write("PULL-DOC-REQ", {})
        screen = (await self._read())["doc"]["roots"][0]
        self._id = screen["id"]
        state = screen["attributes"]["data"]["attributes"]
        self.frame, self.forms = json.loads(state["frame"]), json.loads(state["forms"])
        self._event({"event_name": "document_ready"})
        self.send(type="hello")
        self._listener = asyncio.create_task(self._listen())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._listener.cancel()
        self._socket.close()

    async def _read(self) -> Any:
        async def part() -> Any:
            data = await self._socket.read_message()
            if data is None:
                raise ConnectionError("The server closed the connection.")
            self.received_bytes += len(data)
            return data

        header, _, content = json.loads(await part()), await part(), json.loads(await part())
        for _ in range(2 * header.get("num_buffers", 0)):
            await part()
        return content

    def _write(self, kind: str, content: dict[str, Any]) -> None:
        for part in ({"msgid": uuid.uuid4().hex, "msgtype": kind}, {}, content):
            self._socket.write_message(json.dumps(part))

    def _event(self, event: dict[str, Any]) -> None:
        name = event.pop("event_name")
        data = {
            "type": "event",
            "name": name,
            "values": {"type": "map", "entries": list(event.items())},
        }
        self._write(
            "PATCH-DOC",
            {"events": [{"kind": "MessageSent", "msg_type": "bokeh_event", "msg_data": data}]},
        )

    def send(self, **message: Any) -> None:
        data = {"type": "map", "entries": list(message.items())}
        self._event({"event_name": "data_event", "model": {"id": self._id}, "data": data})

    async def _listen(self) -> None:
        while True:
            for event in (await self._read()).get("events", []):
                if event.get("attr") == "forms":
                    self.forms = json.loads(event["new"])
                elif event.get("attr") == "frame":
                    self.frame = json.loads(event["new"])
                    self.frames += 1
                    if self.draws:
                        self.send(type="drawn", ticket=self.frame["ticket"])
            self._news.set()

    async def until(self, condition: Callable[[], Any], patience: float = 60) -> None:
        async with asyncio.timeout(patience):
            while not condition():
                self._news.clear()
                await self._news.wait()

    async def set(self, key: str, value: object = "") -> None:
        """Work a control, and wait until the screen reflects it."""
        self._sent += 1
        self.send(type="set", seq=self._sent, key=key, value=str(value))
        await self.until(lambda: self.forms["seen"] >= self._sent)

    @property
    def status(self) -> str:
        return re.sub("<[^>]+>", " ", self.frame["texts"].get("status", "")).strip()

    def number(self, name: str) -> float | None:
        found = re.search(rf'data-value="{name}">([−\d.]+)<', self.frame["texts"]["numbers"])
        return float(found[1].replace("−", "-")) if found else None
