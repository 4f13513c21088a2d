"""Whole processes: the first run after installing, which compiles, and later ones."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image

from benchmarks.common import best_time, bundled, parser, print_table, timed
from wavemend.experiments.damage import DamageRecipe

PEER = """
import numpy as np
from PIL import Image
from skimage.restoration import inpaint_biharmonic
filled = inpaint_biharmonic(np.array(Image.open("in.png")), np.array(Image.open("mask.png")))
Image.fromarray((filled * 255).astype("uint8")).save("out.png")
"""


def run(arguments: list[str], folder: Path, cache: str) -> None:
    """Run Python in ``folder``, with a cache of compiled code that starts empty."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / cache)}
    environment["PYTHONPYCACHEPREFIX"] = str(folder / "bytecode")
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    command = [sys.executable, *arguments]
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)


def main() -> None:
    """Print the table."""
    quick = parser(__doc__).parse_args().quick
    image = bundled("camera", 256).astype(np.uint8)
    commands = ["inpaint in.png --mask mask.png -o out.png --overwrite", "demo --overwrite"]
    with tempfile.TemporaryDirectory() as name:
        folder, rows = Path(name), []
        Image.fromarray(image).save(folder / "in.png")
        Image.fromarray(DamageRecipe(scratches=10).lost(image.shape)).save(folder / "mask.png")
        peer = best_time(partial(run, ["-c", PEER], folder, "peer"), 5)
        for command in commands[:1] if quick else commands:
            words = ["-m", "wavemend", *command.split()]
            # pip writes the bytecode when it installs, so a run before the first does that here.
            run(words, folder, "discarded")
            work = partial(run, words, folder, words[2])
            first, later = timed(work)[1], best_time(work, 5)
            ratios = (first / peer, later / peer) if words[2] == "inpaint" else ("", "")
            rows.append((f"`wavemend {words[2]}`", first, ratios[0], later, ratios[1]))
    rows.append(("scikit-image's biharmonic fill of that PNG", "", "", peer, ""))
    title = f"Whole processes; `inpaint` on a {len(image)}² PNG with ten scratches"
    print_table(title, ["Command", "First run, s", "× peer", "Later runs, s", "× peer"], rows)


if __name__ == "__main__":
    main()
