"""Figures 1 to 12 of Bao and Lim, and a comparison of the methods."""

import time
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from spinlab.core.initial_guess import EqualStart, GaussianStart
from spinlab.core.problem import Problem
from spinlab.core.readouts.summary import component_name
from spinlab.core.result import History, thin_history
from spinlab.model.condensate import Condensate
from spinlab.model.setup import Setup
from spinlab.solvers.methods import METHODS
from spinlab.studies import paper_exhibits as cases
from spinlab.studies.paper_exhibits import Case, Exhibit, Figure, Panel, PanelLine, case, solve_case

_SPECIES = {"Rb87": "⁸⁷Rb", "Na23": "²³Na"}
_STARTS = {"equal": EqualStart()} | {f"κ = {k}": GaussianStart(k) for k in (0.1, 0.2, 0.4)}
_ATOMS = {"10²": 100, "10³": 1000, "10⁴": 10_000, "10⁵": 100_000}
_AUTOMATIC_GRID = {"half_width": None, "intervals": None}
_FLOW = {"mode": "watch", "method": "bfsp", "dt": 0.005, "start": "gaussian", "kappa": 0.2}
_INSTANT = {"mode": "instant", "show": "amplitude"}
_FROM_STARTS = (
    "while the paper's method goes downhill in energy, from four first guesses. Each guess is "
    "made of bell curves, either three equal ones or with the share κ in m = 0. “Imaginary time” "
    "counts the progress of the method, in steps of 0.005, and is not real time. There are 10,000 "
    "atoms, with M = 0.5."
)
_AMPLITUDES = (
    "Each curve is the height φ of the wave for one value of m, along the length x of the cloud. "
    "Its square is the density of those atoms."
)


def _history(species: str, start: str) -> History:
    """The energy and populations along one run of the paper's scheme, at up to 400 steps."""
    return thin_history(
        solve_case(case(f"{species} 1D"), "bfsp", initial=_STARTS[start]).history, 400
    )


# One object for each run, so that the figures that share a run compute it once.
_FLOWS = {name: [partial(_history, name, start) for start in _STARTS] for name in _SPECIES}


def _history_panel(
    title: str, label: str, species: str, runs: list[History], column: int | None
) -> Panel:
    """One population, by its column, or else the energy. A log axis cannot show t = 0."""
    heights = [run.energy if column is None else run.populations[:, column] for run in runs]
    curves = [
        PanelLine(s, run.time[1:], y[1:]) for s, run, y in zip(_STARTS, runs, heights, strict=True)
    ]
    lab = case(f"{species} 1D", **_FLOW)
    return Panel(title, "imaginary time t", label, lab, curves, log_x=True)


def _populations_in_time(species: str) -> Exhibit:
    atoms = cases.case_in_words(f"{species} 1D")

    def figure(runs: list[History]) -> Figure:
        panels = [
            _history_panel(f"m = {component_name(m)}", "population", species, runs, column)
            for column, m in enumerate(Problem.components)
        ]
        return Figure(f"The curves follow the populations of {atoms} {_FROM_STARTS}", panels, 3)

    return Exhibit(f"How {atoms}'s populations settle", [*_FLOWS[species]], figure)


def _by_species(values: list[Any]) -> list[tuple[str, str, list[Any]]]:
    """Each species with its label and its half of the values."""
    half = len(values) // 2
    return list(zip(_SPECIES, _SPECIES.values(), (values[:half], values[half:]), strict=True))


def _component_lines(x: Any, rows: Any) -> list[PanelLine]:
    return [PanelLine(m, x, y) for m, y in zip(Problem.components, rows, strict=True)]


def _energy_in_time(runs: list[History]) -> Figure:
    panels = [
        _history_panel(label, "energy E", s, own, None) for s, label, own in _by_species(runs)
    ]
    caption = f"The curves follow the energy per atom of rubidium and of sodium {_FROM_STARTS}"
    return Figure(caption, panels)


def _profile(title: str, setup: Case) -> Panel:
    result = solve_case(setup)
    curves = _component_lines(result.problem.grid.axes[0], result.psi)
    return Panel(title, "x", "amplitude φ", setup | _INSTANT, curves)


def _profiles_against_m(name: str) -> Exhibit:
    jobs = [partial(_profile, f"M = {m}", case(name, magnetization=m)) for m in (0, 0.2, 0.5, 0.9)]
    atoms, lattice = cases.case_in_words(name), cases.lattice_note(name)
    caption = (
        f"These are ground states of 10,000 atoms of {atoms}.{lattice} "
        f"{_AMPLITUDES} As in the paper, x runs from −16 to 16 in 1024 steps."
    )
    title = atoms.capitalize() if lattice else f"{atoms.capitalize()} at four magnetizations"
    return Exhibit(title, [*jobs], partial(Figure, caption))


def _profiles_against_n(name: str) -> Exhibit:
    jobs = [
        partial(_profile, f"N = {k}", case(name, atoms=n, **_AUTOMATIC_GRID))
        for k, n in _ATOMS.items()
    ]
    atoms = cases.case_in_words(name)
    caption = (
        f"These are ground states of N atoms of {atoms}, with M = 0.5. {_AMPLITUDES} The paper's "
        "text gives no values of N, so we chose them. The largest cloud does not fit the paper's "
        "range of x, so each cloud gets a range of its own."
    )
    title = f"{atoms.capitalize()} with more and more atoms"
    return Exhibit(title, [*jobs], partial(Figure, caption))


def _populations_against_m(species: str) -> Panel:
    name, values = f"{species} 1D", np.linspace(0, 1, 21)
    shares = np.array([solve_case(case(name, magnetization=m)).populations for m in values])
    curves = _component_lines(values, shares.T)
    return Panel(_SPECIES[species], "magnetization M", "population", case(name, **_INSTANT), curves)


def _energies_against_n(species: str) -> Panel:
    atoms = np.geomspace(10, 1e5, 25).round()
    results = [solve_case(case(f"{species} 1D", atoms=n, **_AUTOMATIC_GRID)) for n in atoms]
    curves = [
        PanelLine(label, atoms, np.array([getattr(result, name) for result in results]))
        for label, name in (("E", "energy"), ("μ", "mu"), ("λ", "lam"))
    ]
    lab = case(f"{species} 1D", **_AUTOMATIC_GRID, **_INSTANT)
    return Panel(_SPECIES[species], "atoms N", "energy (ħω)", lab, curves, log_x=True)


def _central_slices(species: str) -> list[Panel]:
    """Each component of the 3D ground state in the plane z = 0."""
    setup = case(f"{species} 3D lattice")
    result = solve_case(setup)
    x, y, z = result.problem.grid.axes
    blank = Panel("", "x", "y", setup | _INSTANT | {"contours": True}, case_name=_SPECIES[species])
    planes = zip(Problem.components, result.psi[..., len(z) // 2].copy(), strict=True)
    return [
        replace(blank, title=f"{blank.case_name}, m = {component_name(m)}", image=(m, x, y, phi))
        for m, phi in planes
    ]


def _slices_figure(rows: list[list[Panel]]) -> Figure:
    lattice = cases.lattice_note("Rb87 3D lattice")
    caption = (
        "These are slices through the middle of three-dimensional ground states in a lattice, with "
        f"10,000 atoms and M = 0.5.{lattice} The colour is the height φ of the wave, for "
        "rubidium above and sodium below. The paper does not state its grid of points. Ours runs "
        "from −8 to 8 in 96 steps along each axis."
    )
    return Figure(caption, [panel for row in rows for panel in row], across=3)


def _error_against_time(species: str, method: str) -> PanelLine:
    """One method's error in E against wall time. Below 1e-13 the error is only rounding."""
    model = Condensate(**case(f"{species} 1D", intervals=256))
    exact = solve_case(Setup.of(model).values).energy
    began = time.perf_counter()
    rows = np.array([(time.perf_counter() - began, step.energy) for step in model.iterate(method)])
    kept = np.unique(np.geomspace(1, len(rows), 200).astype(int)) - 1
    return PanelLine(method, rows[kept, 0], np.maximum(np.abs(rows[kept, 1] - exact), 1e-13))


def _comparison(curves: list[Any]) -> Figure:
    view = {
        "intervals": 256,
        "mode": "watch",
        "method": "cngf",
        "start": "recommended",
        "energy": "error",
    }
    axes = ("computing time (s)", "error in E")
    panels = [
        Panel(label, *axes, case(f"{species} 1D", **view), own, log_x=True, log_y=True)
        for species, label, own in _by_species(curves)
    ]
    caption = (
        "This figure is not in the paper. It shows how the error in the energy per atom E falls "
        "while each of our methods works, for rubidium and for sodium with M = 0.5. The paper's "
        "method is “bfsp”, and the lab's “Instant” uses “auto”. A curve that levels off early "
        "belongs to a method with a built-in error, from its time step or, for “befd”, from the "
        "spacing of its grid. Each method has its default settings, and x runs from −16 to 16 in "
        "256 steps."
    )
    return Figure(caption, panels)


def _for_each_species(title: str, job: Any, assemble: Any) -> Exhibit:
    return Exhibit(title, [partial(job, species) for species in _SPECIES], assemble)


_AGAINST_M = (
    "The curves show how the ground state shares 10,000 atoms among the three values of m, for "
    "rubidium and for sodium, at 21 values of the magnetization."
)
_AGAINST_N = (
    "E is the ground state's energy per atom, for rubidium and for sodium with M = 0.5. "
    f"{cases.ENERGIES_NOTE} We chose the range of N, from 10 to 100,000 atoms."
)
FIGURES = {
    1: _populations_in_time("Rb87"),
    2: _populations_in_time("Na23"),
    3: Exhibit("How the energy settles", [*_FLOWS["Rb87"], *_FLOWS["Na23"]], _energy_in_time),
    4: _profiles_against_m("Rb87 1D"),
    5: _profiles_against_n("Rb87 1D"),
    6: _profiles_against_m("Na23 1D"),
    7: _profiles_against_n("Na23 1D"),
    8: _for_each_species(
        "Populations against magnetization", _populations_against_m, partial(Figure, _AGAINST_M)
    ),
    9: _for_each_species(
        "Energies against number of atoms", _energies_against_n, partial(Figure, _AGAINST_N)
    ),
    10: _profiles_against_m("Rb87 1D lattice"),
    11: _profiles_against_m("Na23 1D lattice"),
    12: _for_each_species("Both atoms in a 3D lattice", _central_slices, _slices_figure),
}
COMPARISON = Exhibit(
    "Speed and accuracy compared",
    [partial(_error_against_time, species, method) for species in _SPECIES for method in METHODS],
    _comparison,
)
