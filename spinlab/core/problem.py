"""The dimensionless minimisation problem."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from spinlab.core import checks
from spinlab.core.grid import Field, Grid, read_only
from spinlab.core.potentials import Harmonic, as_potential, sample, tied_to


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise the energy on a grid, with ∫n = 1 and ∫F_z = magnetization.

    `potential` is a potential, a function of the coordinates or an array on the grid, and
    `potential_values` holds it sampled there. `q` is the quadratic Zeeman shift.
    """

    grid: Grid
    potential: Any = field(default_factory=Harmonic)
    beta_n: float = 0.0
    beta_s: float = 0.0
    magnetization: float = 0.0
    q: float = 0.0
    potential_values: Field = field(init=False, repr=False)

    # The magnetic quantum number m of each row of a state.
    components: ClassVar[tuple[int, ...]] = (1, 0, -1)

    def __post_init__(self) -> None:
        if not isinstance(self.grid, Grid):
            raise ValueError(
                f"grid must be a Grid(half_width, intervals), got {checks.shown(self.grid)}."
            )
        values: dict[str, Any] = {
            name: checks.number(name, getattr(self, name)) for name in ("beta_n", "beta_s", "q")
        }
        values["magnetization"] = checks.magnetization(self.magnetization)
        values["potential"] = tied_to(as_potential(self.potential), self.grid)
        values["potential_values"] = read_only(sample(values["potential"], self.grid.axes))
        for name, value in values.items():
            object.__setattr__(self, name, value)

    @cached_property
    def softest_coupling(self) -> float:
        """The least β_n + β_s |F|²/n² that any spin state feels; negative means attraction."""
        polarised = self.beta_s < 0 or abs(self.magnetization) == 1
        return self.beta_n + (self.beta_s if polarised else 0.0)

    def _key(self) -> tuple[Any, ...]:
        return tuple(getattr(self, f.name) for f in fields(self) if "potential" not in f.name)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Problem)
            and self._key() == other._key()
            and np.array_equal(self.potential_values, other.potential_values)
        )

    def __hash__(self) -> int:
        return hash(self._key())
