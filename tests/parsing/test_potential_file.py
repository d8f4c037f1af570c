import io
import re

import numpy as np
import pytest

import spinlab as sl
from spinlab.parsing.potential_file import parse_potential
from spinlab.parsing.text_files import decode

X = np.linspace(-16, 16, 129)
ROWS = [(repr(x), repr(x * x / 2)) for x in X.tolist()]


def table(rows=ROWS, separator=",", header="x,V", end="\n"):
    return (
        end.join(
            [header.replace(",", separator)] * bool(header) + [separator.join(row) for row in rows]
        )
        + end
    )


def commas(rows=ROWS):
    return [[cell.replace(".", ",") for cell in row] for row in rows]


VARIANTS = {
    "byte-order mark": table().encode("utf-8-sig"),
    "UTF-16": table(separator="\t", end="\r\n").encode("utf-16"),
    "UTF-16, no mark": table().encode("utf-16-be"),
    "code page": ("Potential, gemessen bei 20 °C\n" + table(commas(), ";")).encode("cp1252"),
    "decimal commas and spaces": table(commas(), "  ", "").encode(),
    "quoted decimal commas": table([[f'"{cell}"' for cell in row] for row in commas()]).encode(),
    "old Mac, no header": table(header="", end="\r").encode(),
    "title, comments, blanks": (
        "Run 7\n129\n\n"
        + table(ROWS[:9], header="X,v")
        + "# lunch\n,\n\n"
        + table(ROWS[9:], header="")
    ).encode(),
    "shuffled, with a repeat": table(ROWS[::-2] + ROWS[1::2] + ROWS[:1]).encode(),
    "Fortran": table(
        [[f"{float(cell):18.10E}".replace("E", "D") for cell in row] for row in ROWS], "", ""
    ).encode(),
    "columns swapped": table([row[::-1] for row in ROWS], header="V,x").encode(),
    "index column": table([(str(i), *row) for i, row in enumerate(ROWS)], header=",x,V").encode(),
    "savetxt header": table([row[::-1] for row in ROWS], " ", "# V,x").encode(),
    "Unicode minus": table().replace("-", "−").encode(),
    "dated title": ("Potential measured 12 March 2024\n" + table(ROWS, " ", "")).encode(),
    "title with numbers": ("Trap 20 400 400 Hz\n" + table(ROWS, "\t")).encode(),
    "title with cells": ("Trap (Hz),20,400,400\n" + table()).encode(),
    "comment in capitals": ("#DATE 21 12 2026\n" + table(ROWS, " ", "")).encode(),
    "title with a year": ("2024 run\n" + table(ROWS, " ", "")).encode(),
    "date and time": ("21.12.2026;14:30\n" + table(commas(), ";", "")).encode(),
    "title that ends in a unit": ("# trap 20 Hz\n" + table(ROWS, " ", "")).encode(),
    "row of trap units": table([r[::-1] for r in ROWS], header="V,x\n(hw),(a)").encode(),
    "a count below the header": table(header="x,V\npoints,129").encode(),
    "a setting as the title": table(header="atoms,1000").encode(),
    "remarks like a spreadsheet's errors": ("#NOTE!\n" + table(header="") + "\n#END!").encode(),
    "a footer on failed numbers": (table(ROWS, " ", "") + "\nNaN values were removed").encode(),
    "UTF-32": table().encode("utf-32"),
    "padded": table().encode() + b"\x1a" + bytes(100),
    "error bars": table([(*row, "0.1") for row in ROWS], header="x,V,V_err").encode(),
    "R": table([(f'"{i + 1}"', *row) for i, row in enumerate(ROWS)], " ", '"x","V"').encode(),
    "pandas, spaces": table([(str(i), *row) for i, row in enumerate(ROWS)], " ", ",x,V").encode(),
    "a repeat off by rounding": table([*ROWS, ("1.0000000000000002", "0.5")]).encode(),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", VARIANTS)
def test_each_form_reads_as_the_clean_file(name):
    assert parse_potential(VARIANTS[name], "t.csv") == parse_potential(table().encode(), "t.csv")


def changed(line, *cells):
    return table([*ROWS[: line - 2], cells, *ROWS[line - 1 :]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (changed(7, "-14.75", ""), "line 7: V is missing"),
        (changed(7, "-14.75", "NaN"), "line 7: V is 'NaN'"),
        (changed(2, "-16", "#N/A"), "line 2: V is"),
        (changed(2, "(16.0)", "128"), "line 2: x is"),
        (changed(2, "", "128"), "line 2: x is missing"),
        (changed(7, "oops", "what"), "line 7: x is 'oops'"),
        (changed(7, "-16", "5"), "lines 2 and 7: x = -16 has two values"),
        (table(ROWS[:50] + ROWS[60:]), "lines 51 and 52: there is a gap"),
        (table(commas(), header=""), "line 1: there are 4 columns"),
        (table(commas()), "line 2: there are 4 columns"),
        ("x;V\n1;1,000\n2;2,000\n3;3,000\n4;4,000\n", "line 2: '1,000' is ambiguous"),
        (changed(2, "-16", "oops"), "line 2: V is 'oops'"),
        (table([("-16", "#DIV/0!"), *ROWS[1:]], " ", ""), "line 1: V is"),
        ("hello\n", "no rows of two numbers"),
        ("", "no rows of two numbers"),
    ],
    ids=lambda value: value[:28],
)
def test_what_is_doubtful_names_the_line_and_the_cause(text, message):
    with pytest.raises(ValueError, match=message):
        parse_potential(text.encode(), "t.csv")


FAILED = [
    "#DIV/0!",
    "#NAME?",
    "#N/A",
    "#NV",
    "#¡DIV/0!",
    "#ЗНАЧ!",
    "#Div/0!",
    "#GETTING_DATA",
    "Err:502",
    "None",
    "null",
    "NaN",
    "NA",
    "-1.#IND",
]


@pytest.mark.parametrize("failed", FAILED)
@pytest.mark.parametrize(("separator", "header"), [(",", "x,V"), ("\t", ""), (" ", "z,height")])
def test_a_row_whose_x_has_failed_is_refused_wherever_it_stands(failed, separator, header):
    for index, value in ((0, "128.0"), (0, failed), (4, "32.0"), (8, failed)):
        rows = ROWS[::16]
        rows[index] = failed, value
        with pytest.raises(
            ValueError, match=f"line {index + 1 + bool(header)}: x is '{re.escape(failed)}'"
        ):
            parse_potential(table(rows, separator, header).encode(), "t.csv")


@pytest.mark.parametrize(
    "text",
    [
        table([("about -16", "5"), *ROWS[1:]]),
        table([("oops", "128"), *ROWS[1:]], header="z,height"),
        table([("#####", "128"), *ROWS[1:]]),
        table([("#DIV/0!", ""), *ROWS[1:]]),
        table([("#DIV/0!", "oops"), *ROWS[1:]]),
        table([(*row, "0.1") for row in [("#REF!", "128"), *ROWS[1:]]], header="x,V,error"),
        table(
            [(str(i), *row) for i, row in enumerate([("None", "128"), *ROWS[1:]])], header=",x,V"
        ),
    ],
    ids=lambda text: text[:24],
)
def test_a_first_row_is_not_taken_for_a_title(text):
    with pytest.raises(ValueError, match="line 2: x is"):
        parse_potential(text.encode(), "t.csv")


@pytest.mark.parametrize("header", ["", "x,V\n"])
@pytest.mark.parametrize("title", ["points,17", "N,17", "Number of rows:,17", "atoms,1000"])
def test_a_setting_is_a_title_even_if_its_number_could_be_the_first_v(header, title):
    text = f"{header}{title}\n" + "".join(f"{x},{x + 26}\n" for x in range(-8, 9))
    assert parse_potential(text.encode(), "t.csv").values.tolist() == list(range(18, 35))


def test_a_table_gives_the_energy_of_its_function(tmp_path):
    (path := tmp_path / "trap.csv").write_text(
        table([(repr(x + 30), v) for x, (_, v) in zip(X.tolist(), ROWS, strict=True)])
    )
    measured = sl.Condensate(potential_file=path).solve()
    assert measured.energy == pytest.approx(36.146062, abs=1e-5)
    with pytest.raises(ValueError, match="does not cover the cloud"):
        sl.Condensate(potential_file=path, atoms=1e5).solve()
    with pytest.raises(ValueError, match="covers x from 14 to 46"):
        sl.Condensate(potential_file=path, half_width=30).solve()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
def test_scattered_points_have_no_gap_until_rows_are_missing(seed):
    x = np.random.default_rng(seed).uniform(-16, 16, 500)
    rows = [(repr(value), repr(value**2 / 2)) for value in x.tolist()]
    assert parse_potential(table(rows).encode(), "t.csv").values.shape == (500,)
    with pytest.raises(ValueError, match="there is a gap"):
        parse_potential(table([r for r in rows if abs(float(r[0])) > 1.5]).encode(), "t.csv")


def test_a_box_given_by_its_corners(tmp_path):
    (path := tmp_path / "box.csv").write_text(
        "-20,200\n-10.01,200\n-10,0\n10,0\n10.01,200\n20,200\n"
    )
    ramp = sl.Condensate(formula="200*min(1, max(0, 100*(abs(x) - 10)))").solve()
    assert sl.Condensate(potential_file=path).solve().energy == pytest.approx(ramp.energy, rel=1e-5)


def test_an_array_in_two_dimensions(tmp_path):
    plain = sl.Condensate(dim=2, trap=(50, 60, 1000), half_width=9, intervals=(64, 60))
    np.save(tmp_path / "v.npy", plain.problem().potential_values)
    assert (
        plain.copy(potential_file=tmp_path / "v.npy", intervals=None).problem() == plain.problem()
    )
    with pytest.raises(ValueError, match="Give half_width"):
        plain.copy(potential_file=tmp_path / "v.npy", half_width=None).problem()


def test_pickles_false_sizes_and_huge_files_are_refused(tmp_path):
    np.save(pickled := io.BytesIO(), np.array([{}, {}, {}]), allow_pickle=True)
    np.lib.format.write_array_header_1_0(
        liar := io.BytesIO(), {"descr": "<f8", "fortran_order": False, "shape": (10**5,) * 3}
    )
    for data, message in ((pickled, "not real numbers"), (liar, "cut short")):
        with pytest.raises(ValueError, match=message):
            parse_potential(data.getvalue(), "v.npy")
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(50_000_001)
    with pytest.raises(ValueError, match="50 MB"):
        sl.Condensate(potential_file=tmp_path / "big.csv").problem()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "text", ['lattice_period = "4 µm"\n', 'formula = "x²/2"\n', "# é\nq = 1\n"]
)
def test_a_short_text_keeps_its_one_special_letter(text, encoding):
    assert decode(text.encode(encoding), "a.toml") == text
