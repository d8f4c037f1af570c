"""Open a user's file within a size limit, and decode text in any usual encoding."""

import os
from pathlib import Path

from spinlab.core.messages import InputError

FilePath = str | os.PathLike[str]

# Code pages agree on digits and signs, so taking another for Windows-1252 can garble only a label.
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")


def require_size(name: str, size: int, limit: int) -> None:
    """Refuse the file `name` if its `size` is over `limit`, both in bytes."""
    if size > limit:
        raise ValueError(
            f"{name} is larger than the limit of {limit / 1e6:g} MB for this kind of file. "
            "Check that it is the right file, or make it smaller."
        )


class MissingFileError(InputError, FileNotFoundError):
    """A file that does not exist. Callers can catch it as bad input or as an OSError."""


def require_file(path: FilePath) -> Path:
    """The path with ~ expanded, if it is an existing regular file."""
    file = Path(path).expanduser()
    if not file.is_file():
        cause = "is not a regular file" if file.exists() else "does not exist"
        raise MissingFileError(f"{file} {cause}.", "Check the name and the folder.")
    return file


def read_bytes(path: FilePath, limit: int) -> bytes:
    """The contents of a file of at most `limit` bytes. Every failure is a ValueError."""
    try:
        file = require_file(path)
        require_size(str(file), file.stat().st_size, limit)
        return file.read_bytes()
    except MissingFileError:
        raise
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}.") from None


def decode(data: bytes, name: str) -> str:
    """The text in UTF-8, -16 or -32, or else in a Windows code page; lines end in \\n."""
    import chardet  # which is slow to load, and needed only for a file

    unpadded = data.replace(bytes(8), b"")  # zeros at the end would look like UTF-16
    found = chardet.detect(unpadded, max_bytes=len(data) + 1, include_encodings=_ENCODINGS)
    text = data.decode(found["encoding"] or "utf-8", errors="replace")
    text = text.rstrip("\x00\x1a")  # padding, and DOS's end-of-file mark
    if "\x00" in text:
        raise ValueError(f"{name} is not a text file. From a spreadsheet, save it as CSV.")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")


def builtin_str(text: str) -> str:
    """A built-in str in place of a subclass, such as NumPy's or an enum, that files cannot hold."""
    return "".join(text)
