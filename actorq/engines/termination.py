"""Stop on SIGTERM as on Ctrl-C, so that a run that is told to end still reports what it has."""

import contextlib
import signal
import threading
import time
from collections.abc import Iterator
from types import FrameType

import trio

_SAME_REQUEST = 1.0  # seconds: `timeout` signals its child, and then the child's whole group
_RETRY = 0.001  # seconds


@contextlib.contextmanager
def interrupting_on_sigterm() -> Iterator[list[float]]:
    """Turn SIGTERM into `KeyboardInterrupt`. Yields a list of the times at which it did.

    A SIGTERM that is ignored, or that has a handler already, is left as it is.
    """
    requests: list[float] = []
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield requests
        return

    def on_sigterm(number: int, frame: FrameType | None) -> None:
        if not requests or time.monotonic() - requests[-1] > _SAME_REQUEST:
            requests.append(time.monotonic())
            interrupt(number, frame)

    def interrupt(number: int, frame: FrameType | None) -> None:
        if callable(on_sigint := signal.getsignal(signal.SIGINT)):
            on_sigint(signal.SIGINT, frame)  # in a run this is Trio's, which picks a safe moment
        elif trio.lowlevel.in_trio_run() and trio.lowlevel.currently_ki_protected():
            # A background job ignores SIGINT, so Trio has no handler. Find a safe moment ourselves.
            undo.callback(signal.signal, signal.SIGALRM, signal.signal(signal.SIGALRM, interrupt))
            undo.callback(signal.setitimer, signal.ITIMER_REAL, 0)
            signal.setitimer(signal.ITIMER_REAL, _RETRY)
        else:
            raise KeyboardInterrupt

    with contextlib.ExitStack() as undo:
        undo.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, on_sigterm))
        yield requests
