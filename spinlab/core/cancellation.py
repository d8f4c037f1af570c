"""Stop a computation from outside, as the app does when a visitor leaves or a time limit ends.

Every long loop calls `check_cancelled`. Ctrl-C is a different matter: only the outermost public
function catches it, to return what has been computed so far.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_CONDITIONS: ContextVar[tuple[Callable[[], bool], ...]] = ContextVar("conditions", default=())


class Cancelled(BaseException):
    """The work is no longer wanted. As it is no `Exception`, it never counts as a failed run."""


@contextmanager
def cancel_when(condition: Callable[[], bool]) -> Iterator[None]:
    """Work in this block, in this thread, raises `Cancelled` once `condition()` is true.

    The condition is asked at every step, so it must be cheap.
    """
    token = _CONDITIONS.set((*_CONDITIONS.get(), condition))
    try:
        yield
    finally:
        _CONDITIONS.reset(token)


def check_cancelled() -> None:
    for condition in _CONDITIONS.get():
        if condition():
            raise Cancelled
