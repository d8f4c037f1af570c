"""What a term of the energy must say, and the two kinds that the solvers have fast forms for.

The properties that a term leaves undeclared are measured from its force on a small random state,
so that no method rests on a false assumption.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, fields
from functools import cache
from itertools import product
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from spinlab.core import checks, spin
from spinlab.core.grid import Field, Grid, Wave, read_only
from spinlab.core.potentials import Harmonic, sample

_SMALL_STEP = 1e-3  # a difference then loses 1e-13 to rounding, and far less to its order
_TINY = 1e-100  # stands for 0 in a quotient
PROPERTIES = ("degree", "local", "keeps_real", "conserves_magnetization", "dilution")
_ROUNDING = 1e-9  # two forces that differ by less than this share are the same


class Space(Protocol):
    """What a term may ask of its problem."""

    @property
    def grid(self) -> Grid: ...
    @property
    def potential(self) -> Any: ...
    @property
    def potential_values(self) -> Field: ...
    @property
    def spin(self) -> int: ...
    @property
    def magnetization(self) -> float | None: ...


class TrialSpace(NamedTuple):
    """A `Space` on which to try a term, with no Problem."""

    grid: Grid
    spin: int
    potential: Any
    potential_values: Field
    magnetization: float | None = None


class Symbol(NamedTuple):
    """An operator in k space: `values`, times a Hermitian `matrix` on the spin if there is one."""

    values: Field
    matrix: Wave | None = None


@dataclass(frozen=True)
class Term(ABC):
    """A part of E. Its fields are its parameters, and their defaults switch it off.

    A state has the components first and the grid last, and may have a batch of axes between.

    The attributes below say what kind of term it is. Methods read them, and refuse a term that they
    cannot honour. Of the first five after `key`, any that a term leaves out is measured from its force.
    """

    key: ClassVar[str]  # its name in `energy_parts`
    degree: ClassVar[float]  # the power of φ that its energy grows with
    local: ClassVar[bool]  # whether its force at a point depends on φ at that point alone
    keeps_real: ClassVar[bool]  # whether its force on a real state is a real array
    conserves_magnetization: ClassVar[bool]
    # For an interaction: its energy falls as volume^(−dilution) while the cloud stretches, by any
    # factor along each axis. None if it follows no such law, and for terms of a single atom.
    dilution: ClassVar[float | None]
    has_derivatives: ClassVar[bool] = False  # whether it defines `along`
    spinless: ClassVar[bool] = False  # whether it acts on each component alone, and on all alike
    polynomial: ClassVar[bool] = False  # whether its force is one in φ and φ̄, up to the sixth power

    @classmethod
    def stored_value(cls, name: str, value: Any) -> Any:
        """One of its parameters in stored form: a number, or several if its default is a tuple."""
        if not isinstance(getattr(cls, name), tuple):
            return checks.number(name, value)
        given = () if value is None else checks.several(value)
        values = tuple(checks.number(name, v) for v in given)
        return values if any(values) else ()

    @abstractmethod
    def force(self, psi: Wave, space: Space) -> Wave:
        """Its part of Hφ = δE/δφ̄, as a new array."""

    def energy(self, psi: Wave, force: Wave, space: Space) -> float:
        """Euler's theorem gives E from the force: degree · E = 2 Re⟨φ, force⟩."""
        return 2 / self.degree * float(np.vdot(psi, force).real) * space.grid.cell_volume

    def response(self, psi: Wave, delta: Wave, space: Space) -> Wave:
        """How the force changes with a small δ: Pδ + Qδ̄. ψ must broadcast against δ."""
        if self.degree == 2:
            return self.force(delta, space)
        # A central difference of sixth order, which is exact for a polynomial at any step. Another
        # force may have a kink at φ = 0, so there the step is a small share of φ: at each point, if
        # the term is local.
        if self.local and not self.polynomial:
            sizes = np.abs(psi).max(axis=0), np.abs(delta).max(axis=0)
        else:
            sizes = np.abs(psi).max(), np.abs(delta).max()
        share = 0.25 if self.polynomial else _SMALL_STEP
        step = share * np.maximum(sizes[0], _TINY) / np.maximum(sizes[1], _TINY)
        weighted = [
            weight * (self.force(psi + h * delta, space) - self.force(psi - h * delta, space))
            for weight, h in ((45, step), (-9, 2 * step), (1, 3 * step))
        ]
        return np.sum(weighted, axis=0) / (60 * step)

    def flow(self, psi: Wave, time: float, space: Space) -> Wave:
        """The state after this time under this term alone. A term may know it exactly."""
        return collocate(lambda state: -1j * self.force(state, space), psi, time)

    def along(self, axis: int, k: Field, space: Space) -> Symbol | None:
        """Its part that is diagonal in the waves k of one axis, if it is a sum of such parts."""
        return None

    @property
    def is_switched_on(self) -> bool:
        """Whether any of its parameters is other than zero."""
        return any(any(v) if isinstance(v, tuple) else v for v in vars(self).values())

    def is_present(self, space: Space) -> bool:
        """Whether the problem has this term, and `energy_parts` its key."""
        return self.is_switched_on

    def check(self, space: Space) -> None:  # noqa: B027
        """Refuse, with the cause, a problem that cannot have this term."""


@dataclass(frozen=True)
class Level(Term):
    """∫ Σ U_m(x) n_m: a potential, which may differ between the components."""

    degree, dilution = 2, None
    local = keeps_real = conserves_magnetization = True

    @abstractmethod
    def level(self, m: Wave, space: Space) -> Field:
        """U_m(x), for values of m that are shaped to broadcast against the grid."""

    def force(self, psi: Wave, space: Space) -> Wave:
        return self.level(spin.column(spin.components(space.spin), psi), space) * psi


@dataclass(frozen=True)
class Contact(Term):
    """(β/2) ∫ Σ s_a², where each amplitude s_a is real and quadratic in φ. Its one field is β."""

    degree, dilution = 4, 1
    local = polynomial = True

    @staticmethod
    @abstractmethod
    def amplitudes(psi: Wave) -> Field:
        """The s_a, one in each row."""

    @property
    def coupling(self) -> float:
        (beta,) = vars(self).values()
        return float(beta)

    @classmethod
    @cache
    def forms(cls, spin: int) -> Field:
        """The symmetric Q_a with s_a = wᵀQ_a w, where w lists Re φ and then Im φ."""
        unit = np.eye(2 * spin + 1)
        basis = np.hstack([unit, 1j * unit])
        one, other = basis[:, :, None], basis[:, None, :]
        return read_only((cls.amplitudes(one + other) - cls.amplitudes(one - other)) / 4)

    @classmethod
    @cache
    def mean_field(cls, spin: int) -> Field:
        """G, where ½ Σ G_mk n_m n_k is the part of ½ Σ s_a² that no phase enters."""
        unit = np.eye(2 * spin + 1)
        alone = (cls.amplitudes(unit) ** 2).sum(axis=0)
        pairs = unit[:, :, None, None] + unit[:, None, :, None] * np.array([1, 1j, -1, -1j])
        both = (cls.amplitudes(pairs) ** 2).sum(axis=0).mean(axis=-1)
        return read_only(np.where(unit, alone, (both - alone - alone[:, None]) / 2).round(14))


_EARLY, _LATE = 1 / 4 - math.sqrt(3) / 6, 1 / 4 + math.sqrt(3) / 6
_MOST_HALVINGS = 12


def collocate(slope: Callable[[Wave], Wave], psi: Wave, time: float, halvings: int = 0) -> Wave:
    """Advance dψ/dt = slope(ψ) by Gauss's rule of fourth order, which keeps the norm and M if the
    equation does. The time is halved until the rule's iteration contracts.
    """
    first = second = time * slope(psi)
    size, last = np.abs(psi).max(), math.inf
    while True:
        first = time * slope(psi + first / 4 + _EARLY * second)
        second, before = time * slope(psi + _LATE * first + second / 4), second
        change = np.abs(second - before).max()
        if change <= 1e-15 * size or last / 2 < change <= 1e-13 * size:
            return psi + (first + second) / 2
        if not change <= last / 2:
            break
        last = change
    if halvings == _MOST_HALVINGS or not np.isfinite(size):
        return psi * np.nan
    halfway = collocate(slope, psi, time / 2, halvings + 1)
    return collocate(slope, halfway, time / 2, halvings + 1)


def measured_properties(kind: type[Term]) -> dict[str, Any]:
    """What holds for both spins, in every dimension that the term accepts."""
    # Any values will do that switch the term on.
    term = kind(*((0.7,) if isinstance(f.default, tuple) else 0.7 for f in fields(kind)))
    trials = []
    for dim, size in product((1, 2, 3), (1, 2)):
        grid = Grid((2.0,) * dim, 6)
        space = TrialSpace(grid, size, Harmonic(), sample(Harmonic(), grid.axes))
        with suppress(ValueError, IndexError):  # the term is not meant for this spin or dimension
            term.check(space)
            trials.append(_properties_in(term, space))
    if not trials or not all(trial["homogeneous"] for trial in trials):
        raise ValueError(
            f"The force of the term {kind.key!r} must grow as one power of φ, but it does not, or "
            "it fails on every test state. Write a sum of several powers as one term for each."
        )
    found = {name: all(trial[name] for trial in trials) for name in PROPERTIES[1:-1]}
    degree = trials[0]["degree"]
    scales = degree > 2 and found["local"] and all(trial["uniform"] for trial in trials)
    return found | {"degree": degree, "dilution": degree / 2 - 1 if scales else None}


def _properties_in(term: Term, space: Space) -> dict[str, Any]:
    shape = (2 * space.spin + 1, *space.grid.shape)
    psi = np.random.default_rng(0).normal(size=(*shape, 2)) @ np.array([1, 1j])
    force, doubled = term.force(psi, space), term.force(2 * psi, space)
    size = float(np.linalg.norm(force))

    def same(one: Wave, other: Any) -> bool:
        return bool(np.linalg.norm(one - other) <= _ROUNDING * size)

    power = round(math.log2(np.linalg.norm(doubled) / size), 12) if size else 1
    about_z = np.exp(1j * spin.column(spin.components(space.spin), psi))
    without_edge = psi.copy()
    without_edge[(slice(None), *[0] * space.grid.dim)] = 0
    elsewhere = (term.force(without_edge, space) - force).reshape(len(psi), -1)[:, 1:]
    axes = tuple(range(1, psi.ndim))
    return {
        "degree": power + 1,
        "homogeneous": same(doubled / 2**power, force),
        "local": same(elsewhere, 0),
        "keeps_real": not np.iscomplexobj(term.force(psi.real.copy(), space)),
        "conserves_magnetization": same(term.force(about_z * psi, space), about_z * force),
        "uniform": same(term.force(np.roll(psi, 1, axes), space), np.roll(force, 1, axes)),
    }
