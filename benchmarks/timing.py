"""Timing on a machine whose speed drifts."""

import time
from collections.abc import Callable

Row = tuple[str, str, str]  # what is measured, the target, the figure


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def side_by_side(*works: Callable[[], object], rounds: int) -> list[float]:
    """The best time of each, taking turns, so that a slow spell hits them alike."""
    times = [[seconds(work) for work in works] for _ in range(rounds)]
    return [min(column) for column in zip(*times, strict=True)]
