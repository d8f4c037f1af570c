"""The cases of Bao and Lim, and the data of an exhibit, which is one of their figures or tables."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spinlab.core.grid import Field
from spinlab.core.result import Result
from spinlab.model.condensate import Condensate
from spinlab.solvers.driver import final_result

Case = dict[str, Any]  # the model's parameters, and in `lab` also the app's
_LATTICE_NOTE = " The lattice is a standing wave of light, which adds a row of wells to the trap."
ENERGIES_NOTE = (
    "Adding one atom with spin m costs the energy μ + mλ, and μ and λ are called chemical "
    "potentials. The unit is ħω, the gap between the energy levels of one atom in the trap."
)

# The cases carry the paper's rounded couplings, since its tables only come out with those. The
# paper gives no box or grid in 3D; ±8 with 96 intervals is good to 2e-6 in E.
_SHARED = {"atoms": 10_000, "magnetization": 0.5, "q": 0.0, "field": 0.0}
_SHARED_POTENTIAL = {"formula": None, "potential_file": None}
_CIGAR = {
    "dim": 1,
    "trap": (20, 400, 400),
    "lattice_period": 4,
    "half_width": 16,
    "intervals": 1024,
}
_CUBE = {"dim": 3, "trap": (200, 200, 200), "lattice_period": 2, "half_width": 8, "intervals": 96}


def _case(species: str, shape: dict[str, Any], depth: float, *couplings: float) -> dict[str, Any]:
    own = {"species": species, "lattice_depth": depth, "couplings": couplings}
    return _SHARED | _SHARED_POTENTIAL | shape | own


PAPER_CASES = {
    "Rb87 1D": _case("Rb87", _CIGAR, 0, 0.0885, -0.00041),
    "Na23 1D": _case("Na23", _CIGAR, 0, 0.0241, 0.00075),
    "Rb87 1D lattice": _case("Rb87", _CIGAR, 25, 0.0885, -0.00041),
    "Na23 1D lattice": _case("Na23", _CIGAR, 25, 0.0241, 0.00075),
    "Rb87 3D lattice": _case("Rb87", _CUBE, 100, 0.0880, -0.00041),
    "Na23 3D lattice": _case("Na23", _CUBE, 100, 0.0239, 0.00075),
}


@dataclass(frozen=True)
class PanelLine:
    """One line of a panel. `label` is a component's m, which fixes its colour, or any text."""

    label: int | str
    x: Field
    y: Field


@dataclass(frozen=True)
class Panel:
    """Curves, or one component's `image` over the axes (x, y). `lab` reproduces it in the app."""

    title: str
    x_label: str
    y_label: str
    lab: Case
    curves: list[PanelLine] = field(default_factory=list)
    image: tuple[int, Field, Field, Field] | None = None
    log_x: bool = False
    log_y: bool = False
    case_name: str = ""  # where that is not the title


@dataclass(frozen=True)
class Figure:
    """Panels under one caption, `across` to a row. A notebook shows it as plots."""

    caption: str
    panels: list[Panel]
    across: int = 2

    def _repr_mimebundle_(self, **options: Any) -> Any:
        from spinlab.plots.paper_exhibits import figure_view

        return figure_view(self)._repr_mimebundle_(**options)

    @property
    def labs(self) -> dict[str, Case]:
        """The distinct set-ups behind the panels, by title."""
        labs: dict[str, Case] = {}
        for panel in self.panels:
            if panel.lab not in labs.values():
                labs[panel.case_name or panel.title] = panel.lab
        return labs if len(labs) > 1 else {"this case": self.panels[0].lab}

    @property
    def columns(self) -> dict[str, Any]:
        """Every plotted point, one to a row."""
        rows: list[tuple[Any, ...]] = []
        for panel in self.panels:
            for curve in panel.curves:
                name = curve.label if isinstance(curve.label, str) else f"m = {curve.label}"
                rows += [
                    (panel.title, name, *point) for point in zip(curve.x, curve.y, strict=True)
                ]
            if panel.image:
                m, x, y, values = panel.image
                rows += [
                    (panel.title, f"m = {m}", x[i], y[j], v) for (i, j), v in np.ndenumerate(values)
                ]
        names = ["panel", "curve", "x", *(["y"] if self.panels[0].image else []), "value"]
        return dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))


@dataclass(frozen=True)
class Table:
    """Columns of numbers by name, in which NaN marks a value that is still being computed."""

    caption: str
    columns: dict[str, list[float]]
    marked: set[tuple[int, str]]  # the row and column of each misprint
    notes: list[str]
    lab: Case

    @property
    def labs(self) -> dict[str, Case]:
        return {"this case": self.lab}

    def _repr_html_(self) -> str:
        from spinlab.plots.paper_exhibits import table_html

        return table_html(self)


@dataclass(frozen=True)
class Exhibit:
    """How to compute one figure or table.

    The jobs are independent, and may run in other processes; `assemble` takes their values.
    A table's `assemble` also takes None for a job that is not done.
    """

    title: str
    jobs: list[Callable[[], Any]]
    assemble: Callable[[list[Any]], Figure | Table]
    is_table: bool = False

    def jobs_done(self, values: Mapping[Any, Any]) -> int:
        return sum(job in values for job in self.jobs)

    def is_complete(self, values: Mapping[Any, Any]) -> bool:
        return self.jobs_done(values) == len(self.jobs)


def case(name: str, **changes: Any) -> Case:
    """The parameters of one of the paper's cases, such as "Rb87 1D", with these changes."""
    return PAPER_CASES[name] | changes


def case_in_words(name: str) -> str:
    """A case such as "Rb87 1D lattice" in everyday words: "rubidium in a lattice"."""
    atom = {"Rb87": "rubidium", "Na23": "sodium"}[PAPER_CASES[name]["species"]]
    return f"{atom} in a lattice" if PAPER_CASES[name]["lattice_depth"] else atom


def lattice_note(name: str) -> str:
    return _LATTICE_NOTE if PAPER_CASES[name]["lattice_depth"] else ""


def solve_case(setup: Case, method: str = "auto", **options: Any) -> Result:
    """Solve for the ground state, and raise a RuntimeError if the result has any warning."""
    result = final_result(Condensate(**setup).iterate(method, **options))
    if result.warnings:
        raise RuntimeError(f"A case of the paper did not come out: {result.warnings[0]}")
    return result
