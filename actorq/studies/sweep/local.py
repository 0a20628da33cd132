"""Run jobs in this process or on others of this machine, and yield each as it finishes.

A worker is given a batch, but answers job by job, so a death costs only the one that it was on.
loky starts the processes, as it does not run the user's main script again. Its executor is not
used: without psutil or pgrep, that cannot stop its workers.
"""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections import deque
from collections.abc import Generator
from multiprocessing.connection import wait
from typing import Any

from actorq.studies.sweep.jobs import Batches, Done, Job, with_retries, work
from actorq.support.errors import ActorqError, one_line

_GRACE = 5  # seconds for a worker to end by itself
_CANNOT_START = "a worker process could not start; try the sweep with one job"


def play_locally(jobs: list[Job], processes: int) -> Generator[Done, None, None]:
    # One job is not worth a process, unless it might take this one down.
    if processes > 1 and (len(jobs) > 1 or any(job.has_users_code for job in jobs)):
        yield from with_retries(_on_processes, jobs, processes)
        return
    batches = Batches(jobs)
    while batches:
        batch = batches.take()
        for job, done in zip(batch, work(batch), strict=True):
            batches.learn(job, done)
            yield done


def _on_processes(batches: Batches, processes: int) -> Generator[Done, None, None]:
    workers: dict[Any, _Worker] = {}  # by pipe
    parent_alive, kept_open = multiprocessing.Pipe(duplex=False)  # workers exit when it closes
    try:
        while batches or workers:
            while len(workers) < processes and batches:
                worker = _Worker(batches.take(), parent_alive)
                workers[worker.pipe] = worker
            for pipe in wait(list(workers)):
                worker = workers[pipe]
                try:
                    done = worker.receive()
                except (EOFError, OSError):
                    workers.pop(pipe).stop()
                    if not worker.has_started:
                        raise ActorqError(_CANNOT_START) from None
                    yield Done(worker.jobs.popleft().run, None)
                    batches.put_back(worker.jobs)
                    continue
                if done is None:
                    worker.send(list(worker.jobs))
                    continue
                batches.learn(worker.jobs.popleft(), done)
                if not worker.jobs and batches:
                    worker.send(batches.take())
                elif not worker.jobs:
                    workers.pop(pipe).stop()
                yield done
    finally:
        kept_open.close()
        parent_alive.close()
        for worker in workers.values():
            worker.process.terminate()
        for worker in workers.values():
            worker.stop()


class _Worker:
    def __init__(self, batch: list[Job], parent_alive: Any) -> None:
        from loky.backend import get_context

        self.jobs = deque(batch)  # those that it has yet to answer
        self.has_started = False
        self.pipe, theirs = multiprocessing.Pipe()
        with theirs:
            self.process = get_context("loky").Process(target=_serve, args=(theirs, parent_alive))
            self.process.start()

    def send(self, batch: list[Job]) -> None:
        self.jobs = deque(batch)
        with contextlib.suppress(OSError):  # if it is dead, `receive` will find that out
            self.pipe.send(batch)

    def receive(self) -> Done | None:
        """A finished job, or None when the worker is ready for its first."""
        answer: Done | BaseException | None = self.pipe.recv()
        self.has_started = True
        if isinstance(answer, BaseException):
            raise answer
        return answer

    def stop(self) -> None:
        self.pipe.close()
        self.process.join(_GRACE)
        if self.process.is_alive():
            self.process.terminate()


def _serve(pipe: Any, parent_alive: Any) -> None:
    def exit_with_parent() -> None:
        # Nothing is ever sent, so this returns when the parent is gone, however it went.
        with contextlib.suppress(EOFError, OSError):
            parent_alive.recv_bytes()
        os._exit(1)

    threading.Thread(target=exit_with_parent, daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to answer
    sys.stdout = sys.stderr  # a rule's prints must not mix with the parent's JSON
    warnings.formatwarning = one_line
    with contextlib.suppress(EOFError, OSError):  # the parent has no more for us
        pipe.send(None)
        while True:
            batch = pipe.recv()
            try:
                for done in work(batch):
                    pipe.send(done)
            except BaseException as error:
                pipe.send(error)
