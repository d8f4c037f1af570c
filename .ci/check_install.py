"""Install from a git URL, then from a wheel, into a clean environment outside the checkout."""

import json
import subprocess
import sys
import tempfile
import urllib.request
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

from benchmarks.harness import chromium, chromium_path, listening  # noqa: E402

_CLASSIC = "import spinlab as sl; sl.write_html(sl.classic('spin-mixing').run(), 'mixing.html')"


def run(*words: object, cwd: Path) -> str:
    return subprocess.run(
        list(map(str, words)), cwd=cwd, check=True, stdout=subprocess.PIPE, text=True
    ).stdout


def install_with_uv(environment: Path, *arguments: object, cwd: Path) -> None:
    """uv takes a fraction of pip's time over the dependencies, which pip then finds in place."""
    uv = Path(sys.executable).with_name("uv")
    run(uv, "pip", "install", "--quiet", "--python", environment, *arguments, cwd=cwd)


def check_contents(environment: Path) -> None:
    """Every file of the package is installed, such as the classics' set-ups and the styles."""
    (packages,) = environment.glob("lib/python*/site-packages")
    tracked = run("git", "ls-files", "spinlab", cwd=ROOT).splitlines()
    missing = [name for name in tracked if not (packages / name).is_file()]
    assert tracked and not missing, missing


def check_solve(spinlab: Path, folder: Path) -> None:
    words = ["solve", "--species", "Na23", "--magnetization", "0.5", "--json", "--force"]
    energy = json.loads(run(spinlab, *words, "--out", "state.nc", cwd=folder))["energy"]
    assert abs(energy - 15.311293) < 1e-6, energy


def check_pages_and_app(spinlab: Path, folder: Path) -> None:
    run(spinlab.with_name("python"), "-c", _CLASSIC, cwd=folder)
    run(spinlab, "paper", "--out", "paper", "--only", "figure-4", "--force", cwd=folder)
    with listening([str(spinlab), "serve", "--port", "{port}"], folder) as server:
        assert urllib.request.urlopen(server.url(route="")).url.endswith("/app")
        if chromium_path():
            with chromium() as browser:
                page = browser.new_page()
                page.goto(server.url("page=lessons&mode=instant"))
                page.get_by_text("Atoms in a lattice").wait_for(timeout=90_000)
                page.get_by_text("36.1461").wait_for()
                assert page.locator(".top").evaluate("(e) => getComputedStyle(e).display") == "flex"
        assert not server.complaints(), server.complaints()


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run(sys.executable, "-m", "build", "--wheel", "--outdir", folder, ROOT, cwd=folder)
        wheel, environment = next(folder.glob("*.whl")), folder / "env"
        venv.create(environment, with_pip=True)
        pins = ["--constraint", ROOT / "constraints.txt"]
        install_with_uv(environment, *pins, wheel, cwd=folder)
        install = [environment / "bin/pip", "install", "--quiet", "--no-compile", *pins]
        for source in (f"git+{ROOT.as_uri()}", wheel):
            run(*install, "--force-reinstall", "--no-deps", source, cwd=folder)
            check_contents(environment)
            check_solve(environment / "bin/spinlab", folder)
        run(environment / "bin/pip", "check", cwd=folder)
        # Both sources have given the same files, so the longer checks need only one of them.
        check_pages_and_app(environment / "bin/spinlab", folder)
    print("The wheel and the git URL install, solve and serve.")


if __name__ == "__main__":
    main()
