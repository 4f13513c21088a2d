"""Everyday jobs beside their peers: dead pixels, stacks of frames, scratches, scattered loss.

``--images`` names the 11 grey images of Deep Image Prior's inpainting set; without it, bundled
photographs stand in. `benchmarks.startup` times whole processes, and `benchmarks.kernels` the
wavelets.
"""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from PIL import Image, ImageDraw
from skimage import data
from skimage.restoration import inpaint_biharmonic

import wavemend
from benchmarks.common import bundled, folder_images, parser, print_table, psnr

Fill = Callable[[np.ndarray, np.ndarray], np.ndarray]
PHOTOGRAPHS = ("camera", "astronaut", "chelsea", "coffee", "coins", "immunohistochemistry")


class Chore(NamedTuple):
    """Undamaged images, each with the mask of its last spatial axes."""

    title: str
    cases: list[tuple[np.ndarray, np.ndarray]]
    peak: float


def mosaic(rows: int, columns: int, colour: bool = False) -> np.ndarray:
    """Return photographs side by side, at their own resolution."""
    names = ("astronaut", "coffee", "chelsea", "immunohistochemistry", "rocket")
    pictures = [getattr(data, name)() if colour else bundled(name) for name in names]
    image = np.zeros((rows, columns, *pictures[0].shape[2:]), np.uint8)
    for number, (y, x) in enumerate(np.ndindex(-(-rows // 300), -(-columns // 450))):
        cell = image[300 * y : 300 * y + 300, 450 * x : 450 * x + 450]
        cell[...] = pictures[number % len(names)][: cell.shape[0], : cell.shape[1]]
    return image


def exposed(scene: np.ndarray) -> np.ndarray:
    """Return an 8-bit scene as a 16-bit camera counts it."""
    return np.random.default_rng(0).poisson(100 + 16.0 * scene).astype(np.uint16)


def dead(side: int, count: int) -> np.ndarray:
    """Return a square mask of ``count`` scattered pixels."""
    lost = np.zeros((side, side), bool)
    lost.flat[np.random.default_rng(1).choice(lost.size, count, replace=False)] = True
    return lost


def sensor(shrink: int) -> Chore:
    """Return one large frame with dead pixels."""
    side = 2048 // shrink
    case = exposed(mosaic(side, side)), dead(side, side**2 // 2000)
    return Chore(f"{side}² uint16, 0.05% dead", [case], 4180)


def film(count: int, side: int, pixels: int) -> Chore:
    """Return frames that pan across a scene, with the same dead pixels in each."""
    scene = mosaic(1024, 1024)
    corners = np.linspace(0, 1024 - side, count).astype(int)
    frames = exposed(np.stack([scene[c // 2 : c // 2 + side, c : c + side] for c in corners]))
    return Chore(f"{count} frames of {side}², {pixels} dead", [(frames, dead(side, pixels))], 4180)


def scratched(shrink: int) -> Chore:
    """Return a colour picture with ten scratches, three pixels wide, from side to side."""
    rows, columns = 2000 // shrink, 3000 // shrink
    mask, random = Image.new("1", (columns, rows)), np.random.default_rng(2)
    for a, b, c, d in random.random((10, 4)):
        ends = (0.3 * a * columns, b * rows, (1 - 0.3 * c) * columns, d * rows)
        ImageDraw.Draw(mask).line(ends, 1, 3)
    case = mosaic(rows, columns, colour=True), np.array(mask)
    return Chore(f"{rows} × {columns} RGB, ten scratches", [case], 255)


def half_missing(folder: Path | None, shrink: int) -> Chore:
    """Return grey photographs that have lost every second pixel, at random."""
    images = folder_images(folder).values() if folder else map(bundled, PHOTOGRAPHS)
    images = [image[: 512 // shrink, : 512 // shrink] for image in images]
    random = np.random.default_rng(3)
    cases = [(image, random.random(image.shape) < 0.5) for image in images]
    return Chore(f"{len(cases)} photographs, half missing", cases, 255)


def _is_colour(image: np.ndarray) -> bool:
    return image.shape[2:] == (3,)


def biharmonic(image: np.ndarray, lost: np.ndarray) -> np.ndarray:
    """Return scikit-image's fill, which maps integers to 0..1."""
    return inpaint_biharmonic(image, lost, channel_axis=-1 if _is_colour(image) else None)


def navier_stokes(image: np.ndarray, lost: np.ndarray) -> np.ndarray:
    """Return OpenCV's fill."""
    return cv2.inpaint(image, lost.view(np.uint8), 3, cv2.INPAINT_NS)


def frame_by_frame(fill: Fill, image: np.ndarray, lost: np.ndarray) -> np.ndarray:
    """Return a stack of the fills of each frame."""
    if image.ndim == 2 or _is_colour(image):
        return fill(image, lost)
    return np.stack([fill(frame, lost) for frame in image])


def measure(chore: Chore, fill: Fill, clock: Callable[[], float], repeats: int) -> list[float]:
    """Return the best seconds, the peak of traced memory in MB, and the mean PSNRs."""
    seconds, peak, scores = 0.0, 0, []
    for truth, lost in sorted(chore.cases, key=lambda case: -case[0].size):
        where = np.broadcast_to(lost[..., None] if _is_colour(truth) else lost, truth.shape)
        given, times = np.where(where, 0, truth), []
        if not peak:
            fill(given, lost)
            tracemalloc.start()
            fill(given, lost)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        for _ in range(repeats):
            start = clock()
            filled = fill(given, lost)
            times.append(clock() - start)
        if filled.dtype != truth.dtype and truth.dtype.kind == "u":
            filled = np.rint(filled * np.iinfo(truth.dtype).max)
        seconds += min(times)
        scores.append([psnr(truth, filled, part, chore.peak) for part in (where, None)])
    return [seconds, peak / 1e6, *np.mean(scores, axis=0).tolist()]


def main() -> None:
    """Print the table."""
    flags = parser(__doc__)
    names = ["sensor", "frames", "small-frames", "scratches", "half"]
    flags.add_argument("--only", choices=names, nargs="+", default=names)
    flags.add_argument("--processor-time", action="store_true", help="for a busy machine")
    arguments = flags.parse_args()
    shrink = 4 if arguments.quick else 1
    clock = time.process_time if arguments.processor_time else time.perf_counter
    chores = {
        "sensor": partial(sensor, shrink),
        "frames": partial(film, 40 // shrink, 512, 262),
        "small-frames": partial(film, 400 // shrink, 64, 4),
        "scratches": partial(scratched, shrink),
        "half": partial(half_missing, arguments.images, shrink),
    }
    rows = []
    for name in arguments.only:
        chore = chores[name]()
        pairs = [("balanced", "scikit-image", biharmonic)]
        if name in ("sensor", "frames"):
            pairs.append(("fast", "Navier-Stokes", navier_stokes))
        rounds, repeats = (2, 1) if name in ("half", "scratches") else (3, 3)
        for effort, peer, fill in pairs:
            # They take turns, so that a slow spell of the machine meets both.
            fills = partial(wavemend.inpaint, effort=effort), partial(frame_by_frame, fill)
            runs = [[measure(chore, each, clock, repeats) for each in fills] for _ in range(rounds)]
            ours, theirs = (min(side) for side in zip(*runs, strict=True))
            pairs_of_figures = (
                f"{a:.{digits}f} / {b:.{digits}f}"
                for a, b, digits in zip(ours, theirs, (3, 0, 2, 2), strict=True)
            )
            rows.append((chore.title, effort, peer, ours[0] / theirs[0], *pairs_of_figures))
    header = ["Job", "Effort", "Peer", "× its time", "Seconds", "Peak MB", "dB in holes", "dB"]
    print_table("Everyday jobs, warm: wavemend / peer", header, rows)
    print("\nPeak MB is what Python and NumPy allocate, without OpenCV's and SuperLU's own memory.")


if __name__ == "__main__":
    main()
