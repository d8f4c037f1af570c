"""`Problem`, the energy functional on a grid in trap units, and what it gives for a state.

Every number in a Result comes from `observables_of`, and the faster kernels are tested against it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, make_dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from spinlab.core import checks
from spinlab.core.constraints import multipliers, norm, overlaps
from spinlab.core.grid import Field, Grid, Wave, read_only
from spinlab.core.potentials import Harmonic, as_potential, place_on_grid, sample, values_on_mesh
from spinlab.core.spin import components
from spinlab.core.terms import (
    BASIC_KEYS,
    STRENGTHS,
    TERMS,
    Level,
    Term,
    WithTerms,
    every_term,
    require_free_magnetization,
)

_POSITIONAL = ("beta_n", "beta_s", "q")
# Every other parameter of a term is a keyword of Problem, so that a new term needs no line here.
_KEYWORDS = [
    (name, type(default), field(default=default, kw_only=True))
    for name, default in STRENGTHS.items()
    if name not in _POSITIONAL
]
_Keywords: Any = make_dataclass("_Keywords", _KEYWORDS, frozen=True, eq=False)


def coupling_range(beta_n: float, beta_s: float, beta_a: float, spin: int) -> tuple[float, float]:
    """The least and the greatest of β_n + (β_s|F|² + β_a|A|²)/n² over all spin states.

    It is linear in |F|² and |A|², whose corners are the cyclic, ferromagnetic and polar states.
    """
    corners = (0.0, beta_s * spin**2, beta_a / (2 * spin + 1))
    return beta_n + min(corners), beta_n + max(corners)


@dataclass(frozen=True, eq=False, repr=False)
class Problem(_Keywords, WithTerms):
    """The energy of a spinor condensate on a grid, to be minimised at ∫n = 1 and ∫F_z = M.

    Everything is in trap units: lengths in a = √(ħ/mω) and energies in ħω. For laboratory terms and a
    grid that is chosen for you, use `Condensate`. The parameters from `spin` on are keywords.

    Parameters
    ----------
    grid : Grid
    potential : Potential, callable or numpy.ndarray, default Harmonic()
        V: also a function of the coordinates, or an array on the grid.
    beta_n, beta_s : float, default 0
        The couplings of the density and of the spin. β_s < 0 is ferromagnetic.
    magnetization : float or None, default 0
        M, from −F to F. None leaves it free.
    q : float, default 0
        The quadratic Zeeman shift.
    spin : {1, 2}, default 1
    beta_a : float, default 0
        The coupling of the singlet pairs, for spin 2.
    p, gradient : float, default 0
        The linear Zeeman shift, and its slope along x.
    rotation : float, default 0
        The trap's angular frequency about z, in ω.
    spin_orbit : float or sequence of float, optional
        κ for x and any further axes, in aω. It needs a free M.
    rabi : float, Formula or a pair of them, optional
        The transverse field Ω_x, or (Ω_x, Ω_y). It needs a free M.
    raman : float, default 0
        The wavenumber K, in 1/a, with which that field turns along x.

    Attributes
    ----------
    potential_values : numpy.ndarray
        V on the grid.
    components : tuple of int
        The m of each row of a state, from F down.

    Examples
    --------
    >>> problem = sl.Problem(sl.Grid(12, 192), sl.Harmonic(), 100, 10, 0.5, spin=2, beta_a=2)
    >>> problem.components
    (2, 1, 0, -1, -2)
    """

    grid: Grid
    potential: Any = field(default_factory=Harmonic)
    beta_n: float = 0.0
    beta_s: float = 0.0
    magnetization: float | None = 0.0
    q: float = 0.0
    spin: int = field(default=1, kw_only=True)
    potential_values: Field = field(init=False, repr=False)

    # The magnetic quantum number m of each row of a state. Each problem has those of its spin.
    components: ClassVar[tuple[int, ...]] = components(1)

    def __post_init__(self) -> None:
        if not isinstance(self.grid, Grid):
            given = checks.quote(self.grid)
            raise checks.refusal("grid", f"must be a Grid(half_width, intervals), got {given}.")
        values: dict[str, Any] = {name: strength(name, getattr(self, name)) for name in STRENGTHS}
        values["spin"] = checks.spin(self.spin)
        values["components"] = components(values["spin"])
        values["magnetization"] = checks.magnetization(self.magnetization, values["spin"])
        values["potential"] = place_on_grid(as_potential(self.potential), self.grid)
        values["potential_values"] = read_only(sample(values["potential"], self.grid.axes))
        for name, value in values.items():
            object.__setattr__(self, name, value)
        for term in every_term(values):
            term.check(self)
        require_free_magnetization(values, self.magnetization)

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """The terms of the energy that this problem has, the kinetic one first."""
        return tuple(term for term in every_term(vars(self)) if term.is_present(self))

    @cached_property
    def further_terms(self) -> list[Term]:
        """Its terms beyond those for which the tuned kernels and the theorems hold."""
        return [term for term in self.terms if term.key not in BASIC_KEYS]

    @property
    def is_real(self) -> bool:
        """Whether the lowest state can always be taken real."""
        return self.spin == 1 and self.keeps_real

    @cached_property
    def softest_coupling(self) -> float:
        """The least total coupling of any allowed spin state; negative means attraction."""
        if abs(self.magnetization or 0) == self.spin:
            return self.beta_n + self.beta_s * self.spin**2
        return coupling_range(self.beta_n, self.beta_s, self.beta_a, self.spin)[0]

    @property
    def spin_coupling(self) -> float:
        """A bound on how much the coupling differs between spin states."""
        return abs(self.beta_s) * self.spin**2 + abs(self.beta_a) / 5

    def levels(self, m: Sequence[float]) -> Field:
        """V plus the Zeeman shifts for each of the components `m`, as one flat row for each."""
        numbers = np.reshape(m, (-1,) + (1,) * self.grid.dim)
        total = np.zeros((len(m), *self.grid.shape))
        for term in self.terms:
            if isinstance(term, Level):
                total += term.level(numbers, self)
        return total.reshape(len(m), -1)

    def is_round(self, one: int, other: int) -> bool:
        """Whether V is the same at every angle in the plane of two axes, in the middle of the box."""
        axes = [x[:: len(x) // 3] for x in self.grid.axes]
        reach = min(self.grid.half_width) / 2
        axes[one] = axes[other] = reach * np.sin(
            np.arange(1, 25)
        )  # uneven, so as to fit no lattice
        ray = axes.copy()
        ray[one], ray[other] = np.hypot.outer(axes[one], axes[other]).ravel(), np.zeros(1)
        try:
            values = [values_on_mesh(self.potential, mesh) for mesh in (axes, ray)]
        except ValueError:  # a table that does not reach so far
            return False
        in_plane, on_ray = (np.moveaxis(v, (one, other), (0, 1)).ravel() for v in values)
        return np.allclose(in_plane, on_ray, rtol=1e-10, atol=1e-10)

    @property
    def physics(self) -> dict[str, Any]:
        """Every parameter but the grid and the potential."""
        return {name: getattr(self, name) for name in PHYSICS}

    @property
    def physics_in_use(self) -> dict[str, Any]:
        """The paper's four parameters, and any other that is not at its default."""
        return {k: v for k, v in self.physics.items() if k in _PAPERS or v != PHYSICS[k]}

    def __repr__(self) -> str:
        values = {"grid": self.grid, "potential": self.potential} | self.physics_in_use
        return f"Problem({', '.join(f'{name}={value!r}' for name, value in values.items())})"

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Problem)
            and (self.grid, self.physics) == (other.grid, other.physics)
            and np.array_equal(self.potential_values, other.potential_values)
        )

    def __hash__(self) -> int:
        return hash((self.grid, *self.physics.values()))


def strength(name: str, value: Any) -> Any:
    """The value of a term's parameter, such as `rotation`, as that term checks and stores it."""
    return _OWNERS[name].stored_value(name, value)


_OWNERS = {field.name: kind for kind in TERMS for field in fields(kind)}
_PAPERS = ("beta_n", "beta_s", "magnetization", "q")
# The names and defaults of `Problem.physics`.
PHYSICS: dict[str, Any] = dict.fromkeys(_PAPERS, 0.0) | {"spin": 1} | STRENGTHS


@dataclass(frozen=True)
class Observables:
    """The numbers of one state, as `Result` describes them."""

    energy: float
    energy_parts: dict[str, float]
    mu: float
    lam: float
    populations: tuple[float, ...]
    residual: float


def energies_and_force(problem: Problem, psi: Wave) -> tuple[dict[str, float], Wave]:
    """Each term's energy, and Hφ, which is half the gradient of E."""
    parts = {}
    h_psi = np.zeros(psi.shape, psi.dtype if problem.keeps_real else complex)
    for term in problem.terms:
        force = term.force(psi, problem)
        parts[term.key] = term.energy(psi, force, problem) + 0.0  # turns −0 into 0
        h_psi += force
    return parts, h_psi


def constrained_gradient(problem: Problem, psi: Wave, h_psi: Wave) -> tuple[float, float, Wave]:
    """μ, λ, and Hφ − (μ + mλ)φ, which takes the place of `h_psi`."""
    masses, expectations = (overlaps(psi, other, problem.grid).tolist() for other in (psi, h_psi))
    m = None if problem.magnetization is None else problem.components
    mu, lam = multipliers(masses, expectations, m)
    for number, h_phi, phi in zip(problem.components, h_psi, psi, strict=True):
        h_phi -= (mu + number * lam) * phi
    return mu, lam, h_psi


def observables_of(problem: Problem, psi: Wave) -> Observables:
    """E, μ, λ, the populations and the residual ‖Hφ − (μ + mλ)φ‖."""
    parts, h_psi = energies_and_force(problem, psi)
    mu, lam, gradient = constrained_gradient(problem, psi, h_psi)
    populations = tuple(overlaps(psi, psi, problem.grid).tolist())
    return Observables(
        sum(parts.values()), parts, mu, lam, populations, norm(gradient, problem.grid)
    )
