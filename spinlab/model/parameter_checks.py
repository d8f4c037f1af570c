"""The checks that the table in `parameters` names for its rows.

Each takes a parameter's name and a bare value, and returns the value's stored form or raises
an InputError. A value with a unit goes through `checked_with_units`. It is stored as text, and `Setup`
converts it anew for each trap.
"""

import os
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from spinlab.core import checks
from spinlab.core.grid import AXIS_NAMES
from spinlab.core.messages import Name, PerInterface, TypedWording, message_of
from spinlab.core.potentials import Tabulated
from spinlab.core.problem import strength
from spinlab.core.units import quantity_text
from spinlab.model.species import Species, checked_species
from spinlab.parsing import units
from spinlab.parsing.formula import Formula
from spinlab.parsing.formula_parser import parse
from spinlab.parsing.numbers import is_ambiguous, parse_number
from spinlab.parsing.text_files import builtin_str

_VARIABLES = (*AXIS_NAMES, "r", "t")
_SIGN_AFTER_SPACE = re.compile(r"(?<=[\w.)²³])(\s+[-+−])(?=\S)")
NONE = PerInterface("None", command_line="none", app="none")


def as_typed(value: Any) -> PerInterface:
    """Several values as an error quotes them: in Python a tuple, and elsewhere with spaces."""
    typed = TypedWording().value(checks.several(value)[:9])
    return PerInterface(checks.quote(value), command_line=typed, app=typed)


def species(_name: str, value: Any) -> str | Species:
    return checked_species(value)


def atoms(name: str, value: Any) -> float:
    count = checks.number(name, value)
    if count < 1:
        raise checks.refusal(name, f"must be 1 or more, got {count:g}.")
    return int(count) if count.is_integer() else count


def dimension(name: str, value: Any) -> int:
    if (dim := checks.number(name, value)) not in (1, 2, 3):
        raise checks.refusal(name, f"must be 1, 2 or 3, got {dim:g}.")
    return int(dim)


def trap(name: str, value: Any) -> tuple[float, ...]:
    if len(checks.several(value)) != 3:
        wanted = ("must be three frequencies in Hz, such as ", as_typed((20, 400, 400)))
        why = "In 1D and 2D the dropped axes set the couplings."
        raise checks.refusal(name, (wanted, ", got ", as_typed(value), f". {why}"))
    return tuple(checks.positive(name, f, 1e-6) for f in checks.several(value))


def depth(name: str, value: Any) -> float:
    if (result := checks.number(name, value)) < 0:
        raise checks.refusal(name, f"must be 0 or more, got {result:g}.", "Use 0 for no lattice.")
    return result


def couplings(name: str, value: Any) -> tuple[float, ...]:
    if has_units(value):
        own = PerInterface("a Species", command_line="a [species] in a set-up", app="an Own atom")
        raise checks.refusal(
            name,
            ("are pure numbers in trap units, got ", as_typed(value), "."),
            ("To set the interaction in nm or bohr, give ", own, " with those scattering lengths."),
        )
    if len(checks.several(value)) not in (2, 3):
        wanted = ("must be ", NONE, " or (β_n/N, β_s/N), such as ", as_typed((0.0885, -0.00041)))
        got = (", and for spin 2 also β_a/N; got ", as_typed(value), ".")
        raise checks.refusal(name, (wanted, got))
    return tuple(checks.number(name, v) for v in checks.several(value))


def formula(_name: str, value: Any) -> str | None:
    if isinstance(value, str) and not value.strip():
        return None
    return (value if isinstance(value, Formula) else Formula(value)).text


def potential_file(name: str, value: Any) -> str | Tabulated | None:
    if isinstance(value, Tabulated):
        return value
    if not isinstance(value, str | os.PathLike):
        raise checks.refusal(name, f"must be a file's path, got {checks.quote(value)}.")
    return builtin_str(os.fsdecode(value)) or None


def has_units(value: Any) -> bool:
    """Whether the value, or any item of it, has a unit."""
    return any(map(units.has_unit, checks.several(value)))


def each_value(name: str, value: Any, several: bool) -> tuple[Any, ...]:
    """The items of a value. If `several`, one text may hold them all: "20 400 400 Hz"."""
    together = several and isinstance(value, str)
    return tuple(units.split_values(name, value)) if together else checks.several(value)


def checked_with_units(
    name: str, value: Any, kind: str, several: bool, check: Callable[[Any], Any]
) -> Any:
    """Check a value with units as far as is possible without a trap, and return it as text.

    `kind` is a key of `parsing.units.KINDS`, and `check` is the parameter's check of bare numbers.
    """
    value = quantity_text(value)

    def provisional(item: Any) -> Any:
        if not isinstance(item, str) or kind in units.FIXED_UNITS:
            return units.to_bare(name, item, kind)
        number, unit = units.read_quantity(name, item, kind)
        return 1.0 if unit and number > 0 else number  # only its sign is known so far

    numbers = tuple(map(provisional, each_value(name, value, several)))
    if isinstance(value, str):
        check(numbers if several else numbers[0])
        return builtin_str(value.strip())
    shaped = check(numbers)
    kept = tuple(
        builtin_str(item.strip()) if units.has_unit(item) else number
        for item, number in zip(checks.several(value), numbers, strict=True)
    )
    return kept if isinstance(shaped, tuple) else kept[0]


def rabi(name: str, value: Any) -> Any:
    """The stored form: a tuple of numbers and texts, which is empty if there is no field.

    One energy with a unit is stored as its text alone, as for any other parameter.
    """
    parts = checks.several(() if value is None else value)
    if isinstance(value, str):
        parts = tuple(split_parts(value))
        if len(parts) == 2 and ";" not in value and not all(map(is_quantity, parts)):
            raise checks.refusal(
                name,
                f"is {checks.quote(value)}, which may be one formula or two parts.",
                f"For Ω_x and Ω_y, write {parts!r}; for one formula, put a space on both sides of the sign.",
            )
    if len(parts) > 2:
        reason = ("must be Ω_x or (Ω_x, Ω_y), got ", as_typed(value), ". A field along z is ")
        quotes = PerInterface("", command_line="Put a formula with spaces in quotes.")
        raise checks.refusal(name, (reason, Name("p"), "."), quotes)
    parts = tuple(_checked_part(name, part) for part in parts)
    if len(parts) == 1 and isinstance(parts[0], str) and is_quantity(parts[0]):
        return parts[0]
    return parts if any(parts) else ()


def _checked_part(name: str, part: Any) -> float | str:
    part = part.text if isinstance(part, Formula) else part
    if not isinstance(part, str):
        if isinstance(part, complex) or callable(part):
            raise checks.refusal(
                name,
                "must be Ω_x or (Ω_x, Ω_y), each a real number, an energy such as '1 kHz' "
                f"or a formula such as '0.5*x', got {checks.quote(part)}.",
            )
        return checks.number(name, part)
    text = builtin_str(part.strip())
    if is_quantity(text):
        number, unit = units.read_quantity(name, text, "energy")
        return text if unit else number
    try:
        Formula(text)
    except ValueError as error:
        wanted = "takes a number, an energy or a formula. "
        raise checks.refusal(name, (wanted, message_of(error))) from None
    if _is_constant(text) and re.search(r"(?i)(π|pi\b).*hz|hz.*(π|pi\b)", text):
        reason = "but a value in Hz is already Ω/2π: 2π × 20 Hz is written 20 Hz."
        raise checks.refusal(name, f"is {checks.quote(text)}, {reason}")
    # "x -y" becomes "x - y", which no flag or link takes for two parts.
    return _SIGN_AFTER_SPACE.sub(r"\1 ", text)


def is_quantity(text: str) -> bool:
    """Whether the text is only a number, with or without a unit, and so no formula."""
    number, symbol = units.split_unit(text)
    try:
        parse_number("rabi", number)
    except ValueError:
        if not is_ambiguous("rabi", number):  # "1,000" is a number, which is refused as one
            return False
    return not symbol or units.find_unit(symbol) is not None


def _is_constant(formula: str) -> bool:
    return not any(name in parse(formula).instructions for name in _VARIABLES)


def _is_part(text: str) -> bool:
    try:
        return is_quantity(text) or bool(Formula(text))
    except ValueError:
        return False


def split_parts(text: str) -> list[str]:
    """The parts in typed text: "1 kHz" and "x - y" are one, "1 2 kHz" and "x; y" are two.

    A space separates two formulas only where the second starts like a number: "0.5*x -0.5*y".
    """
    if ";" in text:
        return [part.strip() for part in text.split(";") if part.strip()]
    words = text.split()
    if is_quantity(text):
        return [text.strip()]
    # "2 x" is more likely a product that lacks its * than two parts, and is refused as a formula.
    is_pair = len(words) == 2 and (words[0] == "0" or words[1][0] in "-+−.0123456789")
    if is_pair and all(map(_is_part, words)) and not all(map(is_quantity, words)):
        return words
    try:
        values = units.split_values("rabi", text)
    except ValueError:
        if all(is_quantity(word) or units.find_unit(word) for word in words):
            raise
        return [text]
    return values if all(map(is_quantity, values)) else [text]


def rabi_in_trap_units(value: Any, scales: units.Scales) -> tuple[float | Formula, ...]:
    """A checked value as a `Problem` takes it. A formula without x, y, z, r or t becomes a number."""

    def converted(part: float | str) -> float | Formula:
        if not isinstance(part, str) or is_quantity(part):
            return units.to_bare("rabi", part, "energy", scales)
        formula = Formula(part).in_trap_units(scales)
        return formula(np.zeros(1)).item() if _is_constant(part) else formula

    return strength("rabi", tuple(map(converted, checks.several(value))))
