"""A cache that threads share."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")

_PATIENCE_SECONDS = 0.05
#: The threads that are in `nobody_waits`.
_absent: set[int] = set()


@contextmanager
def nobody_waits() -> Iterator[None]:
    """Within the block, other threads make a value themselves rather than wait long for it.

    It is for a thread that gives up its place in a pool: one that took that place and waited for
    it would never give the place back.
    """
    _absent.add(threading.get_ident())
    try:
        yield
    finally:
        _absent.discard(threading.get_ident())


class Cache(Generic[Value]):
    """The ``capacity`` values that were used last. A copy in another process starts empty."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._lock = threading.Lock()
        self._slots: OrderedDict[Hashable, tuple[threading.Lock, list[Value]]] = OrderedDict()

    def __reduce__(self) -> tuple[Any, ...]:
        return Cache, (self._capacity,)

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """Return the value of ``key``. If it is absent, one thread makes it and others wait."""
        with self._lock:
            lock, slot = self._slots.setdefault(key, (threading.Lock(), []))
            self._slots.move_to_end(key)
            if len(self._slots) > self._capacity:
                self._slots.popitem(last=False)
        while not lock.acquire(timeout=_PATIENCE_SECONDS):
            if _absent:
                return make()
        try:
            if not slot:
                slot.append(make())
            return slot[0]
        finally:
            lock.release()
