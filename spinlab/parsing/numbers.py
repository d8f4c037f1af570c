"""Parse numbers and angles as people type them or programs export them, and write them as text."""

import math
import re
from fractions import Fraction
from typing import Any

from spinlab.core import checks
from spinlab.core.units import quantity_text

MINUS_SIGNS = str.maketrans("−–‒‐‑﹣－", "-------")
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_PYTHON_FLOAT = re.compile(r"[-+]?([0-9]+(_[0-9]+)*\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?")
# Parameters with several values, for which "20,400" may also mean two of them.
_MULTIVALUED = ("trap", "couplings", "half_width", "intervals")
# Parameters that are whole numbers, for which "10.000" may mean ten thousand.
_COUNTS = ("atoms", "intervals", "max_steps", "shots")
_EXPONENT = r"(?:[ed]|\*\^|\s?[*×]\s?10\^)"  # also Fortran's and Mathematica's
# A table's cell that may be a number: with any separators, Mathematica's `precision, or as a fraction.
NUMBER = re.compile(
    rf"[-+]?(?:(?:[0-9][0-9.,'’\s]{{0,60}}|[.,][0-9]+)(?:`[0-9.]*)?(?:{_EXPONENT}[-+]?[0-9]+)?"
    r"|[0-9]{1,99}/[1-9][0-9]{0,99})",
    re.I,
)
# A whole number whose thousands are grouped by this mark.
GROUPED = {mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(?:\{mark}[0-9]{{3}})+") for mark in ".,"}


def caret_powers(text: str) -> str:
    """Write superscript exponents with a caret: 10⁻³ becomes 10^-3."""
    return re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", lambda match: "^" + match[0].translate(_SUPERSCRIPTS), text)


def is_ambiguous(name: str, text: str) -> bool:
    """Whether the comma or dot in `text` could either group thousands or be a decimal point.

    That is so for "10,000", and for "10.000" if the parameter `name` is a count.
    """
    mark = "[,.]" if name in _COUNTS else ","
    return bool(re.fullmatch(rf"[-+]?[1-9][0-9]{{0,2}}({mark}[0-9]{{3}})+", text))


def unambiguous(name: str, decimal: str) -> str:
    """A decimal that `parse_number` accepts: 12.345 atoms is written 12.3450."""
    return decimal + "0" if is_ambiguous(name, decimal) else decimal


def parse_number(name: str, text: str) -> float:
    """Read 1e4, 10_000, 10 000, 10^4, 0,5 or −0.5, but refuse 10,000, which has two readings.

    `name` is the parameter that the number is for, which an error names.
    """
    digits = text.strip()[:100].translate(MINUS_SIGNS).lower()
    if is_ambiguous(name, digits):
        readings = [re.sub("[,.]", "", digits)]
        if len(digits) - len(readings[0]) == 1:
            readings.append(unambiguous(name, digits.replace(",", ".").rstrip("0").rstrip(".")))
        if name in _MULTIVALUED and "," in digits:
            readings.append(digits.replace(",", " "))
        raise checks.refusal(
            name,
            f"is {text.strip()!r}, which is ambiguous: the mark may group thousands or be a decimal point.",
            f"Write {', or '.join(readings)}. Several values are separated by spaces.",
        )
    # 10^4, 2 x 10^4 and Fortran's 2d4 all become Python's notation.
    digits = re.sub(r"^([-+]?)10(\^|\*\*)", r"\g<1>1e", caret_powers(digits))
    digits = re.sub(r"\s*[×x*]\s*10(\^|\*\*)|(?<=[0-9.])d", "e", digits)
    # Spaces and apostrophes can only group thousands.
    if re.fullmatch(r"[-+]?[0-9]{1,3}([\s'’][0-9]{3})+([.,][0-9]*)?", digits):
        digits = re.sub(r"[\s'’]", "", digits)
    digits = digits.replace(",", ".")
    if len(text.strip()) > 100 or not _PYTHON_FLOAT.fullmatch(digits):
        unitless = ", with no unit" if re.search(r"[0-9] ?[^\W\d]+$", digits) else ""
        raise checks.refusal(
            name, f"must be a number such as 0.5 or 1e4{unitless}, got {checks.quote(text)}."
        )
    return checks.number(name, float(digits))


def cell_value(cell: str, mark: str | None = None) -> float:
    """The number in a table's cell with this decimal mark (None for either), or NaN."""
    if mark is None:
        value = cell_value(cell, ".")
        return cell_value(cell, ",") if math.isnan(value) else value
    if not NUMBER.fullmatch(cell):
        return math.nan
    if "/" in cell:
        return float(Fraction(cell))
    if mark == "." and _PYTHON_FLOAT.fullmatch(cell):  # nearly all are, and this is quicker
        return float(cell)
    digits, *exponent = re.split(_EXPONENT, re.sub("`[0-9.]*", "", cell.lower()))
    whole, _, fraction = digits.partition(mark)
    group = "," if mark == "." else "."
    if GROUPED[group].fullmatch(re.sub(r"['’\s]", group, whole)):
        whole = re.sub(r"[.,'’\s]", "", whole)
    number = "e".join([f"{whole}.{fraction}".strip(), *exponent])
    return float(number) if _PYTHON_FLOAT.fullmatch(number) else math.nan


def as_text(value: Any, name: str = "") -> str:
    """The shortest text that reads back as the same value of the parameter `name`."""
    if isinstance(value, tuple | list):
        # A unit after numbers that only spaces separate would hold for them all.
        separator = "; " if any(isinstance(item, str) for item in value) else " "
        return separator.join(as_text(item, name) for item in value)
    if isinstance(value, float):
        return unambiguous(name, repr(float(value)).removesuffix(".0"))
    return "" if value is None else str(value)


# How many of each unit make half a turn. Dividing by it keeps 90 deg equal to π/2 to the last bit.
_PER_HALF_TURN = {
    **dict.fromkeys(("°", "º", "˚", "deg", "degree"), 180.0),
    **dict.fromkeys(("mrad", "milliradian"), 1000 * math.pi),
    **dict.fromkeys(("turn", "cycle", "revolution"), 0.5),
}
_ANGLE = re.compile(rf"(.*?)[\s*·]*(?:(rad|radian|{'|'.join(_PER_HALF_TURN)})s?)?", re.S)
_MULTIPLE_OF_PI = re.compile(r"(.*?)[\s*·×]*(?:pi|π)(?:\s*/(.+))?")


def read_angle(name: str, value: Any) -> float:
    """An angle in radians.

    Parameters
    ----------
    name : str
        What the angle is called in an error.
    value : float, str or quantity
        A number in radians; text such as "90 deg", "90°", "1.2 rad" or "pi/2"; or a Pint or
        astropy quantity.
    """
    value = quantity_text(value)
    if not isinstance(value, str):
        return checks.number(name, value)
    match = _ANGLE.fullmatch(value[:200].strip().lower().translate(MINUS_SIGNS))
    assert match  # every part of the pattern is optional
    number, unit = match.groups()
    try:
        if unit in _PER_HALF_TURN:
            return parse_number(name, number) / _PER_HALF_TURN[unit] * math.pi
        if multiple := _MULTIPLE_OF_PI.fullmatch(number):
            factor = multiple[1] if multiple[1].strip("+-") else multiple[1] + "1"
            return parse_number(name, factor) * math.pi / parse_number(name, multiple[2] or "1")
        return parse_number(name, number)
    except (ValueError, ZeroDivisionError):
        raise checks.refusal(
            name,
            f"must be an angle, such as 1.57 (radians), '90 deg' or 'pi/2', got {checks.quote(value)}.",
        ) from None
