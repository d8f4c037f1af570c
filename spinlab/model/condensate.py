"""The param model: a condensate described in laboratory terms."""

import os
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import param

from spinlab.core.formula import Formula
from spinlab.core.grid import AXIS_NAMES
from spinlab.core.potentials import Harmonic, Lattice, Potential, Tabulated
from spinlab.core.problem import Problem
from spinlab.core.result import Result
from spinlab.core.units import Units
from spinlab.model.couplings import couplings_per_atom
from spinlab.model.gridding import choose_grid
from spinlab.model.parameters import PARAMETERS, checked
from spinlab.model.potential_file import read_potential
from spinlab.model.species import SPECIES, Species
from spinlab.solvers.driver import finish, issue, steps_of
from spinlab.solvers.interface import Settings
from spinlab.solvers.methods import settings_for
from spinlab.solvers.step import Run, Step


class Condensate(param.Parameterized):
    """A trapped spin-1 condensate. The trap is in Hz, the field in gauss, the rest in trap units.

    A bad value is refused when it is set, and the old one stays. While a solve runs, each step is
    published as `step`, and the outcome as `result`: watch them with `bec.param.watch`.
    """

    species = param.Parameter("Rb87", doc="Rb87, Na23, Li7, or a Species of your own.")
    atoms = param.Number(10_000, bounds=(1, None), softbounds=(1, 1e7), doc="Number of atoms, N.")
    magnetization = param.Number(0.0, bounds=(-1, 1), step=0.01, doc="M = N₊ − N₋, per atom.")
    dim = param.Integer(1, bounds=(1, 3), doc="How many of the trap's axes are kept.")
    trap = param.NumericTuple((20.0, 400.0, 400.0), doc="Trap frequencies along x, y, z, in Hz.")
    lattice_depth = param.Number(
        0.0, bounds=(0, None), softbounds=(0, 200), doc="Depth of the optical lattice, in ħω."
    )
    lattice_period = param.Number(
        4.0, softbounds=(0.5, 10), doc="Period of the lattice, in oscillator lengths."
    )
    q = param.Number(0.0, softbounds=(-2, 2), doc="Quadratic Zeeman shift, in ħω.")
    field = param.Number(
        0.0, softbounds=(0, 1), doc="Magnetic field in gauss; its shift adds to q."
    )
    couplings = param.Parameter(None, doc="(β_n/N, β_s/N) in place of the species' own.")
    formula = param.String(None, allow_None=True, doc="Your own V, in place of the harmonic trap.")
    potential_file = param.Parameter(
        None, doc="A table of x and V (1D) or an .npy array, in place of the harmonic trap."
    )
    half_width = param.Parameter(None, doc="Half the box, for all axes or each; None to choose.")
    intervals = param.Parameter(None, doc="Grid intervals, for all axes or each; None to choose.")

    step = param.Parameter(None, precedence=-1, doc="The latest step of the running solve.")
    result = param.Parameter(None, precedence=-1, doc="The Result of the latest solve.")

    def __init__(self, **parameters: Any) -> None:
        named = {"name": parameters.pop("name")} if "name" in parameters else {}
        super().__init__(**named, **{k: checked(k, v) for k, v in parameters.items()})

    def __setattr__(self, name: str, value: Any) -> None:
        # A misspelt parameter would otherwise become a new attribute, and be silently ignored.
        if name in PARAMETERS or not (name.startswith("_") or hasattr(type(self), name)):
            value = checked(name, value)
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        changed = (
            f"{name}={value!r}"
            for name, value in self._values().items()
            if name in ("species", "atoms", "magnetization") or value != self.param[name].default
        )
        return f"Condensate({', '.join(changed)})"

    __str__ = __repr__

    def _values(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in PARAMETERS}

    def copy(self, **changes: Any) -> "Condensate":
        """An independent model with the same parameters, but for the changes."""
        return Condensate(**(self._values() | changes))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the set-up as a TOML file, which `spinlab.load` reads."""
        from spinlab.files.setups import save_setup

        save_setup(self, path)

    @property
    def _atom(self) -> Species:
        return self.species if isinstance(self.species, Species) else SPECIES[self.species]

    @property
    def units(self) -> Units:
        return Units(self._atom.mass, min(self.trap), self.atoms)

    @property
    def _per_atom(self) -> tuple[float, float]:
        return self.couplings or couplings_per_atom(self._atom, self.trap, self.dim)

    @property
    def beta_n(self) -> float:
        return self.atoms * self._per_atom[0]

    @property
    def beta_s(self) -> float:
        return self.atoms * self._per_atom[1]

    @property
    def total_q(self) -> float:
        """`q` plus the field's shift, in trap units."""
        return self.q + self._atom.zeeman * self.field**2 / min(self.trap)

    def problem(self) -> Problem:
        """The dimensionless Problem, on a box and grid that are chosen unless given."""
        return self._problem(None)

    def _run(self, settings: Settings, most_points: int | None = None) -> Run:
        return Run(
            self._problem(most_points), settings, self.units, self._setup(), self._cautions()
        )

    def _problem(self, most_points: int | None) -> Problem:
        if self.field and not self._atom.zeeman:
            raise ValueError(
                f"field={self.field:g} has no effect, since the species {self._atom.name!r} has "
                "no zeeman coefficient. Give it one in Hz/G², or set q."
            )
        potential = self._potential()
        physics = (self.beta_n, self.beta_s, self.magnetization, self.total_q)
        grid = choose_grid(
            potential, self.dim, *physics, self.half_width, self.intervals, most_points
        )
        return Problem(grid, potential, *physics)

    def _potential(self) -> Potential:
        trap: Potential
        if self.formula and self.potential_file:
            raise ValueError(
                "formula and potential_file are both set, and each replaces the harmonic trap. "
                "Keep only one of them."
            )
        if self.formula:
            trap = Formula(self.formula)
        elif isinstance(self.potential_file, Tabulated):
            trap = self.potential_file
        elif self.potential_file:
            trap = read_potential(self.potential_file)
        else:
            trap = Harmonic([f / min(self.trap) for f in self.trap[: self.dim]])
        return (
            trap + Lattice(self.lattice_depth, self.lattice_period) if self.lattice_depth else trap
        )

    def iterate(
        self,
        method: str = "auto",
        *,
        tol: float | None = None,
        max_steps: int | None = None,
        dt: float | None = None,
        initial: Any = None,
    ) -> Iterator[Step]:
        """Every step of a solve, lazily; see `spinlab.iterate`. Each is published as `step`."""
        run = self._run(settings_for(method, tol, max_steps, dt))
        return self._published(steps_of(run, initial))

    def solve(
        self,
        method: str = "auto",
        *,
        tol: float | None = None,
        max_steps: int | None = None,
        dt: float | None = None,
        initial: Any = None,
        progress: bool | None = None,
    ) -> Result:
        """Find the ground state; see `spinlab.solve`."""
        steps = self.iterate(method, tol=tol, max_steps=max_steps, dt=dt, initial=initial)
        result = self.result = finish(steps, progress)
        issue(result.warnings)
        return result

    def _published(self, steps: Iterator[Step]) -> Iterator[Step]:
        for step in steps:
            self.step = step
            yield step

    def _setup(self) -> dict[str, Any]:
        """The parameters as plain values: numbers, text, tuples, None, and a dict for a Species."""
        setup = self._values()
        if isinstance(self.species, Species):
            setup["species"] = asdict(self.species)
        if isinstance(self.potential_file, Tabulated):
            setup["potential_file"] = self.potential_file.name
        return setup

    def _cautions(self) -> tuple[str, ...]:
        kept, dropped = self.trap[: self.dim], self.trap[self.dim :]
        if not dropped or min(dropped) >= max(kept):
            return ()
        axis = AXIS_NAMES[self.dim + dropped.index(min(dropped))]
        return (
            f"The {self.dim}D model freezes the {axis} axis, but its trap ({min(dropped):g} Hz) is "
            f"softer than a kept one ({max(kept):g} Hz). Put the softest frequencies first in "
            "trap, or raise dim.",
        )
