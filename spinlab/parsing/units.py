"""Parse values with laboratory units, such as "-20 Hz", and convert them to bare numbers.

A bare number is one without a unit: it is in trap units, except for the kinds in `FIXED_UNITS`.

The table of units is our own because importing Pint and building its registry costs as much as
importing spinlab and solving a 1D cloud. Nor could Pint do the hard part: the value of a hertz or a
recoil energy depends on the parameter and on the trap.
"""

import math
import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from spinlab.core import checks
from spinlab.core.messages import InputError, Name
from spinlab.core.units import BOLTZMANN, PLANCK, Units, quantity_text
from spinlab.parsing.numbers import parse_number

BOHR_RADIUS = 5.29177210544e-11  # m
BOHR_MAGNETON = 9.2740100657e-24  # J/T
DALTON = 1.66053906892e-27  # kg


class Unit(NamedTuple):
    """What a unit measures, such as "length", and its size in SI units (1 if the trap sets it)."""

    measures: str
    size: float


@dataclass(frozen=True)
class Scales:
    """What a conversion needs: the trap's units, the lattice's period in those, and Landé's g.

    `period` is None where the axes have different periods, so that there is no one recoil energy.
    """

    units: Units
    period: float | None = None
    g: float = -0.5


class Kind(NamedTuple):
    """A kind of value, such as an energy, and the units that it accepts."""

    called: str  # its name in an error, as "an energy"
    measures: tuple[str, ...]  # what its units may measure
    usual: str  # the units that an error recommends
    bare: str  # the unit of a number without one


_ENERGIES = ("energy", "frequency", "recoil", "trap energy")
KINDS = {
    "energy": Kind("an energy", _ENERGIES, "Hz, kHz, nK, µK or Er", "ħω"),
    "length": Kind("a length", ("length", "trap length"), "nm, µm or bohr", "oscillator lengths"),
    "time": Kind("a time", ("time",), "ms or s", "1/ω"),
    "frequency": Kind("a frequency", ("frequency",), "Hz or kHz", "Hz"),
    "rotation": Kind("a rate of rotation", ("frequency",), "Hz (as Ω/2π) or rad/s", "ω"),
    "field": Kind("a magnetic field", ("field",), "G, mG or µT", "G"),
    "gradient": Kind(
        "a field gradient",
        ("field/length", "frequency/length", "energy/length"),
        "G/cm, mG/cm, µT/cm or Hz/µm",
        "ħω per oscillator length",
    ),
    "velocity": Kind("a velocity", ("length/time",), "mm/s or µm/ms", "oscillator lengths × ω"),
    "wavenumber": Kind("a wavenumber", ("1/length",), "/µm or /nm", "1/oscillator length"),
    "mass": Kind("a mass", ("mass",), "u or kg", "kg"),
    "scattering length": Kind("a length", ("length",), "nm or bohr", "nm"),
}
# The kinds whose bare numbers do not depend on the trap, and the size of their unit in SI.
FIXED_UNITS = {"frequency": 1.0, "field": 1e-4, "mass": 1.0, "scattering length": 1e-9}

_PREFIXES = dict(zip("qryzafpnumcdhkMGTPEZYRQ", (
    1e-30, 1e-27, 1e-24, 1e-21, 1e-18, 1e-15, 1e-12, 1e-9, 1e-6, 1e-3, 1e-2, 1e-1,
    1e2, 1e3, 1e6, 1e9, 1e12, 1e15, 1e18, 1e21, 1e24, 1e27, 1e30,
), strict=True)) | {"": 1.0, "da": 10.0}  # fmt: skip
_PREFIX_NAMES = {
    "": "", "femto": "f", "pico": "p", "nano": "n", "micro": "u", "milli": "m", "centi": "c",
    "kilo": "k", "mega": "M", "giga": "G",
}  # fmt: skip
# Each row is a symbol, its unit, and the unit's names in full.
_PREFIXED_UNITS = (
    ("m", Unit("length", 1), "meter metre"),
    ("s", Unit("time", 1), "second sec"),
    ("g", Unit("mass", 1e-3), "gram"),
    ("Hz", Unit("frequency", 1), "hertz"),
    ("K", Unit("energy", BOLTZMANN), "kelvin"),
    ("J", Unit("energy", 1), "joule"),
    ("eV", Unit("energy", 1.602176634e-19), "electronvolt electron_volt"),
    ("Er", Unit("recoil", 1), "recoil"),
    ("G", Unit("field", 1e-4), "gauss"),
    ("T", Unit("field", 1), "tesla"),
)
_UNPREFIXED_UNITS = (
    (Unit("length", 1e-6), "micron microns"),
    (Unit("length", 1e-10), "Å angstrom angstroms"),
    (Unit("length", BOHR_RADIUS), "bohr bohrs a0 a_0 aB a_B"),
    (Unit("mass", DALTON), "u amu Da dalton unified_atomic_mass_unit atomic_mass_constant"),
    (Unit("recoil", 1), "E_r Erec E_rec E_recoil"),
    (Unit("frequency", 1 / (2 * math.pi)), "rad/s radian/second radians/second rad/sec"),
    (Unit("frequency", 1e3 / (2 * math.pi)), "krad/s rad/ms kiloradian/second radian/millisecond"),
    (Unit("trap energy", 1), "ħω"),
    (Unit("trap length", 1), "a_ho"),
)
_SYMBOLS = {
    prefix + symbol: Unit(unit.measures, factor * unit.size)
    for symbol, unit, _ in _PREFIXED_UNITS
    for prefix, factor in _PREFIXES.items()
} | {name: unit for unit, names in _UNPREFIXED_UNITS for name in names.split()}
# Case is forgiven (khz, KHz, NK) only where it decides nothing: never between milli and mega.
_CASELESS_SYMBOLS = {
    name.lower(): _SYMBOLS[name]
    for name in (
        *(prefix + symbol for symbol in ("m", "Hz", "K", "eV") for prefix in "pnuck"),
        *(name for _, names in _UNPREFIXED_UNITS for name in names.split() if len(name) > 2),
        *("Hz", "eV", "Er"),
    )
} | {
    word + name + plural: _SYMBOLS[prefix + symbol]
    for symbol, _, names in _PREFIXED_UNITS
    for name in names.split()
    for word, prefix in _PREFIX_NAMES.items()
    for plural in ("", "s")
}
# The unit starts at the first letter that is not part of 1e3, 1d3 or 2 x 10^3, or at the / of 2 /s.
_WITH_UNIT = re.compile(
    r"(.*?[0-9.⁰¹²³⁴-⁹][)\]]?)[\s*·]*"
    r"((?![eEdD][-+−]?[0-9]|x\s*10)(?:/\s*)?[^\W\d_⁰¹²³⁴-⁹].*)",
    re.S,
)
_ONE_OVER = re.compile(r"(?<=[\d.]) +1 */(?= *[^\W\d])")  # as in "2 1/s", which is "2 /s"


@lru_cache(maxsize=1024)
def find_unit(symbol: str) -> Unit | None:
    """The unit with this symbol or name, or a quotient of two such as mG/cm. None if unknown."""
    text = unicodedata.normalize("NFKC", symbol).replace("μ", "u").strip()
    # Write "um per ms" and "um ms^-1" as um/ms.
    text = re.sub(r"\s*/\s*|\s+per\s+", "/", text)
    text = re.sub(r"[\s*·]+(\w+)\^?[-−]1$", r"/\1", text)
    # Hz and K count as energies already, so a factor h or kB beside them changes nothing.
    text = re.sub(r"^(h[\s*×·]+(?=\w*Hz$)|k_?B[\s*×·]+(?=\w*K$))", "", text)
    text = re.sub(r"(?<=Hz)[\s*×·]+h$|(?<=K)[\s*×·]+k_?B$|(?<=[Bb]ohr) radi(i|us)$", "", text)
    text = re.sub(r"(?<=hertz) \* planck_constant$|^boltzmann_constant \* (?=\w*kelvin$)", "", text)
    text = re.sub(r"(?<=^[muk])[Gg]auss", "G", text)
    if unit := _SYMBOLS.get(text) or _CASELESS_SYMBOLS.get(text.lower()):
        return unit
    if inverse := re.fullmatch(r"(?:(?:1|rad|radians?)?/|per )(\w+)|(\w+)(?:\^|\*\*)?[-−]1", text):
        below = find_unit(inverse[1] or inverse[2])
        return below and Unit(f"1/{below.measures}", 1 / below.size)
    if text.count("/") == 1:
        above, below = map(find_unit, text.split("/"))
        if above and below:
            return Unit(f"{above.measures}/{below.measures}", above.size / below.size)
    return None


def has_unit(value: Any) -> bool:
    """Whether this is a quantity, or text in which a number is followed by a possible unit."""
    value = quantity_text(value)
    return isinstance(value, str) and bool(_WITH_UNIT.fullmatch(value.strip()[:200]))


def split_unit(text: str) -> tuple[str, str]:
    """The number and the unit, as they are written. The unit may be empty."""
    match = _WITH_UNIT.fullmatch(_ONE_OVER.sub(" /", text.strip())) if len(text) <= 200 else None
    return (match[1], match[2]) if match else (text.strip(), "")


def split_values(name: str, text: str) -> list[str]:
    """Several values, each with its unit: from "20 400 400 Hz", or from "20 Hz 0.4 kHz".

    Between semicolons each stands for itself, so that "4; 532 nm" holds a bare number. The space
    in "1 064 nm" groups thousands, since no number starts with a zero.
    """
    if ";" in text:
        return [value for part in text.split(";") for value in split_values(name, part)]
    text = re.sub(r"^\s*[(\[]([^()\[\]]*)[)\]]", r"\1 ", text)  # (20, 400, 400) Hz
    text = _ONE_OVER.sub(" /", text)
    values: list[str] = []
    shared = ""
    for word in re.split(r",?\s+", re.sub(r"(?<=[0-9])\s(?=0[0-9]{2}\b)", "", text.strip())):
        is_unit = bool(values) and not re.match(r"[-+−–]?[.,]?[0-9]", word)
        if is_unit:
            values[-1] += f" {word}"
        else:
            values.append(word)
        shared = split_unit(values[-1])[1] if is_unit else ""
    bare = [value for value in values if not has_unit(value)]
    if shared and len(bare) == len(values) - 1:
        return [f"{value} {shared}" for value in bare] + values[-1:]
    if len(bare) < len(values) and any(value.strip("0.,") for value in bare):
        raise checks.refusal(
            name,
            f"is {checks.quote(text)}, where only some numbers have a unit.",
            "Give each its own, or one for all as the last word, as in 20 400 400 Hz.",
        )
    return values


def require_unit(name: str, symbol: str, kind: str) -> Unit:
    """The unit with this symbol, or an error if the parameter `name` of this kind cannot have it."""
    unit, wanted = find_unit(symbol), KINDS[kind]
    if unit and unit.measures in wanted.measures:
        return unit
    others = [k.called for k in KINDS.values() if unit and unit.measures in k.measures[:1]]
    cause = f"is the unit of {others[0]}" if others else "is not such a unit"
    raise checks.refusal(
        name,
        f"is {wanted.called}, but {checks.quote(symbol)} {cause}. Use {wanted.usual} "
        f"(capitals matter: m is milli and M mega), or a bare number in {wanted.bare}.",
    )


def read_quantity(name: str, text: str, kind: str) -> tuple[float, Unit | None]:
    """The number and its unit, checked as far as they can be without knowing the trap."""
    number, symbol = split_unit(text)
    if re.search(r"π|\bpi\b", symbol):
        raise checks.refusal(
            name,
            f"is {checks.quote(text)}. Write one number and a unit; a value in Hz is "
            "already ω/2π, so 2π × 20 Hz is written 20 Hz.",
        )
    unit = require_unit(name, symbol, kind) if symbol else None
    return parse_number(name, number), unit


def to_bare(name: str, value: Any, kind: str, scales: Scales | None = None) -> float:
    """Convert a value to a bare number.

    Parameters
    ----------
    name : str
        What the value is called in an error.
    value : float, str or quantity
        A number, text with or without a unit, or a Pint or astropy quantity.
    kind : str
        A key of `KINDS`, such as "energy" or "time".
    scales : Scales, optional
        The trap. It is needed for a value with a unit, unless the kind is in `FIXED_UNITS`.

    Returns
    -------
    float
        In trap units, but for a frequency (Hz), a field (G), a mass (kg) or a scattering length
        (nm).
    """
    value = quantity_text(value)
    if not isinstance(value, str):
        return checks.number(name, value)
    number, unit = read_quantity(name, value, kind)
    if unit is None:
        return number
    # Rounded, so that 300 mG is the same as 0.3, to the last bit.
    return checks.number(name, float(f"{number * conversion_factor(unit, kind, scales):.15g}"))


def from_bare(value: Any, symbol: str, kind: str, scales: Scales | None = None) -> Any:
    """Express a bare number or array in a unit: `from_bare(x, "µm", "length", scales)`."""
    return value / conversion_factor(require_unit("The value", symbol, kind), kind, scales)


def conversion_factor(unit: Unit, kind: str, scales: Scales | None) -> float:
    """The conversion factor: one of this unit, as a bare number of this kind."""
    if kind in FIXED_UNITS:
        return unit.size / FIXED_UNITS[kind]
    if scales is None:
        raise ValueError(
            f"A unit on {KINDS[kind].called} needs a species and a trap. Give it to a Condensate, "
            f"or write a bare number in {KINDS[kind].bare}."
        )
    trap = scales.units
    if unit.measures == "recoil":
        if scales.period is None:
            cause = (
                "Er has no single value here, since ",
                Name("lattice_period"),
                " differs between the axes.",
            )
            raise InputError(cause, "Use Hz or nK.")
        return unit.size * math.pi**2 / (2 * scales.period**2)
    factors = {
        "trap energy": 1.0,
        "trap length": 1.0,
        "energy": 1 / trap.energy,
        "frequency": 1 / trap.frequency,  # E/h and Ω/2π alike
        "length": 1 / trap.length,
        "1/length": trap.length,
        "time": 1 / trap.time,
        "length/time": trap.time / trap.length,
        "energy/length": trap.length / trap.energy,
        "frequency/length": PLANCK * trap.length / trap.energy,
        "field/length": -scales.g * BOHR_MAGNETON * trap.length / trap.energy,
    }
    return unit.size * factors[unit.measures]
