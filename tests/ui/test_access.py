"""Whom the app serves. A visitor from elsewhere is a header that a local server is told to trust."""

import asyncio
import json
import sys
from types import SimpleNamespace

import pytest
from bokeh.util.token import generate_jwt_token, generate_session_id
from tornado.httpclient import HTTPClient, HTTPRequest
from tornado.websocket import websocket_connect

from benchmarks.harness import listening
from benchmarks.visitor import PATIENCE
from spinlab.ui.runtime import limits

ELSEWHERE = "192.0.2.7"  # reserved for examples; nothing is sent there


def request_from(address, peer=None):
    connection = SimpleNamespace(context=SimpleNamespace(address=(peer or address, 50000)))
    return SimpleNamespace(remote_ip=address, connection=connection, host="lecture-pc:5006")


@pytest.fixture
def started_with(monkeypatch):
    def start(flags):
        monkeypatch.setattr(sys, "orig_argv", f"python -m panel serve app {flags}".split())
        limits._host_invites_others.cache_clear()

    monkeypatch.delenv("BOKEH_ALLOW_WS_ORIGIN", raising=False)
    yield start
    limits._host_invites_others.cache_clear()


@pytest.mark.parametrize(
    "flags", ["", "--port 80 --admin --autoreload", "--use-xheaders", "--args --address x"]
)
def test_by_default_only_this_machine_is_served(started_with, flags):
    started_with(flags)
    for address in ("127.0.0.1", "127.0.1.1", "::1"):
        assert limits.refusal_of(request_from(address)) == ""
    for request in (
        request_from(ELSEWHERE),
        request_from("2001:db8::7"),
        request_from("127.0.0.1", peer=ELSEWHERE),
    ):
        assert limits.refusal_of(request).endswith("--allow-websocket-origin lecture-pc:5006")


@pytest.mark.parametrize(
    "flags",
    [
        "--address 0.0.0.0",
        "--address=0.0.0.0 --port 80",
        "--allow-websocket-origin a:1 --allow-websocket-origin b:1",
        "--allow-web=*",
        "--unix-socket app.sock",
    ],
)
def test_an_address_or_an_origin_lets_others_in(started_with, flags):
    started_with(flags)
    assert limits.refusal_of(request_from(ELSEWHERE)) == ""


def test_an_origin_in_the_environment_lets_others_in(started_with, monkeypatch):
    started_with("")
    monkeypatch.setenv("BOKEH_ALLOW_WS_ORIGIN", "lecture-pc:5006")
    assert limits.refusal_of(request_from(ELSEWHERE)) == ""


def fetch(url, visitor):
    headers = {"X-Real-Ip": visitor}
    return HTTPClient().fetch(url, headers=headers, raise_error=False, request_timeout=PATIENCE)


async def document_over_a_socket(port, visitor):
    """The JSON of a session that a client opens without a page, as Bokeh's own client does."""
    request = HTTPRequest(f"ws://localhost:{port}/app/ws", headers={"X-Real-Ip": visitor})
    token = generate_jwt_token(generate_session_id())
    socket = await websocket_connect(request, subprotocols=["bokeh", token])
    for _ in range(3):  # the parts of the server's greeting
        await socket.read_message()
    for part in ('{"msgid": "1", "msgtype": "PULL-DOC-REQ"}', "{}", "{}"):
        await socket.write_message(part)
    *_, document = [await socket.read_message() for _ in range(3)]
    socket.close()
    return document


@pytest.mark.slow
def test_plain_panel_serve_refuses_the_page_the_script_and_the_socket(monkeypatch):
    monkeypatch.delenv("BOKEH_ALLOW_WS_ORIGIN", raising=False)
    command = [sys.executable, "-m", "panel", "serve", "app", "app/main.py", "--use-xheaders"]
    with listening([*command, "--port", "{port}"], SPINLAB_WORKERS="0") as server:
        flag = f"--allow-websocket-origin localhost:{server.port}".encode()
        for route in ("app", "app/autoload.js?bokeh-autoload-element=1"):
            refusal = fetch(server.url(route=route), ELSEWHERE)
            assert refusal.code == 403 and flag in refusal.body
        assert flag in fetch(server.url(route="main"), ELSEWHERE).body
        assert fetch(server.url(), "127.0.0.1").code == 200
        for visitor, is_served in ((ELSEWHERE, False), ("127.0.0.1", True)):
            document = asyncio.run(
                asyncio.wait_for(document_over_a_socket(server.port, visitor), PATIENCE)
            )
            assert bool(json.loads(document)["doc"]["roots"]) == is_served
        assert server.complaints() == []
