"""Interpolate a tabulated potential by cubics that do not overshoot.

A cubic spline is accurate on smooth data, but oscillates beside a wall or two close, noisy points,
and a condensate would fall into the dips. So the spline's slopes are limited by the data nearby,
in the manner of Hyman, SIAM J. Sci. Stat. Comput. 4 (1983) 645, and joined by Hermite cubics.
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
    secants = np.diff(v, axis=0) / h
    # V″/2 at the points −1 … n
    curvatures = _pad_ends(np.diff(secants, axis=0) / (h[:-1] + h[1:]), 2)
    slopes = CubicSpline(x, v)(x, 1)
    slopes = _limit_by_parabolas(slopes, h, secants, curvatures)
    slopes = _limit_for_monotonicity(slopes, h, secants, curvatures)

    first, last = _minmod(curvatures[2], curvatures[3]), _minmod(curvatures[-3], curvatures[-4])
    before = v[0] - h[0] * (slopes[0] - first * h[0]), slopes[0] - 2 * first * h[0]
    after = v[-1] + h[-1] * (slopes[-1] + last * h[-1]), slopes[-1] + 2 * last * h[-1]
    return CubicHermiteSpline(
        np.r_[2 * x[0] - x[1], x, 2 * x[-1] - x[-2]],
        np.moveaxis(np.concatenate([[before[0]], v, [after[0]]]), 0, axis),
        np.moveaxis(np.concatenate([[before[1]], slopes, [after[1]]]), 0, axis),
        axis=axis,
    )


def _limit_by_parabolas(slopes: Field, h: Field, secants: Field, curvatures: Field) -> Field:
    """Clip each slope to the range of the three parabolas through its point and two neighbours.

    The slope of smooth data lies in that range, and that of a spurious oscillation does not.
    """
    behind = secants + curvatures[1:-2] * h  # at the right end of each step
    ahead = secants - curvatures[2:-1] * h  # at its left end
    centred = secants - curvatures[1:-2] * h
    behind, ahead = np.concatenate([ahead[:1], behind]), np.concatenate([ahead, behind[-1:]])
    three = (behind, np.concatenate([centred, ahead[-1:]]), ahead)
    return np.clip(slopes, reduce(np.minimum, three), reduce(np.maximum, three))


def _limit_for_monotonicity(slopes: Field, h: Field, secants: Field, curvatures: Field) -> Field:
    """Clip the slopes to 0 to 3 times the secant's, which makes each cubic monotonic.

    The bound is relaxed near a true extremum: where the curvature has one sign at both ends of the
    interval, or changes steadily. Beside a much shorter interval, which may be a wall, four points
    must agree on that sign.
    """
    steps = _pad_ends(h, 1)
    regular = 3 * np.minimum(steps[:-2], steps[2:]) > h
    changes = np.diff(curvatures, axis=0)
    third_difference = reduce(_minmod, (changes[:-2], changes[1:-1], changes[2:]))
    curvature = _minmod(curvatures[1:-2], curvatures[2:-1])
    of_four_points = reduce(_minmod, (curvature, curvatures[:-3], curvatures[3:]))
    curvature = np.where(regular | (third_difference != 0), curvature, of_four_points)
    slack = 3 * h * (np.abs(curvature) + np.abs(third_difference))
    low = _pad_ends(3 * np.minimum(secants, 0) - slack, 1)
    high = _pad_ends(3 * np.maximum(secants, 0) + slack, 1)
    return np.clip(slopes, np.maximum(low[:-1], low[1:]), np.minimum(high[:-1], high[1:]))


def _minmod(a: Field, b: Field) -> Field:
    """The one nearer to zero, or zero if their signs differ."""
    return np.clip(a, np.minimum(b, 0), np.maximum(b, 0))


def _pad_ends(values: Field, count: int) -> Field:
    """With the first and the last row repeated `count` times."""
    return np.concatenate([*[values[:1]] * count, values, *[values[-1:]] * count])
