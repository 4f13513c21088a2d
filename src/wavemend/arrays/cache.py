"""A cache that threads share."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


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
        with lock:
            if not slot:
                slot.append(make())
            return slot[0]
