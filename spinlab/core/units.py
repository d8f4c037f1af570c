"""`Units`, which converts trap units to SI, and the reading of Pint's and astropy's quantities.

A quantity becomes text with a unit, such as "20 hertz", so the rest of spinlab sees only numbers
and text. Quantities are recognised by their class: neither library is imported.
"""

import math
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

PLANCK = 6.62607015e-34
HBAR = PLANCK / (2 * math.pi)
BOLTZMANN = 1.380649e-23


@dataclass(frozen=True)
class Units:
    """The trap units of a cloud, as `Condensate.units` and `Result.units` give them.

    Multiply a number in trap units by `length`, `time` or `energy` for metres, seconds or joules,
    and an energy by `frequency` or `temperature` for hertz or kelvin.

    Parameters
    ----------
    mass : float
        An atom's mass in kg.
    frequency : float
        The trap's lowest frequency ω/2π in Hz, whether its axis is kept or dropped.
    atoms : float
        The number of atoms N.
    trap : tuple of float, default ()
        All three frequencies in Hz, where they are known.

    Examples
    --------
    >>> round(sl.Condensate().units.length * 1e6, 2)
    2.41
    """

    mass: float
    frequency: float
    atoms: float
    trap: tuple[float, ...] = field(default=(), compare=False, repr=False)  # in Hz, where known

    @property
    def time(self) -> float:
        """1/ω in seconds."""
        return 1 / (2 * math.pi * self.frequency)

    @property
    def length(self) -> float:
        """The oscillator length a = √(ħ/mω) in metres."""
        return math.sqrt(HBAR * self.time / self.mass)

    @property
    def energy(self) -> float:
        """ħω in joules."""
        return PLANCK * self.frequency

    @property
    def temperature(self) -> float:
        """ħω/k_B in kelvin."""
        return self.energy / BOLTZMANN


def quantity_text(value: Any) -> Any:
    """Replace each quantity in a value by the text that it prints, with every digit.

    An array of quantities becomes a tuple of texts, and a dimensionless quantity its number.
    Tuples, lists and dictionaries are converted item by item. Anything else is returned as it is.
    """
    if type(value) in (float, int, str):
        return value
    if type(value) in (tuple, list):
        return type(value)(map(quantity_text, value))
    if type(value) is dict:
        return {key: quantity_text(item) for key, item in value.items()}
    match _library(type(value)):  # type: ignore[arg-type]
        case "pint":  # "D" is Pint's default format, which a registry may have changed to LaTeX
            return _with_unit(np.asarray(value.magnitude), format(value.units, "D"))
        case "astropy":
            return _with_unit(np.asanyarray(value.value), str(value.unit or ""))
        case "xarray" if _library(type(value.data)):  # type: ignore[arg-type]
            return quantity_text(value.data)
    return value


@cache
def _library(kind: type) -> str | None:
    """The library of this class, if its instances are quantities or can hold one."""
    carriers = {"pint": ("Quantity",), "astropy": ("Quantity", "Column"), "xarray": ("DataArray",)}
    for base in kind.__mro__:
        library = str(base.__module__).partition(".")[0]
        if base.__name__ in carriers.get(library, ()):
            return library
    return None


def _with_unit(numbers: Any, unit: str) -> Any:
    if np.ndim(numbers):
        return tuple(_with_unit(item, unit) for item in numbers)
    if unit in ("", "dimensionless"):
        return numbers.tolist()
    return f"{numbers[()]!s} {unit.removeprefix('1 ')}"  # "2 / s", not "2 1 / s"
