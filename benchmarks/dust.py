"""The detector `dust` beside a median filter that is tuned on each image against the truth.

``--images`` is a folder with photographs in ``set11`` and ``jpeg2000/baseline``, and shapes of real
dirt in ``film``. The network was trained on none of them. Without it, simulated dirt is laid over
photographs that it was trained on, which flatters it.
"""

import itertools
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import data
from skimage.filters import rank

import wavemend
from benchmarks import dirt
from benchmarks.common import centre, parser, print_table, psnr

SIDE = 384
#: For each real shape, the range of sides to which its 400 pixels are reduced, and how many fall.
SHAPES = {"dots0": (8, 45, 22), "hair0": (60, 260, 4), "lint0": (25, 130, 7), "dirt0": (20, 90, 4)}


def photographs(folder: Path | None) -> Iterator[tuple[str, np.ndarray]]:
    if folder is None:
        yield from (
            (n, centre(getattr(data, n)(), SIDE)) for n in ("camera", "astronaut", "coffee")
        )
        return
    for path in sorted([*folder.glob("set11/*.png"), *folder.glob("jpeg2000/baseline/*.tif")]):
        if path.stem not in ("Cameraman256", "montage"):  # one was trained on; one is a collage
            image = Image.open(path)
            image = image if path.suffix == ".tif" else image.convert("L")
            yield path.stem, centre(np.asarray(image), SIDE)


def real_shapes(folder: Path, random: np.random.Generator, share: float) -> Iterator[np.ndarray]:
    for name, (least, most, count) in SHAPES.items():
        opacity = Image.open(folder / f"film/{name}.png").getchannel("A")
        for _ in range(max(round(count * share), 1)):
            side = round(dirt.between(random, least, most))
            piece = opacity.rotate(random.uniform(0, 360)).resize((side, side))
            yield np.asarray(piece) / 255 * random.uniform(0.7, 1)


def dusty(clean: np.ndarray, folder: Path | None, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a scan and its true mask. By turns the dirt is bright or dark, and sharp or soft."""
    random, size = np.random.default_rng(seed), clean.shape[:2]
    share = size[0] * size[1] / SIDE**2
    simulated = (dirt.shape(random) for _ in range(round(25 * share)))
    shapes = real_shapes(folder, random, share) if folder else simulated
    opacity = ndimage.gaussian_filter(dirt.scatter(random, size, shapes), 0.7 * (seed // 2 % 2))
    cover = opacity[..., None] if clean.ndim == 3 else opacity
    scan = clean * (1 - cover) + (250 if seed % 2 else 5) * cover
    return scan.round().astype(np.uint8), opacity > 0.05


def tuned_median(scan: np.ndarray, clean: np.ndarray) -> float:
    """Return the best PSNR from replacing the pixels that lie far from a median."""
    planes, scores = np.atleast_3d(scan), []
    for radius in (1, 2, 3, 5, 8, 12):
        square = np.ones((2 * radius + 1,) * 2, bool)
        median = np.dstack([rank.median(p.copy(), square) for p in planes.transpose(2, 0, 1)])
        distance = np.abs(planes - median.astype(int)).mean(axis=2, keepdims=True)
        for threshold in (0, 10, 20, 30, 45, 60, 80, 110, 255):
            scores.append(
                psnr(np.atleast_3d(clean), np.where(distance > threshold, median, planes))
            )
    return max(scores)


def score(scan: np.ndarray, clean: np.ndarray, mask: np.ndarray | None = None) -> float:
    """Return the PSNR after filling ``mask``, or what `dust` finds."""
    colour = {"channel_axis": -1 if scan.ndim == 3 else None}
    mask = wavemend.detect(scan, "dust", **colour) if mask is None else mask
    return psnr(clean, wavemend.inpaint(scan, mask, method="biharmonic", **colour))


if __name__ == "__main__":
    flags = parser(__doc__).parse_args()
    warnings.simplefilter("ignore", wavemend.WavemendWarning)
    rows = []
    chosen = itertools.islice(photographs(flags.images), 1 if flags.quick else None)
    for seed, (name, clean) in enumerate(chosen):
        scan, mask = dusty(clean, flags.images, seed)
        scores = (tuned_median(scan, clean), score(scan, clean), score(scan, clean, mask))
        rows.append((name, psnr(clean, scan), *scores, score(clean, clean)))
    rows.append(("median", *np.median([row[1:] for row in rows], axis=0).tolist()))
    header = ("Image", "Dusty", "Tuned median", "dust", "True mask", "dust on the clean scan")
    print_table("PSNR in dB, with biharmonic fills", header, rows)
