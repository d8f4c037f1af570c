"""MATLAB's objects, which SciPy cannot write: these files are put together byte by byte."""

import struct

import numpy as np
import pytest

import spinlab as sl
from spinlab.parsing.potential_file import parse_potential

X = np.linspace(-60, 60, 121)
V = 1.7 * X**2


def element(code, body):
    return struct.pack("<II", code, len(body)) + body + bytes(-len(body) % 8)


def matrix(kind, shape, name, *parts):
    dimensions = element(5, np.array(shape, "<i4").tobytes()) if shape else b""
    head = element(6, struct.pack("<II", kind, 0)) + dimensions + element(1, name.encode())
    return element(14, head + b"".join(parts))


def numbers(name, values, dtype="<f8"):
    values = np.atleast_2d(np.array(values, dtype))
    kind, code = {"<f8": (6, 9), "u1": (9, 2), "<u4": (13, 6), "<u8": (15, 13)}[dtype]
    return matrix(kind, values.shape, name, element(code, values.tobytes("F")))


def chars(name, text):
    return matrix(4, (1, len(text)), name, element(17, text.encode("utf-16-le")))


def record(name, **fields):
    names = b"".join(field.encode().ljust(32, b"\0") for field in fields)
    head = element(5, struct.pack("<i", 32)), element(1, names)
    return matrix(2, (1, 1), name, *head, *fields.values())


def instance(name, number, kind="string", data=None):
    data = data or numbers("", [0xDD000000, 2, 1, 1, number, 1], "<u4")
    return matrix(17, None, name, element(1, b"MCOS"), element(1, kind.encode()), data)


def subsystem(*objects):
    """Each object is a list of texts, or None for one of another class."""
    cells, lists, table = [], [0, 0], [0] * 6
    for texts in objects:
        if texts is not None:
            characters = "".join(texts).encode("utf-16-le")
            packed = np.frombuffer(characters + bytes(-len(characters) % 8), "<u8").tolist()
            lists += [1, 1, 1, len(cells)]
            cells.append(numbers("", [1, 2, 1, len(texts), *map(len, texts), *packed], "<u8"))
        table += [1, 0, 0, 0 if texts is None else len(cells), 0, 0]
    regions = [[0, 0, 0, 0, 0, 2, 0, 0], lists, table, [0, 0], [], [], [0, 0]]
    offsets = 56 + 4 * np.cumsum([0, *map(len, regions)])
    index = np.array([4, 2, *offsets], "<u4").tobytes() + b"any\0string".ljust(16, b"\0")
    index += np.concatenate(regions).astype("<u4").tobytes()
    cells = [numbers("", list(index), "u1"), element(14, b""), *cells]
    wrapper = instance("", 0, "FileWrapper__", matrix(1, (len(cells), 1), "", *cells))
    return numbers("", list(b"\0\1IM\0\0\0\0" + record("", MCOS=wrapper)), "u1")


def file(*variables):
    return b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM" + b"".join(variables)


def read(*variables):
    return parse_potential(file(*variables), "trap.mat")


TABLE = numbers("x", X), numbers("V", V)
QUOTED = instance("x_unit", 1), instance("V_unit", 2)


@pytest.mark.parametrize(
    "units",
    [
        (chars("x_unit", "um"), chars("V_unit", "Hz")),
        (*QUOTED, subsystem(["um"], ["Hz"])),
        (instance("V_unit", 1), instance("x_unit", 3), subsystem(["hertz"], None, ["µm"])),
        (instance("units", 1), subsystem(["um", "", "Hz"])),
        (record("units", x=instance("", 1), V=instance("", 2)), subsystem(["um"], ["Hz"])),
    ],
    ids=["char", "string", "other order", "string array", "struct"],
)
def test_double_quoted_units_count_as_single_quoted_ones_do(units):
    result = sl.Condensate(atoms=5000, potential_file=read(*TABLE, *units)).solve()
    typed = sl.Condensate(atoms=5000, formula="1.7*Hz*(x/um)^2").solve()
    assert result.energy == pytest.approx(typed.energy, abs=1e-6)


def test_the_hidden_block_is_no_array():
    table = read(numbers("data", np.c_[X, V]), instance("title", 1), subsystem(["trap"]))
    np.testing.assert_array_equal([table.axes[0], table.values], [X, V])
    assert not table.notes + table.cautions


def test_what_may_be_needed_and_cannot_be_read_is_refused_by_name():
    for variables, names in (
        ((*TABLE, *QUOTED), r"x_unit \(string\), V_unit \(string\)"),
        ((*TABLE, instance("units", 1, "categorical")), r"units \(categorical\)"),
        ((TABLE[0], matrix(5, (1, 121), "V")), r"V \(sparse matrix\)"),
        ((TABLE[1], instance("x", 1, "table")), r"x \(table\)"),
        ((instance("T", 1, "table"), subsystem(None)), r"T \(table\)"),
        ((record("s", x=numbers("", X), V=numbers("", V)),), r"s \(numbers in a struct"),
    ):
        with pytest.raises(ValueError, match=f"could not be read: {names}"):
            read(*variables)


def test_any_other_unread_variable_is_named():
    others = instance("saved", 1, "datetime"), record("s", f=matrix(16, (1, 1), ""))
    assert "saved (datetime), s.f (function handle)" in read(*TABLE, *others).cautions[0]
    table = read(*TABLE, record("settings", atoms=numbers("", 5000)))
    assert "settings (numbers" in table.notes[0] and not table.cautions


def test_a_damaged_block_is_read_or_refused():
    block = subsystem(["um"], ["Hz"])
    for place in range(0, len(block), 4):
        damaged = block[:place] + b"\x13" + block[place + 1 :]
        try:
            assert read(*TABLE, *QUOTED, damaged).values.tolist() == V.tolist()
        except ValueError as error:
            assert "trap.mat" in str(error)
