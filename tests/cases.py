"""Problems and expected values that several test files share."""

import csv
from pathlib import Path

import numpy as np

import spinlab as sl

DATA = Path(__file__).parent / "data"
ROOT = Path(__file__).parents[1]
RB, NA = (885, -4.1), (241, 7.5)
METHODS = ["auto", "flow", "bfsp", "besp", "befd", "cngf"]


def reference(name):
    with (DATA / f"{name}.csv").open() as file:
        return [
            {k: v if v.isalpha() else float(v) for k, v in row.items()}
            for row in csv.DictReader(file)
        ]


def problem_of(row):
    grid = sl.Grid(
        (row.get("half_width", 16),) * int(row.get("dim", 1)), row.get("intervals", 1024)
    )
    potential = sl.Harmonic() + sl.Lattice(row["lattice_depth"], row.get("lattice_period", 4))
    return sl.Problem(
        grid, potential, row["beta_n"], row["beta_s"], row["magnetization"], row.get("q", 0)
    )


def trapped(betas=NA, m=0.5, q=0, width=16, intervals=256, depth=0):
    return sl.Problem(sl.Grid(width, intervals), sl.Harmonic() + sl.Lattice(depth, 4), *betas, m, q)


def masses(psi, grid):
    return (np.abs(psi) ** 2).reshape(3, -1).sum(axis=1) * grid.cell_volume
