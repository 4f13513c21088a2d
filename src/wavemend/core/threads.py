"""Spreading serial kernels over threads, and larger work over a cluster."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from itertools import islice
from typing import Any, TypeVar

from wavemend.core.errors import InputError
from wavemend.core.progress import cancelled_by

Item = TypeVar("Item")
Value = TypeVar("Value")

_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)
#: Does as `distribute`, on other machines.
Crew = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]
_crew: ContextVar[Crew | None] = ContextVar("crew", default=None)


@cache
def _cores() -> int:
    wish = os.environ.get("WAVEMEND_THREADS")
    if wish:
        if not wish.strip().isdecimal() or int(wish) < 1:
            raise InputError(f"WAVEMEND_THREADS must be a whole number from 1 up, not {wish!r}.")
        return int(wish)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(_cores() - 1, 1), thread_name_prefix="wavemend")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def thread_count() -> int:
    """Return how many threads `parallel` may use from here."""
    return _limit.get() or _cores()


@contextmanager
def thread_limit(count: int) -> Iterator[None]:
    """Let `parallel` use at most ``count`` threads within the block."""
    token = _limit.set(count)
    try:
        yield
    finally:
        _limit.reset(token)


@contextmanager
def distributing(crew: Crew | None) -> Iterator[None]:
    """Within the block, let ``crew`` do the work of `distribute`; None keeps it here."""
    token = _crew.set(crew)
    try:
        yield
    finally:
        _crew.reset(token)


def distribute(function: Callable[[Item], Value], items: Iterable[Item]) -> Iterator[Value]:
    """Yield ``function(item)`` for any number of items, from the run's cluster if it has one."""
    if (crew := _crew.get()) is not None:
        return crew(function, items)
    return (value for lot in in_lots(items, 256) for value in parallel(function, lot))


def in_lots(items: Iterable[Item], size: int = 16) -> Iterator[list[Item]]:
    """Yield items in lists of ``size``, the last of which may be shorter."""
    rest = iter(items)
    return iter(lambda: list(islice(rest, size)), [])


def parallel(function: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
    """Return ``[function(item) for item in items]``, computed on the available threads.

    Nested calls share the threads, and an error in one item cancels the others. For results that
    are the same on every machine, cut the work by its size, never by the number of threads.
    """
    count = min(thread_count(), len(items))
    if count <= 1:
        return [function(item) for item in items]
    share = thread_count() // count
    values: list[Any] = [None] * len(items)
    numbers = iter(range(len(items)))
    failed, errors = threading.Event(), []

    def work() -> None:
        try:
            with thread_limit(share), cancelled_by(failed):
                for number in numbers:
                    if failed.is_set():
                        return
                    values[number] = function(items[number])
        except BaseException as error:
            errors.append(error)
            failed.set()

    helpers = [_pool().submit(copy_context().run, work) for _ in range(count - 1)]
    work()
    try:
        # The caller works too and withdraws helpers that never began, so a busy pool cannot
        # deadlock it.
        wait([helper for helper in helpers if not helper.cancel()])
    except BaseException:
        failed.set()
        wait([helper for helper in helpers if not helper.cancelled()])
        raise
    if errors:
        raise errors[0]
    return values
