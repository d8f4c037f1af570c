"""`measure`: the read-outs of an experiment, for a single state or a run."""

from typing import Any

import numpy as np
import xarray as xr

from spinlab.core.readouts.measurements import (
    READOUTS,
    Sample,
    checked_readout,
    label_coordinates,
    space_coordinates,
    unit_of,
)
from spinlab.core.result import Result
from spinlab.dynamics.moment import Moment
from spinlab.dynamics.trajectory import Trajectory, round_labels


def measure(thing: Result | Trajectory | Moment, *names: str) -> xr.Dataset:
    """Read-outs of a state, or of each frame of a run.

    Parameters
    ----------
    thing : Result, Trajectory, or a step of `propagate`
    *names : str
        Any of:

        - "density", "spin_density": \\|ψ_m\\|² and F at each point;
        - "spin", "nematic": ∫F and ∫ψ† ½(f_i f_j + f_j f_i) ψ, per atom of the start;
        - "centre", "width": the mean and the rms spread of the position along each axis;
        - "angular_momentum", "vortices": ⟨L_z⟩, and the count in each component;
        - "spin_spectrum": the power of F₊ against \\|k\\|, whose peak gives the size of domains.

    Returns
    -------
    xarray.Dataset
        These, `populations` and `energy`, against `time` for a run. They are in µm, ms and Hz for
        a Condensate's state, and otherwise in trap units. Each has a `units` attribute.

    Examples
    --------
    >>> widths = sl.measure(sl.Condensate().solve(), "width")["width"]
    >>> widths.attrs["units"]
    'µm'
    """
    if not isinstance(thing, Result | Trajectory | Moment):
        raise ValueError(
            f"measure takes a Result or a Trajectory, got a {type(thing).__name__}. For a "
            "Condensate, give its solve() or evolve(); for an Experiment, use run(measure=[...])."
        )
    asked = [one for name in names for one in (name if isinstance(name, list | tuple) else [name])]
    wanted = [
        name
        for name in dict.fromkeys(["populations", *map(checked_readout, asked)])
        if name != "energy"
    ]
    grid, units = thing.problem.grid, thing.units
    coordinates = label_coordinates(thing.problem.spin, grid.dim)
    for name, (_, values, about) in space_coordinates(grid, units).items():
        coordinates[name] = (name, round_labels(values), about)
    states: Any = [thing.psi]
    energy, outer = np.array([thing.energy]), ()
    if isinstance(thing, Trajectory):
        factor, unit = unit_of("time", units, grid.dim)
        coordinates["time"] = ("time", round_labels(thing.frame_times * factor), {"units": unit})
        states, outer = thing.states, ("time",)  # type: ignore[assignment]
        energy = np.interp(thing.frame_times, thing.time, thing.energy)
    rows = [
        [READOUTS[n].function(sample)[0] for n in wanted]
        for sample in (Sample.of(psi, grid) for psi in states)
    ]

    def variable(values: Any, dims: tuple[str, ...], kind: str, meaning: str) -> tuple[Any, ...]:
        factor, unit = unit_of(kind, units, grid.dim)
        values = np.array(values if outer else values[0]) * factor
        return (*outer, *dims), values, {"units": unit, "long_name": meaning}

    variables = {
        name: variable(column, READOUTS[name].dims_in(grid.dim), *READOUTS[name][1:3])
        for name, column in zip(wanted, zip(*rows, strict=True), strict=True)
    }
    data = xr.Dataset(variables | {"energy": variable(energy, (), "energy", "energy per atom")})
    attributes = {"status": thing.status or "", "warnings": " ".join(thing.warnings)}
    return data.assign_coords({dim: coordinates[str(dim)] for dim in data.dims}).assign_attrs(
        attributes
    )
