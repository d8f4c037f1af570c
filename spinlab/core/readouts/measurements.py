"""The read-outs of a cloud, by name.

Each is a function of a `Sample`, and gives an array whose first axis is the shot, in trap units.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from spinlab.core import checks, spin
from spinlab.core.grid import AXIS_NAMES, Field, Grid, Wave, other_axes
from spinlab.core.readouts.vortices import find_vortices
from spinlab.core.terms.rotation import angular_momentum_of
from spinlab.core.units import Units


@dataclass(frozen=True, eq=False)
class Sample:
    """ψ by component, shot and point. The single mode's has no axes of points.

    `vacuum` is the mean density of the noise in each component, by shot and point. It is taken off
    the read-outs that are quadratic in ψ, which turns Wigner averages into quantum ones.
    """

    psi: Wave
    grid: Grid
    vacuum: Any = 0.0

    @classmethod
    def of(cls, psi: Wave, grid: Grid) -> "Sample":
        """A single state."""
        return cls(psi[:, None], grid)

    @cached_property
    def density(self) -> Field:
        return spin.abs2(self.psi) - self.vacuum

    @cached_property
    def density_matrix(self) -> Wave:
        """ρ_mn = ∫ψ_m ψ̄_n, for each shot."""
        rows = self.psi.reshape(*self.psi.shape[:2], -1).swapaxes(0, 1)
        volume = self.grid.cell_volume if self.psi.ndim > 2 else 1.0
        vacuum = np.broadcast_to(self.vacuum, self.psi.shape[1:]).reshape(len(rows), 1, -1)
        noise = vacuum.sum(axis=2, keepdims=True) * np.eye(len(self.psi))
        return (rows @ rows.conj().swapaxes(1, 2) - noise) * volume


def _spin(sample: Sample) -> Field:
    f = spin.matrices(spin.spin_of(sample.psi))
    return np.einsum("imn,snm->si", f, sample.density_matrix).real


def _nematic(sample: Sample) -> Field:
    f = spin.matrices(spin.spin_of(sample.psi))
    return np.einsum("ijmn,snm->sij", f[:, None] @ f, sample.density_matrix).real


def centre_and_width(n: Field, grid: Grid) -> tuple[Field, Field]:
    """The mean and the rms spread of position. Any axes before the grid's stay, and `axis` is last."""
    centres, widths = [], []
    for axis, x in enumerate(grid.axes):
        profile = n.sum(axis=other_axes(axis, grid.dim))
        profile = profile / profile.sum(axis=-1, keepdims=True)
        centres.append(profile @ x)
        widths.append(np.sqrt(np.maximum(np.vecdot(profile, (x - centres[-1][..., None]) ** 2), 0)))
    return np.stack(centres, axis=-1), np.stack(widths, axis=-1)


def _angular_momentum(sample: Sample) -> Field:
    psi, grid = sample.psi, sample.grid
    if grid.dim == 1:
        return np.zeros(psi.shape[1])
    each = (psi.conj() * angular_momentum_of(psi, grid)).real
    return each.reshape(*psi.shape[:2], -1).sum(axis=(0, 2)) * grid.cell_volume


def _vortices(sample: Sample) -> Field:
    psi, counts = sample.psi, np.zeros(sample.psi.shape[1::-1])
    # A component that holds little but noise has phase singularities all over, and no vortices.
    noise = np.broadcast_to(sample.vacuum, psi.shape[1:])
    for shot, (one, floor) in enumerate(zip(psi.swapaxes(0, 1), noise, strict=True)):
        filled = spin.abs2(one).reshape(len(one), -1).sum(axis=1) > 10 * floor.sum()
        for vortex in find_vortices(one, sample.grid):
            row = spin.spin_of(one) - vortex.component
            counts[shot, row] += filled[row]
    return counts


def spectrum_wavenumbers(grid: Grid) -> Field:
    """The |k| of `spin_spectrum`: the waves of the longest axis."""
    axis = int(np.argmax(grid.half_width))
    return np.arange(grid.intervals[axis] // 2 + 1, dtype=float) * np.pi / grid.half_width[axis]


def _spin_spectrum(sample: Sample) -> Field:
    """|∫F₊ exp(−ik·x)|², averaged over the directions of k."""
    grid, k = sample.grid, spectrum_wavenumbers(sample.grid)
    waves = fft.fftn(spin.transverse(sample.psi), grid.intervals, range(-grid.dim, 0))
    each = (2 * np.pi * f for f in map(fft.fftfreq, grid.intervals, grid.spacing))
    shells = np.rint(np.sqrt(sum(one**2 for one in np.ix_(*each))) / k[1]).astype(int).ravel()
    sums = [np.bincount(shells, power.ravel())[: len(k)] for power in spin.abs2(waves)]
    return np.array(sums / np.bincount(shells)[: len(k)] * grid.cell_volume**2, float)


class Readout(NamedTuple):
    """`dims` are its own dimensions, where "space" stands for the kept axes."""

    dims: tuple[str, ...]
    kind: str  # which sets its unit
    meaning: str
    function: Callable[[Sample], Field]
    needs_space: bool = True

    def dims_in(self, dim: int) -> tuple[str, ...]:
        return tuple(n for d in self.dims for n in (AXIS_NAMES[:dim] if d == "space" else (d,)))


# fmt: off
READOUTS = {
    "populations": Readout(("component",), "share", "share of the starting atoms",
                           lambda s: s.density_matrix.diagonal(0, 1, 2).real, needs_space=False),
    "density": Readout(("component", "space"), "density", "density",
                       lambda s: s.density.swapaxes(0, 1)),
    "spin_density": Readout(("spin_axis", "space"), "density", "spin density F",
                            lambda s: spin.spin_density(s.psi).swapaxes(0, 1)),
    "spin": Readout(("spin_axis",), "hbar", "spin per atom", _spin, needs_space=False),
    "nematic": Readout(("spin_axis", "spin_axis_2"), "hbar^2", "nematic tensor per atom",
                       _nematic, needs_space=False),
    "centre": Readout(("axis",), "length", "centre of mass",
                      lambda s: centre_and_width(s.density.sum(axis=0), s.grid)[0]),
    "width": Readout(("axis",), "length", "rms width",
                     lambda s: centre_and_width(s.density.sum(axis=0), s.grid)[1]),
    "angular_momentum": Readout((), "hbar", "angular momentum L_z per atom", _angular_momentum),
    "vortices": Readout(("component",), "share", "number of vortices", _vortices),
    "spin_spectrum": Readout(("k",), "hbar^2", "power of the transverse spin", _spin_spectrum),
}
# fmt: on


def checked_readout(name: Any) -> str:
    """The name of a read-out. `energy` is one too, which the caller knows and a Sample does not."""
    if not isinstance(name, str) or name not in (*READOUTS, "energy"):
        raise checks.unknown("read-out", name, (*READOUTS, "energy"))
    return name


def unit_of(kind: str, units: Units | None, dim: int) -> tuple[float, str]:
    """The factor from trap units to the laboratory's, and that unit's name; or trap units."""
    own_name = "1" if kind == "share" else kind
    if units is None:
        length = "oscillator length"
        names = {"length": length, "wavenumber": f"1/{length}", "density": f"1/{length}^{dim}"}
        return 1.0, (names | {"time": "1/omega", "energy": "hbar omega"}).get(kind, own_name)
    microns = units.length * 1e6
    return {
        "length": (microns, "µm"),
        "wavenumber": (1 / microns, "1/µm"),
        "density": (units.atoms / microns**dim, f"atoms/µm^{dim}" if dim > 1 else "atoms/µm"),
        "time": (units.time * 1e3, "ms"),
        "energy": (units.frequency, "Hz"),
    }.get(kind, (1.0, own_name))


def label_coordinates(size: int, dim: int) -> dict[str, Any]:
    """The read-outs' dimensions that have no unit, for a cloud of this spin and dimension."""
    return {
        "component": ("component", list(spin.components(size)), {"long_name": "magnetic number m"}),
        "axis": ("axis", list(AXIS_NAMES[:dim])),
        "spin_axis": ("spin_axis", list(AXIS_NAMES)),
        "spin_axis_2": ("spin_axis_2", list(AXIS_NAMES)),
    }


def space_coordinates(grid: Grid, units: Units | None) -> dict[str, Any]:
    """x, y, z and k."""
    (length, unit), (inverse, per) = (unit_of(k, units, grid.dim) for k in ("length", "wavenumber"))
    axes = zip(AXIS_NAMES, grid.axes, strict=False)
    found = {name: (name, x * length, {"units": unit}) for name, x in axes}
    return found | {"k": ("k", spectrum_wavenumbers(grid) * inverse, {"units": per})}
