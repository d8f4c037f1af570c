"""The units in which values are shown: trap units, or the laboratory's µm, Hz, ms and atoms."""

from typing import NamedTuple

from spinlab.core.units import Units
from spinlab.parsing.units import Scales, from_bare

# For each kind of value that depends on the trap: its trap unit, and its laboratory unit.
UNITS = {
    "length": ("oscillator lengths", "µm"),
    "energy": ("ħω", "Hz"),
    "time": ("1/ω", "ms"),
    "rotation": ("ω", "Hz"),
    "gradient": ("ħω/a", "mG/cm"),
    "wavenumber": ("1/a", "/µm"),
    "velocity": ("aω", "mm/s"),
}


class Scale(NamedTuple):
    """A number in trap units times `factor` is in `unit`."""

    factor: float
    unit: str

    def label(self, name: str) -> str:
        return f"{name} ({self.unit})" if self.unit else name


def scale_of(kind: str, units: Units | None, laboratory: bool, g: float = -0.5) -> Scale:
    """The scale of a kind of value: one of UNITS, or "share" for a number of atoms.

    A bare Problem has no `units`, and stays in trap units. `g` is the Landé factor, which converts
    a gradient.
    """
    if kind == "share":
        return Scale(units.atoms, "atoms") if laboratory and units else Scale(1.0, "")
    if not (laboratory and units):
        return Scale(1.0, UNITS[kind][0])
    unit = "Hz/µm" if kind == "gradient" and not g else UNITS[kind][1]
    return Scale(from_bare(1.0, unit, kind, Scales(units, g=g)), unit)


def density_scale(units: Units | None, laboratory: bool, dim: int) -> Scale:
    """The scale of a density in `dim` dimensions. In trap units it integrates to 1."""
    if not (laboratory and units):
        return Scale(1.0, "")
    return Scale(units.atoms / (units.length * 1e6) ** dim, f"atoms/µm{('', '²', '³')[dim - 1]}")
