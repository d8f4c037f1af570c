"""The phase diagram, the whole paper and the command line's start, by the clock."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial

import numpy as np

import spinlab as sl
from benchmarks.timing import Row, seconds, side_by_side


def rows() -> Iterator[Row]:
    axes = {"magnetization": np.linspace(0, 1, 21), "q": np.linspace(-0.5, 0.5, 21)}
    for species in ("Rb87", "Na23"):
        took = seconds(partial(sl.sweep, sl.Condensate(species=species), progress=False, **axes))  # type: ignore[arg-type]
        yield f"21 × 21 phase diagram in 1D, {species}", "≤ 20 s", f"{took:.1f} s"

    def command(*words: str) -> None:
        subprocess.run([sys.executable, "-m", "spinlab", *words], check=True, capture_output=True)

    with tempfile.TemporaryDirectory() as folder:
        yield (
            "`spinlab paper`",
            "≤ 120 s",
            f"{seconds(partial(command, 'paper', '--out', folder)):.0f} s",
        )
    yield (
        "`spinlab --help`",
        "≤ 0.5 s",
        f"{side_by_side(partial(command, '--help'), rounds=3)[0]:.2f} s",
    )
