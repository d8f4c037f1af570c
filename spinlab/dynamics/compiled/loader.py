"""Load the compiled kernels from Numba's cache, and compile them in the background if it lacks them.

Compiling takes about half a minute, which no run waits for: until it is done, and wherever Numba is
missing, the steps are taken in NumPy. The compiler holds the GIL, so it has a process of its own.
"""

import atexit
import os
import subprocess
import sys
import threading
import zlib
from contextlib import ExitStack, suppress
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from spinlab.core.progress import status_stream
from spinlab.dynamics.compiled import LANES, Damping, Kernels, LocalArrays, axis_plans

_FOLDER = Path(__file__).parent
_MODULES = ("local_kernels", "damping_kernel", "fft")
_NICENESS = 5  # on a core that it shares with the run, the compiler then gets a quarter of the time


class _NotCachedError(Exception):
    pass


class _Loader:
    """The state of loading in this process. `settled` is set once `kernels` is final."""

    def __init__(self) -> None:
        self.kernels: Kernels | None = None
        self.first_try, self.settled = threading.Event(), threading.Event()
        self._started = threading.Lock()

    def start(self, *, in_background: bool) -> None:
        if not self._started.acquire(blocking=False):
            return
        if not in_background:
            self._try_cache()
        if not self.settled.is_set():
            name = "spinlab-compiler"
            threading.Thread(
                target=self._finish, args=[in_background], name=name, daemon=True
            ).start()

    def _try_cache(self) -> None:
        try:
            self.kernels = _load(compiling=False) if _has_numba() else None
            self.settled.set()
        except Exception:  # not there, or damaged: the compiling process sorts that out
            pass
        finally:
            self.first_try.set()

    def _finish(self, serving: bool) -> None:
        try:
            if serving:
                self._try_cache()
            if self.settled.is_set():
                return
            print(
                "spinlab is compiling its loops for real time, once, in the background. Until then, "
                "about half a minute, runs are slower.",
                file=status_stream(),
            )
            _compile_in_process(end_with_this_one=serving)
            self._try_cache()
            if not self.settled.is_set():  # the disk is full, or no folder can be written
                with suppress(Exception):
                    self.kernels = _load(compiling=True, cache=False)
        finally:
            self.settled.set()


_loader = _Loader()


def _after_fork() -> None:
    """Threads do not survive a fork, so a child that has no kernels yet begins again."""
    global _loader
    _loader = _loader if _loader.settled.is_set() else _Loader()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def compiled_kernels(*, wait: bool = True) -> Kernels | None:
    """The kernels, or None for now. Without `wait`, even reading the cache is done in the background."""
    if not _loader.settled.is_set():
        _loader.start(in_background=not wait)
        if wait:
            _loader.first_try.wait()
    return _loader.kernels


def wait_for_compiler() -> Kernels | None:
    """The kernels once they are compiled, for tests and benchmarks. None without Numba."""
    compiled_kernels()
    _loader.settled.wait()
    return _loader.kernels


def _has_numba() -> bool:
    try:
        return find_spec("numba") is not None and not import_module("numba").config.DISABLE_JIT
    except (ImportError, ValueError):
        return False


def _compile_in_process(*, end_with_this_one: bool) -> None:
    """A script may end first and leave the process to fill the cache. A server takes it along."""
    code = f"from {__name__} import fill_cache; fill_cache({end_with_this_one})"
    package = str(Path(__file__).parents[__name__.count(".")])
    paths = os.pathsep.join(filter(None, [package, os.environ.get("PYTHONPATH")]))
    with suppress(OSError):
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", code],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": paths},
        )
        if end_with_this_one:
            atexit.register(process.kill)
        process.wait()


def fill_cache(end_with_parent: bool) -> None:
    """The compiling process. It leaves the entries of other processors and Pythons in the cache."""
    from filelock import FileLock

    def watch_parent() -> None:
        sys.stdin.read()  # returns when the parent's end of the pipe closes
        os._exit(1)

    with suppress(AttributeError, OSError):  # Windows has no niceness
        os.nice(_NICENESS)
    if end_with_parent:
        threading.Thread(target=watch_parent, daemon=True).start()
    kernels = _dispatchers(cache=True).values()
    folder = Path(next(iter(kernels)).stats.cache_path)
    with ExitStack() as stack:
        # Workers that start together compile once. A soft lock would outlive a killed one.
        with suppress(OSError, NotImplementedError):
            stack.enter_context(FileLock(folder / "compiling.lock", fallback_to_soft=False))
        for entry in folder.glob("*.nb[ic]"):
            if _source_checksum() not in entry.name:  # of an earlier version of the kernels
                entry.unlink(missing_ok=True)
        try:
            _load(compiling=True)
        except OSError:  # the disk is full
            raise
        except Exception:  # an entry is damaged
            for kernel in kernels:
                kernel.recompile()  # which empties its index for this Python
            _load(compiling=True)


def _source_checksum() -> str:
    sources = (path.read_bytes() for path in sorted(_FOLDER.glob("*.py")))
    return f"{zlib.crc32(b''.join(sources)):08x}"


def _dispatchers(*, cache: bool) -> dict[str, Any]:
    """Numba renews an entry only when the kernel's own file changes. So the entry's name holds a
    checksum of every file in this folder."""
    import numba

    checksum, found = _source_checksum(), {}
    for module in _MODULES:
        for name, function in vars(import_module(f"{__package__}.{module}")).items():
            if callable(function) and hasattr(function, "options"):
                function.__qualname__ = f"{name}_{checksum}"
                found[name] = numba.njit(cache=cache, **function.options)(function)
    return found


def _load(*, compiling: bool, cache: bool = True) -> Kernels:
    """Call each kernel once. Unless `compiling`, one that is not in the cache is an error."""
    from numba.core import event

    thread = threading.current_thread()

    class Refusal(event.Listener):
        def on_start(self, _event: Any) -> None:
            if not compiling and threading.current_thread() is thread:
                raise _NotCachedError

        def on_end(self, _event: Any) -> None:
            pass

    found = Kernels(SimpleNamespace(**_dispatchers(cache=cache)))
    state, zeros = np.ones((3, 4), complex), (0.0, 0.0, 0.0)
    arrays = LocalArrays(np.zeros(4), np.zeros((0, 4)), np.zeros(3), zeros, zeros, 1.0)
    with event.install_listener("numba:compile", Refusal()):
        found.local(state, arrays, 0.0, 0.0)
        for plan in axis_plans((LANES, LANES), (False, False)):
            table = plan.table(np.ones(LANES, complex))
            found.convolve(np.ones((1, LANES, LANES), complex), plan, table)
        found.energies(state, arrays, np.zeros((3, 1)))
        found.density_flow(state, arrays.trap, np.zeros((3, 3)), 0.0)
        flags = {"project": True, "renew": False, "keeps_m": True}
        found.damp(state, arrays, Damping(0.0, 0.0, np.ones((1, 3)), **flags))
    return found
