"""Install as the README says, with no pins, on the newest Python to be had, and use the app."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

from check_install import install_with_uv, run  # noqa: E402

from benchmarks.harness import Server, chromium, listening  # noqa: E402
from tests.ui.page import press  # noqa: E402

# The flags of each set-up, and how the app runs it. It must show the command line's energy.
SODIUM = {"species": "Na23", "magnetization": "0.5"}
VISITS = [
    (SODIUM, "instant"),
    (SODIUM | {"atoms": "1000"}, "watch"),
    (SODIUM | {"dim": "2", "trap": "20 20 400"}, "instant"),
    (SODIUM | {"dim": "3", "trap": "100 100 100", "atoms": "1000"}, "instant"),
]
# Whether plots are drawn, with images among them or not as wanted, each with both its axes.
_DRAWN = """(wanted) => {
  const plots = [...Bokeh.index.query((view) => view.model.type === "Figure")]
    .filter((view) => view.el.checkVisibility() && view.frame.bbox.width > 50)
  const images = plots.filter((view) =>
    view.model.renderers.some((renderer) => renderer.glyph?.type.startsWith("Image")))
  const ruled = images.filter((view) =>
    view.axis_views.filter((axis) => axis.model.visible && axis.bbox.area > 0).length >= 2)
  return plots.length > 0 && (images.length > 0) === wanted && ruled.length === images.length
}"""


def newest_python(folder: Path) -> Path:
    """conda-forge's newest, or without micromamba the newest that works on this machine."""
    if shutil.which("micromamba"):
        create = ["create", "--quiet", "--yes", "--prefix", folder, "--channel", "conda-forge"]
        run("micromamba", *create, "python", cwd=folder.parent)
        return folder / "bin/python"
    found = [shutil.which(f"python3.{minor}") for minor in range(11, 30)]
    found += map(str, Path.home().glob(".pyenv/versions/3.*/bin/python"))
    return Path(max(filter(None, [sys.executable, *found]), key=minor_version))


def minor_version(python: str) -> int:
    words = subprocess.run([python, "--version"], capture_output=True, text=True).stdout
    return int(match[1]) if (match := re.match(r"Python 3\.(\d+)", words)) else 0


@contextmanager
def visit(browser: Any, server: Server, query: str) -> Iterator[Any]:
    page, troubles = browser.new_page(viewport={"width": 1366, "height": 768}), []
    page.set_default_timeout(60_000)
    page.on("console", lambda message: message.type == "error" and troubles.append(message.text))
    page.on("pageerror", lambda error: troubles.append(str(error)))
    try:
        page.goto(server.url(query))
        yield page
    finally:
        page.close()
        assert not troubles, f"The console at ?{query}: {troubles[:10]}"
        assert not server.complaints(), (
            f"The server's log at ?{query}:\n{server.log.read_text()[:5000]}"
        )


def shows(page: Any, text: str, *, images: bool) -> None:
    page.wait_for_function(_DRAWN, arg=images, polling=200)
    page.get_by_text(text).first.wait_for(state="attached")


def use_app(tools: Path) -> None:
    serve = [str(tools / "panel"), "serve", "app", "--address", "localhost", "--port", "{port}"]
    with listening(serve) as server, chromium() as browser:
        for setup, mode in VISITS:
            flags = [f"--{key}={value}" for key, value in setup.items()]
            solved = json.loads(run(tools / "spinlab", "solve", "--json", *flags, cwd=ROOT))
            with visit(browser, server, urlencode(setup | {"mode": mode})) as page:
                shows(page, f"{solved['energy']:.4f}"[:-1], images="dim" in setup)
        # A change of dimension replaces the plots of a live page, which a link does not try.
        with visit(browser, server, urlencode(SODIUM | {"mode": "instant"})) as page:
            shows(page, "Converged", images=False)
            for name in ("2D", "1D", "3D", "1D"):
                press(page, name)
                shows(page, "Converged", images=name != "1D")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        os.environ["NUMBA_CACHE_DIR"] = str(folder / "kernels")  # apart from the other checks' own
        run(newest_python(folder / "python"), "-m", "venv", folder / "env", cwd=folder)
        tools = folder / "env/bin"
        wheels = ["--only-binary", ":all:", "--no-binary", "spinlab", "--editable"]
        install_with_uv(folder / "env", *wheels, ".", "pytest", "hypothesis", cwd=ROOT)
        install_with_uv(folder / "env", "--dry-run", *wheels, ".[test]", cwd=ROOT)
        run(tools / "pip", "install", "--quiet", *wheels, ".", cwd=ROOT)
        tests = ["-m", "not slow", "tests/files", "tests/test_cli.py"]
        subprocess.run([tools / "python", "-m", "pytest", "-q", *tests], cwd=ROOT, check=True)
        use_app(tools)
        version = run(tools / "python", "--version", cwd=ROOT).strip()
    print(f"{version} installs with no pins, and the app works in 1D, 2D and 3D.")


if __name__ == "__main__":
    main()
