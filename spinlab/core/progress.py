"""The progress bar of every long computation: solves, modes, runs, sweeps and experiments."""

import io
import math
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

_QUIET_SECONDS = 1.0  # work that ends sooner shows no bar
_REFRESH_SECONDS = 0.1
_LAYOUT = "{percentage:3.0f}%|{bar}| {elapsed}, {remaining} left{postfix}"


def _in_notebook() -> bool:
    return type(sys.stderr).__module__.startswith("ipykernel")


class _StatusStream:
    """A stream that never raises, so that a closed pipe or a full disk costs no result."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> None:
        with suppress(ValueError):  # the program has closed it
            try:
                self._stream.write(text)
                self._stream.flush()
            except OSError:
                # The unwritten text would make every later flush fail, as when a worker starts.
                # This is the remedy in the notes on SIGPIPE in Python's manual.
                with open(os.devnull, "w") as nowhere:
                    os.dup2(nowhere.fileno(), self._stream.fileno())

    def flush(self) -> None:
        """`write` has flushed already."""


def status_stream() -> Any:
    """Standard error, except in a notebook, which would show that in red."""
    return _StatusStream(sys.stdout if _in_notebook() else sys.stderr or io.StringIO())


@contextmanager
def progress_bar(shown: bool | None) -> Iterator[Callable[[float, str], None]]:
    """Yield a callback that takes the share of the work that is done, and a remark to show.

    With `shown=None`, the bar is shown in a terminal or a notebook. It never moves backwards.
    """
    if shown is None:
        shown = sys.stderr is not None and (sys.stderr.isatty() or _in_notebook())
    if not shown:
        yield lambda _share, _remark: None
        return
    from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # every update is looked at, so it needs no thread

    # A signal may leave the lock held, and no thread must then wait for it. tqdm's own lock cannot
    # be tried without waiting.
    Bar.set_lock(threading.RLock())
    with Bar(
        total=1.0,
        file=status_stream(),
        delay=_QUIET_SECONDS,
        leave=False,
        miniters=0,
        mininterval=_REFRESH_SECONDS,
        smoothing=0,
        bar_format=_LAYOUT,
        dynamic_ncols=True,
        lock_args=(False,),
    ) as bar:

        def show(share: float, remark: str) -> None:
            bar.set_postfix_str(remark, refresh=False)
            bar.update(max(min(share, 0.999) - bar.n, 0))

        yield show


def share_of_digits(first_error: float, error: float, tol: float) -> float:
    """The progress of an iteration: how many of the digits from `first_error` to `tol` are won."""
    return math.log(max(first_error / max(error, tol), 1)) / math.log(max(first_error / tol, 2))
