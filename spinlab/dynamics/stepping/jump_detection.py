"""Find where a run's parameters jump or change quickly, so that no step passes over a pulse.

The step control sees a parameter only at the stages of a step. So before a run, every function of t
is sampled densely. A jump between two samples is located by bisection, and a narrow smooth pulse is
cut into intervals on which it is a low polynomial. The stepper ends a step at each of these times.
"""

import math
import re
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from spinlab.core import checks
from spinlab.core.grid import Field
from spinlab.core.potentials import Potential

Signal = Callable[[Field], Field]  # from times to values, with a row for each time

SAMPLES = 2**14  # intervals in a run, so that a pulse of 1e-4 of its length holds a sample
_BISECTIONS = 60  # which bring an interval down to neighbouring floating-point numbers
_SMALLEST_JUMP = 1e-9  # as a share of the signal's range; below it is rounding
# An interval is smooth if a polynomial of this degree, through fewer points than two steps
# have stages, meets every sample to this share of the signal's range.
_DEGREE, _SMOOTH = 8, 1e-6
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")


@dataclass(frozen=True, eq=False)
class Switches:
    """The times at which a step must end, in order.

    A step ends with the parameters of `before`, and the next begins with those of `after`. The two
    differ, by rounding, only at a jump. `invalid` holds times at which a value was no number, and
    `checksum` tells one schedule from another.
    """

    before: Field
    after: Field
    invalid: tuple[float, ...] = ()
    checksum: int = 0

    def times_to_check(self, duration: float) -> list[float]:
        """Where to validate the schedule: spot checks, the first jumps, and any invalid value."""
        jumps = self.after[self.after > self.before][:8].tolist()
        return sorted([*spot_checks(duration), *jumps, *self.invalid])


def spot_checks(duration: float) -> list[float]:
    """A few times, uneven so that a periodic change does not look the same at all of them."""
    return (duration * np.linspace(0, 1, 7) ** 1.37).tolist()


NO_SWITCHES = Switches(np.zeros(0), np.zeros(0))


def find_switches(
    functions: Sequence[Callable[[float], Any]],
    formulas: Sequence[Any],
    duration: float,
    points: Sequence[Field],
) -> Switches:
    """For functions of t, and for Formulas in t, which are sampled at `points` within the cloud."""
    times = np.linspace(0, duration, SAMPLES + 1)
    found: list[Field] = []
    invalid: list[float] = []
    checksum = 0
    for function in functions:
        signal = _as_signal(function)
        values = signal(times)
        found.append(_switches_of(signal, times, values))
        invalid += times[~np.isfinite(values).all(axis=1)][:1].tolist()
        checksum = zlib.crc32(values.astype("f4").tobytes(), checksum)
        checksum = zlib.crc32(found[-1].round(9).tobytes(), checksum)
    for formula in formulas:
        signal = formula.at_points(points)
        found += [
            *_changes_of(formula.conditions(), times),
            _switches_of(signal, times, signal(times)),
        ]
        checksum = zlib.crc32(repr(formula).encode(), checksum)
    before, after = np.hstack([np.zeros((2, 0)), *found])
    order = np.argsort(before)
    before, after = before[order], after[order]
    # Times that differ only by rounding are one switch.
    firsts = np.flatnonzero(np.diff(before, prepend=-math.inf) > 1e-14 * duration)
    last = np.maximum.reduceat(after, firsts) if len(firsts) else after
    return Switches(before[firsts], last, tuple(invalid), checksum)


def _as_signal(function: Callable[[float], Any]) -> Signal:
    """Whatever it returns, as numbers: one value or several, bare or as text with a unit."""
    width = 0

    def signal(times: Field) -> Field:
        nonlocal width
        values = [function(time) for time in times.tolist()]
        if width <= 1 and all(isinstance(value, int | float | np.bool_) for value in values):
            width = 1
            return np.array(values, float)[:, None]
        rows = list(map(numbers_in, values))
        width = width or max(map(len, rows))
        return np.array([(row + [0.0] * width)[:width] for row in rows])

    return signal


def numbers_in(value: Any) -> list[float]:
    """The numbers, and for text one more that stands for its units. NaN for anything else."""
    numbers: list[float] = []
    for item in checks.several(value):
        if isinstance(item, str):
            text = item.replace("−", "-")
            numbers += [
                *map(float, _NUMBER.findall(text)),
                zlib.crc32(_NUMBER.sub("", text).encode()),
            ]
        elif isinstance(item, Potential):
            numbers.append(zlib.crc32(repr(item).encode()))
        elif isinstance(item, tuple | list):
            numbers += numbers_in(item)
        else:
            numbers.append(float(item) if hasattr(item, "__float__") else math.nan)
    return numbers


def _changes_of(conditions: Sequence[Signal], times: Field) -> Iterator[Field]:
    """Where each of these piecewise constant functions changes.

    The times found for one are sampled for the next too. So the sign of t − 1 leads to both edges
    of abs(t − 1) < 1e-9, however short that pulse is.
    """
    for condition in conditions:
        values = np.nan_to_num(condition(times))
        jumps = _jumps(condition, times, values, np.zeros((len(times) - 1, 1)))[1]
        times = np.union1d(times, jumps)
        yield jumps


def _switches_of(signal: Signal, times: Field, values: Field) -> Field:
    """The jumps, and the ends of the intervals on which the rest of the signal is smooth."""
    values = np.nan_to_num(values, posinf=0, neginf=0)
    scale = np.maximum(np.ptp(values, axis=0), 1e-6 * np.abs(values).max(axis=0)) + 1e-300
    values = values / scale
    changes = np.diff(values, axis=0)
    # The median of five neighbouring changes is the smooth part, even beside a short pulse.
    windows = np.lib.stride_tricks.sliding_window_view(
        np.pad(changes, [(2, 2), (0, 0)], "reflect"), 5, 0
    )
    trend = np.sort(windows, axis=-1)[..., 2]
    where, jumps, heights = _jumps(lambda t: signal(t) / scale, times, values, trend / times[1])
    steps = np.zeros(values.shape)
    steps[where + 1] = heights
    ends = times[sorted(_smooth_intervals(values - steps.cumsum(axis=0)))]
    return np.hstack([jumps, [ends, ends]])


def _jumps(signal: Signal, times: Field, values: Field, slopes: Field) -> tuple[Any, Field, Field]:
    """Bisect each interval whose change departs from its slope, for as long as that departure stays.

    Returns the intervals that hold a jump, the times just before and after each, and its height.
    """

    def departure(change: Field, span: Field, slope: Field) -> Field:
        return np.abs(change - slope * span[:, None]).max(axis=1)

    sizes = departure(np.diff(values, axis=0), np.diff(times), slopes)
    where = np.flatnonzero(sizes > _SMALLEST_JUMP)
    low, high, first, last = times[where], times[where + 1], values[where], values[where + 1]
    for _ in range(_BISECTIONS):
        if not len(where):
            break
        middle = (low + high) / 2
        value = np.nan_to_num(signal(middle), posinf=0, neginf=0)
        left = departure(value - first, middle - low, slopes[where])
        right = departure(last - value, high - middle, slopes[where])
        early = left >= right
        low, high = np.where(early, low, middle), np.where(early, middle, high)
        first, last = np.where(early[:, None], first, value), np.where(early[:, None], value, last)
        stays = np.maximum(left, right) > sizes[where] / 8
        where, low, high = where[stays], low[stays], high[stays]
        first, last = first[stays], last[stays]
    return where, np.array([low, high]), last - first


def _smooth_intervals(values: Field) -> list[int]:
    """Halve the range of samples until each part is smooth, and list where it was cut."""
    cuts: list[int] = []
    starts: Any = np.array([0])
    length = len(values) - 1
    while len(starts) and length >= 2 * _DEGREE:
        basis = chebyshev.chebvander(np.linspace(-1, 1, length + 1), _DEGREE)
        nodes = slice(None, None, length // _DEGREE)
        parts = values[starts[:, None] + np.arange(length + 1)]
        fitted = basis @ np.linalg.solve(basis[nodes], parts[:, nodes])
        rough = starts[np.abs(fitted - parts).max(axis=(1, 2)) > _SMOOTH]
        length //= 2
        cuts += (rough + length).tolist()
        starts = np.append(rough, rough + length)
    # What is still rough has too few samples for the test, and is cut once more.
    return cuts + (starts + length // 2).tolist()
