"""The classics with vortices: "coreless-vortex", wound by a field, and "vortex-lattice", stirred up."""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr

from spinlab.core.grid import Field
from spinlab.experiments.classics.definition import (
    Chart,
    Classic,
    Comparison,
    Series,
    finished_values,
    spin_along_z,
    timelines_of_scan,
)
from spinlab.experiments.experiment import Experiment
from spinlab.model.condensate import Condensate


def _readout(data: xr.Dataset, name: str, like: xr.DataArray) -> xr.DataArray:
    """A read-out, which the data lack until their first run has finished."""
    return finished_values(data, name) if name in data else like * np.nan


def _compare_coreless(data: xr.Dataset, _theory: None) -> Comparison:
    """Turning space one way and the spin the other leaves the field (x, −y) as it is. So L_z − F_z is
    conserved, and each step down in m comes with one more turn of the phase."""
    spin = spin_along_z(data)
    turning, times = _readout(data, "angular_momentum", spin).values, data["time"].values
    expected = spin.values - 1
    curves = (Series("Fz − 1", times, expected, "theory"), Series("Lz", times, turning, "points"))
    return Comparison(
        "The angular momentum per atom at the end",
        turning[-1],
        expected[-1],
        "ħ",
        "One turn of the phase for each step down in m",
        (Chart("Lost spin becomes circulation", "time (ms)", "per atom (ħ)", curves),),
    )


class _GroundStates(NamedTuple):
    """At each of the scan's rotations Ω: the vortices of the lowest state in the turning trap."""

    rotations: Field
    vortices: Field
    length: float  # the oscillator length in µm


def _predict_lattice(experiment: Experiment) -> _GroundStates:
    timelines = timelines_of_scan(experiment, "rotation")
    setup = timelines[0].setup
    rotations = [one.intervals[-1].schedule.at(0.0)["rotation"] for one in timelines]

    def vortices(rotation: float) -> float:
        try:
            state = Condensate(**(setup.values | {"rotation": rotation})).solve(progress=False)
        except ValueError:  # a trap that turns too fast holds no cloud
            return math.nan
        return len(state.vortices) if state.converged else math.nan

    counts = np.array(list(map(vortices, rotations)))
    return _GroundStates(np.array(rotations), counts, setup.units.length * 1e6)


def _compare_lattice(data: xr.Dataset, theory: _GroundStates) -> Comparison:
    """With the mean squares X and Y of the position, a rigid body has L_z = Ω (X + Y). A flow
    without vortices has only Ω (X − Y)²/(X + Y), which vanishes for a round cloud."""
    end, rotations, order = data.isel(time=-1), theory.rotations, theory.rotations.argsort()
    counts = _readout(end, "vortices", end["populations"]).sum("component", skipna=False).values
    turning = _readout(end, "angular_momentum", end["energy"]).values
    widths = _readout(end, "width", end["energy"].expand_dims({"axis": 2})).transpose("axis", ...)
    x, y = (widths.values / theory.length) ** 2

    def law(name: str, values: Field) -> Series:
        return Series(name, rotations[order], values[order], "theory")

    vortices = law("ground state", theory.vortices), Series("stirred", rotations, counts, "points")
    momenta = (
        law("rigid body", rotations * (x + y)),
        law("no vortices", rotations * (x - y) ** 2 / (x + y)),
        Series("stirred", rotations, turning, "points"),
    )
    fastest, label = int(np.abs(rotations).argmax()), "rotation Ω/ω"
    return Comparison(
        f"The number of vortices at Ω = {rotations[fastest]:g} ω",
        counts[fastest],
        theory.vortices[fastest],
        "",
        "The ground state in the turning trap",
        (
            Chart("Vortices against the rotation", label, "vortices", vortices),
            Chart("Angular momentum against the rotation", label, "Lz per atom (ħ)", momenta),
        ),
    )


CORELESS_VORTEX = Classic(
    name="coreless-vortex",
    label="Coreless vortex",
    title="A coreless vortex wound by a field",
    question="Spins follow a magnetic field that changes slowly. What becomes of a cloud whose field "
    "ends up pointing a different way on each side?",
    seen="The camera shows a disc inside two rings. The three components carry 0, 1 and 2 turns of "
    "phase, and the disc fills the holes of the other two, so the vortex has no empty core.",
    left_out="The cloud is two-dimensional and is held by light, with its spins in their lowest "
    "level. In the experiment the field itself was the trap.",
    sources="In the manner of Leanhardt et al. (2003).",
    predict=lambda _: None,
    analyse=_compare_coreless,
    free={0: ("atoms",), 1: ("duration", "p"), 2: ("time",)},
)
VORTEX_LATTICE = Classic(
    name="vortex-lattice",
    label="Vortex lattice",
    title="Stirring up a lattice",
    question="A superfluid cannot turn as tea does in a cup. What does it do in a trap that turns?",
    seen="Below a critical rate no vortex enters, even where one would lower the energy. Above it, "
    "several enter from the edge and settle into a lattice, with which the cloud imitates a rigid body.",
    left_out="A strong damping stands in for the thermal cloud, so the lattice forms much sooner than "
    "in a laboratory. The cloud is two-dimensional, and its vortices cannot bend.",
    sources="In the manner of Madison et al. (2000), arXiv:cond-mat/9912015.",
    predict=_predict_lattice,
    analyse=_compare_lattice,
    free={
        0: ("atoms", "trap", "half_width", "intervals"),
        1: ("momentum",),
        2: ("duration", "rotation", "damping"),
    },
)
