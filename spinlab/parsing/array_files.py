"""Read the arrays in a .npy, .npz or .mat file. Pickles are never loaded.

MATLAB's versions 5 to 7 are read here and not by `scipy.io.loadmat`: one wrong byte crashes that,
and a server with it, and it cannot read double-quoted strings.

Such a file is a header and a list of elements, each a type code, a size and a body. A variable is an
element of type "matrix", whose body is again a list: flags, shape, name and data. A double-quoted
string is an object: its variable holds only an object number, and the text is in a variable
without a name at the end of the file, the subsystem.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from itertools import islice

import numpy as np

Arrays = dict[str, np.ndarray]
Unread = dict[str, str]  # the name of each variable that could not be read, and what it is
Element = tuple[int, memoryview]  # the type code and the body
NESTED_NUMBERS = "numbers in a struct or cell"  # a kind of unread variable

# Type codes of elements.
_DTYPES = {
    1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8",
    16: "u1", 17: "u2",
}  # fmt: skip
_MATRIX, _COMPRESSED = 14, 15
# Class codes of variables, in the lowest byte of their flags.
_CELL, _STRUCT, _CHAR, _NUMERIC, _OPAQUE = 1, 2, 4, range(6, 16), 17
_UNREADABLE = {3: "object", 5: "sparse matrix", 16: "function handle"}
_COMPLEX_FLAG = 0x800
_OBJECT_REFERENCE = 0xDD000000  # the first word of an object's variable
_MISSING_STRING = 2**64 - 1  # in place of the length
# Texts are searched only for units, so their first rows and characters are enough.
_MOST_FIELDS, _MOST_ROWS, _MOST_CHARACTERS = 100, 9, 1000


def read_arrays(data: bytes, name: str, limit: int) -> tuple[Arrays, Unread] | None:
    """The contents of the file `name`, or None if it is of another kind, such as text.

    They may unpack to `limit` bytes. The one array of a .npy file has the name "".
    """
    suffix = name.lower().rpartition(".")[2]
    try:
        if data.startswith((b"\x93NUMPY", b"PK\x03\x04")) or suffix in ("npy", "npz"):
            way_out = "Write arrays of floats with numpy.save or savez, or a spreadsheet as CSV."
            return _numpy_arrays(data, limit)
        if data.startswith(b"MATLAB") or (suffix == "mat" and b"\0" in data[:200]):
            way_out = "In MATLAB or Octave, write it with save('trap.mat', 'x', 'V', '-v7')."
            file = _MatFile(data, limit)
            return file.arrays, file.unread
    except Exception as error:  # a damaged header raises whatever Python's tokenizer does
        cause = str(error) or "it is cut short"
        raise ValueError(f"Cannot read {name} as an array: {cause}. {way_out}") from None
    return None


def _numpy_arrays(data: bytes, limit: int) -> tuple[Arrays, Unread]:
    try:
        file = np.load(io.BytesIO(data), allow_pickle=False)
        if isinstance(file, np.ndarray):
            return {key: file[key] for key in file.dtype.names or ()} or {"": file}, {}
        members = [member for member in file.zip.infolist() if member.filename.endswith(".npy")]
        if sum(member.file_size for member in members) > limit:
            raise OverflowError(f"unpacked, it is larger than {limit / 1e6:g} MB")
        arrays = {m.filename.removesuffix(".npy"): file[m.filename] for m in members}
    except (ValueError, MemoryError):  # NumPy's own words would advise loading a pickle
        raise ValueError(
            "it is cut short or damaged, or holds objects and not real numbers"
        ) from None
    if not arrays:
        raise ValueError("it holds no arrays")
    unread = {key: "structured array" for key, array in arrays.items() if array.dtype.kind == "V"}
    return {key: array for key, array in arrays.items() if key not in unread}, unread


class _MatFile:
    """The variables of a MATLAB file that may unpack to at most `limit` bytes.

    Of a cell or a struct only the texts are among the `arrays`, since they may name the units;
    `units.x` has the name "units x".
    """

    def __init__(self, data: bytes, limit: int) -> None:
        order = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}.get(data[124:128])
        if order is None:
            raise ValueError("only versions 5 to 7 of this format are read, not 4 or 7.3")
        self._order = order
        self._variables = list(self._unpacked(memoryview(data)[128:], limit))
        self.arrays: Arrays = {}
        self.unread: Unread = {}
        for body in self._variables:
            if name := self._header(body)[2]:
                self._read(body, name, nested=False)

    def _unpacked(self, data: memoryview, limit: int) -> Iterator[memoryview]:
        """The body of each variable, decompressed."""
        bytes_left = limit
        for code, body in self._elements(data):
            if code == _COMPRESSED:
                unpacked = zlib.decompressobj().decompress(body, bytes_left + 1)
                if (bytes_left := bytes_left - len(unpacked)) < 0:
                    raise ValueError(f"unpacked, it is larger than {limit / 1e6:g} MB")
                code, body = next(self._elements(memoryview(unpacked)))
            if code == _MATRIX and body:
                yield body

    def _header(self, body: memoryview) -> tuple[int, np.ndarray, str, Iterator[Element]]:
        """A variable's flags, shape and name, and its remaining elements."""
        parts = self._elements(body)
        flags = int(self._values(next(parts))[0])
        shape = np.array([]) if flags & 0xFF == _OPAQUE else self._values(next(parts))
        return flags, shape, self._values(next(parts)).tobytes().decode(), parts

    def _read(self, body: memoryview, name: str, nested: bool) -> None:
        """Enter one variable, or one field of it, in `arrays` or `unread`."""
        flags, shape, _, parts = self._header(body)
        kind = flags & 0xFF
        if kind in (_CELL, _STRUCT):
            fields = self._field_names(parts) if kind == _STRUCT else range(_MOST_FIELDS)
            for field, (_, inner) in zip(fields, parts, strict=False):
                if inner:
                    self._read(inner, f"{name} {field}", nested=True)
        elif kind == _CHAR:
            codes = self._values(next(parts))[:_MOST_CHARACTERS]
            text = self._decoded(codes.tobytes(), wide=codes.itemsize > 1)
            rows = [text[row :: shape[0]] for row in range(min(shape[0], _MOST_ROWS))]
            self.arrays[name] = np.array(rows, str)
        elif kind == _OPAQUE:
            self._read_object(name, parts)
        elif kind not in _NUMERIC:
            self.unread[name] = _UNREADABLE.get(kind, "unknown class")
        elif nested:
            self.unread[name.partition(" ")[0]] = NESTED_NUMBERS
        else:
            values = self._values(next(parts)).reshape(shape, order="F")
            self.arrays[name] = values + 0j if flags & _COMPLEX_FLAG else values

    def _field_names(self, parts: Iterator[Element]) -> list[str]:
        length, names = self._values(next(parts)), self._values(next(parts))
        return [name.decode() for name in np.frombuffer(names, f"S{length[0]}")[:_MOST_FIELDS]]

    def _read_object(self, name: str, parts: Iterator[Element]) -> None:
        _, (_, class_name), (_, reference) = islice(parts, 3)
        kind = bytes(class_name[:60]).decode()
        if kind == "string":
            # MathWorks does not document the subsystem, and may change it.
            with suppress(ValueError, LookupError, StopIteration, struct.error):
                self.arrays[name] = np.array(self._strings(reference), str)
                return
        self.unread[name] = kind

    def _strings(self, reference: memoryview) -> list[str]:
        """The texts of a string array.

        It is stored as 64-bit words: a version, the number of dimensions, the shape, the length of
        each text, and then all the texts in UTF-16.
        """
        mark, *_, number, _class = self._contents(reference)[:100].tolist()
        if mark != _OBJECT_REFERENCE:
            raise ValueError("it is no reference to an object")
        words = self._contents(self._saved_objects[number])
        version, ndim = words[:2].tolist()
        first = 2 + min(ndim, 32)
        last = first + math.prod(words[2:first].tolist())
        if version != 1 or words.itemsize != 8 or last > len(words):
            raise ValueError("it has an unknown layout")
        characters, texts = words[last:].data.cast("B"), []
        for length in words[first:last][:_MOST_ROWS].tolist():
            size = 0 if length == _MISSING_STRING else 2 * length
            if size > len(characters):
                raise ValueError("it is cut short")
            texts.append(self._decoded(bytes(characters[: min(size, 2 * _MOST_CHARACTERS)]), True))
            characters = characters[size:]
        return texts

    @cached_property
    def _saved_objects(self) -> dict[int, memoryview]:
        """The data of each object that saves itself as one array, as a string does, by number.

        The subsystem is a struct that holds an object that holds a cell array. Its first cell is
        an index of 32-bit words, and the data start in the third.
        """
        subsystem = next(body for body in self._variables if not self._header(body)[2])
        body = next(self._elements(self._contents(subsystem).data[8:]))[1]
        for _ in ("struct", "object"):
            body = next(inner for code, inner in self._header(body)[3] if code == _MATRIX)
        cells = [inner for _, inner in self._header(body)[3]]
        index = self._contents(cells[0]).view(f"{self._order}u4")
        # Words 3 to 5 are the byte offsets of the lists of properties, the objects and what follows.
        lists_at, objects_at, end = (index[3:6] // 4).tolist()
        # A list is a count, then (name, type, value) for each property, padded to 8 bytes. The
        # value is a cell's number if the type is 1. List 0 is empty.
        cell_of_list, at = [], lists_at
        while at < objects_at:
            count = int(index[at])
            cell_of_list.append(2 + int(index[at + 3]) if count == 1 == index[at + 2] else None)
            at += 1 + 3 * count + (count + 1) % 2
        # An object is six words, of which the fourth is the number of its list.
        chosen = (cell_of_list[number] for number in index[objects_at + 3 : end : 6])
        return {number: cells[cell] for number, cell in enumerate(chosen) if cell}

    def _contents(self, body: memoryview) -> np.ndarray:
        """The numbers of a numeric variable, flat."""
        return self._values(next(self._header(body)[3]))

    def _decoded(self, characters: bytes, wide: bool) -> str:
        utf_16 = "utf-16-le" if self._order == "<" else "utf-16-be"
        return characters.decode(utf_16 if wide else "utf-8", "replace")

    def _elements(self, data: memoryview) -> Iterator[Element]:
        while len(data) >= 8:
            code, size = struct.unpack_from(f"{self._order}II", data)
            start, end = 8, 8 + size + (0 if code == _COMPRESSED else -size % 8)
            if code >> 16:  # a small element, whose code, size and body share eight bytes
                code, size, start, end = code & 0xFFFF, code >> 16, 4, 8
            if start + size > len(data):
                raise ValueError("it is cut short")
            yield code, data[start : start + size]
            data = data[end:]

    def _values(self, element: Element) -> np.ndarray:
        code, body = element
        if code not in _DTYPES:
            raise ValueError("it is damaged")
        return np.frombuffer(body, self._order + _DTYPES[code])
