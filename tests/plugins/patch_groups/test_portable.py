"""The kernels that are written in vectors, on a processor with none of this one's extensions."""

import os
import subprocess
import sys
from pathlib import Path

SCRIPT = """
import sys, pytest
from wavemend_plugins.patch_groups import simd
from numba.core.registry import cpu_target
assert cpu_target.target_context.codegen().magic_tuple()[1:] == ("generic", "")
assert simd.WIDE == simd.SIDE
sys.exit(pytest.main(["-q", "-p", "no:cacheprovider", "--noconftest", sys.argv[1]]))
"""


def test_the_kernels_pass_their_tests_on_a_generic_processor(tmp_path):
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    environment["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    environment.pop("NUMBA_CPU_FEATURES", None)
    command = [sys.executable, "-c", SCRIPT, Path(__file__).with_name("test_patch_kernels.py")]
    run = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    assert any(tmp_path.rglob("kernels.shrink*"))
