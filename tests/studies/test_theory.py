"""The single-mode theory, the symmetries that hold a flow, and the check in 3D."""

import re

import numpy as np
import pytest

import spinlab as sl
from spinlab.core.readouts.summary import frozen_note
from spinlab.model.setup import Setup
from spinlab.solvers.flow_starts import unbroken_symmetry
from spinlab.studies.convergence import full_3d_problem, line_densities
from spinlab.studies.single_mode_theory import SingleMode, single_mode_ground_state
from tests.cases import ROOT


@pytest.mark.parametrize(
    ("model", "shares"),
    [
        (SingleMode(1, -1, magnetization=0.5), (0.5625, 0.375, 0.0625)),
        (SingleMode(1, -1, q=1), (0.125, 0.75, 0.125)),
        (SingleMode(1, 1, magnetization=0.6, q=0.19), (0.8, 0, 0.2)),
        (SingleMode(1, 1, magnetization=None, p=0.5), (0.75, 0, 0.25)),
        (SingleMode(1, 1, magnetization=-1), (0, 0, 1)),
        (SingleMode(2, -1, 1), np.array([1, 4, 6, 4, 1]) / 16),
        (SingleMode(2, 1, -1, magnetization=1), (0.75, 0, 0, 0, 0.25)),
        (SingleMode(2, 1, 1, magnetization=0.5, q=-0.01), (0.5, 0, 0, 0.5, 0)),
    ],
)
def test_the_textbook_populations(model, shares):
    assert model.populations == pytest.approx(shares, abs=1e-6)


@pytest.mark.parametrize(
    "physics",
    [
        {"beta_s": -0.1, "magnetization": 0.3, "q": 0.03},
        {"beta_s": 0.1, "magnetization": 0.5, "q": 0.012},
        {"beta_s": -0.1, "magnetization": None, "q": 0.03, "p": 0.01},
        {"beta_s": -0.1, "magnetization": 0.5, "q": 0.05, "spin": 2, "beta_a": 0.1},
    ],
)
def test_the_error_falls_as_the_spin_healing_length_grows(physics):
    errors = []
    for size in (1, 0.1):
        weak = {k: v if k in ("magnetization", "spin") else v * size for k, v in physics.items()}
        result = sl.solve(sl.Problem(sl.Grid(8, 64), beta_n=20, **weak))
        errors.append(
            np.abs(
                np.subtract(single_mode_ground_state(result).populations, result.populations)
            ).max()
        )
    assert errors[1] < min(errors[0] / 5, 1e-4)


@pytest.mark.parametrize(
    ("beta_s", "m", "p", "phases"),
    [
        (-0.1, 0, 0, ["broken-axisymmetry", "polar"]),
        (0.1, 0.6, 0, ["antiferromagnetic", "mixed"]),
        (0.1, None, 0.01, ["antiferromagnetic", "polar"]),
        (0.1, None, 0.05, ["ferromagnetic", "polar"]),
        (-0.1, None, 0.02, ["broken-axisymmetry", "polar"]),
    ],
)
def test_the_phase_changes_at_the_critical_q(beta_s, m, p, phases):
    def solved(q):
        return sl.solve(sl.Problem(sl.Grid(8, 64), sl.Harmonic(), 20, beta_s, m, q, p=p))

    model = single_mode_ground_state(solved(0))
    critical = model.border_q(p) if m is None else model.critical_q
    assert [solved(critical * factor).phase for factor in (0.97, 1.03)] == phases


def test_a_gradient_has_no_single_mode():
    assert single_mode_ground_state(sl.Condensate(gradient=0.1).solve()) is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("values", "start", "words"),
    [
        ({"q": -0.5}, sl.GaussianStart(), "mirror symmetry x"),
        (
            {"species": "Na23", "magnetization": 0.3, "q": 0.5},
            sl.RecommendedStart(),
            "m = 0 starts",
        ),
    ],
)
def test_a_nudge_breaks_the_symmetry_that_is_named(values, start, words):
    bec = sl.Condensate(**values)
    ground, stalled = bec.solve(), bec.solve("flow", initial=start)
    assert stalled.energy > ground.energy + 0.02 and words in unbroken_symmetry(stalled, ground)
    nudged = bec.solve("flow", initial=sl.NudgedStart(start))
    assert nudged.energy == pytest.approx(ground.energy, abs=1e-8)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({}, "y and z axes are not frozen.*swell"),
        ({"atoms": 1e5, "dim": 2, "trap": (50, 50, 1000)}, "z axis is not frozen"),
        ({"atoms": 1000, "couplings": (-0.01, 0)}, "attraction.*collapse"),
        ({"atoms": 100}, "^$"),
        ({"atoms": 100, "q": 500, "magnetization": 1, "formula": "x^2/2 + 900"}, "^$"),
        ({"dim": 3, "trap": (200, 200, 200)}, "^$"),
    ],
)
def test_the_summary_says_when_the_dropped_axes_are_not_frozen(values, words):
    result = sl.Condensate(**values).solve()
    note = frozen_note(result)
    assert re.search(words, note) and note in repr(result) and result.warnings == ()
    assert ("#e69f00" in result._repr_html_()) == bool(note)


@pytest.mark.slow
@pytest.mark.parametrize(
    "values",
    [
        {"lattice_depth": 3, "lattice_period": 2, "couplings": (0.1, 0.02)},
        {"formula": "r^2/2 + 2*exp(-r^2)"},
        {"potential_file": str(ROOT / "assets/double-well.csv")},
        {"dim": 2, "trap": (50, 60, 2000), "species": "Na23 F=2"},
    ],
)
def test_a_frozen_cloud_is_the_same_in_3d(values):
    bec = sl.Condensate(atoms=10, magnetization=0.4, **values)
    setup, reduced = Setup.of(bec), bec.solve()
    full = sl.solve(full_3d_problem(setup, reduced), tol=1e-6)
    assert full.energy - sum(setup.dropped_gammas) / 2 == pytest.approx(reduced.energy, abs=3e-3)
    shares = line_densities(full).sum(axis=1) * full.problem.grid.spacing[0]
    assert shares == pytest.approx(reduced.populations, abs=3e-3)
