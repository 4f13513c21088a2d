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
from scipy.ndimage import gaussian_filter
from skimage import data
from skimage.restoration import estimate_sigma

import wavemend
from benchmarks.common import best_time, centre, parser, print_table

PHOTOGRAPHS = (
    *("camera", "astronaut", "brick", "grass", "coins", "text", "moon", "rocket"),
    *("chelsea", "coffee", "gravel", "page", "hubble_deep_field", "immunohistochemistry", "cell"),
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


def false_marks(folder: Path | None, quick: bool) -> None:
    images = dict(scenes(folder))
    images |= {name: getattr(data, name)() for name in PHOTOGRAPHS[: 1 if quick else None]}
    rows = [
        (name, *(f"{wavemend.detect(image, kind).mean():.3%}" for kind in ("spikes", "lines")))
        for name, image in images.items()
    ]
    print_table("Pixels marked in undamaged images", ("Image", "spikes", "lines"), rows)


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
    false_marks(flags.images, flags.quick)
    if flags.images:
        real_damage(flags.images)
    speed(256 if flags.quick else 2048)
