"""`load`: open any file that spinlab wrote, by handing it to the reader of its kind."""

from typing import Any

from spinlab.files.setups import is_setup, load_setup, read_setup
from spinlab.parsing.text_files import FilePath


def load(path: FilePath) -> Any:
    """Open a file that spinlab wrote, in this release or an earlier one.

    Parameters
    ----------
    path : path
        A set-up, whose name ends in .toml, or a NetCDF file of any name.

    Returns
    -------
    Condensate or Experiment
        For a set-up; it is an Experiment if it has steps or scans.
    Result, Trajectory or Modes
        The one that was saved, bit for bit.
    xarray.Dataset
        For a sweep, or the data of an experiment. `Experiment(data)` gives its steps again.

    Examples
    --------
    >>> sl.Condensate().solve().save("state.nc")
    >>> sl.load("state.nc").converged
    True
    """
    if is_setup(path) and read_setup(path).is_experiment:
        from spinlab.experiments.experiment import load_experiment

        return load_experiment(path)
    if is_setup(path):
        return load_setup(path)

    from spinlab.files import dataset_labels, netcdf, results, trajectories

    readers = {
        "result": results.from_dataset,
        "modes": results.modes_from_dataset,
        "experiment": dataset_labels.tidy_experiment,
        "sweep": dataset_labels.tidy_sweep,
    }
    with netcdf.opened(path) as dataset:
        if (kind := dataset.attrs["spinlab_kind"]) in readers:
            return readers[kind](netcdf.in_memory(dataset))
    if kind != "trajectory":
        raise ValueError(f"{path} holds a {kind}, from a newer spinlab. Upgrade to open it.")
    return trajectories.load_trajectory(path)  # which may be too large to read at once
