"""Save a Trajectory to a file and load it, bit for bit. docs/real-time.md lists the layout.

The container is classic NetCDF, whose records are appended without touching earlier ones, and which
takes no lock. So the file stays valid whenever its writer dies, and can be read as it grows. SciPy
lays it out and reads it, and the records are appended as bytes: the C library, which could append
them, crashes on a full disk.

All else that changes during a run is in a checkpoint: JSON of fixed size with a checksum, which
says how many rows and frames are complete. The variable `note` holds two of them, written in turn,
so that one is always whole.
"""

import json
import zlib
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from scipy.io import netcdf_file
from xarray.backends import BackendArray
from xarray.core import indexing  # as xarray's guide to writing a backend prescribes

from spinlab.core import spin
from spinlab.core.grid import AXIS_NAMES, Wave, read_only
from spinlab.core.messages import InputError
from spinlab.dynamics.trajectory import FRAME_BYTES_PER_VALUE, MOST_FRAME_BYTES, Trajectory
from spinlab.files import dataset_labels, netcdf, problem_storage
from spinlab.files.dataset_labels import AlteredError
from spinlab.files.saving import replacing, require_replaceable
from spinlab.parsing.text_files import FilePath, require_file

_SPARE_BYTES = 8192  # in a checkpoint, for the warnings that may come
_RECORD_COUNT_OFFSET = 4  # a classic file has that count right after its signature
_TIME = {"units": "1/omega"}
_ABOUT = ("tol", "dt", "walled", "setup", "notes", "in_use")  # what is fixed during a run
ROW = ("time", "energy", "populations")
T = TypeVar("T")


def checksum(values: Wave, before: int = 0) -> int:
    """The CRC-32 of an array. With `before`, it continues that of the preceding data."""
    return zlib.crc32(np.ascontiguousarray(values).data, before)


def checkpoint_of(run: Trajectory) -> dict[str, Any]:
    """The checkpoint that describes this whole run."""
    return {
        "rows": len(run.time),
        "frames": len(run.states),
        "checksum": checksum(np.column_stack([run.time, run.energy, run.populations])),
        **{name: getattr(run, name) for name in ("status", "drift", "steps")},
        **problem_storage.warning_fields(run.warnings),
        **problem_storage.describe(run.problem)[0],
    }


class TrajectoryWriter:
    """Writes into a run's file, at the places that its header gives to the variables."""

    def __init__(self, path: Path, serial: int = 0) -> None:
        """`serial` is that of the file's latest checkpoint."""
        with netcdf_file(path, mmap=True) as file:
            self._layout = {name: _layout(array.data) for name, array in file.variables.items()}
        self._file, self._serial = path.open("r+b"), serial

    def close(self) -> None:
        self._file.close()

    def put_frame(self, index: int, psi: Wave) -> None:
        self.put(index, psi_real=psi.real, psi_imag=psi.imag, checksum=checksum(psi))

    def put(self, index: int, **variables: Any) -> None:
        """Write each variable's row with this index, or with the index 0 the whole variable."""
        for name, values in variables.items():
            offset, stride, dtype, shape = self._layout[name]
            if np.shape(values) not in (shape, shape[1:]):
                raise OSError(None, f"it has no room for the run's {name}, whose size has changed")
            self._file.seek(offset + index * stride)
            self._file.write(np.ascontiguousarray(values, dtype).data)

    def commit(self, checkpoint: dict[str, Any]) -> None:
        """Count the frames that were put, and then write the checkpoint over the older of the two."""
        self._file.seek(_RECORD_COUNT_OFFSET)
        self._file.write(checkpoint["frames"].to_bytes(4, "big"))
        self._serial += 1
        text = json.dumps(checkpoint | {"serial": self._serial}).encode()
        *_, (_, letters) = self._layout["note"]
        line = (b"%08x" % zlib.crc32(text) + text).ljust(letters)
        self.put(self._serial % 2, note=np.frombuffer(line, "S1"))
        self._file.flush()


def _layout(array: np.ndarray) -> tuple[int, int, np.dtype, tuple[int, ...]]:
    """Of a view of the mapped file: its first byte, the bytes from row to row, its type and shape."""
    whole = array
    while isinstance(whole.base, np.ndarray):
        whole = whole.base
    return array.ctypes.data - whole.ctypes.data, array.strides[0], array.dtype, array.shape


def _empty_file(run: Trajectory, note_bytes: int, attributes: dict[str, Any]) -> memoryview:
    """The run's file with all that is fixed, blank checkpoints and one blank record."""
    problem, thinned = run.problem, len(run.states) < len(run.time)
    record, rows = ("frame", slice(None)) if thinned else ("time", slice(1))
    field = ((record, "component", *AXIS_NAMES[: problem.grid.dim]), np.zeros((1, *run.psi.shape)))
    dataset = xr.Dataset(
        {
            "note": ("copy", np.zeros(2, f"S{note_bytes}"), {}, {"char_dim_name": "letter"}),
            **problem_storage.grid_coordinates(problem),
            **problem_storage.describe(problem)[1],
            "time": ("time", run.time[rows], _TIME),
            record: (record, run.frame_times[:1], _TIME),
            "energy": ("time", run.energy[rows], {"units": problem_storage.ENERGY}),
            "populations": (("time", "component"), run.populations[rows]),
            "checksum": (record, [0.0], {"long_name": "CRC-32 of the frame"}),
            "psi_real": field,
            "psi_imag": field,
        }
    )
    about = {name: getattr(run, name) for name in _ABOUT}
    dataset.attrs = {
        **netcdf.format_attributes("trajectory"),
        **problem_storage.grid_attributes(problem.grid, run.units),
        "call": run.call,
        "run": json.dumps(about | {"units": run.units and asdict(run.units)}),
        **attributes,
    }
    for variable in dataset.variables.values():
        variable.encoding["_FillValue"] = None
    return dataset.to_netcdf(engine="scipy", format="NETCDF3_64BIT", unlimited_dims=[record])


def save_trajectory(run: Trajectory, path: FilePath, overwrite: bool = False) -> None:
    write_trajectory(run, require_replaceable(path, "trajectory", overwrite), checkpoint_of(run))


def write_trajectory(
    run: Trajectory, path: FilePath, checkpoint: dict[str, Any], **attributes: Any
) -> None:
    """Write a whole run, whatever is there. Its checkpoint gets the serial number 1."""
    with replacing(path) as draft:
        draft.write_bytes(_empty_file(run, len(json.dumps(checkpoint)) + _SPARE_BYTES, attributes))
        with closing(TrajectoryWriter(draft)) as writer:
            for index, psi in enumerate(run.states):
                writer.put_frame(index, psi)
                if len(run.states) < len(run.time):
                    writer.put(index, frame=run.frame_times[index])
                else:
                    writer.put(index, **{name: getattr(run, name)[index] for name in ROW})
            writer.commit(checkpoint)


def _read(path: Path, reader: Callable[[xr.Dataset], T]) -> T:
    """Read from a run's file. That can fail at the instant when it grows, and is then repeated."""
    while True:
        size = require_file(path).stat().st_size
        try:
            with netcdf.opened(path) as dataset:
                return reader(dataset)
        except InputError:
            if path.stat().st_size == size:
                raise


@dataclass(frozen=True)
class StoredStates(Sequence[Wave]):
    """Frames that stay in their file. Their `checksums` show if it was replaced meanwhile."""

    path: Path
    checksums: tuple[int, ...]

    def __len__(self) -> int:
        return len(self.checksums)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(chosen := range(len(self))[index], range):
            return [self[one] for one in chosen]
        return _read(self.path, partial(_frame, index=chosen, expected=self.checksums[chosen]))


def _frame(dataset: xr.Dataset, index: int, expected: int) -> Wave:
    """One stored state, checked against its `expected` checksum."""
    record = "frame" if "frame" in dataset.dims else "time"
    dims = ("component", *(name for name in AXIS_NAMES if name in dataset.dims))

    def part(name: str) -> Wave:
        return dataset.variables[name].isel({record: index}).transpose(*dims).values

    psi = part("psi_real").astype(complex, order="C")
    psi.imag = part("psi_imag")
    if checksum(psi) != expected:
        raise AlteredError(f"frame {index} is cut short, or is not the one that was written")
    return read_only(psi)


def load_trajectory(path: FilePath, *, lazily: bool = False) -> Trajectory:
    """The frames are read at once if they fit in memory, so that the file may then be removed."""
    file = require_file(path).absolute()
    checkpoint = _read(file, stored_checkpoint)  # first, so that the file has all that it counts
    return _read(file, partial(_from_dataset, checkpoint=checkpoint, path=file, lazily=lazily))


def stored_checkpoint(dataset: xr.Dataset) -> dict[str, Any]:
    """The newer of the two checkpoints, of those whose checksum holds."""
    lines = [line.rstrip(b" ") for line in dataset["note"].values.tolist()]
    whole = [json.loads(line[8:]) for line in lines if line[:8] == b"%08x" % zlib.crc32(line[8:])]
    if not whole:
        raise ValueError("it has no whole note")
    return max(whole, key=lambda checkpoint: checkpoint["serial"])


def _from_dataset(
    dataset: xr.Dataset, checkpoint: dict[str, Any], path: Path, lazily: bool
) -> Trajectory:
    run, grid = json.loads(dataset.attrs["run"]), problem_storage.stored_grid(dataset)
    problem = problem_storage.stored_problem(
        dataset, grid, checkpoint["physics"], checkpoint["potential_terms"]
    )
    columns = [dataset_labels.values(dataset, name, "time") for name in ("time", "energy")]
    shares = dataset_labels.values(dataset, "populations", "time", "component")
    rows = read_only(np.column_stack([*columns, shares])[: checkpoint["rows"]])
    if checksum(rows) != checkpoint["checksum"]:
        raise AlteredError("its rows are cut short, or are not the ones that were written")
    sums = tuple(dataset["checksum"].values[: checkpoint["frames"]].astype(int).tolist())
    psi = _frame(dataset, checkpoint["frames"] - 1, sums[-1])
    states: Sequence[Wave]
    if lazily or len(sums) * psi.size * FRAME_BYTES_PER_VALUE > MOST_FRAME_BYTES:
        states = StoredStates(path, sums)
    else:
        states = tuple(_frame(dataset, *each) for each in enumerate(sums))
    return Trajectory(
        problem=problem,
        psi=psi,
        time=rows[:, 0],
        energy=rows[:, 1],
        populations=rows[:, 2:],
        warnings=problem_storage.stored_warnings(checkpoint),
        **{name: checkpoint[name] for name in ("status", "drift", "steps")},
        tol=run["tol"],
        dt=run["dt"],
        walled=tuple(run["walled"]),
        in_use=tuple(run.get("in_use", ())),
        notes=tuple(run.get("notes", ())),
        frame_times=read_only(dataset["frame"].values) if "frame" in dataset.dims else rows[:, 0],
        states=states,
        call=dataset.attrs["call"],
        units=problem_storage.stored_units(run["units"]),
        setup=problem_storage.stored_setup(run["setup"], run.get("setup_defaults")),
    )


class _Stack(BackendArray):
    """The function `of` each state, as one array that is computed where it is indexed."""

    def __init__(self, states: Sequence[Wave], last: Wave, of: Callable[[Wave], Wave]) -> None:
        self.states, self.of = states, of
        self.shape, self.dtype = (len(states), *last.shape), of(last[:1, :1]).dtype

    def __getitem__(self, key: Any) -> Wave:
        basic = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, basic, self._read)

    def _read(self, key: tuple[Any, ...]) -> Wave:
        chosen, within = np.arange(len(self.states))[key[0]], key[1:]
        shape = np.broadcast_to(0, self.shape)[key].shape
        values = np.empty(shape, self.dtype)
        for place, index in np.ndenumerate(chosen):
            values[place] = self.of(self.states[int(index)][within])
        return values


def frames_of(run: Trajectory) -> xr.Dataset:
    """The states as a Dataset, which reads only the frames that are selected."""
    coordinates = {"time": ("time", run.frame_times, _TIME)}
    coordinates |= problem_storage.grid_coordinates(run.problem)
    views: dict[str, Callable[[Wave], Wave]] = {"psi": np.asarray, "density": spin.abs2}
    variables = {
        name: xr.Variable(
            tuple(coordinates), indexing.LazilyIndexedArray(_Stack(run.states, run.psi, of))
        )
        for name, of in views.items()
    }
    return xr.Dataset(variables, coordinates)
