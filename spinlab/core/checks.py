"""Validate single values, with errors that name the value, the cause and the way out.

A check takes the argument's name and value, and returns the value in its stored form or raises
`InputError`.
"""

import math
from collections.abc import Callable, Iterable
from numbers import Real
from typing import Any

import numpy as np

from spinlab.core.messages import InputError, Name, Phrase
from spinlab.core.pint_and_astropy import quantity_text
from spinlab.core.suggestions import suggestion

# Squares and products of accepted values must stay far from overflow.
LARGEST = 1e15


def refusal(name: str, reason: Phrase, way_out: Phrase = "") -> InputError:
    """The error about one parameter, whose sentence is its name and then `reason`."""
    return InputError((Name(name), " ", reason), way_out, parameter=name)


def shown(value: object) -> str:
    """A value as an error quotes it: its repr, cut short."""
    if isinstance(value, int) and abs(value) > 10**30:
        return "a number of more than 30 digits"
    value = quantity_text(value)
    text = repr(value.item() if isinstance(value, np.generic) else value)
    return text if len(text) <= 60 else text[:57] + "..."


def number(name: str, value: Any) -> float:
    """A finite real number."""
    value = quantity_text(value)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise refusal(name, f"must be a number, got {shown(value)}.")
    if not abs(value) <= LARGEST:  # type: ignore[operator]
        raise refusal(
            name, f"must be a finite number no larger than {LARGEST:g} in size, got {shown(value)}."
        )
    return float(value)


def positive(name: str, value: Any, smallest: float = 1 / LARGEST) -> float:
    """A finite number of at least `smallest`, which is greater than 0."""
    result = number(name, value)
    if result <= 0:
        raise refusal(name, f"must be greater than 0, got {result:g}.")
    if result < smallest:
        raise refusal(name, f"must be at least {smallest:g}, got {result:g}.")
    return result


def whole(name: str, value: Any, smallest: int) -> int:
    """An integer of at least `smallest`. A float such as 1e4 counts."""
    result = number(name, value)
    if result != math.floor(result) or result < smallest:
        raise refusal(name, f"must be a whole number, {smallest} or more, got {result:.15g}.")
    return int(result)


def spin(value: Any) -> int:
    """The spin F, which is 1 or 2."""
    if (result := number("spin", value)) not in (1, 2):
        raise refusal("spin", f"must be 1 or 2, got {result:g}.")
    return int(result)


def magnetization(value: Any, spin: int = 1) -> float | None:
    """M from −F to F, or None (also written "free"). An overshoot by rounding is clipped."""
    if value is None or (isinstance(value, str) and value.strip().lower() == "free"):
        return None
    result = number("magnetization", value)
    if abs(result) > spin + 1e-12:
        hint = ""
        if abs(result) <= 2:
            hint = " That needs spin 2."
        if 2 <= abs(result) <= 100:
            hint += f" For {result:g} %, write {result / 100:g}."
        raise refusal(
            "magnetization", f"must be between -{spin} and {spin}, got {result:.15g}.", hint.strip()
        )
    return min(max(result, float(-spin)), float(spin))


def each_axis(name: str, check: Callable[[str, Any], Any], value: Any) -> Any:
    """Apply `check` to one value for all axes, or to each of a tuple with one per axis."""
    values = tuple(check(name, v) for v in several(value))
    if not 1 <= len(values) <= 3:
        raise refusal(name, f"takes one value, or one for each axis, got {shown(value)}.")
    return values[0] if len(values) == 1 else values


def several(value: Any) -> tuple[Any, ...]:
    """One value or a sequence of them, as a tuple. Quantities become text with a unit."""
    value = quantity_text(value)
    if isinstance(value, np.ndarray):
        return tuple(np.atleast_1d(value).tolist())
    return tuple(value) if isinstance(value, tuple | list) else (value,)


def per_axis(name: str, values: tuple[Any, ...], dim: int) -> tuple[Any, ...]:
    """Exactly `dim` values: the given ones, or a single one repeated."""
    if len(values) not in (1, dim):
        raise refusal(
            name,
            f"has {len(values)} values, {shown(values)}, but the grid is {dim}D.",
            "Give one value, or one for each axis.",
        )
    return values * (dim // len(values))


def unknown(kind: str, value: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among the choices, with a suggestion if one is likely.

    Its way out is the list of choices. `kind` is the parameter's name, or words such as "key".
    """
    names = list(dict.fromkeys(choices))
    hint = suggestion(value, names, of_parameter=kind.startswith("parameter"))
    cause = f"Unknown {kind} {shown(value)}."
    return InputError(
        (cause, " ", hint) if hint else cause,
        way_out=f"Choose from: {', '.join(names)}.",
        kind="unknown name",
        parameter=kind if kind.isidentifier() else None,
    )
