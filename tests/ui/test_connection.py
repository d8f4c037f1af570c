"""A server that goes away, comes back, refuses the socket, or runs in several processes."""

import re
import select
import socket
import socketserver
import sys
import threading
from contextlib import contextmanager, suppress

import pytest
from playwright.sync_api import expect

from benchmarks.harness import panel_serve
from tests.ui.page import box, number, status, type_in

pytestmark = pytest.mark.slow


def test_a_lost_server_is_said_and_the_page_comes_back_with_its_set_up(browser):
    page = browser.new_page()
    with panel_serve(SPINLAB_WORKERS="0") as server:
        page.goto(server.url("mode=instant&species=Na23&magnetization=0.1"))
        expect(status(page)).to_contain_text("Converged")
        type_in(page, "magnetization", "0.5")
        expect(page).to_have_url(re.compile("magnetization=0.5"))
    expect(page.get_by_text("connection to the server is lost")).to_be_visible()
    with panel_serve(port=server.port, SPINLAB_WORKERS="0"):
        expect(page.locator(".offline")).to_be_hidden()
        expect(box(page, "magnetization")).to_have_value("0.5")
        expect(number(page, "energy")).to_have_text("15.3113")
        page.close()


@contextmanager
def proxy_to(port):
    """On loopback. Like nginx by default, it puts the server's own name in the Host header."""

    class Forward(socketserver.BaseRequestHandler):
        def handle(self):
            with suppress(OSError), socket.create_connection(("localhost", port)) as server:
                while True:
                    source = select.select([self.request, server], [], [])[0][0]
                    if not (data := source.recv(65536)):
                        return
                    if source is server:
                        self.request.sendall(data)
                    else:
                        server.sendall(re.sub(rb"Host: \S+", b"Host: localhost:%d" % port, data))

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Forward) as proxy:
        proxy.daemon_threads = True
        threading.Thread(target=proxy.serve_forever).start()
        try:
            yield proxy.server_address[1]
        finally:
            proxy.shutdown()


def test_behind_a_proxy_the_page_names_the_flag(browser, app):
    page = browser.new_page()
    with proxy_to(app.port) as port:
        page.goto(f"http://localhost:{port}/app")
        expect(page.get_by_role("alert")).to_contain_text(
            f"--allow-websocket-origin localhost:{port}"
        )
        page.close()


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot fork a server.")
def test_several_processes_ask_nothing_of_the_internet(visit):
    with panel_serve("--num-procs", "2", SPINLAB_WORKERS="1") as server:
        for _ in range(4):  # the page and its socket reach different processes only by chance
            page = visit(server.url("mode=instant&species=Na23"))
            expect(number(page, "energy")).to_have_text("15.3113")
            page.close()
