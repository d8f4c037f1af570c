"""One known table, as pandas, R and Mathematica write it."""

import csv
import io
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spinlab.parsing.potential_file import parse_potential

MESHES = [
    np.arange(-12, 12.1, 0.5),
    np.arange(-11.75, 12, 0.5),
    np.arange(0.25, 12, 0.25),  # where a header "0,1" would be the next point along
    np.arange(24, 0, -0.5),
    np.arange(-12, 13),
    np.arange(-11.25, 12, 1.5),  # where it would lie close to the curve
]
meshes = st.sampled_from(MESHES)
separators = st.sampled_from([",", ";", "\t", " ", "|", ":", "&"])
names = st.sampled_from([None, ["x", "V"], ["z", "height"], ["where it is", "how high"]])
options = st.fixed_dictionaries(
    {
        "sep": separators,
        "decimal": st.sampled_from(".,"),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
        "float_format": st.sampled_from([None, "%.12g", "%.9e", "%.6f"]),
    }
)


def well(x):
    return (x - x.mean()) ** 2 / 2


def read(text):
    return parse_potential(text.encode(), "t.csv")


def assert_reads(text, x, values):
    table, order = read(text), np.argsort(x)
    np.testing.assert_allclose([table.axes[0], table.values], [x[order], values[order]], atol=1e-6)
    assert not table.cautions


@pytest.mark.slow
@settings(max_examples=250)
@given(meshes, names, options, st.sampled_from([False, True, "shuffled", "cut"]), st.booleans())
def test_a_frame_of_pandas(x, names, options, index, header):
    frame = pd.DataFrame(dict(zip(names or (0, 1), (x, well(x)), strict=True)))
    if index == "shuffled":
        frame = frame.sample(frac=1, random_state=0)
    elif index == "cut":
        frame.index += 7
    assert_reads(frame.to_csv(index=bool(index), header=header, **options), x, well(x))


@settings(max_examples=80)
@given(meshes, st.sampled_from([None, "V"]), st.sampled_from([None, "x"]), options)
def test_a_series_of_pandas(x, name, label, options):
    series = pd.Series(well(x), index=pd.Index(x, name=label), name=name)
    assert_reads(series.to_csv(**options), x, well(x))


@settings(max_examples=60)
@given(st.sampled_from([0, "V"]), options, st.integers(0, 1))
def test_row_numbers_are_no_positions(name, options, first):
    frame = pd.DataFrame({name: well(MESHES[0])}, index=range(first, first + 49))
    with pytest.raises(ValueError, match="there is no x"):
        read(frame.to_csv(**options))


@settings(max_examples=80)
@given(
    meshes,
    separators,
    st.booleans(),
    st.booleans(),
    st.sampled_from(["x V", "V1 V2", "X1 X2"]),
    st.booleans(),
)
def test_a_frame_of_r(x, separator, comma, quoted, names, corner):
    quote = '"{}"'.format if quoted else str
    number = lambda v: f"{v:.15g}".replace(".", "," if comma and separator != "," else ".")  # noqa: E731
    lines = [[quote("")] * corner + [quote(name) for name in names.split()]]
    lines += [[quote(i + 1), number(x[i]), number(well(x)[i])] for i in range(len(x))]
    assert_reads("\n".join(map(separator.join, lines)), x, well(x))


@pytest.mark.parametrize("header", ["", "x,V\n", "0,1\n"])
@pytest.mark.parametrize("curve", [lambda x: (x / 6 - 1) ** 2, np.cosh, lambda x: 1 + (x > 5)])
def test_a_true_first_row_of_0_and_1(header, curve):
    for x in (np.arange(0, 12, 0.5), np.arange(0, -12, -1.0), np.fft.fftfreq(16, 0.1)):
        rows = "".join(f"{a:.12g},{b:.12g}\n" for a, b in zip(x, curve(x), strict=True))
        assert_reads(header + rows, x, curve(x))


def test_other_layouts():
    x, values = MESHES[0], well(MESHES[0])
    frame = pd.DataFrame(np.c_[x, values])
    np.savetxt(two_rows := io.StringIO(), [x, values])
    exact = [(Fraction(a), Fraction(b)) for a, b in zip(x, values, strict=True)]
    for text in (
        frame.T.to_csv(),
        frame.to_string(),
        frame.reset_index().to_csv(),
        pd.read_csv(io.StringIO(frame.to_csv())).to_csv(),
        frame.set_index(0).to_csv(),
        pd.DataFrame({"V": values, "error": 0.1}, index=x).to_csv(),
        "# position, potential\n" + frame.to_csv(index=False),
        two_rows.getvalue(),
        "".join(f"{{{a}, {b}}}\n" for a, b in exact),
        "".join(f"{a},{b}\n" for a, b in exact),
        "".join(f'"{a}"\t{float(b) * 1000}*^-3\n' for a, b in exact),
        "".join(f"{float(a) / 10}`*^1 {float(b) * 100}*10^-2\n" for a, b in exact),
    ):
        assert_reads(text, x, values)


def test_what_may_be_row_numbers_says_how_it_was_read():
    series = pd.Series(well(MESHES[0]))
    assert "read as x" in read(series.to_csv(header=False)).cautions[0]
    assert "read as x" in read(series[5:].to_csv()).cautions[0]
    with pytest.raises(ValueError, match="there is no x"):
        read(pd.DataFrame({"V": series, "error": 0.1}).to_csv())
