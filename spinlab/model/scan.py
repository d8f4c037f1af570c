"""`Scan`: a value of an experiment that takes several values in turn."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from spinlab.core import checks
from spinlab.core.units import quantity_text
from spinlab.parsing.numbers import as_text


@dataclass(frozen=True, init=False, repr=False)
class Scan:
    """Stands for any one value of an experiment, which is then run for each of `values`.

    Parameters
    ----------
    name : str
        The dimension that it adds to the data. Scans with the same name move together.
    values : sequence
        Numbers, or whatever else the value may be, such as text with a unit.
    unit : str, optional
        The unit of the numbers, such as "uT" or "deg". Without it they are bare numbers.

    Examples
    --------
    >>> field = sl.Scan("B", [6, 20, 28], "uT")
    >>> ramsey = sl.Experiment(sl.Condensate()).pulse("90 deg").hold("5 ms", field=field)
    """

    name: str
    values: tuple[Any, ...]
    unit: str | None

    def __init__(self, name: str, values: Iterable[Any], unit: str | None = None) -> None:
        if not isinstance(name, str) or not re.fullmatch(r"[^\W\d](?:[\w .+-]{0,60}\w)?", name):
            raise ValueError(
                f"The name of a scan must be a word such as 'B' or 'hold_time', got "
                f"{checks.quote(name)}. It becomes a dimension of the data."
            )
        given = quantity_text(values)
        if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
            raise ValueError(
                f"The scan {name!r} needs a list of values, such as [1, 2, 3], got "
                f"{checks.quote(values)}."
            )
        items = tuple(map(frozen_value, given))
        if not items or any(scans_in(items)):
            raise ValueError(f"The scan {name!r} needs one or more values, none of them a Scan.")
        if unit is not None and not (isinstance(unit, str) and all(map(_is_numeric, items))):
            raise ValueError(
                f"The scan {name!r} has the unit {checks.quote(unit)}, so that must be text and "
                f"its values numbers, got {checks.quote(items)}."
            )
        vars(self).update(name=name, values=items, unit=unit or None)  # since the class is frozen

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        unit = f", {self.unit!r}" if self.unit else ""
        return f"Scan({self.name!r}, {list(self.values)!r}{unit})"

    def value(self, index: int) -> Any:
        """One of its values, as the experiment takes it."""
        value = self.values[index]
        if self.unit is None:
            return value
        texts = tuple(f"{as_text(number)} {self.unit}" for number in checks.several(value))
        return texts if isinstance(value, tuple) else texts[0]


def _is_numeric(value: Any) -> bool:
    return all(isinstance(one, Real) and not isinstance(one, bool) for one in checks.several(value))


def frozen_value(value: Any) -> Any:
    """A user's value in a form that cannot change later: quantities as text, sequences as tuples."""
    if isinstance(value := quantity_text(value), np.ndarray | np.generic):
        # By its digits, so that a float32's 0.1 does not become 0.10000000149.
        value = (value.astype(str).astype(float) if value.dtype == "f4" else value).tolist()
    if isinstance(value, Mapping):
        return {key: frozen_value(one) for key, one in value.items()}
    return tuple(map(frozen_value, value)) if isinstance(value, list | tuple) else value


def scans_in(value: Any) -> Iterator[Scan]:
    """The scans in a value, or in its tuples and dictionaries."""
    if isinstance(value, Scan):
        yield value
    elif isinstance(value, tuple | Mapping):
        for one in value.values() if isinstance(value, Mapping) else value:
            yield from scans_in(one)


def at_point(value: Any, point: Mapping[str, int]) -> Any:
    """With each scan replaced by its value at this index, or else by its first."""
    if isinstance(value, Scan):
        return value.value(point.get(value.name, 0))
    if isinstance(value, Mapping):
        return {key: at_point(one, point) for key, one in value.items()}
    return tuple(at_point(one, point) for one in value) if isinstance(value, tuple) else value


def single_values(value: Any) -> Iterator[Any]:
    """Each number, text or other object in a value, within its tuples, dictionaries and scans."""
    if isinstance(value, Scan):
        value = tuple(map(value.value, range(len(value))))
    if isinstance(value, tuple | list | Mapping):
        for one in value.values() if isinstance(value, Mapping) else value:
            yield from single_values(one)
    else:
        yield value
