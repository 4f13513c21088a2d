"""Work on a dask cluster. There is no graph: tasks are submitted as others finish."""

import logging
import pickle
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import metadata
from typing import Any

from wavemend import __version__
from wavemend.arrays.boxes import Index
from wavemend.core.errors import FAILURES, InputError, SolverError, explained
from wavemend.core.notes import Note
from wavemend.core.plan import Plan
from wavemend.core.progress import check_cancelled
from wavemend.core.threads import distributing, thread_limit
from wavemend.tiling.job import Job, Tally
from wavemend.tiling.settings import check_plugins

#: How long the scheduler may take to answer, and how long a cluster may be without workers.
_CONNECT_SECONDS, _WORKER_SECONDS = 10, 60
#: The tasks that wait for each thread, so that none is idle while a result travels.
_TASKS_AHEAD = 4


@dataclass(frozen=True)
class _Failure:
    """An expected error as a task's result. As an exception, it would be logged in full."""

    kind: type[Exception]
    note: Note


class Cluster:
    """The workers of a scheduler. Use `connected`."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._threads, self._seen = 1, time.monotonic()

    def solve(
        self,
        job: Job,
        step: Callable[[tuple[Index, Index], Plan | None], tuple[Tally, Any]],
        batches: Iterable[list[tuple[Index, Index]]],
        finish: Callable[[Tally, Any], None],
    ) -> None:
        """Take each tile's ``step``, and ``finish`` the tiles as they come."""
        self._check_workers(job)
        shared, running = self._shared((job, step)), set[Any]()
        plane = plan = None

        def collect(most: int) -> None:
            while len(running) > most:
                for future in self._first_of(running):
                    running.remove(future)
                    finish(*_outcome(future))

        for batch in batches:
            if not job.untiled and plane != batch[0][0]:
                plan = self._submit(_plan, shared, plane := batch[0][0])
            for key in batch:
                running.add(self._submit(_step, shared, key, plan))
                collect(_TASKS_AHEAD * self._threads)
        collect(0)

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """Yield ``function(item)`` for each item in turn."""
        shared, running = None, deque[Any]()

        def collect(most: int) -> Iterator[Any]:
            while len(running) > most:
                self._first_of({running[0]})
                yield _outcome(running.popleft())

        for item in items:
            shared = shared or self._shared(function)
            running.append(self._submit(_call, shared, _Whole(item)))
            yield from collect(_TASKS_AHEAD * self._threads)
        yield from collect(0)

    def _shared(self, value: Any) -> Any:
        from cloudpickle import dumps

        # Unlike scattered data, a task's result is made again if its worker dies.
        return self._submit(pickle.loads, dumps(value))

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self._client.submit(_guarded, function, *arguments, pure=False)

    def _first_of(self, running: set[Any]) -> set[Any]:
        """Wait until some tasks are done, and return them."""
        from distributed import wait

        while True:
            check_cancelled()
            if time.monotonic() > self._seen + 1:
                self._count_threads()
            with self._client.as_current():
                try:
                    return set(wait(running, timeout=1, return_when="FIRST_COMPLETED").done)
                except TimeoutError:
                    pass

    def _count_threads(self) -> None:
        deadline = time.monotonic() + _WORKER_SECONDS
        while not (threads := sum(self._ask(self._client.scheduler.ncores).values())):
            check_cancelled()
            if time.monotonic() > deadline:
                text = "The scheduler has no workers. Start some with: dask worker {address}"
                raise InputError(Note("no-workers", text, address=self._address))
            time.sleep(0.1)
        self._threads, self._seen = threads, time.monotonic()

    def _ask(self, question: Callable[[], Any]) -> Any:
        return self._client.sync(question, callback_timeout=_WORKER_SECONDS)

    def _check_workers(self, job: Job | None = None) -> None:
        """Refuse workers that lack this wavemend, or the plugins of a job."""
        self._count_threads()
        task = (check_plugins, job.settings.plugins) if job else (metadata.version, "wavemend")
        for worker, answer in self._client.run(*task, on_error="return").items():
            if isinstance(answer, InputError):
                raise InputError(Note.of(answer).within("{worker}: {cause}", worker=worker))
            # A worker that has just died is no reason to stop.
            if not job and answer != __version__ and not isinstance(answer, OSError):
                has = f"wavemend {answer}" if isinstance(answer, str) else "no wavemend"
                raise InputError(f"The worker {worker} has {has}. Install {__version__} on all.")


class _Whole:
    """An argument that dask does not search for tasks, as it does a list or a dataclass."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _guarded(function: Callable[..., Any], *arguments: Any) -> Any:
    for failure in (each for each in arguments if isinstance(each, _Failure)):
        return failure
    try:
        with thread_limit(1):
            return function(*arguments)
    except FAILURES as error:
        kind = SolverError if isinstance(error, SolverError) else InputError
        return _Failure(kind, explained(error))


def _outcome(future: Any) -> Any:
    if isinstance(result := future.result(), _Failure):
        raise result.kind(result.note)
    return result


def _plan(shared: tuple[Job, Any], plane: Index) -> Plan | None:
    return shared[0].plan(plane, brief=True)


def _step(shared: tuple[Job, Any], key: tuple[Index, Index], plan: Plan | None) -> Any:
    return shared[1](key, plan)


def _call(function: Callable[[Any], Any], item: _Whole) -> Any:
    return function(item.value)


@contextmanager
def connected(address: str) -> Iterator[Cluster]:
    """Yield the cluster at ``address``, which within the block does all that is distributed."""
    try:
        import distributed
    except ModuleNotFoundError:
        raise InputError(
            "A cluster needs the package distributed. Install it with: pip install "
            '"wavemend[distributed]"'
        ) from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"Cannot reach a dask scheduler at {address!r} ({str(error).rstrip('.')}). Give the "
            "address that `dask scheduler` prints, such as tcp://127.0.0.1:8786."
        ) from None
    lost = (futures.CancelledError, distributed.comm.CommClosedError, TimeoutError)
    with _quiet("client", "core", "batched", "comm", "utils"):
        try:
            (cluster := Cluster(client, address))._check_workers()
            with distributing(cluster.map):
                yield cluster
        except Exception as error:
            if isinstance(error, distributed.KilledWorker):
                advice = "Give them more memory, or use smaller tiles."
                note = Note("workers-died", "Several workers died on one task.", advice)
            elif isinstance(error, lost) or client.status != "running":
                text = "The connection to the scheduler at {address} was lost."
                note = Note("scheduler-lost", text, address=address)
            else:
                raise
            replaced = InputError(note)
            replaced.__notes__ = getattr(error, "__notes__", [])
            raise replaced from None
        finally:
            with suppress(Exception):  # a cut link cannot be closed in good order
                client.close(timeout=2)


@contextmanager
def _quiet(*names: str) -> Iterator[None]:
    """Keep dask from logging the tracebacks of errors that are raised as well."""
    loggers = [logging.getLogger(f"distributed.{name}") for name in names]
    levels = {logger: logger.level for logger in loggers}
    try:
        for logger in levels:
            logger.setLevel(logging.CRITICAL)
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
