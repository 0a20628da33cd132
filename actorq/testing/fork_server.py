"""Keep this process as it is now, to run a job from that state again and again.

Each run is a fork of its own. So it can be stopped whatever it does, and what it changes in memory
reaches neither this process nor the next run.
"""

import collections
import contextlib
import os
import random
import signal
import tempfile
import warnings
from collections.abc import Callable
from multiprocessing.connection import Connection, Pipe, wait
from typing import IO, Any

_SLACK = 1  # seconds, for the server to say that it has stopped a run


class Unfinished(Exception):
    """A run took too long, or its process died."""


class ForkServer:
    """A fork of this process, which forks again for each run of `job`. Call `close` when done.

    The job's argument and its answer must survive pickling.

    Raises:
        OSError: If this system cannot fork.
    """

    def __init__(self, job: Callable[[Any], object]) -> None:
        if not hasattr(os, "fork"):
            raise OSError("this system cannot fork a process")
        self._pid, self._pipe = _fork(_serve, job)
        os.setpgid(self._pid, self._pid)  # so that all that it starts can be ended at once

    def run(self, argument: object, seconds: float) -> Any:
        """Return the job's answer, or raise `Unfinished`."""
        with contextlib.suppress(EOFError, OSError):
            self._pipe.send((argument, seconds))
            if not self._pipe.poll(seconds + _SLACK):
                self._pipe.close()  # or its answer would pass for the next run's
            for answer in self._pipe.recv():
                return answer
        raise Unfinished

    def close(self) -> None:
        _end(self._pid, os.killpg)
        self._pipe.close()


def _serve(parent: Connection, job: Callable[[Any], object]) -> None:
    """Answer each request with a list, which is empty if the run did not finish."""
    with contextlib.suppress(EOFError, OSError):
        while True:
            argument, seconds = parent.recv()
            pid, pipe = _fork(lambda pipe, given: pipe.send(job(given)), argument)
            answers = []
            with pipe, contextlib.suppress(EOFError):
                if pipe in wait([pipe, parent], seconds):
                    answers.append(pipe.recv())
            _end(pid, os.kill)
            parent.send(answers)
    os.killpg(os.getpid(), signal.SIGKILL)  # the parent has died


def _fork(work: Callable[[Connection, Any], object], argument: object) -> tuple[int, Connection]:
    """Fork a child that does `work` and exits. Return its process id and a pipe to it."""
    ours, theirs = Pipe()
    draws = random.getstate()  # which a fork would seed anew
    # Python warns that a lock held by another thread may hang the child. That only costs a run.
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        pid = os.fork()
    if pid:
        theirs.close()
        return pid, ours
    try:
        ours.close()
        random.setstate(draws)
        _divert_output(but=theirs.fileno())
        work(theirs, argument)
    finally:
        os._exit(0)


def _divert_output(but: int) -> None:
    """Put a scratch file in place of every terminal, log and socket that the parent writes to."""
    import fcntl  # which Windows lacks

    scratch: dict[object, IO[bytes]] = collections.defaultdict(tempfile.TemporaryFile)
    files = {}
    for descriptor in set(map(int, os.listdir("/dev/fd"))) - {but}:
        with contextlib.suppress(OSError):  # the listing's own is closed by now
            if fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE != os.O_RDONLY:
                status = os.fstat(descriptor)
                files[descriptor] = status.st_dev, status.st_ino
    for descriptor, file in files.items():
        os.dup2(scratch[file].fileno(), descriptor)
    for each in scratch.values():
        each.close()


def _end(pid: int, kill: Callable[[int, int], None]) -> None:
    with contextlib.suppress(OSError):
        kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)
