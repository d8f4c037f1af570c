"""Validation of single values, with errors that name the value, the cause and the way out."""

import math
from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Real
from typing import Any

import numpy as np

# Squares and products of accepted values must stay far from overflow.
LARGEST = 1e15


def shown(value: object) -> str:
    """A value as an error quotes it: its repr, cut short."""
    if isinstance(value, int) and abs(value) > 10**30:
        return "a number of more than 30 digits"
    text = repr(value.item() if isinstance(value, np.generic) else value)
    return text if len(text) <= 60 else text[:57] + "..."


def number(name: str, value: Any) -> float:
    """A finite real number."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"{name} must be a number, got {shown(value)}.")
    if not abs(value) <= LARGEST:  # type: ignore[operator]
        raise ValueError(
            f"{name} must be a finite number no larger than {LARGEST:g} in size, "
            f"got {shown(value)}."
        )
    return float(value)


def positive(name: str, value: Any, smallest: float = 1 / LARGEST) -> float:
    result = number(name, value)
    if result <= 0:
        raise ValueError(f"{name} must be greater than 0, got {result:g}.")
    if result < smallest:
        raise ValueError(f"{name} must be at least {smallest:g}, got {result:g}.")
    return result


def whole(name: str, value: Any, smallest: int) -> int:
    result = number(name, value)
    if result != math.floor(result) or result < smallest:
        raise ValueError(f"{name} must be a whole number, {smallest} or more, got {result:.15g}.")
    return int(result)


def magnetization(value: Any) -> float:
    result = number("magnetization", value)
    if abs(result) > 1:
        hint = f" For {result:g} %, write {result / 100:g}." if 2 <= abs(result) <= 100 else ""
        raise ValueError(f"magnetization must be between -1 and 1, got {result:.17g}.{hint}")
    return result


def several(value: Any) -> tuple[Any, ...]:
    """One value or a sequence of them, as a tuple."""
    if isinstance(value, np.ndarray):
        return tuple(np.atleast_1d(value).tolist())
    return tuple(value) if isinstance(value, tuple | list) else (value,)


def per_axis(name: str, values: tuple[Any, ...], dim: int) -> tuple[Any, ...]:
    """One value for every axis, from one for all or one for each."""
    if len(values) not in (1, dim):
        raise ValueError(
            f"{name} has {len(values)} values, {shown(values)}, but the grid is {dim}D. "
            "Give one value, or one for each axis."
        )
    return values * (dim // len(values))


def unknown(kind: str, value: object, choices: Iterable[str]) -> ValueError:
    """The error for a name that is not among the choices, with the nearest one."""
    names = {name.lower(): name for name in choices}
    close = get_close_matches(str(value)[:100].lower(), names, n=1)
    hint = f" Did you mean {names[close[0]]!r}?" if close else ""
    return ValueError(
        f"Unknown {kind} {shown(value)}.{hint} Choose from: {', '.join(names.values())}."
    )
