"""Refuse a grid that cannot fit, before anything is allocated."""

import math
import sys
from contextlib import suppress
from pathlib import Path

# Peak bytes per grid point of building and checking one Result. Every solve needs at least this.
RESULT_BYTES = 240
# The same for the hungriest method. A size that is offered as fitting allows for this.
SOLVE_BYTES = 900
_ALWAYS_FITS = 32e6


def free_memory() -> float:
    """Bytes this process can still take: the least of the machine's, its cgroup's and its own."""
    import psutil

    free = [psutil.virtual_memory().available]
    used = psutil.Process().memory_info()
    for limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            free.append(int(Path(limit).read_text()) - used.rss)
    if sys.platform == "linux":
        import resource

        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data)):
            cap = resource.getrlimit(kind)[0]
            if cap != resource.RLIM_INFINITY:
                free.append(cap - taken)
    return max(min(free), 0)


def describe(intervals: tuple[int, ...]) -> str:
    return " × ".join(map(str, intervals))


def shrunk(intervals: tuple[int, ...], points: float) -> tuple[int, ...]:
    """The same proportions with at most this many points."""
    scale = (points / math.prod(intervals)) ** (1 / len(intervals))
    return tuple(max(4, int(count * scale + 1e-9)) for count in intervals)


def require_memory(intervals: tuple[int, ...], bytes_per_point: float) -> None:
    needed = math.prod(intervals) * bytes_per_point
    if needed > _ALWAYS_FITS and needed > (free := free_memory()):
        raise ValueError(
            f"A grid of {describe(intervals)} intervals needs about {needed / 1e9:,.1f} GB of "
            f"memory, and {free / 1e9:,.1f} GB is free. About "
            f"{describe(shrunk(intervals, 0.9 * free / max(bytes_per_point, SOLVE_BYTES)))} "
            "intervals would fit."
        )


def require_points(intervals: tuple[int, ...], most: int | None) -> None:
    """A host's own limit on the grid, if there is one."""
    if most is not None and math.prod(intervals) > most:
        raise ValueError(
            f"This set-up takes {describe(intervals)} intervals, and this server allows {most:,} "
            f"points in all. Set intervals to {describe(shrunk(intervals, most)).replace(' × ', ' ')} "
            "or fewer, use fewer atoms, or run spinlab on your own machine."
        )
