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
from collections.abc import Generator, Iterable, Iterator
from multiprocessing.connection import wait
from typing import Any

from actorq.studies.sweep.batches import Batches
from actorq.studies.sweep.jobs import Done, Job, work
from actorq.support.errors import ActorqError, one_line

_GRACE = 5  # seconds for a worker to end by itself


class Local:
    """This machine's processes. With `processes` at 1, that is this one."""

    def __init__(self, processes: int) -> None:
        self._processes = processes

    def finish(self, jobs: Iterable[Job]) -> Generator[Done, None, None]:
        waiting = list(jobs)
        # One job is not worth a process, unless it might take this one down.
        if self._processes > 1 and (len(waiting) > 1 or any(j.has_users_code for j in waiting)):
            yield from _with_second_chances(waiting, self._processes)
        else:
            yield from _in_this_process(Batches(waiting))


def _in_this_process(batches: Batches) -> Iterator[Done]:
    while batches:
        batch = batches.take()
        for job, done in zip(batch, work(batch), strict=True):
            batches.learn(job, done)
            yield done


def _with_second_chances(jobs: list[Job], processes: int) -> Iterator[Done]:
    """A worker may be killed from outside, as when memory is short, so its job is tried alone."""
    by_run, suspects = {job.run: job for job in jobs}, []
    with contextlib.closing(_on_processes(Batches(jobs), processes)) as finishing:
        for done in finishing:
            if done.row is None:
                suspects.append(by_run[done.run])
            else:
                yield done
    yield from _on_processes(Batches(suspects, singly=True), 1)


def _on_processes(batches: Batches, processes: int) -> Generator[Done, None, None]:
    workers: dict[Any, _Worker] = {}  # by pipe
    lifeline, held = multiprocessing.Pipe(duplex=False)
    try:
        while batches or workers:
            while len(workers) < processes and batches:
                worker = _Worker(batches.take(), lifeline)
                workers[worker.pipe] = worker
            for pipe in wait(list(workers)):
                worker = workers[pipe]
                try:
                    done = worker.receive()
                except (EOFError, OSError):
                    yield workers.pop(pipe).bury()
                    batches.put_back(worker.jobs)
                    continue
                if done is None:
                    worker.send(list(worker.jobs))
                    continue
                batches.learn(worker.jobs.popleft(), done)
                if not worker.jobs and batches:
                    worker.send(batches.take())
                elif not worker.jobs:
                    workers.pop(pipe).dismiss()
                yield done
    finally:
        held.close()
        lifeline.close()
        for worker in workers.values():
            worker.process.terminate()
        for worker in workers.values():
            worker.dismiss()


class _Worker:
    def __init__(self, batch: list[Job], lifeline: Any) -> None:
        from loky.backend import get_context

        self.jobs, self._has_started = deque(batch), False  # those that it has yet to answer
        self.pipe, theirs = multiprocessing.Pipe()
        with theirs:
            self.process = get_context("loky").Process(target=_serve, args=(theirs, lifeline))
            self.process.start()

    def send(self, batch: list[Job]) -> None:
        self.jobs = deque(batch)
        with contextlib.suppress(OSError):  # if it is dead, `receive` will find that out
            self.pipe.send(batch)

    def receive(self) -> Done | None:
        """A finished job, or None when the worker is ready for its first."""
        answer: Done | BaseException | None = self.pipe.recv()
        self._has_started = True
        if isinstance(answer, BaseException):
            raise answer
        return answer

    def dismiss(self) -> None:
        self.pipe.close()
        self.process.join(_GRACE)
        if self.process.is_alive():
            self.process.terminate()

    def bury(self) -> Done:
        self.dismiss()
        if not self._has_started:
            raise ActorqError("a worker process could not start; try the sweep with one job")
        return Done(self.jobs.popleft().run, None)


def _serve(pipe: Any, lifeline: Any) -> None:
    def follow_parent() -> None:
        # Nothing is ever sent, so this returns when the parent is gone, however it went.
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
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
