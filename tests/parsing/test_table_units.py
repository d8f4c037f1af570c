import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spinlab as sl
from spinlab.parsing.potential_file import parse_potential, table_for
from spinlab.parsing.units import Scales

UNITS = sl.Condensate().units
X = np.arange(-12, 12.1, 1.5)
HZ, NK, UM = UNITS.frequency, UNITS.temperature * 1e9, UNITS.length * 1e6
# One trap unit in each spelling.
LENGTHS = {
    **dict.fromkeys(
        ["um", "µm", "μm", "microns", "Micrometres", r"$\mu$m", r"\mathrm{\mu m}", "&micro;m",
         "Âµm", "?m", "UM", "ΜM", "1e-6 m", "10^-6 m", "10⁻⁶ m"], UM
    ),
    "nm": UM * 1e3, "mm": UM / 1e3, "m": UM / 1e6, "a_ho": 1, "oscillator lengths": 1,
}  # fmt: skip
ENERGIES = {
    **dict.fromkeys(["Hz", "hz", "Hertz", "h*Hz", "h Hz"], HZ),
    **dict.fromkeys(["kHz", "KHz", "h×kHz", "1000 Hz"], HZ / 1e3),
    **dict.fromkeys(["nK", "nanokelvin", "kB nK", "k_B*nK"], NK),
    **dict.fromkeys(["Er", "E_r", "E_R", "$E_{rec}$", "recoil energies"], 32 / np.pi**2),
    **dict.fromkeys(["ħω", "hbar omega", r"\hbar\omega"], 1),
    "µK": NK / 1e3, "J": UNITS.energy, "peV": UNITS.energy / 1.602176634e-31, "rad/s": 1 / UNITS.time,
}  # fmt: skip
HEADERS = [
    "x (@),V (#)",
    "x [@],V [#]",
    "x / @,V / #",
    "x in @,V in #",
    "z (@),height (#)",
    "x,V\n@,#",
    "x,V\n(@),(#)\nposition,dipole trap",
    "@,#",
    "¶ Position in @; potential in #\n¶ x V",
    "¶ position in @ and potential in #",
    "¶ potential (#) against position (@)\nx,V",
    "% Length unit: @\n% Energy unit: #\n% Nodes: 17\n% a\n% b\n% c\n% d\n% x V",
    "Units: @ / #\n\nx,V",
    "Trap 20 Hz; laser 1064 nm; temperature in nK\nx (@),V (#)",
]


def read(header, x=X, values=X**2 / 2, separator=","):
    rows = "".join(f"{a!r},{b!r}\n" for a, b in zip(x.tolist(), values.tolist(), strict=True))
    text = f"{header}\n{rows}".replace(",", separator)
    return table_for(parse_potential(text.encode(), "t.csv"), Scales(UNITS, 4.0), None, None)


def assert_is_the_trap(table):
    np.testing.assert_allclose([table.axes[0], table.values], [X, X**2 / 2], rtol=1e-12)


@pytest.mark.slow
@settings(max_examples=400)
@given(
    st.sampled_from(HEADERS),
    st.sampled_from(list(LENGTHS)),
    st.sampled_from(list(ENERGIES)),
    st.sampled_from(",;\t "),
)
def test_units_in_any_place_and_spelling(header, length, energy, separator):
    header = header.replace("#", energy).replace("@", length).replace("¶", "#")
    try:
        table = read(header, X * LENGTHS[length], X**2 / 2 * ENERGIES[energy], separator)
        doubt = " ".join(table.cautions)
    except ValueError as error:
        doubt = str(error)
    if doubt:  # only where a unit of two words has no brackets around it
        assert " " in length + energy and "t.csv" in doubt
        assert f"({length})" not in header and f"[{length}]" not in header
    else:
        assert_is_the_trap(table)


@pytest.mark.parametrize(
    "header",
    [
        "x_um,V_Hz",
        '"x..µm.","V.h..Hz."',
        "xMicrons,VHz",
        "x um,V Hz",
        "x (um),V/ħ (2π Hz)",
        "# x from -30 to 30 um\n# x in um, V in Hz\nx,V",
    ],
)
def test_other_spellings(header):
    table = read(header, X * UM, X**2 / 2 * HZ)
    assert_is_the_trap(table)
    assert "V in Hz" in table.notes[0] and not table.cautions


@pytest.mark.parametrize(
    "header",
    [
        "# Niels Bohr Institute, 10:30 pm, dd.mm.yyyy\nx,V",
        "# gemessen um 14:30, m = 1, T = 50 nK\nx,V",
        "# x in oscillator lengths (2.41 um), V in hbar omega (20 Hz)\nx,V",
        "# Temperature in nK: 50\nx (a),V(x)",
        "# in trap units; frequencies in Hz\nx,V",
    ],
)
def test_units_of_other_things_change_nothing(header):
    table = read(header)
    assert_is_the_trap(table)
    assert not table.cautions


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("x (cm),V", "line 1 gives the unit cm, but there is none for V"),
        ("% Length unit:  µm\n% x V", "the unit µm, but there is none for V"),
        ("# all in kHz\nx,V", "none for x"),
        ("x (Hz),V (um)", "Hz is the unit of an energy"),
        ("x (um),V (mG)", "V in mG"),
        ("x (px),V", "x in px"),
        ("# V in Er, x in units of lambda", "x in lambda"),
        ("# potential in mW\nx,V", "V in mW"),
        ("x (um),V (Hz/um)", "cannot be converted"),
        ("x (um),V/ħ (kHz)", "factor 2π"),
        ("x (um) x10,V (Hz x 1000)", "cannot be"),
        ("# x in um, V in Hz\n# potential in nK\nx,V", "two units"),
    ],
)
def test_what_cannot_be_told_is_refused(header, message):
    with pytest.raises(ValueError, match=message):
        read(header)


@pytest.mark.parametrize(
    "header", ["x,V (Hz)", "x,V (a.u.)", "x (a0),V", "# 1 pixel = 2.5 um", "# depth 1.5 kHz"]
)
def test_a_doubtful_reading_warns(header):
    assert "read" in read(header).cautions[0]


def test_a_table_follows_the_trap(tmp_path):
    x = np.linspace(-30, 30, 61)
    np.savetxt(path := tmp_path / "v.txt", np.c_[x, (x / UM) ** 2 / 2 * HZ], header="x (um) V (Hz)")
    bec = sl.Condensate(atoms=1000, potential_file=path)
    assert bec.solve().energy == pytest.approx(7.826690, abs=1e-6)
    result = bec.copy(trap=(40, 400, 400)).solve()
    assert result.energy * 40 == pytest.approx(7.826690 * 20, rel=1e-6)
    result.save(tmp_path / "a.nc")
    assert "x in µm and V in Hz" in str(sl.load(tmp_path / "a.nc"))
