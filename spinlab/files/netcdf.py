"""Write and read NetCDF: checksums, complex variables, the format's version, and clear errors.

The C library is reached only through xarray, which has a lock around it, and is never given a
user's path, which it cannot open on Windows unless that is ASCII.
"""

import signal
import threading
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import cache
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import xarray as xr

from spinlab._version import __version__
from spinlab.core.messages import InputError
from spinlab.files.dataset_labels import AlteredError, altered_error
from spinlab.parsing.text_files import FilePath, require_file

FORMAT = 4
_CLASSIC = (b"CDF\x01", b"CDF\x02")  # NetCDF-3: that of runs, and of some copies that xarray saves
_HDF5 = threading.Lock()  # xarray's lock leaves out some calls, which two threads must not mix


@cache
def _load_library() -> None:
    """Import netCDF4 before any reading, so that a broken install is not taken for a damaged file."""
    with warnings.catch_warnings():
        # Harmless, and NumPy ignores it too, but a caller may have made warnings errors since.
        warnings.filterwarnings("ignore", "numpy.ndarray size changed")
        import netCDF4  # noqa: F401


@contextmanager
def _library_lock() -> Iterator[None]:
    """Hold the lock on the NetCDF library, and put Ctrl-C and SIGTERM off until it is released.

    An exception from a signal can leave xarray's own lock held, and the next save would hang.
    """
    handlers: dict[int, Any] = {}
    caught: list[int] = []
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            if callable(signal.getsignal(number)):
                handlers[number] = signal.signal(number, lambda sent, _: caught.append(sent))
    try:
        with _HDF5:
            yield
    finally:
        for sent, handler in handlers.items():
            signal.signal(sent, handler)
        for sent in caught:
            handlers[sent](sent, None)


def format_attributes(kind: str) -> dict[str, str | int]:
    """The attributes that say what a file holds, who wrote it, and in which format."""
    return {"spinlab_kind": kind, "spinlab_version": __version__, "format_version": FORMAT}


def to_bytes(dataset: xr.Dataset) -> bytes:
    """The Dataset as the bytes of a file, with a checksum on each array.

    Other programs can append only to a file that the library built on a disk, but HDF5 does not
    recover from a full disk. So the space is tried first; without it the file is built in memory.
    """
    _load_library()
    dataset = _split(dataset)
    encoding = {
        name: {"fletcher32": True}
        for name, variable in dataset.variables.items()
        if variable.ndim and variable.dtype.kind in "fib"
    }
    with _library_lock():
        with suppress(OSError), TemporaryDirectory() as folder:
            if folder.isascii():
                draft = Path(folder, "draft.nc")
                draft.write_bytes(bytes(_most_bytes(dataset)))
                dataset.to_netcdf(draft, engine="netcdf4", encoding=encoding)
                return draft.read_bytes()
        return bytes(dataset.to_netcdf(engine="netcdf4", encoding=encoding))


def _most_bytes(dataset: xr.Dataset) -> int:
    """An upper bound on the file's size, with a quarter more and 256 kB for HDF5's structures."""
    texts = [array.values.flat for array in dataset.variables.values() if array.dtype.kind in "OU"]
    letters = sum(len(str(text)) + 16 for text in chain(*texts))
    attributes = sum(np.asarray(value).nbytes for value in dataset.attrs.values())
    return int(1.25 * (dataset.nbytes + attributes)) + 2 * letters + 2**18


def _split(dataset: xr.Dataset) -> xr.Dataset:
    """NetCDF has no complex numbers, so NAME is stored as NAME_real and NAME_imag.

    Users name an experiment's read-outs, and may end them so. There each half says whose it is.
    """
    for name, array in dataset.data_vars.items():
        if array.dtype.kind == "c":
            marks = {"half_of": name} if _holds_users_names(dataset) else {}
            stem = str(name)
            while f"{stem}_real" in dataset.variables or f"{stem}_imag" in dataset.variables:
                stem += "_"
            halves = {f"{stem}_real": array.real, f"{stem}_imag": array.imag}
            dataset = dataset.drop_vars([name]).assign(
                {key: half.assign_attrs(marks) for key, half in halves.items()}
            )
    return dataset


def _holds_users_names(dataset: xr.Dataset) -> bool:
    return dataset.attrs.get("spinlab_kind") == "experiment"


def with_complex_variables(dataset: xr.Dataset) -> xr.Dataset:
    """The Dataset with its complex variables whole again."""
    for stem in [str(n).removesuffix("_real") for n in dataset if str(n).endswith("_real")]:
        name = dataset[f"{stem}_real"].attrs.get("half_of") if _holds_users_names(dataset) else stem
        if name and f"{stem}_imag" in dataset:
            real, imag = xr.broadcast(dataset[f"{stem}_real"], dataset[f"{stem}_imag"])
            whole = real.astype(np.result_type(real.dtype, np.complex64))
            whole.values.imag = imag.values
            whole.attrs = {key: value for key, value in real.attrs.items() if key != "half_of"}
            dataset = dataset.drop_vars([real.name, imag.name]).assign({name: whole})
    return dataset


def read(path: FilePath) -> xr.Dataset:
    """Load a spinlab file into memory, and close it."""
    with opened(path) as dataset:
        return in_memory(dataset)


def in_memory(dataset: xr.Dataset) -> xr.Dataset:
    """An opened Dataset as it was before it was saved, which outlasts its file."""
    return with_complex_variables(dataset.load().drop_encoding())


@contextmanager
def opened(path: FilePath) -> Iterator[xr.Dataset]:
    """Open a spinlab file without reading its arrays. Any fault in it becomes a ValueError."""
    file = require_file(path).absolute()
    with file.open("rb") as stream:
        signature = stream.read(4)
    if not signature.startswith((b"\x89HDF", b"CDF")):
        raise InputError(
            f"{path} is not a spinlab file: it is not NetCDF, or it is empty.",
            "Give a file that spinlab saved, or a set-up whose name ends in .toml.",
        )
    if not (is_classic := signature in _CLASSIC):
        _load_library()
    is_mapped = is_classic and file.suffix != ".gz"  # xarray would try to unpack such a path
    try:
        with (
            nullcontext() if is_classic else _library_lock(),
            xr.open_dataset(
                file if is_mapped else file.read_bytes(),
                engine="scipy" if is_classic else "netcdf4",
                decode_times=False,
                decode_timedelta=False,
            ) as dataset,
        ):
            _require_ours(dataset, path)
            yield dataset
    except AlteredError as error:
        raise altered_error(path, error) from None
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the libraries report damage in many ways
        # SciPy warns if its half-opened file is dropped before the arrays that map it.
        for frame, _ in reversed(list(traceback.walk_tb(error.__traceback__))):
            with suppress(RuntimeError):  # the frame is still running
                frame.clear()
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"{path} is truncated or damaged ({type(error).__name__}: {cause}).",
            "Copy it again from its source, or solve again.",
            kind="damaged file",
        ) from None


def _require_ours(dataset: xr.Dataset, path: FilePath) -> None:
    """Refuse a NetCDF file that another program or a newer spinlab wrote."""
    if "spinlab_kind" not in dataset.attrs:
        raise InputError(
            f"{path} is a NetCDF file, but not one written by spinlab.", "Open it with xarray."
        )
    if (version := int(dataset.attrs["format_version"])) > FORMAT:
        raise InputError(
            f"{path} has format version {version}, from a newer spinlab "
            f"({dataset.attrs.get('spinlab_version')}); this one reads up to {FORMAT}.",
            "Upgrade spinlab to open it.",
        )
