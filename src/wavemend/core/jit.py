"""The decorator that compiles wavemend's kernels."""

import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial, update_wrapper
from typing import Any, Protocol, TypeVar, overload

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything in fastmath but the two flags that would break NaN and infinity.
_FASTMATH = {"contract", "reassoc", "nsz", "arcp", "afn"}
_CREATING = threading.Lock()


class Sharing(Protocol):
    """Divides the compiling between processes that have one cache."""

    def take(self, name: str) -> bool:
        """Return whether to compile a missing kernel here; if not, the cache is read again."""

    def release(self, name: str) -> None:
        """Note that the kernel has been compiled."""


sharing: Sharing | None = None


@overload
def kernel(function: Function) -> Function: ...
@overload
def kernel(*, allocates: bool) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, *, allocates: bool = True) -> Any:
    """Compile a function with numba at its first call: serial, without the GIL, cached on disk.

    Kernels are serial because numba's own threads abort the process when two callers meet under
    its workqueue layer; spread work with `parallel`. Keep a kernel's helpers in its own file, as
    the cache does not see changes in others.

    A kernel that neither makes nor returns an array may say ``@kernel(allocates=False)``. Without
    reference counts it compiles a fifth sooner, and its slices cost nothing.
    """
    make = partial(_Kernel, allocates=allocates)
    return make if function is None else make(function)


class _Kernel:
    """Makes numba's dispatcher when it is first needed, since a run uses few of the kernels."""

    def __init__(self, function: Callable[..., Any], allocates: bool) -> None:
        update_wrapper(self, function)
        self.py_func, self._allocates = function, allocates
        self._dispatcher: Any = None

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._made()(*arguments, **keywords)

    def __getattr__(self, name: str) -> Any:
        # numba asks for `_numba_type_` when another kernel calls this one.
        if name.startswith("_") and name != "_numba_type_":
            raise AttributeError(name)
        return getattr(self._made(), name)

    def __reduce__(self) -> Any:
        return self._made().__reduce__()

    def _made(self) -> Any:
        if self._dispatcher is None:
            with _CREATING:
                self._dispatcher = self._dispatcher or _dispatcher(self.py_func, self._allocates)
        return self._dispatcher


def _dispatcher(function: Callable[..., Any], allocates: bool) -> Any:
    import numba

    flags: dict[str, Any] = {"nogil": True, "fastmath": _FASTMATH, "error_model": "numpy"}
    flags["no_cfunc_wrapper"] = True  # an entry point for C, which would only slow compiling
    flags["_nrt"] = allocates
    dispatcher: Any = numba.njit(**flags)(function)
    with suppress(RuntimeError):  # nowhere to write the cache
        dispatcher._cache = _lean_cache()(function)
    return dispatcher


@cache
def _lean_cache() -> Any:
    from numba.core.caching import FunctionCache
    from numba.core.runtime import rtsys

    class LeanCache(FunctionCache):
        """Loads compiled code without first loading numba's compiler, as numba itself would."""

        def load_overload(self, sig: Any, target_context: Any) -> Any:
            # Other packages' kernels may link to symbols that only the compiler's modules add.
            if self._py_func.__module__.partition(".")[0] not in ("wavemend", "wavemend_plugins"):
                target_context.refresh()
            rtsys.initialize(target_context)
            while True:
                with self._guard_against_spurious_io_errors():
                    if found := self._load_overload(sig, target_context):
                        return found
                if sharing is None or sharing.take(self._kernel_name()):
                    return None

        def save_overload(self, sig: Any, data: Any) -> None:
            try:
                super().save_overload(sig, data)
            finally:
                if sharing is not None:
                    sharing.release(self._kernel_name())

        def _kernel_name(self) -> str:
            return f"{self._py_func.__module__}.{self._py_func.__name__}"

    private = ("_load_overload", "_guard_against_spurious_io_errors")
    return LeanCache if all(hasattr(FunctionCache, name) for name in private) else FunctionCache
