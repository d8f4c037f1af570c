"""The manual's recipe for a new term, carried out on a copy of the package."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.cases import ROOT
from tests.test_docs import blocks

USES = """
import numpy as np
import pytest
import spinlab as sl
from spinlab.cli import main
from spinlab.ui.shell.model_changes import read_settings

bec = sl.Condensate(species="Na23", atoms=1000, magnetization=0.5, three_body=40, intervals=96)
state = bec.solve()
n = (abs(state.psi) ** 2).sum(axis=0)
part = 40 / 3 * (n**3).sum() * state.problem.grid.cell_volume
assert state.converged and state.energy_parts["three_body"] == pytest.approx(part)
assert "three_body" not in sl.Condensate().solve().energy_parts

table = sl.sweep(bec, three_body=[39.9, 40.1])
assert float(table["energy"].diff("three_body")[0]) / 0.2 == pytest.approx(part / 40, rel=1e-5)
assert bec.solve("flow").energy == pytest.approx(state.energy, abs=1e-9)

bec.save("setup.toml")
assert sl.load("setup.toml").three_body == 40
assert main(["solve", "setup.toml", "--three-body", "41", "--out", "state.nc"]) == 0
assert sl.load("state.nc").problem.three_body == 41
assert read_settings({"three_body": "4e1"}).model == {"three_body": 40}

assert np.abs(abs(sl.evolve(state, 0.5, samples=2).psi) - abs(state.psi)).max() < 1e-5
assert np.abs(sl.excitations(state, 12).frequencies - 1).min() < 1e-5  # Kohn's mode
"""


@pytest.mark.slow
def test_a_term_in_one_file_and_a_parameter_in_one_place(tmp_path):
    package = shutil.copytree(ROOT / "spinlab", tmp_path / "spinlab")
    (term,), (row, _diagram) = (
        blocks(ROOT / "docs/architecture.md", kind) for kind in ("py", "text")
    )
    (package / "core/terms/three_body.py").write_text(term, encoding="utf-8")
    table = package / "model/parameters.py"
    text = table.read_text(encoding="utf-8").replace("\n)\n# fmt: on", f"\n{row})\n# fmt: on")
    table.write_text(text, encoding="utf-8")
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    subprocess.run([sys.executable, "-c", USES], cwd=tmp_path, env=environment, check=True)
