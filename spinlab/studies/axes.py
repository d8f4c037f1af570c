"""The axes of a labelled table: their labels and units, and the checks of a sweep's values."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from spinlab.core import checks
from spinlab.core.problem import PHYSICS, Problem, strength
from spinlab.core.units import quantity_text
from spinlab.model.condensate import Condensate
from spinlab.model.description import FREE, describe
from spinlab.model.parameter_checks import has_units
from spinlab.model.parameters import TABLE, checked, spin_in
from spinlab.model.species import Species
from spinlab.parsing.numbers import as_text, parse_number
from spinlab.parsing.units import find_unit, split_unit

GRID_PARAMETERS = ("half_width", "intervals")
_ANGLE_UNITS = ("°", "deg", "degree", "rad", "radian")
_TRAP_UNITS = {"energy": "hbar omega", "length": "oscillator length"}  # by kind; else the table's


class Axis(NamedTuple):
    """A coordinate of a table. Its attributes hold its `units`."""

    labels: np.ndarray
    attributes: dict[str, str]


def labelled_axis(values: Sequence[Any], texts: Sequence[str], unit: str | None = None) -> Axis:
    """The numbers as they were given, if all values are bare or in one unit; else their `texts`.

    Different values with the same text, such as two species of one name, get "(2)", "(3)" and so
    on.
    """
    attributes = {"units": unit} if unit else {}
    if all(isinstance(value, Real) for value in values):
        return Axis(np.array(values), attributes)
    numbers, units = zip(*map(_number_and_unit, values), strict=True)
    if len(symbols := set(units) - {None}) == 1 and _is_unit(symbol := symbols.pop()):
        with suppress(ValueError):
            return Axis(np.array([parse_number("", n) for n in numbers], float), {"units": symbol})
    namesakes: dict[str, list[Any]] = {}
    labels = []
    for value, text in zip(values, texts, strict=True):
        if value not in namesakes.setdefault(text, []):
            namesakes[text].append(value)
        rank = namesakes[text].index(value)
        labels.append(f"{text} ({rank + 1})" if rank else text)
    return Axis(np.array(labels, object), attributes)


def _number_and_unit(value: Any) -> tuple[str, str | None]:
    """Both as text. A bare zero has None, since it is zero in every unit."""
    if isinstance(value, str):
        return split_unit(value)
    return ("0", None) if value == 0 else ("", "")


def _is_unit(text: str) -> bool:
    """Whether it is a unit, and not the rest of a formula such as 0.1*x or 2*sin(t)."""
    words = re.findall(r"°|[^\W\d]+", text)
    known = bool(words) and all(word in _ANGLE_UNITS or find_unit(word) for word in words)
    return known or bool(find_unit(text))


def swept_axis(name: str, values: list[Any]) -> Axis:
    """A swept parameter's axis. Values in several units of one kind take the first of them."""
    texts = [_text_of(name, value) for value in values]
    # For spin_orbit and rabi, (κ,) counts as κ and () as 0.
    values = [(*v, 0.0)[0] if isinstance(v, tuple) and len(v) < 2 else v for v in values]
    axis = labelled_axis(_in_first_unit(values), texts)
    if axis.attributes:
        axis.attributes["given_unit"] = axis.attributes["units"]
    elif name in TABLE and (row := TABLE[name]).unit and axis.labels.dtype != object:
        axis.attributes["units"] = _TRAP_UNITS.get(row.kind or "", row.unit)
    return axis


def _text_of(name: str, value: Any) -> str:
    if name == "magnetization" and value is None:
        return FREE
    return value.name if isinstance(value, Species) else as_text(describe(value))


def _in_first_unit(values: list[Any]) -> list[Any]:
    symbol = next((split_unit(value)[1] for value in values if isinstance(value, str)), "")
    first = find_unit(symbol) if symbol else None

    def convert(value: Any) -> Any:
        number, given = _number_and_unit(value)
        if first and given and (unit := find_unit(given)) and unit.measures == first.measures:
            with suppress(ValueError):  # several numbers
                return f"{parse_number('', number) * unit.size / first.size:.15g} {symbol}"
        return value

    return list(map(convert, values))


def checked_axes(model: Condensate | Problem, axes: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Each swept parameter's values as a list, all checked before any point is solved."""
    listed = {name: _as_list(name, values) for name, values in axes.items()}
    spin = highest_spin(model, listed)
    check = _checked_for_problem if isinstance(model, Problem) else checked
    return {name: [check(name, v, spin) for v in values] for name, values in listed.items()}


def highest_spin(model: Condensate | Problem, axes: Mapping[str, list[Any]]) -> int:
    """The largest F at any point of the sweep, which sets the table's components."""
    if isinstance(model, Problem):
        return max(map(checks.spin, axes.get("spin", [model.spin])))
    return max(spin_in({"species": species}) for species in axes.get("species", [model.species]))


def _as_list(name: str, values: Any) -> list[Any]:
    values = quantity_text(values)
    if hasattr(values, "__array__"):
        values = np.atleast_1d(values).tolist()
    elif isinstance(values, str) or not isinstance(values, Iterable):
        values = [values]
    if not (listed := list(values)):
        raise checks.refusal(name, "has no values.", "Give at least one.")
    return listed


def _checked_for_problem(name: str, value: Any, spin: int) -> Any:
    """One swept value of a Problem, which takes no units."""
    if has_units(value):
        raise ValueError(
            f"{name} is {checks.quote(value)}, but a Problem has no species or trap to give a unit "
            "its meaning. Sweep a Condensate, or give numbers in trap units."
        )
    if name in ("magnetization", *GRID_PARAMETERS):
        return checked(name, value, spin)
    if name not in PHYSICS:
        raise checks.unknown("parameter of a Problem", name, (*PHYSICS, *GRID_PARAMETERS))
    return checks.spin(value) if name == "spin" else strength(name, value)
