"""`time_of_flight`, whose time may have a unit. The flight itself is in dynamics/flight.py."""

from typing import Any

from spinlab.core import checks
from spinlab.core.messages import emit_warnings
from spinlab.core.pint_and_astropy import quantity_text
from spinlab.core.problem import Problem
from spinlab.dynamics.flight.expansion import Image, image_after
from spinlab.dynamics.initial_state import initial_state_of
from spinlab.parsing.units import Scales, to_bare

_LONGEST = 1e6


def time_of_flight(state: Any, time: float | str, *, interactions: bool = True) -> Image:
    """Release a Result, or a run's last state, and let it fly for this time.

    The trap, the lattice, the gradient, rotation and spin-orbit coupling are switched off along the
    kept axes; q and p stay. The time may have a unit if the state is a Condensate's.

    >>> image = sl.time_of_flight(sl.Condensate(species="Na23").solve(), "40 ms")
    >>> image.density.shape[0], len(image.axes)
    (3, 1)
    """
    if isinstance(state, Problem):
        raise ValueError("A Problem has no state to release. Give its ground state, sl.solve(...).")
    origin = initial_state_of(state)
    time = flight_time(time, Scales(origin.units) if origin.units else None)
    if interactions not in (True, False):
        raise ValueError(f"interactions must be True or False, got {checks.shown(interactions)}.")
    image = image_after(origin, time, interactions)
    emit_warnings(image.warnings)
    return image


def flight_time(value: Any, scales: Scales | None) -> float:
    """A time of flight in trap units, checked."""
    time = to_bare("time", quantity_text(value), "time", scales)
    if not 0 <= time <= _LONGEST:
        raise ValueError(f"time must be between 0 and {_LONGEST:g} in trap units, got {time:g}.")
    return time
