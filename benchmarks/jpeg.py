"""Repairing damaged JPEG files, beside libjpeg. The repair must find the damage itself."""

import io
import itertools
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from PIL import Image, ImageFile
from skimage import data as samples

import wavemend
from benchmarks import common

Damage = Callable[[bytes, np.random.Generator], bytes]

_LARGE_RUN = """
import resource, sys, time, PIL.Image, wavemend
def spent(work):
    began = time.process_time()
    work()
    return time.process_time() - began
wavemend.repair(sys.argv[3])
ours = min(spent(lambda: wavemend.repair(sys.argv[2])) for _ in range(2))
memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
print(min(spent(lambda: PIL.Image.open(sys.argv[1]).load()) for _ in range(3)), ours, memory)
"""


def encoded(image: np.ndarray, **options: Any) -> bytes:
    """Return an image as libjpeg encodes it, with Pillow's options."""
    Image.fromarray(image).save(file := io.BytesIO(), "JPEG", **options)
    return file.getvalue()


def libjpeg(data: bytes) -> np.ndarray | None:
    """Return what libjpeg shows of a file, or None if it refuses."""
    with mock.patch.object(ImageFile, "LOAD_TRUNCATED_IMAGES", True):
        try:
            return np.asarray(Image.open(io.BytesIO(data)))
        except OSError:
            return None


def _place(data: bytes, random: np.random.Generator, room: int) -> int:
    return int(random.integers(data.index(b"\xff\xda") + 14, len(data) - 2 - room))


def flipped(data: bytes, random: np.random.Generator, count: int = 3) -> bytes:
    """Flip some bits of the coded data."""
    changed = bytearray(data)
    for _ in range(count):
        changed[_place(data, random, 0)] ^= 1 << random.integers(8)
    return bytes(changed)


def replaced(data: bytes, random: np.random.Generator, count: int, by: bytes | None) -> bytes:
    """Replace a run of the coded data, by random bytes if no others are given."""
    at = _place(data, random, count)
    return data[:at] + (random.bytes(count) if by is None else by) + data[at + count :]


def cut(data: bytes, random: np.random.Generator) -> bytes:
    """Keep the first 15 to 40%."""
    return data[: int(len(data) * random.uniform(0.15, 0.4))]


_ZEROED = partial(replaced, count=512, by=bytes(512))
#: Each kind of damage, with the encoder's options.
DAMAGE: dict[str, tuple[Damage, dict[str, Any]]] = {
    "Three flipped bits": (flipped, {}),
    "512 bytes zeroed": (_ZEROED, {}),
    "300 bytes deleted": (partial(replaced, count=300, by=b""), {}),
    "512 foreign bytes": (partial(replaced, count=512, by=None), {}),
    "512 bytes zeroed, with restart markers": (_ZEROED, {"restart_marker_rows": 1}),
    "Progressive, cut at 15 to 40%": (cut, {"progressive": True}),
    "Progressive, three flipped bits": (flipped, {"progressive": True}),
    "Progressive, 512 bytes zeroed": (_ZEROED, {"progressive": True}),
}


def pictures(folder: Path | None) -> list[np.ndarray]:
    """Return photographs of at most 768×512."""
    if folder is None:
        images = [
            getattr(samples, n)() for n in ("astronaut", "coffee", "chelsea", "rocket", "camera")
        ]
        images.append(samples.stereo_motorcycle()[0])
    else:
        images = [np.asarray(Image.open(p).convert("RGB")) for p in sorted(folder.glob("*.png"))]
    return [image[:512, :768] for image in images]


def scores(image: np.ndarray, title: str, seed: int) -> tuple[float, float, float]:
    """Return the PSNR of libjpeg and of the repair, and the percentage that the bars cover."""
    random, (damage, options) = np.random.default_rng(seed), DAMAGE[title]
    quality, subsampling = int(random.choice([75, 85, 90, 95])), int(random.choice([2, 2, 1, 0]))
    sound = encoded(
        image, quality=quality, subsampling=subsampling, optimize=bool(seed % 2), **options
    )
    broken, truth = damage(sound, random), libjpeg(sound)
    peer, result = libjpeg(broken), wavemend.repair(broken, uncertainty=True)
    judged = result.filled & np.isfinite(result.uncertainty)
    errors = np.abs(result.image - truth.astype(float))[judged]
    covered = 100 * np.mean(errors <= 2 * result.uncertainty[judged]) if judged.any() else np.nan
    with np.errstate(divide="ignore"):
        theirs, ours = (
            0 if own is None else min(common.psnr(truth, own), 99) for own in (peer, result.image)
        )
    return theirs, ours, covered


def damage_table(images: list[np.ndarray], count: int) -> None:
    """Print the median PSNR against the sound file, the worst loss, and the bars' coverage."""
    rows = []
    for title in DAMAGE:
        cases = zip(range(count), itertools.cycle(images))
        peer, ours, covered = np.array([scores(image, title, seed) for seed, image in cases]).T
        figures = [np.median(peer), np.median(ours), np.median(ours - peer), np.min(ours - peer)]
        rows.append([title, count, *map(float, [*figures, *np.nanpercentile(covered, (0, 50))])])
    header = [
        "Damage",
        "Files",
        "libjpeg",
        "Repaired",
        "Gain",
        "Least gain",
        "Covered, least %",
        "Median",
    ]
    common.print_table("Damaged JPEG files: median PSNR against the sound file in dB", header, rows)


def speed_table(image: np.ndarray, shape: tuple[int, int]) -> None:
    """Print the CPU time and the memory for a large file with one bad sector, in a new process."""
    large = np.pad(
        image, [(0, shape[0] - len(image)), (0, shape[1] - image.shape[1]), (0, 0)], "symmetric"
    )
    sound, random = encoded(large, quality=90), np.random.default_rng(0)
    files = (sound, _ZEROED(sound, random), _ZEROED(encoded(image, quality=90), random))
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{number}.jpg") for number in range(3)]
        for path, data in zip(paths, files, strict=True):
            path.write_bytes(data)
        command = [sys.executable, "-c", _LARGE_RUN, *map(str, paths)]
        peer, ours, memory = map(float, subprocess.check_output(command, text=True).split())
    header = ["Megapixels", "libjpeg, s", "Repair, s", "Ratio", "Peak memory, GB"]
    common.print_table(
        "One bad sector", header, [[shape[0] * shape[1] / 1e6, peer, ours, ours / peer, memory]]
    )


def main() -> None:
    """Print both tables."""
    parser = common.parser(__doc__)
    parser.add_argument("--files", type=int, default=18, help="files for each kind of damage")
    arguments, began = parser.parse_args(), time.perf_counter()
    images = pictures(arguments.images)
    speed_table(
        next(i for i in images if i.ndim == 3), (1024, 1536) if arguments.quick else (4000, 6000)
    )
    damage_table(images, 2 if arguments.quick else arguments.files)
    print(f"\nIt took {time.perf_counter() - began:.0f} s.")


if __name__ == "__main__":
    main()
