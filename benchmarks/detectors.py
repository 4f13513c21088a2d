"""The detectors beside astroscrappy: added damage, undamaged images, real damage and time.

``--images`` is the folder of real data, without which only simulated and bundled images are used.
"""

import itertools
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tifffile
from astropy.io import fits
from astroscrappy import detect_cosmics
from scipy.ndimage import gaussian_filter, maximum_filter, median_filter
from skimage import data
from skimage.restoration import estimate_sigma

import wavemend
from benchmarks.common import best_time, bundled, centre, parser, print_table

PHOTOGRAPHS = (
    *("camera", "astronaut", "brick", "grass", "coins", "text", "moon", "rocket"),
    *("chelsea", "coffee", "gravel", "page", "hubble_deep_field", "immunohistochemistry", "cell"),
)
UNDAMAGED = (
    *("spitzer_sharp_stars.fits", "m51_clean.fits", "confocal_few_photons.tif"),
    *("golgi_zstack_16bit.tif", "neuron_4ch_16bit.tif", "neutrophil_16bit.ome.tif"),
    "moving_cells.tif",
)


def star_field(size: int, width: float, seed: int = 0) -> np.ndarray:
    """Return stars of full width ``width`` at half maximum, with photon and read noise."""
    random = np.random.default_rng(seed)
    light = np.full((size + 16, size + 16), 100.0)
    steps = np.arange(-8, 9)
    for _ in range(size * size // 600):
        row, column = random.integers(0, size, 2)
        down, across = (2.0 ** (-4 * ((steps - random.random()) / width) ** 2) for _ in range(2))
        peak = min(30 / random.random() ** 1.3, 3e4)
        light[row : row + 17, column : column + 17] += peak * np.outer(down, across)
    return random.poisson(light[8:-8, 8:-8]) + random.normal(0, 4, (size, size))


def damaged(clean: np.ndarray, rims: bool, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Add spikes and tracks of 16 to 300 times the noise; return the image and what was added."""
    random = np.random.default_rng(seed)
    added = np.zeros(clean.shape)
    for event in range(max(clean.size // 1000, 30)):
        steps = np.arange(random.integers(3, 16) if event % 3 == 0 else 1)
        angle = random.uniform(0, np.pi)
        start = random.uniform(0, clean.shape)
        path = start[:, None] + np.outer((np.sin(angle), np.cos(angle)), steps)
        path = np.clip(path, 0, np.array(clean.shape)[:, None] - 1).astype(int)
        height = np.exp(random.uniform(np.log(16), np.log(300)))
        added[tuple(path)] = np.clip(height * random.uniform(0.6, 1.4, len(steps)), 16, 300)
    if rims:
        added = gaussian_filter(added, 0.45) / 0.73
    return clean + added * estimate_sigma(clean), added


def f1(marks: np.ndarray, added: np.ndarray) -> float:
    """Return the F1 score. Rims of 1 to 5 times the noise count neither way."""
    truth, marks = added >= 5, marks & ((added >= 5) | (added < 1))
    return 2 * (marks & truth).sum() / (marks.sum() + truth.sum())


def tuned_peer(image: np.ndarray, added: np.ndarray, noise: float) -> float:
    """Return astroscrappy's best F1 over a grid of its settings."""
    level = max(float(np.median(image)), noise)
    scores = []
    for gain, sigclip, objlim in itertools.product((0.2, 1), (4.5, 9), (1, 2, 5)):
        gain *= level / noise**2
        settings = {"sigclip": sigclip, "objlim": objlim, "satlevel": np.inf}
        marks, _ = detect_cosmics(image, gain=gain, readnoise=noise * gain / 2, **settings)
        scores.append(f1(marks, added))
    return max(scores)


def scenes(folder: Path | None) -> Iterator[tuple[str, np.ndarray]]:
    """Yield undamaged scientific images."""
    yield "stars, 2.5 px wide", star_field(384, 2.5)
    yield "stars, 1.6 px wide", star_field(384, 1.6)
    light = gaussian_filter(data.camera()[64:448, 64:448] / 255, 1.5) ** 3
    yield "0 to 5 photons", np.random.default_rng(0).poisson(5 * light).astype(float)
    if folder:
        neuron = tifffile.imread(folder / "neuron_4ch_16bit.tif")
        golgi = tifffile.imread(folder / "golgi_zstack_16bit.tif")
        real = {
            "M51": fits.getdata(folder / "m51_clean.fits"),
            "neuron, channel 0": neuron[0],
            "neuron, channel 2": neuron[2],
            "neutrophil": tifffile.imread(folder / "neutrophil_16bit.ome.tif"),
            "Golgi, slice 12": golgi[12],
            "Golgi, slice 3": golgi[3],
            "moving cells": tifffile.imread(folder / "moving_cells.tif")[0],
        }
        yield from ((name, centre(image, 384).astype(float)) for name, image in real.items())


def added_damage(folder: Path | None, quick: bool) -> None:
    rows = []
    for name, clean in itertools.islice(scenes(folder), 1 if quick else None):
        for rims in (False, True):
            image, added = damaged(clean, rims)
            ours = f1(wavemend.detect(image, "spikes"), added)
            tuned = tuned_peer(image, added, estimate_sigma(clean))
            rows.append((name, rims, ours, tuned, f1(detect_cosmics(image)[0], added)))
    header = ("Image", "Rims", "spikes", "astroscrappy, tuned", "astroscrappy, defaults")
    print_table("F1 for added spikes and tracks", header, rows)


def undamaged(folder: Path | None, quick: bool) -> Iterator[tuple[str, np.ndarray]]:
    """Yield images and stacks in which nothing should be found."""
    yield "stars, 1.6 px wide", star_field(384, 1.6)
    random = np.random.default_rng(0)
    photons = random.poisson(0.2, (4, 128, 128))
    yield "0.2 amplified photons", random.normal(200 + random.gamma(3 * photons + 1e-9, 100), 5)
    rows, columns = np.indices((256, 256))
    distance = np.hypot(rows % 64 - 31.7, columns % 64 - 32.2) - 15
    yield "rims, 1.6 px wide", random.poisson(50 + 2000 * 2.0 ** (-4 * (distance / 1.6) ** 2))
    for name in () if quick or not folder else UNDAMAGED:
        yield name, wavemend.read(folder / name).data
    for name in PHOTOGRAPHS[: 1 if quick else None]:
        yield name, bundled(name)


def harm(folder: Path | None, quick: bool) -> None:
    """Print what the detectors take from undamaged images: pixels, bright points and signal."""
    rows = []
    for name, image in undamaged(folder, quick):
        planes = np.nan_to_num(image.astype(float)).reshape(-1, *image.shape[-2:])
        spikes, lines = (wavemend.detect(planes, k, axes=(1, 2)) for k in ("spikes", "lines"))
        excess = planes - median_filter(planes, (1, 5, 5))
        points = (planes == maximum_filter(planes, (1, 7, 7))) & (excess > 10 * excess.std())
        taken = np.abs(excess * spikes).sum((1, 2)) / np.abs(planes).sum((1, 2))
        stack = len(planes) > 4
        frames = wavemend.detect(planes, "frames", axes=(1, 2)).any((1, 2)).sum() if stack else ""
        marked = f"{spikes[points].sum()} of {points.sum()}"
        shares = (f"{share:.3%}" for share in (spikes.mean(), taken.max(), lines.mean()))
        rows.append((name, marked, *shares, frames))
    header = ("Image", "spikes: bright points", "pixels", "worst plane's mean", "lines", "frames")
    print_table("Marked in undamaged images", header, rows)


def stars_under_rays() -> None:
    rows, steps, along = [], np.arange(256), np.arange(-2, 3)
    for width in (1.5, 2, 3, 4):
        random = np.random.default_rng(0)
        light, rays = np.full((256, 256), 200.0), np.zeros((256, 256))
        for row, column in itertools.product(range(16, 256, 32), repeat=2):
            spot = np.array([row, column]) + random.uniform(-0.5, 0.5, 2)
            star = np.outer(*(2.0 ** (-4 * ((steps - c) / width) ** 2) for c in spot))
            light += 10 ** random.uniform(3.5, 5.3) * star / star.sum()
            if column < 128:
                rays[row + along, column + 1 + along] = random.uniform(500, 4000, 5)
        sky, errors = random.poisson(light), []
        for mask in (wavemend.detect(sky + rays, "spikes"), rays > 0):
            error = wavemend.inpaint(sky + rays, mask) - sky
            lost, flux = (a.reshape(8, 32, 8, 32).sum((1, 3)) for a in (error, light - 200))
            errors.append(f"{np.median(np.abs(lost / flux)[:, :4]):.1%}")
        rows.append((width, *errors))
    print_table(
        "Median error in the flux of stars under rays", ("Width", "spikes", "True mask"), rows
    )


def real_damage(folder: Path) -> None:
    image = fits.getdata(folder / "m51_with_cosmicrays.fits").astype(np.float32)
    truth = fits.getdata(folder / "m51_mask.fits") > 0
    found = {"spikes": wavemend.detect(image, "spikes"), "astroscrappy": detect_cosmics(image)[0]}
    rows = [
        (name, f"{marks[truth].mean():.1%}", f"{truth[marks].mean():.2%}")
        for name, marks in found.items()
    ]
    print_table("M51 with cosmic rays", ("Detector", "Found", "Right"), rows)


def speed(size: int) -> None:
    image = damaged(star_field(size, 2.5), rims=True)[0].astype(np.float32)
    runs = {
        "spikes": lambda: wavemend.detect(image, "spikes"),
        "lines": lambda: wavemend.detect(image, "lines"),
        "astroscrappy": lambda: detect_cosmics(image),
    }
    rows = []
    for name, run in runs.items():
        start = time.process_time()
        rows.append((name, best_time(run, 1), (time.process_time() - start) / 2))
    print_table(f"Seconds for {size}²", ("Detector", "Elapsed", "Processor"), rows)


if __name__ == "__main__":
    flags = parser(__doc__).parse_args()
    warnings.simplefilter("ignore", wavemend.WavemendWarning)
    added_damage(flags.images, flags.quick)
    harm(flags.images, flags.quick)
    stars_under_rays()
    if flags.images:
        real_damage(flags.images)
    speed(256 if flags.quick else 2048)
