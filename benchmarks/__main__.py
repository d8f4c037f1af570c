"""python -m benchmarks [PART ...], with any of PARTS."""

import sys
from importlib import import_module

from spinlab.dynamics.compiled.loader import wait_for_compiler

PARTS = (
    "solver",
    "spinors",
    "searches",
    "dynamics",
    "experiments",
    "classics",
    "spectra",
    "studies",
    "browser",
    "first_screen",
    "classroom",
    "capacity",
    "first_run",
    "by_hand",
)

if __name__ == "__main__":
    wait_for_compiler()
    print("| measure | target | measured |\n|---|---|---|")
    for part in sys.argv[1:] or PARTS:
        if part not in PARTS:
            sys.exit(f"Unknown benchmark {part!r}. Choose from: {', '.join(PARTS)}.")
        for row in import_module(f"benchmarks.{part}").rows():
            print("| " + " | ".join(row) + " |", flush=True)
