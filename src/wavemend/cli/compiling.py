"""The first run: saying that it compiles, and letting a second process do half of that.

numba compiles one function at a time in a process. So while this one compiles the kernels that
it needs first, another puts those that it will need later into the cache. Each claims a kernel
before compiling it, and waits for one that the other has claimed.
"""

import gc
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from numba.core import event

from wavemend.cli.printing import say
from wavemend.core import jit
from wavemend.core.progress import check_cancelled
from wavemend.core.registry import registry
from wavemend.core.threads import thread_count

_POLL_SECONDS = 0.03


class _Compiling(event.Listener):
    """Says once that kernels are being compiled; loading them from the cache raises no event."""

    said = False

    def on_start(self, happening: Any) -> None:
        if not self.said:
            self.said = True
            say("Compiling for this computer. Each part is compiled only once.", error=True)

    def on_end(self, happening: Any) -> None:
        pass


_listener = _Compiling()


class _Claims:
    """A file in ``folder`` for each kernel that one of the two processes is compiling."""

    def __init__(self, folder: Path, other_runs: Callable[[], bool]) -> None:
        self.folder, self.other_runs = folder, other_runs
        self.own: set[str] = set()

    def take(self, name: str) -> bool:
        """Claim a kernel; or wait a moment for the other process, and return False."""
        try:
            (self.folder / name).touch(exist_ok=name in self.own)
        except FileExistsError:
            check_cancelled()
            time.sleep(_POLL_SECONDS)
            return not self.other_runs()
        except OSError:
            return True
        self.own.add(name)
        return True

    def release(self, name: str) -> None:
        """Give up the claim on a kernel that is now in the cache."""
        if name in self.own:
            self.own.remove(name)
            with suppress(OSError):
                (self.folder / name).unlink()


class _Leader:
    """Starts the second process when a kernel is first found missing."""

    def __init__(self, ahead: Callable[[], None], cleanup: ExitStack) -> None:
        self.ahead, self.cleanup = ahead, cleanup
        self.claims: _Claims | None = None
        self.to_start = thread_count() > 1

    def take(self, name: str) -> bool:
        if self.to_start:
            self.to_start = False
            with suppress(OSError):
                self.claims = self._start()
        return self.claims is None or self.claims.take(name)

    def release(self, name: str) -> None:
        if self.claims is not None:
            self.claims.release(name)

    def _start(self) -> _Claims:
        room = tempfile.TemporaryDirectory(prefix="wavemend-", ignore_cleanup_errors=True)
        folder, nothing = self.cleanup.enter_context(room), subprocess.DEVNULL
        work = f"{self.ahead.__module__}:{self.ahead.__name__}"
        command = [sys.executable, "-P", "-m", __name__, work, folder, str(os.getpid())]
        other = subprocess.Popen(command, stdin=nothing, stdout=nothing, stderr=nothing)
        self.cleanup.callback(other.wait)
        self.cleanup.callback(other.kill)
        return _Claims(Path(folder), lambda: other.poll() is None)


def declared_kernels() -> None:
    """Compile what the installed components ask to have compiled ahead."""
    for kind in ("regularizer", "solver"):
        for component in registry().components(kind).values():
            component.compile_ahead()


@contextmanager
def shared_compiling(ahead: Callable[[], None] = declared_kernels) -> Iterator[None]:
    """Within the block, a missing kernel has the module-level function ``ahead`` run elsewhere."""
    with ExitStack() as cleanup:
        if jit.sharing is None:
            cleanup.enter_context(event.install_listener("numba:compile", _listener))
            jit.sharing = _Leader(ahead, cleanup)
            cleanup.callback(setattr, jit, "sharing", None)
        yield


if __name__ == "__main__":
    gc.disable()
    _work, _folder, _parent = sys.argv[1:]
    jit.sharing = _Claims(Path(_folder), lambda: os.getppid() == int(_parent))
    resolve_name(_work)()
