"""The equation of motion at one time, and the schedule by which its parameters change."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from spinlab.core import checks
from spinlab.core.grid import Field, Grid
from spinlab.core.messages import InputError, PerInterface
from spinlab.core.potentials import Potential, Sum, as_potential, sample
from spinlab.core.potentials import place_on_grid as placed_on_grid
from spinlab.core.potentials import values_on_mesh as evaluate
from spinlab.core.problem import Problem, coupling_range, strength
from spinlab.core.terms import STRENGTHS, TERMS, Term, WithTerms, every_term
from spinlab.dynamics.stepping.jump_detection import Switches, find_switches, numbers_in

# The parameters of the terms that have derivatives.
DERIVATIVES = {f.name for kind in TERMS if kind.has_derivatives for f in fields(kind)}
CLOCK_ROUNDING = 1e-13  # as a share of the time: more than a unit or a sum of holds adds to it
_FIXED = {
    "magnetization": "M is what the state holds. To change it, give a pulse.",
    "spin": "Start from a state of that spin.",
    "grid": "Solve on that grid first, or let Condensate.evolve choose one.",
}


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

    def with_values(self, changes: Mapping[str, Any]) -> "Hamiltonian":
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
        raise checks.refusal(
            "damping",
            f"must be between 0 and 1, got {damping:g}.",
            (
                "From 0.01 to 0.05 is usual",
                PerInterface("; for a ground state, use solve.", app="."),
            ),
        )
    return damping


def checked_loss(value: Any) -> tuple[float, float, float]:
    """Γ, or (Γ, K₂), or (Γ, K₂, K₃), as all three."""
    rates = checks.several(() if value is None else value)
    if any(isinstance(rate, str) for rate in rates):
        raise checks.refusal(
            "loss",
            f"must be numbers in trap units, got {checks.quote(value)}.",
            "For rates with units, use a Condensate's evolve.",
        )
    one, two, three, *more = (*(checks.number("loss", rate) for rate in rates), 0.0, 0.0, 0.0)
    if len(more) > 3 or min(one, two, three) < 0:
        raise checks.refusal(
            "loss",
            f"must be Γ or (Γ, K₂, K₃), each 0 or more, got {checks.quote(value)}.",
            "They are the rates of losing atoms alone, in pairs and in threes.",
        )
    return one, two, three


DISSIPATION = {"damping": checked_damping, "loss": checked_loss}


@dataclass(frozen=True)
class LinearRamp:
    """A function of t that goes steadily from `first` to `last`: numbers, or tuples of one length."""

    first: Any
    last: Any
    duration: float

    def __call__(self, time: float) -> Any:
        share = min(time / self.duration, 1.0)
        if isinstance(self.last, tuple):
            return tuple(
                a * (1 - share) + b * share for a, b in zip(self.first, self.last, strict=True)
            )
        return self.first * (1 - share) + self.last * share

    @classmethod
    def between(cls, name: str, first: Any, last: Any, duration: float) -> "LinearRamp":
        """The ramp of the parameter `name`, whose two ends may differ in form.

        Beside a tuple, a single number holds for every axis. A shorter tuple is filled with zeros.
        """
        ends = [checks.several(0.0 if end is None else end) for end in (first, last)]
        if not all(isinstance(one, int | float) for end in ends for one in end):
            raise checks.refusal(
                name,
                f"cannot be ramped from {checks.quote(first)} to {checks.quote(last)}, since "
                "only numbers can.",
                "Write the time t in a formula instead.",
            )
        if not (isinstance(first, tuple) or isinstance(last, tuple)):
            return cls(ends[0][0], ends[1][0], duration)
        count = max(map(len, ends))
        padded = (
            (end + (0.0,) * count)[:count] if isinstance(given, tuple) else end * count
            for given, end in zip((first, last), ends, strict=True)
        )
        return cls(next(padded), next(padded), duration)


@dataclass(frozen=True)
class Schedule:
    """`at(t)` gives the parameters that differ from the start's.

    `ramps` are the changes that hold a function of t, by name, and `formulas` those that use t.
    """

    at: Callable[[float], dict[str, Any]]
    ramps: Mapping[str, Any] = field(default_factory=dict)
    formulas: tuple[Potential, ...] = ()
    end: float = math.inf  # no function or formula is evaluated at a later t

    @property
    def moves(self) -> bool:
        """Whether any value depends on t."""
        return bool(self.ramps or self.formulas)

    @property
    def in_use(self) -> tuple[str, ...]:
        """The parameters that it sets to anything but zero, or that depend on t."""
        values = self.at(0.0).items()
        return tuple(sorted({n for n, v in values if any(checks.several(v))} | self.ramps.keys()))

    def until(self, duration: float, elapsed: float = 0.0) -> "Schedule":
        """The same for a hold of this length, which begins when the time `elapsed` has passed.

        A function may end with the hold, as sqrt(1 − t/T) does. Where rounding puts the hold's end
        beyond the function's, the function's clock stops just short of it.
        """
        if not self.moves:
            return self
        end = duration
        if not self._is_defined_at(duration):
            end -= CLOCK_ROUNDING * (elapsed + duration)
        return replace(self, at=lambda time: self.at(min(time, end)), end=end)

    @np.errstate(all="ignore")
    def _is_defined_at(self, time: float) -> bool:
        """A pole counts as defined, since an earlier time would not mend it."""
        anywhere = [np.array([0.37])] * 3
        try:
            values = [numbers_in(value_at(name, one, time)) for name, one in self.ramps.items()]
        except ValueError as error:
            return isinstance(error.__cause__, ArithmeticError)
        values += [
            evaluate(potential_at(one, time), anywhere).ravel().tolist() for one in self.formulas
        ]
        return not any(np.isnan(one).any() for one in values)

    def switches(self, duration: float, points: Sequence[Field]) -> Switches:
        """Where steps must end in a run of this length. `points` lie within the cloud."""
        functions = [
            partial(value_at, name, one)
            for name in sorted(self.ramps)
            for one in checks.several(self.ramps[name])
            if depends_on_time(one) and not isinstance(one, LinearRamp)
        ]
        return find_switches(functions, self.formulas, min(duration, self.end), points)

    @classmethod
    def of(cls, changes: Mapping[str, Any]) -> "Schedule":
        """From numbers, functions of t, and a potential whose formulas may use t."""
        for name in changes:
            if name in _FIXED:
                raise checks.refusal(name, "cannot change in real time.", f"{_FIXED[name]}")
            if name not in (known := ("potential", *STRENGTHS, *DISSIPATION)):
                raise checks.unknown("parameter", name, known)
        values = dict(changes)
        if "potential" in values:
            values["potential"] = as_potential(values["potential"])

        def at(time: float) -> dict[str, Any]:
            return {name: value_at(name, value, time) for name, value in values.items()}

        ramps = {name: value for name, value in values.items() if depends_on_time(value)}
        return cls(at, ramps, moving_terms(*values.values()))


class Hold(NamedTuple):
    """A stretch of time. The t of a new schedule counts from its start."""

    duration: float
    schedule: Schedule


def depends_on_time(value: Any) -> bool:
    """Whether it is a function of t, or a tuple that holds one."""
    return any(callable(one) and not isinstance(one, Potential) for one in checks.several(value))


def value_at(name: str, value: Any, time: float) -> Any:
    """A value, or several, with each function of t called and each formula's t filled in."""
    if isinstance(value, Potential):
        return potential_at(value, time)
    if isinstance(value, tuple | list):
        return tuple(value_at(name, one, time) for one in value)
    if not callable(value):
        return value
    try:
        return value(time)
    except (TypeError, ArithmeticError, LookupError, ValueError) as error:
        raise InputError(
            f"The function given for {name} failed at t = {time:g}: {error}.",
            "It must take the time, in trap units, and return the value.",
            parameter=name,
        ) from error


def moving_terms(*values: Any) -> tuple[Potential, ...]:
    """The formulas in these values, or in their tuples, that depend on t."""
    items = (item for value in values for item in checks.several(value))
    terms = (term for item in items if isinstance(item, Potential) for term in item.terms)
    return tuple(term for term in terms if getattr(term, "moves", False))


def potential_at(potential: Potential, time: float) -> Potential:
    """The potential as it stands at this time."""
    terms: tuple[Any, ...] = potential.terms
    fixed = tuple(term.at(time) if moving_terms(term) else term for term in terms)
    return Sum(fixed) if len(fixed) > 1 else fixed[0]
