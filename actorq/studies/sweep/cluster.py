"""Run jobs on a Dask cluster, and yield each as it finishes."""

import contextlib
import pickle
import sys
import warnings
from collections.abc import Callable, Collection, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

from actorq.studies.sweep.batches import Batches
from actorq.studies.sweep.jobs import Done, Job, work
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

    def _submit(self, function: Callable[[Any], Any], argument: Any) -> Future[Any]:
        call = pickle.dumps(_CheckedCall(function, argument))
        future: Future[Any] = self._executor.submit(pickle.loads, call)
        return future

    def close(self) -> None:
        self._client.close()

    def finish(self, jobs: Iterable[Job]) -> Generator[Done, None, None]:
        suspects = []
        with self._blaming():
            window = 8 * max(sum(self._client.nthreads().values()), 4)
            for job, done in self._attempts(Batches(jobs), window):
                if done is None:
                    suspects.append(job)
                else:
                    yield done
            # Dask charges a death to every job on the worker. Alone, only the guilty one fails.
            for job, done in self._attempts(Batches(suspects, singly=True), 1):
                yield done or Done(job.run, None)

    def _attempts(self, batches: Batches, window: int) -> Iterator[tuple[Job, Done | None]]:
        from distributed import KilledWorker

        out: dict[Future[list[Done]], list[Job]] = {}
        while batches or out:
            while batches and len(out) < window:
                batch = batches.take()
                out[self._submit(_all_of, batch)] = batch
            for future in self._some_finished(out):
                batch = out.pop(future)
                if isinstance(future.exception(), KilledWorker):
                    yield from ((job, None) for job in batch)
                    continue
                for job, done in zip(batch, future.result(), strict=True):
                    batches.learn(job, done)
                    yield job, done

    def _some_finished(self, futures: Collection[Future[Any]]) -> set[Future[Any]]:
        while not (finished := wait(futures, _LOOK_EVERY, FIRST_COMPLETED).done):
            self._say_if_empty()
        return finished

    def _say_if_empty(self) -> None:
        """Waiting is right, since a cluster may start workers only once it has work."""
        has_workers = bool(self._client.nthreads())
        if self._had_workers and not has_workers:
            message = f"the Dask scheduler at {self._address} has no workers; waiting for one"
            warnings.warn(message, stacklevel=2)
        self._had_workers = has_workers

    @contextlib.contextmanager
    def _blaming(self) -> Iterator[None]:
        try:
            yield
        except ActorqError:
            raise
        except Exception as error:
            if _lacks_the_check(error):
                raise _unlike("another release of actorq, or none", _versions()) from None
            raise InputError(f"the Dask cluster failed: {error!r}; run again to resume") from None


def _all_of(batch: list[Job]) -> list[Done]:
    return list(work(batch))


def _versions() -> str:
    return f"Python {sys.version_info.major}.{sys.version_info.minor} and actorq {VERSION}"


class _CheckedCall:
    """A call that is made by unpickling it, once the versions are found to match.

    A worker dies of a task that it cannot unpickle, as one that names another release's modules.
    So Dask is given only bytes, which the task itself unpickles.
    """

    def __init__(self, function: Callable[[Any], Any], argument: Any) -> None:
        self._call = pickle.dumps((function, argument))

    def __reduce__(self) -> tuple[Any, ...]:
        return _call_if_alike, (_versions(), self._call)


def _lacks_the_check(error: Exception) -> bool:
    """Whether a worker failed to find `_call_if_alike`, or a module on the way to it."""
    if isinstance(error, ImportError):
        return f"{__name__}.".startswith(f"{error.name}.")
    return isinstance(error, AttributeError) and _call_if_alike.__name__ in str(error)


def _unlike(found: str, needed: str) -> InputError:
    return InputError(f"a Dask worker has {found}, but this sweep needs {needed}")


def _call_if_alike(versions: str, call: bytes) -> Any:
    """Another Python would crash on our bytecode. Each job asks, since workers come and go."""
    if versions != _versions():
        raise _unlike(_versions(), versions)
    function, argument = pickle.loads(call)
    return function(argument)
