"""The loop's tiles on a dask cluster. There is no graph: tasks are submitted as others finish."""

import logging
import pickle
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import contextmanager
from importlib import metadata
from typing import Any

from wavemend import __version__
from wavemend.arrays.boxes import Index
from wavemend.core.errors import InputError
from wavemend.core.plan import Plan
from wavemend.core.progress import check_cancelled
from wavemend.core.threads import thread_limit
from wavemend.tiling.job import Job, Tally
from wavemend.tiling.settings import check_plugins

_CONNECT_SECONDS, _WORKER_SECONDS = 10, 60


def run_on_cluster(
    address: str,
    job: Job,
    step: Callable[[tuple[Index, Index], Plan | None], tuple[Tally, Any]],
    batches: Iterable[list[tuple[Index, Index]]],
    finish: Callable[[Tally, Any], None],
) -> None:
    """Take each tile's ``step`` on the workers of the scheduler at ``address``."""
    with _connected(address, job) as client:
        from distributed import wait

        def collect(most: int) -> None:
            while len(running) > most:
                check_cancelled()
                with client.as_current():
                    for future in wait(running, return_when="FIRST_COMPLETED").done:
                        running.remove(future)
                        finish(*future.result())

        # Unlike scattered data, a task's result is made again if its worker dies.
        shared = client.submit(pickle.loads, pickle.dumps((job, step)), pure=False)
        running: set[Any] = set()
        room = 0
        for batch in batches:
            plan = None if job.untiled else client.submit(_plan, shared, batch[0][0], pure=False)
            for key in batch:
                running.add(client.submit(_step, shared, key, plan, pure=False))
                if len(running) > room:
                    room = 3 * max(sum(client.nthreads().values()), 1)
                    collect(room)
        collect(0)


def _plan(shared: tuple[Job, Any], plane: Index) -> Plan | None:
    with thread_limit(1):
        return shared[0].plan(plane, brief=True)


def _step(shared: tuple[Job, Any], key: tuple[Index, Index], plan: Plan | None) -> Any:
    with thread_limit(1):
        return shared[1](key, plan)


@contextmanager
def _connected(address: str, job: Job) -> Iterator[Any]:
    """Yield a client of the scheduler at ``address``, if its workers can all run ``job``."""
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
    with _quiet("distributed.client"), client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise InputError(
                f"The scheduler has no workers. Start some with: dask worker {address}"
            ) from None
        _check_workers(client, job)
        try:
            yield client
        except distributed.KilledWorker:
            raise InputError(
                "Several workers died on one tile. Give them more memory, or use smaller tiles."
            ) from None
        except (futures.CancelledError, distributed.comm.CommClosedError):
            raise InputError(f"The connection to the scheduler at {address} was lost.") from None


@contextmanager
def _quiet(name: str) -> Iterator[None]:
    """Keep a logger from printing the tracebacks of errors that are raised as well."""
    logger = logging.getLogger(name)
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


def _check_workers(client: Any, job: Job) -> None:
    for worker, version in client.run(metadata.version, "wavemend", on_error="return").items():
        # A worker that has just died is no reason to stop.
        if version != __version__ and not isinstance(version, OSError):
            has = f"wavemend {version}" if isinstance(version, str) else "no wavemend"
            raise InputError(f"The worker {worker} has {has}. Install {__version__} on all.")
    for worker, error in client.run(check_plugins, job.settings.plugins, on_error="return").items():
        if isinstance(error, InputError):
            raise InputError(f"{worker}: {error}")
