"""Build the site in build/site, on every core: `make site`.

Name parts to renew only those, as in `make site OPTIONS="text gallery/polar classics/ramsey"`.
"""

import shutil
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

from spinlab.core.messages import SpinlabWarning
from spinlab.experiments.classics import CLASSICS
from spinlab.studies.parallel import run_jobs
from spinlab.ui.pages.gallery import all_entries
from website import classic_pages, front_page, gallery_pages, saved_page, text_pages

SITE = text_pages.ROOT / "build" / "site"

Part = Callable[[Path], None]  # writes its files into the site's folder


def _parts() -> dict[str, Part]:
    """By name. The long ones come first, so that the cores finish together."""
    cards = sorted(all_entries().values(), key=lambda entry: -entry.settings.get("dim", 1))
    return {
        **{f"classics/{name}": partial(classic_pages.write, one) for name, one in CLASSICS.items()},
        "text": text_pages.write,
        "cloud": front_page.write_moving_cloud,
        **{f"gallery/{entry.key}": partial(gallery_pages.write, entry) for entry in cards},
        "player": saved_page.write_shared_files,
    }


def _build(name: str, part: Part) -> float:
    """Build one part, and return its seconds. A solver's warning stops the build."""
    began = time.monotonic()
    with warnings.catch_warnings():
        warnings.simplefilter("error", SpinlabWarning)
        try:
            part(SITE)
        except Exception as error:
            error.add_note(f"This happened in the site's part {name}.")
            raise
    return time.monotonic() - began


def main(names: list[str]) -> None:
    parts, began = _parts(), time.monotonic()
    if unknown := [name for name in names if name not in parts]:
        sys.exit(f"The site has no part {unknown[0]}. Its parts are {', '.join(parts)}.")
    if not names:
        shutil.rmtree(SITE, ignore_errors=True)
    for folder in ("classics", "gallery", "common"):
        (SITE / folder).mkdir(parents=True, exist_ok=True)
    jobs = {name: partial(_build, name, parts[name]) for name in names or parts}
    for name, seconds in run_jobs(jobs, patience=0):
        print(f"{seconds:5.1f} s  {name}", flush=True)
    size = sum(file.stat().st_size for file in SITE.rglob("*") if file.is_file())
    print(f"{size / 1e6:.0f} MB in {time.monotonic() - began:.0f} s. Open {SITE / 'index.html'}")


if __name__ == "__main__":
    main(sys.argv[1:])
