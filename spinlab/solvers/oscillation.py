"""Recognise a flow that goes back and forth instead of settling."""

import numpy as np

from spinlab.core.grid import Field

WINDOW = 200


def oscillates(rows: Field) -> bool:
    """Whether, over these rows of the log, some quantity zigzags and the zigzag is not fading.

    A zigzag is a path much longer than the range it covers, and well above rounding.
    """
    middle = len(rows) // 2
    moves = np.abs(np.diff(rows, axis=0))
    earlier, later = moves[:middle].sum(axis=0), moves[middle:].sum(axis=0)
    zigzag = later > 8 * np.ptp(rows[middle:], axis=0)
    visible = later > 1e-9 * middle * np.maximum(np.abs(rows).max(axis=0), 1)
    return bool((zigzag & visible & (later > 0.98 * earlier)).any())
