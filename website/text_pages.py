"""The pages that Sphinx builds: the front page, the manual and the reference.

Their sources are gathered in a temporary folder that is laid out like the repository, so that the
manual's links hold both here and on GitHub.
"""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from website import front_page, reference

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent
# What the manual may link to.
_LINKED = ("assets", "docs", "notebooks", "CHANGELOG.md", "CITATION.cff", "LICENSE")


def _gather(source: Path) -> None:
    for name in _LINKED:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, source / name)
    fields, template = front_page.fields(), (HERE / "index.md").read_text(encoding="utf-8")
    index = re.sub(r"\{\{(\w+)\}\}", lambda found: fields[found[1]], template)
    (source / "reference").mkdir()
    for name, text in ({"index.md": index} | reference.pages()).items():
        (source / name).write_text(text, encoding="utf-8")


def write(site: Path) -> None:
    """Run Sphinx, with warnings as errors."""
    with tempfile.TemporaryDirectory() as folder:
        (source := Path(folder) / "source").mkdir()
        _gather(source)
        options = ["--quiet", "--fail-on-warning", "--conf-dir", HERE, "--doctree-dir", folder]
        command = [sys.executable, "-m", "sphinx", *options, source, site]
        subprocess.run(list(map(str, command)), cwd=ROOT, check=True)
    (site / ".nojekyll").touch()  # or GitHub Pages would drop the folders that begin with _
