"""How well fills hide: grain against the true noise, and copied texture against its peers."""

import resource
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import cv2
import numpy as np
import patchmatch_cython
import tifffile
from astropy.io import fits
from PIL import Image
from scipy import ndimage
from skimage import data

import wavemend
from benchmarks.common import parser, print_table, timed
from benchmarks.visibility import visibility
from wavemend.experiments.sheet import contact_sheet

# The constants were set on other pictures: astronaut, brick, camera, coffee, grass, the motorcycle,
# and Set11's barbara, boat, house and man.
PHOTOGRAPHS = ("chelsea", "rocket", "gravel", "immunohistochemistry", "coins")


def disc(shape: tuple[int, ...], centre: np.ndarray, radius: float) -> np.ndarray:
    """Return a round hole."""
    grids = np.ogrid[tuple(map(slice, shape))]
    return sum((grid - at) ** 2 for grid, at in zip(grids, centre, strict=True)) <= radius**2


def noisy_images(folder: Path | None) -> Iterator[tuple[str, np.ndarray]]:
    """Yield made and real images with noise."""
    random = np.random.default_rng(0)
    white = random.normal(size=(256, 256))
    yield "White", white
    yield "Blurred by 0.7 pixels", ndimage.gaussian_filter(white, 0.7)
    yield "Blurred by 1.5 pixels", ndimage.gaussian_filter(white, 1.5)
    yield "Poisson, 3 to 3000 counts", random.poisson(np.geomspace(3, 3000, 256), (256, 256))
    yield "Volume, blurred by 0.7", ndimage.gaussian_filter(random.normal(size=(40,) * 3), 0.7)
    yield "Hubble deep field", data.hubble_deep_field()[..., 1]
    if folder:
        yield "M51", fits.getdata(folder / "m51_clean.fits")
        yield "Neuron", tifffile.imread(folder / "neuron_4ch_16bit.tif")[1]


def fine_spread(image: np.ndarray, hole: np.ndarray) -> float:
    """Return the median absolute deviation, in the hole, of what a blur of 1 pixel removes."""
    detail = (image - ndimage.gaussian_filter(image.astype(float), 1))[hole]
    return float(np.median(np.abs(detail - np.median(detail))))


def grain_table(folder: Path | None, count: int) -> None:
    """Print the fine detail of fills over the truth's."""
    rows = []
    for name, image in noisy_images(folder):
        random, side, ratios = np.random.default_rng(1), min(128, *image.shape), []
        for seed in range(count):
            corner = random.integers(0, np.subtract(image.shape, side - 1))
            truth = image[tuple(map(slice, corner, corner + side))]
            hole = disc(
                truth.shape, np.full(truth.ndim, side // 2), random.uniform(6, side / 6 + 2)
            )
            options = {"axes": range(truth.ndim), "effort": "fast"}
            plain = wavemend.inpaint(truth, hole, **options)
            grainy = wavemend.inpaint(truth, hole, texture="grain", seed=seed, **options)
            ratios.append(
                [fine_spread(u, hole) / fine_spread(truth, hole) for u in (plain, grainy)]
            )
        none, grain = np.transpose(ratios)
        rows.append([name, np.median(none), np.median(grain), grain.min(), grain.max()])
    header = ["Noise", "No texture", "Grain", "Least", "Most"]
    print_table(f"Fine detail over the truth's, median of {count} holes", header, rows)


def shift_map(image: np.ndarray, hole: np.ndarray) -> np.ndarray:
    """Fill with OpenCV's shift-map, in Lab as its manual advises."""
    lab = cv2.cvtColor(image, cv2.COLOR_RGB2Lab)
    out = np.zeros_like(lab)
    cv2.xphoto.inpaint(lab, np.uint8(255) * ~hole, out, cv2.xphoto.INPAINT_SHIFTMAP)
    return np.where(hole[..., None], cv2.cvtColor(out, cv2.COLOR_Lab2RGB), image)


FILLERS = {
    "No texture": wavemend.inpaint,
    "shift-map": shift_map,
    "patchmatch": lambda image, hole: patchmatch_cython.inpaint_pyramid(image, hole, seed=0),
    "Copy": lambda image, hole: wavemend.inpaint(image, hole, texture="copy"),
}


def copy_table(pictures: list[Image.Image], count: int, sheet: Path | None) -> None:
    """Print how much each filler shows in discs, and draw them all."""
    random = np.random.default_rng(0)
    scores, rows = [], []
    for picture in pictures * count:
        top, left = random.integers(0, np.subtract(picture.size[::-1], 255))
        truth = np.array(picture.convert("RGB"))[top : top + 256, left : left + 256]
        y, x = centre = random.integers(64, 192, 2)
        hole = disc((256, 256), centre, random.integers(20, 29))
        damaged = truth * ~hole[..., None]
        if not scores:
            FILLERS["Copy"](damaged, hole)  # compiles
        runs = [timed(lambda f=f, a=(damaged, hole): f(*a)) for f in FILLERS.values()]
        scores.append([(visibility(fill, truth, hole), seconds) for fill, seconds in runs])
        panels = zip(("Truth", *FILLERS), (truth, *(fill for fill, _ in runs)), strict=True)
        rows.append([(name, u[y - 64 : y + 64, x - 64 : x + 64]) for name, u in panels])
    wins = np.bincount(np.array(scores)[..., 0].argmin(axis=1), minlength=len(FILLERS))
    means = zip(FILLERS, np.mean(scores, axis=0), wins, strict=True)
    print_table(
        f"{len(scores)} discs of radius 20 to 28 in 256² crops",
        ["Fill", "Visibility", "Least visible in", "Seconds"],
        [[name, f"{shows:.3f}", won, seconds] for name, (shows, seconds), won in means],
    )
    if sheet:
        pairs = [[*a, *b] for a, b in zip(rows[::2], [*rows[1::2], []], strict=False)]
        Image.fromarray(contact_sheet(pairs)).save(sheet)


def large_case(ours: bool) -> list[object]:
    """Return the seconds and the peak memory of this process for a wide hole in 12 megapixels."""
    image = np.array(Image.fromarray(data.chelsea()).resize((4000, 3000), Image.Resampling.LANCZOS))
    hole = disc(image.shape[:2], np.array([1000, 2200]), 150)
    image[hole] = 0
    crop = np.s_[488:1512, 1688:2712]
    arguments = (image, hole) if ours else (image[crop].copy(), hole[crop])
    _, seconds = timed(lambda: FILLERS["Copy" if ours else "shift-map"](*arguments))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    return ["Copy, whole image" if ours else "shift-map, 1024² crop", seconds, memory]


def main() -> None:
    """Print the three tables."""
    flags = parser(__doc__)
    flags.add_argument("--real", type=Path, help="a folder with the M51 and neuron images")
    flags.add_argument("--sheet", type=Path, help="save a contact sheet of the fills here")
    arguments = flags.parse_args()
    grain_table(arguments.real, 2 if arguments.quick else 9)
    if arguments.images:
        pictures = [Image.open(path) for path in sorted(arguments.images.glob("*.png"))]
    else:
        pictures = [Image.fromarray(getattr(data, name)()) for name in PHOTOGRAPHS]
    copy_table(pictures, 1 if arguments.quick else 4, arguments.sheet)
    if not arguments.quick:
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
            rows = list(pool.map(large_case, (True, False)))
        print_table("A 300-pixel hole in 12 megapixels", ["Fill", "Seconds", "MiB"], rows)


if __name__ == "__main__":
    main()
