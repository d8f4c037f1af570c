"""`write_csv`: results, runs, modes, sweeps and experiments as CSV.

Numbers keep every digit, and text stays text. The main table of an experiment has a row for each
scan point, shot and time, and a column for each label of a small read-out. A field, a spectrum or
an image has rows of its own, and so goes to a side file.
"""

from __future__ import annotations

import codecs
import csv
import hashlib
import io
import itertools
import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from spinlab.core.grid import AXIS_NAMES
from spinlab.core.result import History, Result
from spinlab.core.terms.rabi import Rabi
from spinlab.dynamics.trajectory import Trajectory
from spinlab.files import dataset_labels, saving
from spinlab.files.dataset_labels import INNER, LABEL_DIMS, SPACE_DIMS
from spinlab.parsing.text_files import FilePath
from spinlab.spectra.modes import Modes

if TYPE_CHECKING:
    import xarray as xr  # which is slow to load, and not needed for a state or a run

Columns = Mapping[str, Any]
_CHUNK = 2000  # rows that are turned into text at once
_MOST_COLUMNS = 25  # for the array of a user's own read-out: a matrix of spin 2
_TEXTS = ("status", "warnings")


def write_csv(
    data: Result | History | Trajectory | Modes | xr.Dataset,
    path: FilePath,
    *,
    overwrite: bool = False,
) -> None:
    """Write a table with a header, in which every number keeps all its digits.

    Parameters
    ----------
    data : Result, its `history`, Trajectory, Modes or xarray.Dataset
        They give a row for each grid point, step, sample or mode. A sweep gives one for each of its
        points. The data of an experiment or of `measure` give one for each scan point, shot and
        time, with the units in the header.
    path : path
        The file. Each field, spectrum or image among the read-outs goes to a file of its own
        beside it, such as data-density.csv, with a row for each position too. To write just one of
        them under this name, give `data["density"]`.
    overwrite : bool, default False
        Whether to replace a file at `path` that is not a table of `write_csv`. A file beside it is
        replaced or removed only if it was written for this same `path`, and has not changed since.

    Examples
    --------
    >>> sl.write_csv(sl.Condensate().solve(), "profiles.csv")
    """
    tables = _tables_of(data)
    main, target = tables.pop(""), saving.require_writable(path)
    if not overwrite and target.exists() and _is_potential_file(data, target):
        raise saving.refusal_to_replace(f"{path} is this cloud's table of the potential")
    ours, record = _recorded_files(path), saving.hidden_beside(target, "json")
    if not (ours.pop("", None) or _has_these_columns(target, main)):
        saving.require_replaceable(path, "csv", overwrite)
    require_free_side_files(path, tables)
    stale = ours.keys() - tables.keys()
    for readout, columns in (tables | {"": main}).items():
        saving.write_atomically(file := _side_file(path, readout), csv_chunks(columns))
        if readout or not saving.kind_of(file):  # a few selected variables have no other mark
            ours[readout] = _digest(file)
            saving.write_atomically(record, [json.dumps(ours).encode()])
    for readout in stale:  # last, so that a write that fails removes nothing
        _side_file(path, readout).unlink()
    if ours.keys() == stale:
        record.unlink(missing_ok=True)


def _is_potential_file(data: Any, file: Path) -> bool:
    """Whether the data's set-up names this file. Profiles that `write_csv` wrote can be a table."""
    data = data.state if isinstance(data, Modes) else data
    setup = json.dumps(data.setup) if isinstance(data, Result | Trajectory) else ""
    texts = " ".join([setup, *map(str, getattr(data, "attrs", {}).values())])
    names = map(json.loads, re.findall(r'"potential_file": ("(?:[^"\\]|\\.)*")', texts))
    return any(Path(name).expanduser().resolve() == file for name in names)


def _has_these_columns(file: Path, columns: Columns) -> bool:
    """Whether the file's header is this table's."""
    with suppress(FileNotFoundError), file.open("rb") as stream:
        header = stream.readline(1_000_000).removeprefix(codecs.BOM_UTF8)
        return sorted(header.strip().split(b",")) == sorted(_encoded([columns]).strip().split(b","))
    return False


def _side_file(path: FilePath, readout: str) -> Path:
    """The file for a read-out with rows of its own, as data-density.csv. For "" it is `path`."""
    file = Path(path).expanduser()
    return file.with_stem(f"{file.stem}-{readout}") if readout else file


def require_free_side_files(path: FilePath, readouts: Iterable[str]) -> None:
    """Refuse to write these read-outs beside `path` if that would replace a file of the user's."""
    ours = _recorded_files(path)
    for readout in readouts:
        if readout not in ours and saving.has_content(file := _side_file(path, readout)):
            raise ValueError(
                f"{path} needs {file} for its {readout}, but that file was not written for it, or "
                "has changed since. Nothing is written. Move that file away, or give another name."
            )


def _recorded_files(path: FilePath) -> dict[str, str]:
    """The digest of each read-out's file that was written for `path`, and still is as it was."""
    record = saving.hidden_beside(saving.require_writable(path), "json")
    with suppress(FileNotFoundError, ValueError):
        digests = json.loads(record.read_bytes()).items()
        return {name: kept for name, kept in digests if kept == _digest(_side_file(path, name))}
    return {}


def _digest(file: Path) -> str:
    with suppress(FileNotFoundError), file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
    return ""


def columns_of(data: Any) -> Columns:
    """The columns of the data's main table by their headers, as flat arrays."""
    return {header: np.ravel(values) for header, values in _tables_of(data)[""].items()}


def _tables_of(data: Any) -> dict[str, Columns]:
    """The main table under "", and each further one under its read-out's name."""
    match data:
        case Result():
            return {"": _profile_columns(data)}
        case History():
            steps = {"step": np.arange(len(data))}
            return {"": steps | _time_columns(data) | {"residual": data.residual}}
        case Trajectory():
            status = {"status": np.full(len(data.time), data.flag, object)} if data.flag else {}
            return {"": _time_columns(data) | status}
        case Modes():
            return {"": _mode_columns(data)}
    if hasattr(data, "coords") and getattr(data, "data_vars", True):
        try:
            return _xarray_tables(data)
        except dataset_labels.AlteredError as error:
            raise dataset_labels.altered_error("The Dataset", error) from None
    raise ValueError(
        "write_csv takes a Result, its history, a Trajectory, Modes, a sweep or the data of an "
        f"experiment's run, got a {type(data).__name__}."
    )


def _xarray_tables(data: Any) -> dict[str, Columns]:
    """Of a sweep, read-outs or one of them, or a result's file; any may have been rearranged."""
    from spinlab.files import netcdf, results

    if not hasattr(data, "data_vars"):
        return _readout_tables(data.to_dataset(name=data.name or "value"))
    data = netcdf.with_complex_variables(data)
    if data.attrs.get("spinlab_kind") == "result":
        return _tables_of(results.from_dataset(data))
    return _readout_tables(data) if _holds_readouts(data) else {"": _sweep_columns(data)}


def component_key(m: int) -> str:
    """A component in a column's name: plus1, 0 or minus1."""
    return f"{'plus' if m > 0 else 'minus'}{abs(m)}" if m else "0"


def _real_columns(name: str, values: Any) -> dict[str, Any]:
    """One column, or two for complex numbers."""
    if np.iscomplexobj(values):
        return {f"{name}_real": values.real, f"{name}_imag": values.imag}
    return {name: values}


def _time_columns(record: History | Trajectory) -> dict[str, Any]:
    shares = zip(record.components, record.populations.T, strict=True)
    populations = {f"populations_{component_key(m)}": share for m, share in shares}
    return {"time": record.time, "energy": record.energy, **populations}


def _profile_columns(result: Result) -> Columns:
    problem = result.problem
    points = np.meshgrid(*problem.grid.axes, indexing="ij")
    fields = list(zip(map(component_key, problem.components), result.psi, strict=True))
    columns = dict(zip(AXIS_NAMES, points, strict=False)) | {"V": problem.potential_values}
    for term in problem.terms:
        if isinstance(term, Rabi):
            field = np.broadcast_to(term.transverse_field(problem), problem.grid.shape)
            columns |= {"rabi_x": field.real, "rabi_y": field.imag}
    for key, phi in fields:
        columns |= _real_columns(f"phi_{key}", phi)
    columns |= {f"density_{key}": np.abs(phi) ** 2 for key, phi in fields}
    if not result.converged:
        columns["status"] = np.full(problem.grid.shape, result.status, dtype=object)
    return columns


def _mode_columns(modes: Modes) -> Columns:
    """A row for each mode, those that grow first."""
    rows = [*modes.unstable, *modes]
    omega, units = np.array([mode.frequency for mode in rows], complex), modes.state.units
    columns = {"frequency": omega.real, "growth_rate": omega.imag}
    if units is not None:
        columns["frequency_hz"] = omega.real * units.frequency
        columns["growth_rate_per_s"] = omega.imag / units.time
    for key in ("norm", "residual", "name"):
        columns[key] = np.array([getattr(mode, key) for mode in rows])
    if not modes.converged:
        columns["status"] = np.full(len(rows), modes.status, dtype=object)
    return columns


def _sweep_columns(table: xr.Dataset) -> Columns:
    """A row for each point, and a column for each component, part or mode."""
    table = dataset_labels.tidy_sweep(table)
    rows = {d: table.sizes[d] for array in table.values() for d in array.dims if d not in INNER}
    named = [name for name, array in table.coords.items() if set(array.dims) <= rows.keys()]
    columns: dict[str, Any] = {}
    for name in [*named, *table.data_vars]:
        for header, values in _split(table[name], [d for d in INNER if d in table[name].dims]):
            columns[header] = values.set_dims(rows).values
        if unit := table[name].attrs.get("given_unit"):
            columns[f"{name}_unit"] = np.full(tuple(rows.values()), unit, object)
    return columns


def _split(array: xr.DataArray, dims: Sequence[str]) -> Iterator[tuple[str, xr.Variable]]:
    """The header and the values of a column for each label of these dimensions."""
    for places in itertools.product(*(range(array.sizes[dim]) for dim in dims)):
        at = dict(zip(dims, places, strict=True))
        labels = {dim: array[dim].values[place] for dim, place in at.items()}
        keys = (component_key(v) if d == "component" else str(v) for d, v in labels.items())
        values = array.variable.to_base_variable().isel(at)
        yield from _real_columns("_".join([str(array.name), *keys]), values).items()


def _holds_readouts(data: xr.Dataset) -> bool:
    """Whether these are an experiment's or `measure`'s data, even if they lost their attributes."""
    if "spinlab_kind" in data.attrs:
        return data.attrs["spinlab_kind"] == "experiment"
    described = "populations" in data and "long_name" in data["populations"].attrs
    return described or "status" in data.attrs or "shot" in data.dims


def _readout_tables(data: xr.Dataset) -> dict[str, Columns]:
    """As `_tables_of`. If there is nothing but one field, its table is the main one."""
    data = dataset_labels.tidy_experiment(data)
    data = data.assign({n: data.attrs[n] for n in _TEXTS if n in data.attrs and n not in data})
    texts = [name for name in _TEXTS if name in data.data_vars]
    readouts = [str(name) for name in data.data_vars if name not in texts]
    if len(readouts) == 1:
        return {"": _readout_table(data, readouts + texts)}
    fields = [n for n in readouts if {*SPACE_DIMS, *_own_dims(data[n])} & {*_row_dims(data[n])}]
    main = [name for name in readouts if name not in fields] + texts
    # What holds for a whole run is in the main table. Only its status is repeated.
    brief = data.drop_vars(["cutoff", "noise_modes"], errors="ignore")
    tables = {name: _readout_table(brief, [name, *texts[:1]]) for name in fields}
    return {"": _readout_table(data, main) if main else tables.pop(fields[0])} | tables


def _own_dims(array: xr.DataArray) -> list[str]:
    """The dimensions of the array that a user's function has returned."""
    pattern = rf"{re.escape(str(array.name))}_\d+"
    return [d for d in map(str, array.dims) if re.fullmatch(pattern, d) and d not in array.coords]


def _column_dims(array: xr.DataArray) -> list[str]:
    """The dimensions of a read-out whose labels each get a column."""
    labelled, own = [dim for dim in LABEL_DIMS if dim in array.dims], _own_dims(array)
    return labelled + own if math.prod(array.sizes[d] for d in own) <= _MOST_COLUMNS else labelled


def _row_dims(array: xr.DataArray) -> list[str]:
    return [str(dim) for dim in array.dims if dim not in _column_dims(array)]


def _readout_table(data: xr.Dataset, names: Sequence[str]) -> Columns:
    """The columns of these variables, as views that repeat values without copying them."""
    widest_first = sorted((_row_dims(data[name]) for name in names), key=len, reverse=True)
    rows = {dim: data.sizes[dim] for dims in widest_first for dim in dims}
    others = [str(n) for n, v in data.coords.items() if n not in rows and set(v.dims) <= set(rows)]
    columns: dict[str, Any] = {}
    for name in [*rows, *others, *names]:
        unit = data[name].attrs.get("units", "1")
        for header, values in _split(data[name], _column_dims(data[name]) if name in names else []):
            header = header if unit == "1" else f"{header} ({unit})"
            while header in columns:  # a user's read-out may be called populations_0
                header += "_"
            columns[header] = values.set_dims(rows).values
    return columns


def _as_spreadsheet_text(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would otherwise run as a formula."""
    is_formula = isinstance(value, str) and re.match(r"\s*[-=+@]|[\t\r]", value)
    return "'" + value if is_formula else value


def csv_chunks(columns: Columns) -> Iterator[bytes]:
    """The bytes of the file, a few rows at a time. A column with several axes is read in C order."""
    arrays = [np.asarray(values) for values in columns.values()]
    texts = [array for array in arrays if array.dtype.kind in "OUT"]
    if not all(str(value).isascii() for array in texts for value in set(array.flat)):
        yield codecs.BOM_UTF8  # without it a spreadsheet takes the text for a local code page
    yield _encoded([list(map(_as_spreadsheet_text, columns))])
    for start in range(0, arrays[0].size, _CHUNK):
        parts = [array.flat[start : start + _CHUNK] for array in arrays]
        cells = [
            list(map(_as_spreadsheet_text, p.tolist())) if p.dtype.kind in "OUT" else p.tolist()
            for p in parts
        ]
        yield _encoded(zip(*cells, strict=True))


def _encoded(rows: Any) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode(errors="replace")
