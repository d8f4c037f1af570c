"""An experiment's steps at one point of its scans, checked and in trap units."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from spinlab.core import checks, spin
from spinlab.core.grid import AXIS_NAMES, Field, Grid, Wave
from spinlab.core.messages import InputError, Name, PerInterface, message_of
from spinlab.core.potentials import values_on_mesh as evaluate
from spinlab.core.terms.rotation import require_plane
from spinlab.core.terms.spin_orbit import require_possible
from spinlab.dynamics.changes import (
    OWN_TRAP,
    bare_value,
    changed_setup,
    require_changeable,
    schedule_for,
)
from spinlab.dynamics.flight import flight_time
from spinlab.dynamics.hamiltonian import CLOCK_ROUNDING, Hold, LinearRamp, moving_terms, value_at
from spinlab.dynamics.pulses_and_kicks import (
    Instant,
    apply_imprint,
    apply_pulse,
    apply_transfer,
    checked_shares,
    disturbance,
    with_populations,
)
from spinlab.dynamics.run import Action
from spinlab.model.setup import Setup
from spinlab.parsing.formula import Formula
from spinlab.parsing.numbers import read_angle
from spinlab.parsing.units import to_bare

_LONGEST = 2.5e9  # in trap units, as for `evolve`


@dataclass
class Timeline:
    """It grows by `add`, which refuses a step that is wrong."""

    setup: Setup
    point: tuple[tuple[str, int], ...] = ()  # the index of each scan
    actions: list[Action] = field(default_factory=list)
    duration: float = 0.0
    flight: float | None = None
    changes: dict[str, Any] = field(default_factory=dict)  # the latest value of each parameter
    changed_at: dict[str, float] = field(default_factory=dict)

    def branch(self) -> "Timeline":
        """A copy to add further steps to, which knows the parameters so far but not the actions."""
        return replace(
            self, actions=[], changes=dict(self.changes), changed_at=dict(self.changed_at)
        )

    def add(self, do: str, arguments: Mapping[str, Any]) -> None:
        """A refusal names the argument at fault as its `parameter`."""
        try:
            if do == "release":
                self.flight = flight_time(arguments["time"], self.setup.scales)
            elif do in ("hold", "ramp"):
                self._add_interval(do == "ramp", **arguments)
            else:
                self.actions.append(_INSTANTS[do](self.setup, **arguments))
        except ValueError as error:
            message, others = message_of(error), arguments.keys() - {"duration"}
            if message.parameter in arguments or len(others) != 1:
                raise
            raise InputError(message.cause, message.way_out, message.kind, *others) from None

    @property
    def intervals(self) -> list[Hold]:
        return [action for action in self.actions if isinstance(action, Hold)]

    def _add_interval(self, is_ramp: bool, /, duration: Any, **values: Any) -> None:
        length = to_bare("duration", duration, "time", self.setup.scales)
        if not 0 <= length <= _LONGEST:
            raise checks.refusal(
                "duration",
                f"must be 0 or more, and at most {_LONGEST:g} in trap units, got "
                f"{checks.quote(duration)}.",
            )
        if step := next((name for name in values if name in _INSTANTS), None):
            how = PerInterface(f".{step}(...)", "it", "it")
            raise checks.refusal(step, "is a step of its own.", ("Add ", how, " before this one."))
        require_changeable(values)
        during = self._ramps(values, length) if is_ramp else values
        for name in OWN_TRAP if OWN_TRAP & values.keys() else ():
            self.changes.pop(name, None)
        self.changed_at |= dict.fromkeys(values, self.duration)
        clocks = {name: self.duration - time for name, time in self.changed_at.items()}
        schedule = schedule_for(self.setup, self.changes | (during if length else values), clocks)
        schedule = schedule.until(length, self.duration)
        for time in (0.0, length):
            self._require_fitting(schedule.at(time))
        self.changes |= values
        self.actions.append(Hold(length, schedule))
        self.duration += length

    def _ramps(self, targets: Mapping[str, Any], length: float) -> dict[str, LinearRamp]:
        """Each end is converted with the parameters of its own time, on which a unit may depend."""
        for name, target in targets.items():
            if name in ("extra", *OWN_TRAP) or any(map(callable, checks.several(target))):
                raise checks.refusal(
                    name,
                    f"cannot be ramped to {checks.quote(target)}, since only numbers can.",
                    "Use hold, with a function of t or a formula in t.",
                )

        def values_after(time: float, changes: Mapping[str, Any]) -> dict[str, Any]:
            now = (self.duration + time) * (1 - CLOCK_ROUNDING)  # a function may end here
            return {n: value_at(n, v, max(now - self.changed_at[n], 0)) for n, v in changes.items()}

        kept = {name: value for name, value in self.changes.items() if name not in targets}
        ends = values_after(0.0, self.changes), values_after(length, kept) | dict(targets)
        setups, ramps = [changed_setup(self.setup, values) for values in ends], {}
        for name in targets:
            first, last = (
                bare_value(setup, name, values.get(name, self.setup.values.get(name)))
                for setup, values in zip(setups, ends, strict=True)
            )
            if name == "couplings":  # None stands for the species' own
                own = Setup(self.setup.values | {name: None}).betas
                first, last = (
                    end or tuple(b / self.setup.atoms for b in own) for end in (first, last)
                )
            ramps[name] = LinearRamp.between(name, first, last, length or math.inf)
        return ramps

    def _require_fitting(self, values: Mapping[str, Any]) -> None:
        """Refuse what does not fit the dimension. The rest of a term's checks need the grid."""
        dim = self.setup.dim
        require_plane(values.get("rotation", 0.0), dim)
        require_possible(values.get("spin_orbit", ()), dim)
        for value in (values.get("potential"), *values.get("rabi", ())):
            for term in getattr(value, "terms", ()):
                if isinstance(term, Formula):
                    evaluate(term, [np.ones(1)] * dim)


def _component(name: str, value: Any, setup: Setup) -> int:
    m, size = checks.number(name, value), setup.atom.spin
    if m not in spin.components(size):
        raise checks.refusal(
            name, f"must be a whole value of m, from {size} to -{size}, got {m:g}."
        )
    return int(m)


def _prepare(setup: Setup, populations: Any, phases: Any) -> Instant:
    count = 2 * setup.atom.spin + 1
    shares = checked_shares(populations, setup.atom.spin)
    angles = [read_angle("phases", value) for value in checks.several(phases)]
    if len(angles) not in (1, count):
        raise checks.refusal("phases", f"must be one angle or {count}, got {checks.quote(phases)}.")
    return Instant("prepare", lambda psi, _: with_populations(psi, shares, angles))


def _pulse(_setup: Setup, angle: Any, phase: Any) -> Instant:
    angles = read_angle("angle", angle), read_angle("phase", phase)
    return Instant("pulse", lambda psi, _: apply_pulse(psi, *angles))


def _transfer(setup: Setup, source: Any, target: Any, angle: Any, phase: Any) -> Instant:
    pair = _component("source", source, setup), _component("target", target, setup)
    if pair[0] == pair[1]:
        cause = f"source and target are both m = {pair[0]}."
        raise InputError(cause, "Give two different values.", parameter="target")
    angles = read_angle("angle", angle), read_angle("phase", phase)
    return Instant("transfer", lambda psi, _: apply_transfer(psi, *pair, *angles))


def _imprint(setup: Setup, phase: Any, component: Any, amplitude: Any) -> Instant:
    m = None if component is None else _component("component", component, setup)
    angle = _pure_formula("phase", phase, setup)
    size = _pure_formula("amplitude", 1.0 if amplitude is None else amplitude, setup)

    if m is None and not size.text.strip("0.+- "):
        raise checks.refusal(
            "amplitude", "is 0, which leaves no atoms.", "Name the component to empty."
        )

    def operation(psi: Wave, grid: Grid) -> Wave:
        turn = np.exp(1j * _finite("phase", angle, grid.axes))
        return apply_imprint(psi, grid, _finite("amplitude", size, grid.axes) * turn, m)

    def wavenumbers(n: Field, grid: Grid) -> Field:
        """The phase gradient that nine tenths of the atoms stay below, which ignores a jump."""
        here, found = evaluate(angle, grid.axes), []
        for axis in range(grid.dim):
            beside = [x + 1e-6 if a == axis else x for a, x in enumerate(grid.axes)]
            slope = np.nan_to_num(np.abs(evaluate(angle, beside) - here) / 1e-6)
            found.append(
                np.quantile(np.where(slope < 1e5, slope, 0), 0.9, weights=n, method="inverted_cdf")
            )
        return np.array(found)

    return Instant("imprint", operation, wavenumbers, (amplitude is not None,))


def _pure_formula(name: str, value: Any, setup: Setup) -> Formula:
    """A formula of the position without a unit, from text, a Formula, or a number."""
    if not isinstance(value, str | Formula):
        value = repr(checks.number(name, value))
    elif (
        name == "phase" and isinstance(value, str) and value.rstrip().endswith(("deg", "°", "rad"))
    ):
        value = repr(read_angle(name, value))
    try:
        formula = (value if isinstance(value, Formula) else Formula(value)).in_trap_units(
            setup.scales
        )
        if moving_terms(formula):
            raise ValueError("The formula uses the time t, but an imprint takes no time.")
        evaluate(formula, [np.ones(1)] * setup.dim)
    except ValueError as error:
        raise InputError((Name(name), ": ", message_of(error)), parameter=name) from None
    _finite(name, formula, [np.array([-0.37, 0.41])] * setup.dim)
    return formula


def _finite(name: str, formula: Formula, axes: Sequence[Field]) -> Field:
    values = evaluate(formula, axes)
    if not np.isfinite(values).all():
        index = np.argwhere(~np.isfinite(values))[0]
        where = ", ".join(
            f"{n} = {x[i]:g}" for n, x, i in zip(AXIS_NAMES, axes, index, strict=False)
        )
        raise InputError(
            f"The imprint's {name} {formula.text!r} is {values[tuple(index)]} at {where}.",
            "It must be finite everywhere in the box.",
            parameter=name,
        )
    return values


def _kick(setup: Setup, momentum: Any) -> Instant:
    return disturbance(kick=to_bare("momentum", momentum, "velocity", setup.scales))


def _noise(_setup: Setup, size: Any, seed: Any) -> Instant:
    if (norm := checks.number("size", size)) < 0:
        raise checks.refusal("size", f"must be 0 or more, got {norm:g}.", "A usual size is 1e-3.")
    number = checks.whole("seed", seed, 0)
    return disturbance(noise=norm, seed=number)._replace(name="noise", arguments=(norm, number))


_INSTANTS: dict[str, Callable[..., Instant]] = {
    "prepare": _prepare,
    "pulse": _pulse,
    "transfer": _transfer,
    "imprint": _imprint,
    "kick": _kick,
    "noise": _noise,
}
