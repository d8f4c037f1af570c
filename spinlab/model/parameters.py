"""The table of the model's parameters, and that of the arguments of an experiment's steps and run.

The `Condensate`, the flags, the keys of set-ups and links, the axes of sweeps and the app's controls
are all made from it. A parameter that has the name of a term's field is handed to that term.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple

from spinlab.core import checks
from spinlab.core.messages import InputError, Message
from spinlab.core.problem import strength
from spinlab.core.resources import WorkerMemoryError
from spinlab.model import parameter_checks
from spinlab.model.parameter_checks import checked_with_units, has_units
from spinlab.model.species import SPECIES_KEYS, atom_of

# What a parameter measures, and so which laboratory units it may be given in.
Kind = Literal[
    "energy", "length", "frequency", "field", "gradient", "rotation", "velocity", "wavenumber"
]


class Slider(NamedTuple):
    """The usual range, which is also `param`'s soft bounds. A `log` step is in decades."""

    low: float
    high: float
    step: float
    log: bool = False


@dataclass(frozen=True)
class Parameter:
    """One row of the table."""

    name: str
    default: Any
    label: str  # its everyday name
    help: str
    check: Callable[[str, Any], Any] = checks.number
    kind: Kind | None = None
    unit: str = ""  # of a bare number
    slider: Slider | None = None
    bounds: tuple[float | None, float | None] | None = None  # what `check` allows, for `param`
    # "axes": one value for all axes or one for each, each checked alone. "tuple": checked together.
    # "formulas": a tuple whose parts may also be formulas, and whose `check` reads the units itself.
    shape: Literal["number", "axes", "tuple", "formulas", "text"] = "number"
    choices: tuple[str, ...] = ()  # if there are any, the value is one of these words

    @property
    def several(self) -> bool:
        """Whether a value may have more than one part."""
        return self.shape in ("axes", "tuple", "formulas")

    def checked(self, value: Any, spin: int) -> Any:
        """The value's stored form, or an InputError. `spin` bounds the magnetization."""
        try:
            return self._stored_form(value, spin)
        except ValueError as error:
            raise error_about(self.name, error) from None

    def _stored_form(self, value: Any, spin: int) -> Any:
        if self.name == "magnetization":
            return checks.magnetization(value, spin)
        if self.choices:
            word = value.strip().lower() if isinstance(value, str) else None
            if word not in self.choices:
                raise checks.unknown(self.name, value, self.choices)
            return word
        if value is None and self.default is None:
            return None
        if self.kind and self.shape != "formulas" and has_units(value):
            return checked_with_units(
                self.name, value, self.kind, self.several, self.checked_numbers
            )
        return self.checked_numbers(value)

    def checked_numbers(self, value: Any) -> Any:
        """The stored form of a value that has no unit."""
        if self.shape == "axes":
            return checks.each_axis(self.name, self.check, value)
        return self.check(self.name, value)

    def for_spin(self, spin: int) -> "Parameter":
        """The row for a species of this spin, which sets the range of the magnetization."""
        if self.name != "magnetization":
            return self
        return replace(self, slider=Slider(-spin, spin, 0.01), bounds=(-spin, spin))


# fmt: off
_ROWS = (
    Parameter("species", "Rb87", "Species",
              "Rb87, Na23, Li7, 'Rb87 F=2' (barely cyclic: its published lengths disagree), "
              "'Na23 F=2', or one of your own.",
              parameter_checks.species, shape="text"),
    Parameter("atoms", 10_000, "Atoms", "Number of atoms, N.",
              parameter_checks.atoms, slider=Slider(1, 1e7, 0.05, log=True), bounds=(1, None)),
    Parameter("magnetization", 0.0, "Magnetization",
              "The mean of m per atom, M, from -F to F; or 'free'.",
              slider=Slider(-1, 1, 0.01), bounds=(-1, 1)),
    Parameter("dim", 1, "Dimension", "How many of the trap's axes are kept: 1, 2 or 3.",
              parameter_checks.dimension, bounds=(1, 3)),
    Parameter("trap", (20.0, 400.0, 400.0), "Trap", "Trap frequencies along x, y and z.",
              parameter_checks.trap, "frequency", "Hz", Slider(1, 10_000, 0.02, log=True), shape="tuple"),
    Parameter("lattice_depth", 0.0, "Lattice depth",
              "Depth of the optical lattice, for all axes or each.",
              parameter_checks.depth, "energy", "ħω", Slider(0, 200, 1), (0, None), "axes"),
    Parameter("lattice_period", 4.0, "Lattice period",
              "Period of the lattice, for all axes or each.",
              checks.positive, "length", "a", Slider(0.5, 8, 0.1), shape="axes"),
    Parameter("q", 0.0, "Zeeman shift", "Quadratic Zeeman shift. Positive q favours m = 0.",
              kind="energy", unit="ħω", slider=Slider(-2, 2, 0.01)),
    Parameter("field", 0.0, "Magnetic field", "Magnetic field, whose shift adds to q.",
              kind="field", unit="G", slider=Slider(0, 1, 0.005)),
    Parameter("couplings", None, "Couplings",
              "beta_n/N and beta_s/N, and for spin 2 beta_a/N, in place of the species' own.",
              parameter_checks.couplings, shape="tuple"),
    Parameter("formula", None, "Formula",
              "Your own V in place of the harmonic trap, such as 'x^2/2 + 5*exp(-x^2)'.",
              parameter_checks.formula, shape="text"),
    Parameter("potential_file", None, "Table",
              "A table of x and V (1D) or an array, in place of the harmonic trap.",
              parameter_checks.potential_file, shape="text"),
    Parameter("half_width", None, "Half-width",
              "Half the box, for all axes or each. It is chosen unless given.",
              partial(checks.positive, smallest=1e-6), "length", "a", shape="axes"),
    Parameter("intervals", None, "Intervals",
              "Grid intervals, for all axes or each. They are chosen unless given.",
              partial(checks.whole, smallest=4), shape="axes"),
    Parameter("p", 0.0, "Detuning",
              "Linear Zeeman shift. It moves atoms between components only if M is free.",
              kind="energy", unit="ħω", slider=Slider(-2, 2, 0.01)),
    Parameter("gradient", 0.0, "Field gradient",
              "Slope of the linear Zeeman shift along x. It pulls the components apart.",
              kind="gradient", unit="ħω/a", slider=Slider(-1, 1, 0.01)),
    Parameter("rotation", 0.0, "Rotation", "How fast the trap turns about z, in 2D and 3D.",
              kind="rotation", unit="ω", slider=Slider(0, 0.9, 0.01)),
    Parameter("spin_orbit", (), "Spin-orbit coupling",
              "Spin-orbit coupling along x, and any further axes. It needs a free magnetization.",
              strength, "velocity", "aω", Slider(0, 3, 0.05), shape="tuple"),
    Parameter("rabi", (), "Transverse field",
              "Rabi frequency of a field along x, or of one along x and one along y. Each is a "
              "number or a formula, such as '0.5*x'. A ground state then needs a free magnetization.",
              parameter_checks.rabi, "energy", "ħω", Slider(0, 10, 0.05), shape="formulas"),
    Parameter("raman", 0.0, "Raman wavenumber",
              "Wavenumber K with which the transverse field winds along x, as that of two Raman "
              "beams does.",
              kind="wavenumber", unit="1/a", slider=Slider(0, 5, 0.05)),
    Parameter("reduction", "frozen", "Dropped axes",
              "How 1D and 2D treat the dropped axes: 'frozen' in their ground state, or 'matched', "
              "so that the interaction energy is that of the 3D cloud.",
              shape="text", choices=("frozen", "matched")),
)
# fmt: on
TABLE = {row.name: row for row in _ROWS}
PARAMETERS = tuple(TABLE)
DEFAULTS = {name: row.default for name, row in TABLE.items()}

# The arguments of an experiment's steps and of its run. The step or the run checks them.
# fmt: off
_STEP_ROWS = [
    Parameter("populations", (), "Populations",
              "The share of each component, from the highest m down.", shape="tuple"),
    Parameter("phases", 0.0, "Phases", "One for each component.", shape="tuple"),
    Parameter("angle", 0.0, "Angle", "Such as 90 deg or pi/2."),
    Parameter("phase", 0.0, "Phase", ""),
    Parameter("source", 0, "From m", ""),
    Parameter("target", 0, "To m", ""),
    Parameter("component", None, "Component m", "Leave it empty for all."),
    Parameter("amplitude", None, "Amplitude", "A formula, such as tanh(r)."),
    Parameter("momentum", 0.0, "Momentum (ħ/a)", "Or a velocity, such as 0.5 mm/s."),
    Parameter("size", 0.0, "Size", "Its norm, where the cloud's is 1."),
    Parameter("duration", 0.0, "Duration", "With a unit, such as 20 ms."),
    Parameter("time", 0.0, "Time of flight", "With a unit, such as 20 ms."),
    Parameter("extra", None, "Extra potential",
              "A formula of x, y, z and t, added to the trap.", shape="text"),
    Parameter("damping", 0.0, "Damping", "γ, which lets the cloud lose energy and keep its atoms."),
    Parameter("loss", (), "Loss rates", "Of one, two and three bodies.", shape="tuple"),
]
_RUN_ROWS = [
    Parameter("model", "full", "Model", "The single mode moves only the spin, and is far faster.",
              shape="text", choices=("full", "single-mode")),
    Parameter("shots", 0, "Shots", "Each repeat has its own quantum noise. 0 is one run without any."),
    Parameter("seed", 0, "Seed", "Another seed gives other random numbers."),
    Parameter("samples", 100, "Samples", "How often the cloud is measured during a run."),
    Parameter("tol", 1e-4, "Tolerance", "The error aimed at for the last state."),
    Parameter("cutoff", None, "Cut-off of the noise",
              "An energy, such as 200 Hz. It is chosen unless given."),
    Parameter("measure", (), "Read-outs", "More of them, such as density, spin or width.",
              shape="tuple"),
]
# fmt: on
ALL_ROWS = {row.name: row for row in (*_ROWS, *_STEP_ROWS, *_RUN_ROWS)}
RUN_DEFAULTS = {row.name: row.default for row in _RUN_ROWS}
MOST_STEPS = 10_000
REQUIRED: Any = ...
# Each step's own arguments, with their defaults. A hold or a ramp also takes what it changes.
STEPS: dict[str, dict[str, Any]] = {
    "prepare": {"populations": REQUIRED, "phases": 0},
    "pulse": {"angle": REQUIRED, "phase": 0},
    "transfer": {"source": REQUIRED, "target": REQUIRED, "angle": math.pi, "phase": 0},
    "imprint": {"phase": REQUIRED, "component": None, "amplitude": None},
    "kick": {"momentum": REQUIRED},
    "noise": {"size": REQUIRED, "seed": 0},
    "hold": {"duration": REQUIRED},
    "ramp": {"duration": REQUIRED},
    "release": {"time": REQUIRED},
}


def error_about(name: str, error: ValueError) -> ValueError:
    """The error, with this parameter at fault. A key of the species, such as a0, stays so."""
    if not isinstance(error, InputError | WorkerMemoryError):  # which keep their class
        error = InputError(str(error))
    if isinstance(error, InputError) and (old := error.message).parameter not in SPECIES_KEYS:
        error.message = Message(old.cause, old.way_out, old.kind, name)
    return error


def checked(name: str, value: Any, spin: int = 1) -> Any:
    """The stored form of a value of the parameter `name`, or an InputError."""
    if name not in TABLE:
        raise error_about(name, checks.unknown("parameter", name, PARAMETERS))
    return TABLE[name].checked(value, spin)


def spin_in(parameters: Mapping[str, Any]) -> int:
    """The spin of the species among these parameters, which need not have been checked."""
    return atom_of(checked("species", parameters.get("species", DEFAULTS["species"]))).spin


def checked_values(values: Mapping[str, Any]) -> dict[str, Any]:
    """The stored form of each of these parameters."""
    spin = spin_in(values)
    return {name: checked(name, value, spin) for name, value in values.items()}
