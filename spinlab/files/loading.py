"""One way to open whatever spinlab wrote."""

from pathlib import Path
from typing import Any

from spinlab.files.setups import load_setup
from spinlab.model.text import FilePath


def load(path: FilePath) -> Any:
    """A set-up (.toml) as a Condensate, a result as a Result, or a sweep as an xarray Dataset."""
    if Path(path).suffix.lower() == ".toml":
        return load_setup(path)

    from spinlab.files import netcdf, results

    dataset = netcdf.read(path)
    if dataset.attrs["spinlab_kind"] == "sweep":
        return dataset
    try:
        return results.from_dataset(dataset)
    except (KeyError, TypeError) as error:
        raise netcdf.damaged(path, error) from None
