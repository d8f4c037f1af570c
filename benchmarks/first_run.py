"""The README's example with nothing compiled, over a later run."""

import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from benchmarks.harness import ROOT
from benchmarks.timing import Row, seconds

# A compiler left running in the background would disturb the next measurement.
_END_CHILDREN = """
import psutil
for child in psutil.Process().children(recursive=True):
    child.kill()
"""


def rows() -> Iterator[Row]:
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)
    assert example is not None
    command = [sys.executable, "-c", example[1] + _END_CHILDREN]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:

        def run(**environment: str) -> None:
            variables = os.environ | {"PYTHONPATH": str(ROOT)} | environment
            subprocess.run(command, cwd=folder, env=variables, capture_output=True, check=True)

        first = seconds(lambda: run(NUMBA_CACHE_DIR=folder))
        later = min(seconds(run) for _ in range(2))
    figure = f"{first / later:.2f} ({first:.1f} against {later:.1f} s)"
    yield "README's example with nothing compiled, over a later run", "≤ 2", figure
