"""The cores and the memory that this process may use, within any container or cluster job.

A grid that cannot fit is refused before anything is allocated.
"""

import math
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from spinlab.core.messages import InputError, Setting

# Peak bytes per grid point of building and checking one Result. Every solve needs at least this.
RESULT_BYTES = 240
# The same for the method that needs most. Every refusal quotes this, and offers a size that allows it.
SOLVE_BYTES = 900
_ALWAYS_FITS = 32e6  # bytes; so little is not worth the time that it takes to ask the system
# For each kind of cgroup: its limit, its usage, and the prefix of its page cache in memory.stat.
_CGROUP_FILES = {
    "cgroup2": ("memory.max", "memory.current", ""),
    "cgroup": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}

_worker_share = math.inf  # bytes that this process may take, if it is one of several workers


def cores() -> int:
    """The cores within this process's affinity, as on a cluster node, and its container's quota."""
    if hasattr(os, "sched_getaffinity"):
        return min(len(os.sched_getaffinity(0)), _cpu_quota())
    return _cpu_quota()


def threads() -> int:
    """Threads for one computation. Like BLAS it obeys OMP_NUM_THREADS, which workers set to 1."""
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return min(cores(), int(asked)) if asked.isdecimal() and int(asked) else cores()


@cache
def _cpu_quota() -> int:
    """The cores that a container's quota allows. It is cached, since loky reads it from files."""
    import loky

    return int(loky.cpu_count())


class WorkerMemoryError(ValueError):
    """A job needs more than one worker's share of the memory. It may fit if it runs alone."""


def set_worker_share(share: float) -> None:
    """Limit this worker process to `share` bytes. A larger job then raises WorkerMemoryError."""
    global _worker_share
    _worker_share = share


def relative_state_size(components: int, is_complex: bool) -> float:
    """A state's size relative to three real fields, for which the bytes per point are given."""
    return components * (2 if is_complex else 1) / 3


def free_memory() -> float:
    """Bytes this process can still take: the least of the machine's, its cgroups' and its own."""
    import psutil

    free = [psutil.virtual_memory().available]
    if sys.platform == "linux":
        import resource

        free += free_in_cgroups(Path("/proc/self"))
        used = psutil.Process().memory_info()
        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data)):
            cap = resource.getrlimit(kind)[0]
            if cap != resource.RLIM_INFINITY:
                free.append(cap - taken)
    return max(min(free), 0)


def free_in_cgroups(process: Path) -> Iterator[int]:
    """The free bytes under each cgroup limit on a process, whose folder in /proc is given.

    The page cache counts as free, since the kernel gives it up on demand.
    """
    for kind, folder in _cgroups(process):
        limit, usage, prefix = _CGROUP_FILES[kind]
        with suppress(OSError, ValueError):  # no such controller here, or the limit is "max"
            room = int((folder / limit).read_text()) - int((folder / usage).read_text())
            stat = folder / "memory.stat"
            lines = stat.read_text() if stat.exists() else ""
            yield room + sum(map(int, re.findall(rf"(?m)^{prefix}(?:in)?active_file (\d+)", lines)))


def _cgroups(process: Path) -> Iterator[tuple[str, Path]]:
    """The kind and folder of the process's cgroup and its ancestors, as far as they are mounted."""
    try:
        groups, mounts = (
            (process / name).read_text(errors="replace") for name in ("cgroup", "mountinfo")
        )
    except OSError:
        return
    members = {"cgroup2": r"(?m)^0::(.*)", "cgroup": r"(?m)^\d+:[\w,]*\bmemory\b[\w,]*:(.*)"}
    for root, point, kind in re.findall(r"(?m)^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) ", mounts):
        if member := re.search(members[kind], groups):
            own = Path(member[1])
            below = own.relative_to(root) if own.is_relative_to(root) else Path()
            yield from ((kind, point / part) for part in (below, *below.parents))


def format_intervals(intervals: tuple[int, ...]) -> str:
    """The size of a grid as text: "64 × 48"."""
    return " × ".join(map(str, intervals))


def intervals_within(intervals: tuple[int, ...], points: float) -> tuple[int, ...]:
    """The intervals of a grid with the same proportions and at most this many points."""
    scale = (points / math.prod(intervals)) ** (1 / len(intervals))
    return tuple(max(4, int(count * scale + 1e-9)) for count in intervals)


def require_memory(intervals: tuple[int, ...], bytes_per_point: float, heavier: float = 1) -> None:
    """Refuse a grid that does not fit in the free memory, naming a size that would.

    Parameters
    ----------
    intervals : tuple of int
        The grid's intervals along each axis.
    bytes_per_point : float
        The computation's peak use for a state of three real fields.
    heavier : float, default 1
        The state's size relative to that; see `relative_state_size`.
    """
    points = math.prod(intervals)
    needed = points * bytes_per_point * heavier
    if needed <= _ALWAYS_FITS:
        return
    free = free_memory()
    if needed > min(free, _worker_share) and _worker_share < math.inf:
        raise WorkerMemoryError(
            f"{format_intervals(intervals)} intervals leave no room for the other workers."
        )
    if needed > free:
        quoted = max(bytes_per_point, SOLVE_BYTES) * heavier
        fitting = intervals_within(intervals, 0.9 * free / quoted)
        raise InputError(
            f"A solve on {format_intervals(intervals)} intervals needs about "
            f"{points * quoted / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free.",
            f"About {format_intervals(fitting)} intervals would fit.",
            "grid too large",
            "intervals",
        )


def require_points(intervals: tuple[int, ...], most: int | None) -> None:
    """Refuse a grid of more than `most` points, which is a server's own limit, or None."""
    if most is not None and math.prod(intervals) > most:
        fitting = Setting("intervals", intervals_within(intervals, most))
        raise InputError(
            f"This set-up takes {format_intervals(intervals)} intervals, and this server allows "
            f"{most:,} points in all.",
            ("Use ", fitting, " or fewer, fewer atoms, or spinlab on your own machine."),
            "grid too large",
            "intervals",
        )
