import os
import subprocess
import sys

SCRIPT = """
import os, pathlib, time
import numpy as np
from numba.core import event
from wavemend.cli.compiling import shared_compiling
from wavemend.plugin import ScaledProblem, run_method

lost = np.zeros((1, 40, 40), bool)
lost[0, 9:12, 9:12] = True
with shared_compiling(), event.install_recorder("numba:compile") as compiled:
    problem = ScaledProblem(data=np.float32(~lost), lost=lost)
    run_method(problem, "biharmonic")
    # However busy the machine is, the second process gets to claim its last kernel.
    root, end = pathlib.Path(os.environ["NUMBA_CACHE_DIR"]), time.monotonic() + 120
    while not any(root.rglob("*kernels.shrink*")) and time.monotonic() < end:
        time.sleep(0.01)
    image = run_method(problem, "patch-groups")
assert np.allclose(image, 1, atol=1e-4)
print(*(happening.data["dispatcher"].py_func.__module__ for _, happening in compiled.buffer))
"""


def test_a_second_process_compiles_the_later_kernels_and_the_next_run_compiles_none(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "WAVEMEND_THREADS": "2"}
    environment["TMPDIR"] = str(tmp_path)
    first, later = (
        subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment, text=True)
        for _ in range(2)
    )
    assert "smooth" in first and "patch_groups" not in first
    assert not later.strip()
    assert not list(tmp_path.glob("wavemend-*"))
