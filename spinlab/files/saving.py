"""Write a file so that nothing is lost.

It is either complete or left as it was, it replaces only a file of its own kind, and two runs never
write it at once.
"""

import os
import re
import secrets
import shutil
import tomllib
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from spinlab.core.messages import InputError, PerInterface
from spinlab.model.description import has_scan
from spinlab.model.parameters import DEFAULTS
from spinlab.parsing.text_files import FilePath, decode, read_bytes

Chunks = Iterable[bytes | memoryview]

# Each kind of file, and what a message calls its contents.
_CONTENTS = {
    "result": "a ground state",
    "modes": "modes",
    "trajectory": "a run in real time",
    "sweep": "a sweep",
    "experiment": "an experiment's data",
    "set-up": "a set-up without steps",
    "set-up with steps": "a set-up with steps",
    "csv": "a table that spinlab wrote",
    "page": "a page that spinlab wrote",
    "film": "a film that spinlab wrote",
}
_NETCDF_KINDS = ("result", "modes", "trajectory", "sweep", "experiment")
_LARGEST_PAGE = 100_000_000  # bytes; no page, film or set-up of ours comes near it
# Each of our tables has such columns in its header, unless it is of a few selected variables.
_CSV_COLUMNS = re.compile(
    rb",(populations|density|image)_(plus|minus)\d\b|\bfrequency,growth_rate,|,status,warnings\b"
)


def save_file(path: FilePath, kind: str, chunks: Chunks, overwrite: bool = False) -> None:
    """Write a whole file of a kind in `_CONTENTS`. It replaces any other only with `overwrite`."""
    write_atomically(require_replaceable(path, kind, overwrite), chunks)


def require_replaceable(path: FilePath, kind: str, overwrite: bool = False) -> FilePath:
    """Refuse what `save_file` would refuse, so that no work is done for nothing."""
    if kind in _NETCDF_KINDS:
        require_netcdf_name(path)
    if has_content(path) and not overwrite and (found := kind_of(path)) != kind:
        held = _CONTENTS.get(found or "", "something else")
        raise refusal_to_replace(f"{path} holds {held}, not {_CONTENTS[kind]}")
    return path


def refusal_to_replace(cause: str) -> InputError:
    option = PerInterface("overwrite=True", command_line="--force")
    return InputError(
        f"{cause}, and is left as it is.",
        ("Give another name, or ", option, " to replace it."),
        kind="file exists",
    )


def kind_of(path: FilePath) -> str | None:
    """What the file holds, judged by its contents. None if that is nothing of spinlab's."""
    file = require_writable(path)
    with file.open("rb") as stream:
        first_line = stream.readline(1_000_000)
    # A file that is damaged, or is not ours, may raise any of these.
    with suppress(ValueError, RecursionError, MemoryError):
        if first_line.startswith((b"\x89HDF", b"CDF")):
            from spinlab.files import netcdf  # which loads xarray

            with netcdf.opened(file) as dataset:
                return str(dataset.attrs["spinlab_kind"])
        if first_line.endswith(b"\r\n") and _CSV_COLUMNS.search(first_line):
            return "csv"
        data = read_bytes(file, _LARGEST_PAGE)
        if data.startswith(b"GIF"):
            return "film" if b"Made with spinlab" in data else None
        if data.startswith(b"<!DOCTYPE html>"):
            return "page" if b">Made with spinlab " in data else None
        if file.suffix.lower() == ".toml":
            table = tomllib.loads(decode(data, file.name))
            if table and table.keys() <= {*DEFAULTS, "steps", "run"}:
                has_steps = table.keys() - DEFAULTS or any(map(has_scan, table.values()))
                return "set-up with steps" if has_steps else "set-up"
    return None


def require_netcdf_name(path: FilePath) -> None:
    """Refuse to write NetCDF under the name of another format."""
    if Path(path).suffix.lower() in (".toml", ".csv", ".gif", ".html", ".htm", ".gz"):
        others = PerInterface(
            "write_csv writes CSV, write_html a page, a run's save a GIF and a Condensate's a set-up.",
            command_line="--out NAME.csv writes CSV, and solve --save-setup NAME.toml a set-up.",
        )
        raise InputError(
            f"{path} would hold NetCDF, which its name denies.",
            ("Use a name that ends in .nc. ", others),
        )


def require_writable(path: FilePath) -> Path:
    """Refuse a target that cannot be written, so that no work is done for nothing."""
    target = Path(path).expanduser().resolve()
    if target.exists() and not target.is_file():
        raise ValueError(f"Cannot write {path}: it is a folder or a device. Give a file name.")
    if not target.parent.is_dir():
        raise ValueError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    return target


def has_content(path: FilePath) -> bool:
    """Whether writing there would replace anything."""
    target = require_writable(path)
    return target.exists() and target.stat().st_size > 0


def hidden_beside(target: Path, ending: str) -> Path:
    """The hidden file that goes with this one. Its name is short enough for any file system."""
    code = zlib.crc32(os.fsencode(target.name))
    return target.with_name(f".{target.name[:50]}.{code:08x}.{ending}")


@contextmanager
def sole_writer(path: FilePath | None) -> Iterator[None]:
    """Refuse a file that another run is writing. The system frees the lock if its holder dies."""
    if path is None:
        yield
        return
    from filelock import FileLock, Timeout

    # A soft lock would outlive a killed job, which could then not be resumed on another machine.
    lock_file = hidden_beside(require_writable(path), "lock")
    lock = FileLock(lock_file, blocking=False, fallback_to_soft=False)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"Another run is writing {path} right now, so it is left as it is.",
            (
                "Wait until that run ends, or give another name.",
                PerInterface(" sl.load reads the file meanwhile.", command_line=""),
            ),
            kind="file in use",
        ) from None
    except OSError:  # the file system has no locks, or the folder is read-only and so is only read
        pass
    try:
        yield
    finally:
        with suppress(OSError):
            lock_file.unlink()
        lock.release()


class FileInUseError(OSError):
    """The old file could not be replaced. The new data are whole, in the file `kept`."""

    kept: Path


def write_atomically(path: FilePath, chunks: Chunks) -> None:
    """Write these bytes as the whole file, whatever is there; see `replacing`."""
    with replacing(path) as draft, draft.open("wb") as file:
        file.writelines(chunks)


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """Yield a temporary path beside the target, which is flushed to disk and then renamed to it."""
    target = require_writable(path)
    draft = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.part")
    try:
        draft.touch(exist_ok=False)
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
    except BaseException as error:
        draft.unlink(missing_ok=True)
        if not isinstance(error, OSError):
            raise
        message = f"Cannot write {path}: {error.strerror or error}. Any older file there is intact."
        raise OSError(error.errno, message) from error
    try:
        os.replace(draft, target)
    except OSError as error:
        kept = _rename_beside(draft, target)
        refusal = FileInUseError(
            error.errno,
            f"Cannot replace {path}: {error.strerror or error}. On Windows that happens while it is "
            f"open in a program, such as Excel or xarray.open_dataset. The old file is intact, and "
            f"the new data are in {kept}. Close the old file, then rename the new one or save again.",
        )
        refusal.kept = kept
        raise refusal from error


def _rename_beside(draft: Path, target: Path) -> Path:
    """Rename the temporary file to a free, visible name such as state-new-1.nc."""
    names = (target.with_stem(f"{target.stem[:50]}-new-{number}") for number in count(1))
    try:
        return draft.rename(next(name for name in names if not name.exists()))
    except OSError:
        return draft
