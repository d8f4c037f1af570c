"""Turn changes of a Condensate's parameters into a `Schedule` of a Problem's, for real time.

The trap units stay those of the start, even if the trap changes.
"""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from spinlab.core import checks
from spinlab.core.grid import Field
from spinlab.core.messages import Message, PerInterface, Setting
from spinlab.core.potentials import Harmonic, Lattice, Potential, Sum, sample
from spinlab.core.problem import Problem
from spinlab.core.terms import STRENGTHS
from spinlab.core.units import Units, quantity_text
from spinlab.dynamics.hamiltonian import (
    DISSIPATION,
    Hamiltonian,
    Schedule,
    checked_damping,
    checked_loss,
    depends_on_time,
    moving_terms,
    potential_at,
    value_at,
)
from spinlab.dynamics.initial_state import InitialState, initial_state_of
from spinlab.model.parameter_checks import each_value
from spinlab.model.parameters import TABLE, checked
from spinlab.model.setup import Setup
from spinlab.model.species import frozen_factor
from spinlab.parsing.formula import Formula
from spinlab.parsing.numbers import parse_number
from spinlab.parsing.units import find_unit, split_unit, to_bare

# These cannot change during a run, since another value would mean another cloud or grid.
NEW_CLOUD = ("species", "atoms", "magnetization", "dim", "reduction", "half_width", "intervals")
CHANGEABLE = (*(name for name in TABLE if name not in NEW_CLOUD), "extra", *DISSIPATION)
OWN_TRAP = {"formula", "potential_file"}  # each replaces the harmonic trap
_POTENTIAL = {"trap", "lattice_depth", "lattice_period", "extra", *OWN_TRAP}
_BETAS = ("beta_n", "beta_s", "beta_a")
# The Problem's parameters that a change of these sets, though they have other names.
_ALSO_SETS = {"field": ("q",), "trap": _BETAS, "couplings": _BETAS}
_PARTS = {
    "the trap": ("trap", *OWN_TRAP),
    "the lattice": ("lattice_depth", "lattice_period"),
    "the extra potential": ("extra",),
}
_OTHER_FORMULA = (
    ("Change the formula; ", Setting("formula", "0"), " releases the cloud, and "),
    (Setting("formula", None), " brings the harmonic trap back."),
)
_WHERE = PerInterface("on the Condensate", "at the start", "at the start")
_AT_THE_START = ("To change it, set it ", _WHERE, ".")
_NAMES_IN_WARNINGS = {"q": "q (with the field's shift, in trap units)"}
_EXAMPLES = ("0.5 /s", "1e-13 cm^3/s", "6e-30 cm^6/s")
# An optional power of a length, and then a time: after a slash or "per", or to the power −1.
_RATE = re.compile(r"(?:([^\W\d]+)\^?([36]))?[ *·]*(?:(?:/|per )\s*([^\W\d]+)|([^\W\d]+)\^?-1)")


@dataclass(frozen=True)
class ChangedSetup(Setup):
    """The parameters at a later time of a run, converted with the trap units of its `start`."""

    start: Setup

    @cached_property
    def units(self) -> Units:
        return self.start.units

    @cached_property
    def reduction_factor(self) -> float:
        """c follows the dropped axes' frequencies at once. The kept axes' potential leaves it."""
        start, dropped = self.start, self.dropped_gammas
        if dropped == start.dropped_gammas:
            return start.reduction_factor
        if start.matched_trap is None:
            return frozen_factor(dropped)
        return start.matched_trap.factor_after_change(start.beta_3d, dropped)

    @cached_property
    def betas(self) -> tuple[float, ...]:
        start, ratio = self.start, self.reduction_factor / self.start.reduction_factor
        if self.couplings != start.couplings:
            start = Setup(start.values | {"couplings": self.couplings})
        return tuple(ratio * beta for beta in start.betas)


def changed_setup(start: Setup, values: Mapping[str, Any]) -> ChangedSetup:
    """The start with these values, none of which is a function of t."""
    return ChangedSetup(start.values | _in_table(start, values), start)


def _in_table(start: Setup, values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _checked(start, name, value) for name, value in values.items() if name in TABLE}


def schedule_for(
    start: Setup, changes: Mapping[str, Any], clocks: Mapping[str, float] | None = None
) -> Schedule:
    """The Schedule of these changes, each a value of a parameter or a function of t.

    `extra` is a formula to add to V. For a change that was made before this run, `clocks` holds the
    time that has passed since, from which its t goes on.
    """
    require_changeable(changes)
    clock = defaultdict(float, clocks or {})
    ramps = {n: _delayed(v, clock[n]) for n, v in changes.items() if depends_on_time(v)}
    if fixed := ramps.keys() & {*OWN_TRAP, "extra"}:
        raise checks.refusal(
            fixed.pop(), "cannot be a function of t.", "Write t in a formula instead."
        )
    steady = start.values | dict.fromkeys(OWN_TRAP if OWN_TRAP & changes.keys() else ())
    steady |= _in_table(start, {name: changes[name] for name in changes if name not in ramps})
    names = {*(changes.keys() & STRENGTHS), *(n for c in changes for n in _ALSO_SETS.get(c, ()))}
    if "rabi" in names and start.raman:  # so that a run which switches it on allows for K
        names.add("raman")

    def setup_at(time: float) -> ChangedSetup:
        moving = {n: _checked(start, n, value_at(n, ramps[n], time)) for n in ramps.keys() & TABLE}
        return ChangedSetup(steady | moving, start)

    def with_clocks(physics: dict[str, Any]) -> dict[str, Any]:
        return {name: _delayed(physics[name], clock[name]) for name in names}

    first = setup_at(0.0)
    own = extra = None
    if reshaped := _POTENTIAL & changes.keys():
        if first.formula or first.potential_file:
            own = ChangedSetup(first.values | {"lattice_depth": 0.0}, start).potential()
            own = _delayed(own, clock["formula"])
        if text := changes.get("extra"):
            formula = text if isinstance(text, Formula) else Formula(text)
            extra = _delayed(formula.in_trap_units(first.scales), clock["extra"])
    constant = None if ramps.keys() & TABLE else with_clocks(first.physics())

    def at(time: float) -> dict[str, Any]:
        setup = first if constant is not None else setup_at(time)
        physics = with_clocks(setup.physics()) if constant is None else constant
        values = {name: value_at(name, value, time) for name, value in physics.items()}
        if reshaped:
            values["potential"] = potential_at(_potential(setup, own, extra), time)
        for name in changes.keys() & DISSIPATION:
            value = value_at(name, ramps.get(name, changes[name]), time)
            values[name] = bare_value(setup, name, value)
        return values

    return Schedule(at, ramps, moving_terms(own, extra, *with_clocks(first.physics()).values()))


def require_changeable(names: Iterable[str]) -> None:
    """Refuse a name that is no parameter of real time."""
    for name in names:
        if name in NEW_CLOUD:
            way_out = "To change it, give a pulse." if name == "magnetization" else _AT_THE_START
            raise checks.refusal(name, "cannot change in real time.", way_out)
        if name not in CHANGEABLE:
            raise checks.unknown("parameter", name, CHANGEABLE)


def bare_value(setup: Setup, name: str, value: Any) -> Any:
    """A value that real time may take, checked and without its units."""
    if name == "damping":
        return checked_damping(value)
    if name == "loss":
        return loss_in_trap_units(value, setup)
    value = _checked(setup, name, value)
    return value if name == "trap" else setup.bare(name, value)


def _delayed(value: Any, elapsed: float) -> Any:
    """The same function or formula of t, or several, for a clock that starts when it is at `elapsed`."""
    if not elapsed:
        return value
    if isinstance(value, tuple | list):
        return tuple(_delayed(one, elapsed) for one in value)
    if isinstance(value, Formula):
        return value.from_time(elapsed)
    return (lambda time: value(time + elapsed)) if depends_on_time(value) else value


def _potential(setup: ChangedSetup, own: Potential | None, extra: Potential | None) -> Potential:
    """V at a later time: the harmonic trap or the user's `own`, the `extra` and the lattice."""
    kept = setup.trap[: setup.dim]
    if own and kept != setup.start.trap[: setup.dim]:
        raise checks.refusal(
            "trap",
            f"changes to {setup.trap} Hz, but a formula or a table stands in place of the "
            "harmonic trap, so its kept axes do nothing.",
            _OTHER_FORMULA,
        )
    potential = own or Harmonic([f / setup.units.frequency for f in kept])
    potential = potential + extra if extra else potential
    if not any(checks.several(setup.lattice_depth)):
        return potential
    return potential + Lattice(setup.lattice_depth, setup.lattice_period)


def _checked(start: Setup, name: str, value: Any) -> Any:
    """A changed value in its stored form."""
    if name != "trap":
        return checked(name, value, start.atom.spin)
    # A kept axis may be released, which no ground state allows.
    trap = tuple(to_bare(name, item, "frequency") for item in each_value(name, value, True))
    checked(name, [1.0 if f == 0 and axis < start.dim else f for axis, f in enumerate(trap)])
    return trap


def continuation(
    setup: Setup, start: Any, initial: Any, changes: Mapping[str, Any]
) -> tuple[InitialState, Schedule]:
    """The start and the schedule of a run that goes on from a state, under the model's values."""
    standing = {name: setup.values[name] for name in TABLE if name not in NEW_CLOUD}
    if changes.keys() & OWN_TRAP:
        standing |= dict.fromkeys(OWN_TRAP)
    schedule = schedule_for(setup, standing | dict(changes))
    state = initial_state_of(start, initial)
    if (state.units, state.problem.grid.dim) != (setup.units, setup.dim):
        raise ValueError(
            "start is not a state of this Condensate: its species, atoms, dimension or trap "
            "units differ. Use the Condensate that it came from, or sl.evolve(start, ...)."
        )
    now = Hamiltonian.of(state.problem).with_values(schedule.at(0.0)).problem()
    undone = _unnamed_changes(state.problem, getattr(start, "call", ""), now, changes)
    return replace(state, warnings=state.warnings + undone), schedule


def _unnamed_changes(
    earlier: Problem, call: str, now: Problem, named: Collection[str]
) -> tuple[str, ...]:
    """A warning if continuing a run resets parameters that the user has not `named` again.

    `earlier` is the problem that the run ended with, `call` the Python that made it, and `now` the
    problem that goes on from it.
    """
    covered = {*named, *(name for given in named for name in _ALSO_SETS.get(given, ()))}
    # q and the field add up to one number, so only the call tells which of them it had changed.
    if {"q", "field"} & set(re.findall(r"(\w+)=", call)) - set(named):
        covered.discard("q")
    changes = [
        f"{_NAMES_IN_WARNINGS.get(name, name)} from {_as_text(old)} to {_as_text(new)}"
        for name in STRENGTHS
        if name not in covered
        and _as_text(old := getattr(earlier, name)) != _as_text(new := getattr(now, name))
    ]
    parts = zip(_PARTS.items(), _parts_of(earlier), _parts_of(now), strict=True)
    changes += [
        part
        for (part, names), before, after in parts
        if not covered.intersection(names) and not np.allclose(before, after, 1e-9, 1e-9)
    ]
    warning = Message(
        f"This run goes on under the model's own values, which changes {', '.join(changes)}.",
        "To keep a value, give it again in this call; to go back on purpose, give the model's value.",
        kind="changes undone",
    )
    return (warning,) if changes else ()


def _as_text(value: Any) -> str:
    return " ".join(
        f"{v:.6g}" if isinstance(v, float) else str(v) for v in checks.several(value or 0.0)
    )


def _parts_of(problem: Problem) -> list[Field]:
    """The values of the trap, the lattice and the extra formula."""
    trap, *others = problem.potential.terms
    lattice = tuple(term for term in others if isinstance(term, Lattice))
    extra = tuple(term for term in others if not isinstance(term, Lattice))
    return [sample(Sum(terms), problem.grid.axes) for terms in ((trap,), lattice, extra)]


def loss_in_trap_units(value: Any, setup: Setup) -> tuple[float, float, float]:
    """(Γ, K₂, K₃). Bare numbers are in trap units already, and one text alone goes by its unit."""
    rates = list(checks.several(quantity_text(() if value is None else value)))
    for place, rate in enumerate(rates[:3]):
        if not isinstance(rate, str):
            continue
        number, symbol = split_unit(rate)
        bodies, factor = _read_unit(symbol, rate, setup) if symbol else (place + 1, 1.0)
        amount = parse_number("loss", number) * factor
        if len(rates) == 1:
            return checked_loss([0.0] * (bodies - 1) + [amount])
        if bodies != place + 1:
            raise checks.refusal(
                "loss",
                f"has {checks.quote(rate)} in place {place + 1}, which takes a rate such as "
                f"{_EXAMPLES[place]!r}.",
                "Write 0 for a loss that is absent: (Γ, K₂, K₃).",
            )
        rates[place] = amount
    return checked_loss(rates)


def _read_unit(symbol: str, text: str, setup: Setup) -> tuple[int, float]:
    """How many atoms meet in such a loss, and the unit's size in trap units."""
    spelling = unicodedata.normalize("NFKC", symbol).replace("−", "-")
    if match := _RATE.fullmatch(re.sub(r"\s*(\*\*|\^)\s*", "^", spelling).strip()):
        length, time = find_unit(match[1] or "m"), find_unit(match[3] or match[4])
        if length and time and (length.measures, time.measures) == ("length", "time"):
            power = int(match[2] or 0)
            bodies = 1 + power // 3
            return bodies, length.size**power / time.size * _scale(bodies, setup)
    raise checks.refusal(
        "loss",
        f"is {checks.quote(text)}, whose unit is not that of a loss rate.",
        f"Write the rates for one, two and three atoms as in {_EXAMPLES}.",
    )


def _scale(bodies: int, setup: Setup) -> float:
    """The factor from SI. Each dropped axis is averaged over, which for n³ leaves 2/√3 more than c²."""
    units = setup.units
    density = setup.reduction_factor * units.atoms / units.length**3
    averaged = (2 / math.sqrt(3)) ** (3 - setup.dim) if bodies == 3 else 1
    return units.time * density ** (bodies - 1) * averaged
