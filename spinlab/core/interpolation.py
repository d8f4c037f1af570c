"""A smooth curve through tabulated values that invents no wells.

A cubic spline is accurate on smooth data, but rings beside a wall or two close, noisy points, and a
condensate falls into the dips. So the spline's slopes are kept only as far as the data nearby
supports them, in the manner of Hyman, SIAM J. Sci. Stat. Comput. 4 (1983) 645.
"""

from collections.abc import Callable
from functools import reduce

import numpy as np

from spinlab.core.grid import Field


def interpolant(x: Field, values: Field, axis: int) -> Callable[[Field], Field]:
    """Piecewise cubic along one axis, exact for a parabola, and valid one step beyond each end."""
    from scipy.interpolate import CubicHermiteSpline, CubicSpline

    if len(x) < 3:
        return CubicSpline(x, values, axis=axis)
    v = np.moveaxis(values, axis, 0)
    h = np.diff(x).reshape(-1, *[1] * (v.ndim - 1))
    chords = np.diff(v, axis=0) / h
    bends = _padded(np.diff(chords, axis=0) / (h[:-1] + h[1:]), 2)  # V″/2 at the points −1 … n
    slopes = CubicSpline(x, v)(x, 1)
    slopes = _between_parabolas(slopes, h, chords, bends)
    slopes = _without_overshoot(slopes, h, chords, bends)

    first, last = _mildest(bends[2], bends[3]), _mildest(bends[-3], bends[-4])
    before = v[0] - h[0] * (slopes[0] - first * h[0]), slopes[0] - 2 * first * h[0]
    after = v[-1] + h[-1] * (slopes[-1] + last * h[-1]), slopes[-1] + 2 * last * h[-1]
    return CubicHermiteSpline(
        np.r_[2 * x[0] - x[1], x, 2 * x[-1] - x[-2]],
        np.moveaxis(np.concatenate([[before[0]], v, [after[0]]]), 0, axis),
        np.moveaxis(np.concatenate([[before[1]], slopes, [after[1]]]), 0, axis),
        axis=axis,
    )


def _between_parabolas(slopes: Field, h: Field, chords: Field, bends: Field) -> Field:
    """A true slope lies among those of the three parabolas through a point; ringing does not."""
    behind = chords + bends[1:-2] * h  # at the right end of each step
    ahead = chords - bends[2:-1] * h  # at its left end
    centred = chords - bends[1:-2] * h
    behind, ahead = np.concatenate([ahead[:1], behind]), np.concatenate([ahead, behind[-1:]])
    three = (behind, np.concatenate([centred, ahead[-1:]]), ahead)
    return np.clip(slopes, reduce(np.minimum, three), reduce(np.maximum, three))


def _without_overshoot(slopes: Field, h: Field, chords: Field, bends: Field) -> Field:
    """A cubic is monotonic if its end slopes are 0 to 3 times its chord's.

    It may pass its end values only where the data bends one way at both ends, or its bend changes
    steadily. Beside a much shorter step, which may be a wall, four points must agree on that.
    """
    steps = _padded(h, 1)
    regular = 3 * np.minimum(steps[:-2], steps[2:]) > h
    changes = np.diff(bends, axis=0)
    steady = reduce(_mildest, (changes[:-2], changes[1:-1], changes[2:]))
    bend = _mildest(bends[1:-2], bends[2:-1])
    bend = np.where(regular | (steady != 0), bend, reduce(_mildest, (bend, bends[:-3], bends[3:])))
    slack = 3 * h * (np.abs(bend) + np.abs(steady))
    low = _padded(3 * np.minimum(chords, 0) - slack, 1)
    high = _padded(3 * np.maximum(chords, 0) + slack, 1)
    return np.clip(slopes, np.maximum(low[:-1], low[1:]), np.minimum(high[:-1], high[1:]))


def _mildest(a: Field, b: Field) -> Field:
    """The one nearer to zero, or zero if their signs differ."""
    return np.clip(a, np.minimum(b, 0), np.maximum(b, 0))


def _padded(values: Field, count: int) -> Field:
    return np.concatenate([*[values[:1]] * count, values, *[values[-1:]] * count])
