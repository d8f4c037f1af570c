"""A transverse field: a radio-frequency drive, Raman dressing, or a Ioffe-Pritchard field."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from spinlab.core import checks, spin
from spinlab.core.grid import Grid, Wave, read_only
from spinlab.core.messages import InputError, Name, message_of
from spinlab.core.potentials import Potential, sample
from spinlab.core.terms.base import Space, Term


@dataclass(frozen=True)
class Rabi(Term):
    """Ω_x F_x + Ω_y F_y, where Ω_x + iΩ_y = (rabi_x + i rabi_y) exp(iKx) and K is `raman`.

    `rabi` holds rabi_x, or both parts. Each is a number or a Formula of the position.
    """

    rabi: tuple[Any, ...] = ()
    raman: float = 0.0

    key = "rabi"
    degree, dilution = 2, None
    local, conserves_magnetization = True, False

    @property
    def keeps_real(self) -> bool:  # type: ignore[override]
        return not (self.raman or any(self.rabi[1:]))

    @property
    def is_switched_on(self) -> bool:
        return any(self.rabi)

    @classmethod
    def stored_value(cls, name: str, value: Any) -> Any:
        if name != "rabi":
            return super().stored_value(name, value)
        parts = checks.several(() if value is None else value)
        if len(parts) > 2 or any(isinstance(part, str | complex) for part in parts):
            raise ValueError(
                f"rabi must be Ω_x or (Ω_x, Ω_y), each a real number or a Formula('...'), got "
                f"{checks.quote(value)}. Text with a unit needs a Condensate."
            )
        parts = tuple(p if isinstance(p, Potential) else checks.number(name, p) for p in parts)
        return parts if any(parts) else ()

    def transverse_field(self, space: Space) -> Wave:
        """Ω_x + iΩ_y, shaped to broadcast against the grid. It is real if it can be."""
        return _field_on_grid(self, space.grid)

    def force(self, psi: Wave, space: Space) -> Wave:
        return spin.apply_field(psi, 0.0, self.transverse_field(space))

    def flow(self, psi: Wave, time: float, space: Space) -> Wave:
        return spin.rotate(psi, 0.0, self.transverse_field(space), time)

    def check(self, space: Space) -> None:
        if not self.is_switched_on:
            return
        self.transverse_field(space)
        if (reach := abs(self.raman) * space.spin) >= (largest := np.pi / space.grid.spacing[0]):
            raise checks.refusal(
                "raman",
                f"is {self.raman:g}, but this grid holds no momentum above {largest:.3g}, and the "
                f"atoms take up to {2 * reach:g}.",
                f"Use at least {3 * reach / largest:.2g} times the intervals along x.",
            )


@lru_cache(4)
def _field_on_grid(term: Rabi, grid: Grid) -> Wave:
    try:
        parts = [sample(p, grid.axes, "the field") if callable(p) else p for p in term.rabi]
    except ValueError as error:
        raise InputError(("In ", Name("rabi"), ": ", message_of(error)), parameter="rabi") from None
    along_x, along_y = (*parts, 0.0, 0.0)[:2]
    if term.keeps_real:
        return read_only(np.array(along_x, ndmin=grid.dim))
    field = np.array(along_x + 1j * along_y, ndmin=grid.dim)
    return read_only(field * np.exp(1j * term.raman * grid.coordinates[0]) if term.raman else field)
