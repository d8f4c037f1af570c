"""The equation of motion at one time: the terms of a Problem, with damping and losses."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

from spinlab.core import checks
from spinlab.core.grid import Field, Grid
from spinlab.core.potentials import Potential, sample
from spinlab.core.potentials import place_on_grid as placed_on_grid
from spinlab.core.problem import Problem, coupling_range, strength
from spinlab.core.terms import STRENGTHS, TERMS, Term, WithTerms, every_term

# The parameters of the terms that have derivatives.
DERIVATIVES = {f.name for kind in TERMS if kind.has_derivatives for f in fields(kind)}


@dataclass(frozen=True, eq=False)
class Hamiltonian(WithTerms):
    """It stands in for a Problem towards the terms, and is cheap to change at every stage."""

    grid: Grid
    spin: int
    strengths: dict[str, Any]
    potential: Potential
    potential_values: Field
    sampled: tuple[tuple[Potential, Field], ...] = ()  # the potential's terms, each on the grid
    damping: float = 0.0
    loss: tuple[float, float, float] = (0.0, 0.0, 0.0)
    magnetization = None

    @classmethod
    def of(cls, problem: Problem) -> "Hamiltonian":
        strengths = {name: getattr(problem, name) for name in STRENGTHS}
        return cls(
            problem.grid, problem.spin, strengths, problem.potential, problem.potential_values
        )

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        return tuple(term for term in every_term(self.strengths) if term.is_present(self))

    @cached_property
    def attracts(self) -> bool:
        """Whether some spin state feels an attraction, and so may collapse."""
        betas = (self.strengths[name] for name in ("beta_n", "beta_s", "beta_a"))
        return coupling_range(*betas, self.spin)[0] < 0  # type: ignore[call-arg]

    def changed(self, changes: Mapping[str, Any]) -> "Hamiltonian":
        """With these values. Only the terms of the potential that are new are sampled."""
        strengths = self.strengths | {
            name: strength(name, value) for name, value in changes.items() if name in STRENGTHS
        }
        rates: Any = {
            name: check(changes[name]) for name, check in DISSIPATION.items() if name in changes
        }
        potential = placed_on_grid(changes.get("potential", self.potential), self.grid)
        values, sampled = self.potential_values, self.sampled
        if potential.terms != self.potential.terms:
            sampled = tuple((term, self._values_of(term)) for term in potential.terms)
            values = sum((part for _, part in sampled[1:]), sampled[0][1])
        return replace(
            self,
            strengths=strengths,
            potential=potential,
            potential_values=values,
            sampled=sampled,
            **rates,
        )

    def on(self, grid: Grid) -> "Hamiltonian":
        """The same equation on another grid."""
        moved = Hamiltonian.of(replace(self.problem(), grid=grid))
        return replace(moved, damping=self.damping, loss=self.loss)

    def _values_of(self, term: Potential) -> Field:
        known = next((values for other, values in self.sampled if other == term), None)
        return sample(term, self.grid.axes) if known is None else known

    def check(self, changed: Collection[str]) -> None:
        """Refuse what the terms of these parameters cannot have. All may depend on the potential."""
        for term in every_term(self.strengths):
            if "potential" in changed or any(name in changed for name in vars(term)):
                term.check(self)

    def problem(self, magnetization: float | None = None) -> Problem:
        """The Problem with these terms, at this M if they conserve it."""
        held = magnetization if self.conserves_magnetization else None
        return Problem(
            self.grid, self.potential, magnetization=held, spin=self.spin, **self.strengths
        )


def checked_damping(value: Any) -> float:
    damping = checks.number("damping", 0.0 if value is None else value)
    if not 0 <= damping <= 1:
        raise ValueError(
            f"damping must be between 0 and 1, got {damping:g}. From 0.01 to 0.05 is usual; for a "
            "ground state, use solve."
        )
    return damping


def checked_loss(value: Any) -> tuple[float, float, float]:
    """Γ, or (Γ, K₂), or (Γ, K₂, K₃), as all three."""
    rates = checks.several(() if value is None else value)
    if any(isinstance(rate, str) for rate in rates):
        raise ValueError(
            f"loss must be numbers in trap units, got {checks.shown(value)}. For rates with units, "
            "use a Condensate's evolve."
        )
    one, two, three, *more = (*(checks.number("loss", rate) for rate in rates), 0.0, 0.0, 0.0)
    if len(more) > 3 or min(one, two, three) < 0:
        raise ValueError(
            f"loss must be Γ or (Γ, K₂, K₃), each 0 or more, got {checks.shown(value)}. They are "
            "the rates of losing atoms alone, in pairs and in threes."
        )
    return one, two, three


DISSIPATION = {"damping": checked_damping, "loss": checked_loss}
