"""Run jobs on a Dask cluster, and yield each as it finishes."""

import pickle
import sys
import warnings
from collections.abc import Collection, Generator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

from actorq.studies.sweep.jobs import Batches, Done, Job, with_retries, work
from actorq.support.errors import ActorqError, InputError, import_extra
from actorq.support.version import VERSION

_LOOK_EVERY = 2.0  # seconds, while nothing finishes


class Cluster:
    """The workers of a Dask scheduler."""

    def __init__(self, address: str) -> None:
        distributed = import_extra("distributed", "dask", "a sweep on Dask")
        try:
            with warnings.catch_warnings():
                # The versions that matter are checked with each job, and refused in one line.
                warnings.filterwarnings("ignore", "Mismatched versions")
                self._client = distributed.Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        self._address, self._had_workers = address, True
        self._executor = self._client.get_executor(pure=False)

    def close(self) -> None:
        self._client.close()

    def play(self, jobs: list[Job]) -> Generator[Done, None, None]:
        try:
            at_once = 8 * max(sum(self._client.nthreads().values()), 4)
            yield from with_retries(self._play_batches, jobs, at_once)
        except ActorqError:
            raise
        except Exception as error:
            if _lacks_the_check(error):
                raise _unlike("another release of actorq, or none", _versions()) from None
            raise InputError(f"the Dask cluster failed: {error!r}; run again to resume") from None

    def _play_batches(self, batches: Batches, at_once: int) -> Generator[Done, None, None]:
        from distributed import KilledWorker

        out: dict[Future[list[Done]], list[Job]] = {}
        while batches or out:
            while batches and len(out) < at_once:
                batch = batches.take()
                out[self._executor.submit(pickle.loads, pickle.dumps(_CheckedBatch(batch)))] = batch
            for future in self._some_finished(out):
                batch = out.pop(future)
                if isinstance(future.exception(), KilledWorker):
                    yield from (Done(job.run, None) for job in batch)
                    continue
                for job, done in zip(batch, future.result(), strict=True):
                    batches.learn(job, done)
                    yield done

    def _some_finished(self, futures: Collection[Future[Any]]) -> set[Future[Any]]:
        """Wait for some to finish. With no workers, warn and wait: a cluster may start some."""
        while not (finished := wait(futures, _LOOK_EVERY, FIRST_COMPLETED).done):
            has_workers = bool(self._client.nthreads())
            if self._had_workers and not has_workers:
                message = f"the Dask scheduler at {self._address} has no workers; waiting for one"
                warnings.warn(message, stacklevel=2)
            self._had_workers = has_workers
        return finished


def _versions() -> str:
    return f"Python {sys.version_info.major}.{sys.version_info.minor} and actorq {VERSION}"


class _CheckedBatch:
    """Unpickling this plays some jobs, if the worker's versions are the same as ours.

    A worker dies of a task that it cannot unpickle, such as one that names a module which its
    actorq lacks. So Dask is given only bytes, which the task itself unpickles.
    """

    def __init__(self, batch: list[Job]) -> None:
        self._batch = pickle.dumps(batch)

    def __reduce__(self) -> tuple[Any, ...]:
        return _call_if_alike, (_versions(), self._batch)


def _lacks_the_check(error: Exception) -> bool:
    """Whether a worker failed to find `_call_if_alike`, or a module on the way to it."""
    if isinstance(error, ImportError):
        return f"{__name__}.".startswith(f"{error.name}.")
    return isinstance(error, AttributeError) and _call_if_alike.__name__ in str(error)


def _unlike(found: str, needed: str) -> InputError:
    return InputError(f"a Dask worker has {found}, but this sweep needs {needed}")


def _call_if_alike(versions: str, batch: bytes) -> list[Done]:
    """Play a batch, unless this worker's versions differ: it would crash on our bytecode."""
    if versions != _versions():
        raise _unlike(_versions(), versions)
    return list(work(pickle.loads(batch)))
