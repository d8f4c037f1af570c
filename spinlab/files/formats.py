"""How set-ups spell their parameters."""

from collections.abc import Mapping
from typing import Any

NEWEST = 4
FREE = "free"  # how magnetization=None is written
_FORMAT_1_NAMES = (
    "species", "atoms", "magnetization", "dim", "trap", "lattice_depth", "lattice_period", "q",
    "field", "couplings", "formula", "potential_file", "half_width", "intervals", "beta_n", "beta_s",
)  # fmt: skip


def without_new_defaults(values: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters without those that format 1 lacks and that stand at their default."""
    return {
        name: value
        for name, value in values.items()
        if name in _FORMAT_1_NAMES or name not in defaults or value != defaults[name]
    }


def as_written(name: str, value: Any) -> Any:
    """A parameter as a file or a link spells it, where None alone would mean "not given"."""
    return FREE if name == "magnetization" and value is None else value


def version_for(values: Mapping[str, Any]) -> int:
    return NEWEST
