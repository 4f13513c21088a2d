import ast
import subprocess
import sys
from pathlib import Path

import pytest

from tests.jpeg2000 import files


@pytest.mark.skipif(sys.platform != "linux", reason="the caps need Linux's resource limits")
@pytest.mark.parametrize(("kind", "cases"), [("jpeg2000", 200), ("jpeg", 100)])
def test_mutated_files_give_an_image_or_an_input_error(kind, cases):
    if kind == "jpeg2000":
        files.grey()  # skips without OpenJPEG
    command = [sys.executable, "-m", "tests.salvaging.fuzz", kind, "--cases", str(cases)]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    verdicts = ast.literal_eval(done.stdout)
    assert verdicts["damaged"] > cases / 4 and verdicts["refused"] > cases / 10
