"""`Setup`: a Condensate's values at one moment, converted to trap units and posed as a Problem.

Unlike the Condensate, it never changes.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from spinlab.core import checks
from spinlab.core.grid import AXIS_NAMES
from spinlab.core.messages import InputError, Message, Name, PerInterface, Setting, message_of
from spinlab.core.potentials import Harmonic, Lattice, Potential, Tabulated
from spinlab.core.problem import PHYSICS, Problem
from spinlab.core.units import Units
from spinlab.model.description import Description
from spinlab.model.grid_choice.choose_grid import choose_grid
from spinlab.model.matched_reduction import MatchedTrap
from spinlab.model.parameter_checks import NONE, as_typed, each_value, has_units, rabi_in_trap_units
from spinlab.model.parameters import PARAMETERS, TABLE, error_about
from spinlab.model.species import Species, atom_of, couplings_per_atom, frozen_factor
from spinlab.parsing.formula import Formula
from spinlab.parsing.potential_file import table_for
from spinlab.parsing.text_files import builtin_str
from spinlab.parsing.units import FIXED_UNITS, Scales, to_bare
from spinlab.solvers.interface import SolverSettings
from spinlab.solvers.step import SolveRecord


@dataclass(frozen=True)
class Setup:
    """`values` has every parameter, checked, and with its unit if it was given one.

    Each is also an attribute, which is bare, that is without a unit: "-20 Hz" in a trap of 20 Hz is
    -1.0.
    """

    values: dict[str, Any]

    @classmethod
    def of(cls, model: Any) -> "Setup":
        """The Setup of a Condensate. The model keeps it until a parameter is set."""
        if (setup := vars(model).get("_setup")) is None:
            values = {name: getattr(model, name) for name in PARAMETERS}
            setup = cls({k: builtin_str(v) if isinstance(v, str) else v for k, v in values.items()})
            if not isinstance(values["potential_file"], str):  # a file may change at any time
                vars(model)["_setup"] = setup
        return setup

    def __getattr__(self, name: str) -> Any:
        if name not in PARAMETERS:
            raise AttributeError(name)
        # Kept, since a ramp reads the same few values many times at every stage of every step.
        try:
            return vars(self).setdefault(name, self.bare(name, self.values[name]))
        except ValueError as error:
            raise error_about(name, error) from None

    def bare(self, name: str, value: Any) -> Any:
        """Any checked value of a parameter without its units, in this trap and lattice."""
        row = TABLE[name]
        if row.shape == "formulas":
            has_text = any(isinstance(part, str) for part in checks.several(value))
            return rabi_in_trap_units(value, self.scales) if has_text else value
        if not (row.kind and has_units(value)):
            return value
        items = each_value(name, value, row.several)
        scales: list[Scales | None] = [None] * len(items)
        if name == "lattice_depth":  # each axis has its own recoil energy
            periods = checks.several(self.lattice_period)
            if len(periods) > 1:
                items = checks.per_axis(name, items, len(periods))
            scales = [Scales(self.units, d) for d in checks.per_axis(name, periods, len(items))]
        elif row.kind not in FIXED_UNITS:
            scales = [Scales(self.units) if row.kind == "length" else self.scales] * len(items)
        numbers = tuple(to_bare(name, v, row.kind, s) for v, s in zip(items, scales, strict=True))
        return row.checked_numbers(numbers if row.several else numbers[0])

    @cached_property
    def atom(self) -> Species:
        return atom_of(self.species)

    @cached_property
    def units(self) -> Units:
        return Units(self.atom.kilograms, min(self.trap), self.atoms, self.trap)

    @cached_property
    def scales(self) -> Scales:
        periods = set(checks.several(self.lattice_period))
        return Scales(self.units, periods.pop() if len(periods) == 1 else None, self.atom.g or 0.0)

    @property
    def dropped_gammas(self) -> tuple[float, ...]:
        """γ of each dropped axis: its frequency over the one that sets the units."""
        return tuple(f / self.units.frequency for f in self.trap[self.dim :])

    @cached_property
    def matched_trap(self) -> MatchedTrap | None:
        """The trap in which the couplings are matched to 3D, or None if they are not."""
        if self.reduction == "frozen" or self.dim == 3:
            return None
        return MatchedTrap(self.potential(), self.dropped_gammas, self.half_width, self.intervals)

    @cached_property
    def beta_3d(self) -> float:
        """β_n before any axis is dropped. Given `couplings` are those of the reduced model."""
        if self.couplings:
            return self.betas[0] / self.reduction_factor
        return self.atoms * couplings_per_atom(self.atom, self.trap, 3)[0]

    @cached_property
    def reduction_factor(self) -> float:
        """c, by which the dropped axes scale the 3D couplings and loss rates."""
        if self.matched_trap is None:
            return frozen_factor(self.dropped_gammas)
        if self.couplings:
            return self.matched_trap.factor_for_reduced(self.betas[0])
        return self.matched_trap.factor(self.beta_3d)

    @cached_property
    def betas(self) -> tuple[float, ...]:
        """β_n, β_s and β_a."""
        per_atom = self.couplings or couplings_per_atom(
            self.atom, self.trap, self.dim, self.reduction_factor
        )
        return tuple(self.atoms * value for value in (*per_atom, 0.0)[:3])

    @property
    def total_q(self) -> float:
        """`q` plus the field's shift, in trap units."""
        return self.q + self.atom.zeeman * self.field**2 / self.units.frequency

    def physics(self) -> dict[str, Any]:
        """The Problem's parameters but for its grid and potential, in trap units."""
        self._require_consistent()
        same = {name: getattr(self, name) for name in PARAMETERS if name in PHYSICS}
        betas = dict(zip(("beta_n", "beta_s", "beta_a"), self.betas, strict=True))
        return PHYSICS | same | betas | {"q": self.total_q, "spin": self.atom.spin}

    def _require_consistent(self) -> None:
        """What depends on two parameters is checked late, so that they can be set in any order."""
        atom = self.atom
        checks.magnetization(self.magnetization, atom.spin)
        if self.field and not atom.zeeman:
            cause = f" has no effect, since the species {atom.name!r} has no zeeman coefficient."
            way_out = ("Give it one in Hz/G², or set ", Name("q"), ".")
            raise InputError((Setting("field", self.field), cause), way_out, parameter="field")
        if self.couplings and atom.spin == 1 and any(self.couplings[2:]):
            third = f"has a third value, β_a/N = {self.couplings[2]:g}, but {atom.name!r}"
            raise checks.refusal(
                "couplings",
                (third, " has spin 1, which has no ", Name("beta_a"), "."),
                "Give two values, or a species of spin 2: 'Rb87 F=2', 'Na23 F=2', or one with a4.",
            )
        if self.couplings and atom.spin == 2 and len(self.couplings) == 2:
            raise checks.refusal(
                "couplings",
                ("has two values, ", as_typed(self.couplings), f", but {atom.name!r} has spin 2."),
                ("Add β_a/N as a third, or set couplings to ", NONE, " for the species' own."),
            )

    def potential(self) -> Potential:
        """V along the kept axes: the harmonic trap, a formula or a table, and any lattice."""
        trap: Potential
        if self.formula and self.potential_file:
            both = " are both set, and each replaces the harmonic trap."
            reason = "and ", Name("potential_file"), both
            raise checks.refusal("formula", reason, "Keep only one of them.")
        try:
            if self.formula:
                trap = Formula(self.formula).in_trap_units(self.scales)
            elif self.potential_file:
                trap = table_for(self.potential_file, self.scales, self.half_width, self.intervals)
            else:
                trap = Harmonic([f / min(self.trap) for f in self.trap[: self.dim]])
        except ValueError as error:
            raise error_about("formula" if self.formula else "potential_file", error) from None
        if not any(checks.several(self.lattice_depth)):
            return trap
        for name in ("lattice_depth", "lattice_period"):
            checks.per_axis(name, checks.several(getattr(self, name)), self.dim)
        return trap + Lattice(self.lattice_depth, self.lattice_period)

    def problem(self, most_points: int | None = None) -> Problem:
        """The Problem on its chosen grid. `most_points` is a server's limit on that grid."""
        physics, potential = self.physics(), self.potential()
        sizes = (self.half_width, self.intervals, most_points)
        try:
            return Problem(choose_grid(potential, self.dim, physics, *sizes), potential, **physics)
        except ValueError as error:
            own = next((name for name in ("formula", "potential_file") if self.values[name]), None)
            if own is None or message_of(error).parameter:
                raise
            raise error_about(own, error) from None

    def run(self, settings: SolverSettings, most_points: int | None = None) -> SolveRecord:
        """All that a solve starts from: the Problem, the settings, the units and early warnings."""
        cautions = self.cautions() + (() if self.couplings else self.atom.cautions)
        cautions += _too_sparse(problem := self.problem(most_points))
        return SolveRecord(problem, settings, self.units, self.as_dict(), cautions)

    def as_dict(self) -> dict[str, Any]:
        """The parameters as numbers, text, tuples, None, and a dict for a Species."""
        return dict(self._as_dict)

    @cached_property
    def _as_dict(self) -> dict[str, Any]:  # which the app reads for every control that it draws
        return Description(self.values).as_dict()

    def cautions(self) -> tuple[str, ...]:
        """Warnings about the dropped axes, which are known before any solve."""
        kept, dropped = self.trap[: self.dim], self.trap[self.dim :]
        if self.matched_trap and self.betas[0] < 0:
            cause = (
                PerInterface(Setting("reduction", "matched"), app="The match to 3D"),
                " needs atoms that repel, since an attractive cloud has no ground state in 3D. Here "
                f"β_n = {self.betas[0]:.4g}, so the dropped axes are taken as frozen.",
            )
            way_out = ("Raise ", Name("dim"), " to see whether the cloud collapses.")
            return (Message(cause, way_out, "not matched", "reduction"),)
        if self.matched_trap or not dropped or min(dropped) >= max(kept):
            return ()
        axis = AXIS_NAMES[self.dim + dropped.index(min(dropped))]
        remedies = (", set ", Setting("reduction", "matched"), ", or raise ", Name("dim"), ".")
        caution = Message(
            f"The {self.dim}D model freezes the {axis} axis, but its trap ({min(dropped):g} Hz) is "
            f"softer than a kept one ({max(kept):g} Hz).",
            ("Put the softest frequencies first in ", Name("trap"), remedies),
            kind="soft axis dropped",
            parameter="trap",
        )
        return (caution,)


def _too_sparse(problem: Problem) -> tuple[str, ...]:
    """A warning if the box holds only a few of a table's points, as with a wrong unit of length."""
    table, box = problem.potential.terms[0], problem.grid.axes[0]
    x = table.axes[0] if isinstance(table, Tabulated) and table.axes else box
    if (inside := ((box[0] <= x) & (x <= box[-1])).sum()) >= min(len(x) / 4, 4):
        return ()
    return (
        f"The box, from x = {box[0]:.3g} to {box[-1]:.3g}, holds only {inside} of the table's "
        f"{len(x)} points, so V is mostly interpolated. Check the unit of x, or add points.",
    )
