"""The first run: saying that it compiles, and letting a second process do half of that.

numba compiles one function at a time in a process. So while this one compiles the kernels that
the default method needs first, another puts those that it needs last into the cache.
"""

import gc
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from numba.core import event

from wavemend.cli.printing import say
from wavemend.core.jit import on_cache_miss
from wavemend.core.progress import check_cancelled
from wavemend.core.threads import thread_count

#: The module whose kernels `_compile_ahead` compiles.
_AHEAD = "wavemend_plugins.patch_groups.kernels"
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


@contextmanager
def shared_compiling() -> Iterator[None]:
    """Within the block, start the second process when a kernel is first found missing."""
    others: list[subprocess.Popen[bytes]] = []
    threads = thread_count()

    def missing(module: str) -> bool:
        if not others and threads > 1 and module != _AHEAD:
            with suppress(OSError):
                command, nothing = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
                others.append(
                    subprocess.Popen(command, stdin=nothing, stdout=nothing, stderr=nothing)
                )
        if module != _AHEAD or not others or others[0].returncode is not None:
            return False
        check_cancelled()
        with suppress(subprocess.TimeoutExpired):
            others[0].wait(_POLL_SECONDS)
        return True

    on_cache_miss.append(missing)
    try:
        with event.install_listener("numba:compile", _listener):
            yield
    finally:
        on_cache_miss.remove(missing)
        for other in others:
            other.kill()
            other.wait()


def _compile_ahead() -> None:
    """Run the kernels of `_AHEAD` on a tiny image, and no others."""
    import numpy as np

    from wavemend.core.registry import registry
    from wavemend.core.scaled import ScaledProblem

    lost = np.zeros((1, 24, 24), bool)
    lost[0, 12, 12] = True
    problem = ScaledProblem(data=np.zeros(lost.shape, np.float32), lost=lost)
    groups = registry().get("regularizer", "patch-groups")
    groups(problem, groups.Options(patch_size=6)).prox(problem.data, 0.1)


if __name__ == "__main__":
    gc.disable()
    _compile_ahead()
