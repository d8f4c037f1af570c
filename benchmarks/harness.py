"""A real server on loopback and a real Chromium, for benchmarks, tests and screenshots."""

import asyncio
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

ROOT = Path(__file__).resolve().parents[1]
_QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]


@dataclass
class Server:
    port: int
    pid: int
    log: Path

    def url(self, query: str = "", route: str = "app") -> str:
        return f"http://localhost:{self.port}/{route}" + (f"?{query}" if query else "")

    def processes(self) -> list[psutil.Process]:
        """The server's own, and all that it has started."""
        own = psutil.Process(self.pid)
        return [own, *own.children(recursive=True)]

    def workers(self) -> list[psutil.Process]:
        found = []
        for process in self.processes():
            with suppress(psutil.Error):
                if "popen_loky" in " ".join(process.cmdline()):
                    found.append(process)
        return sorted(found, key=lambda process: process.pid)

    def cpu_seconds(self) -> float:
        """Of all its processes, including those that have ended."""
        total = 0.0
        for process in self.processes():
            with suppress(psutil.Error):
                total += sum(process.cpu_times()[:4])
        return total

    def complaints(self) -> list[str]:
        lines = self.log.read_text(errors="replace").splitlines()
        return [
            line
            for line in lines
            if any(word in line for word in ("Traceback", "Warning", "WARNING", "Error", "ERROR"))
        ]


async def until_idle(server: Server, seconds: float = 3) -> None:
    """Wait until the server has used next to no CPU for so long. None of its timers takes 3 s."""
    async with asyncio.timeout(600):
        while True:
            before = server.cpu_seconds()
            await asyncio.sleep(seconds)
            if abs(server.cpu_seconds() - before) < max(0.05 * seconds, 0.04):
                return


@contextmanager
def listening(
    command: list[str], cwd: Path = ROOT, port: int = 0, **environment: str
) -> Iterator[Server]:
    """Run a command, with a free port in place of {port}, for as long as the block lasts."""
    if not port:
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
    with (
        tempfile.TemporaryDirectory() as folder,
        (log := Path(folder) / "log").open("wb") as output,
    ):
        words = [word.replace("{port}", str(port)) for word in command]
        process = subprocess.Popen(
            words, cwd=cwd, stdout=output, stderr=output, env=os.environ | environment
        )
        try:
            deadline = time.monotonic() + 300
            while True:
                with suppress(OSError), socket.create_connection(("localhost", port), timeout=1):
                    break
                if process.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError(f"The server did not start:\n{log.read_text()}")
                time.sleep(0.1)
            yield Server(port, process.pid, log)
        finally:
            # A server in several processes does not pass the signal on.
            with suppress(psutil.Error):
                forks = psutil.Process(process.pid).children()
                process.terminate()
                for fork in forks:
                    with suppress(psutil.Error):
                        fork.terminate()
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                process.kill()


def panel_serve(*options: str, app: str = "app", port: int = 0, **environment: str) -> Any:
    command = [
        sys.executable,
        "-m",
        "panel",
        "serve",
        app,
        "--address",
        "localhost",
        "--port",
        "{port}",
    ]
    return listening([*command, *options], ROOT, port, **environment)


def chromium_path() -> str | None:
    names = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    return next(filter(None, map(shutil.which, names)), None)


@contextmanager
def chromium() -> Iterator[Any]:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium_path(), args=_QUIET)
        try:
            yield browser
        finally:
            browser.close()
