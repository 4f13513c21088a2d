"""Fills that are added up: the bias on objects, their bars, and the errors of sums.

``--real`` names the folder of scientific images. Without it, only the simulated cases run.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage

import wavemend
from benchmarks.common import bundled, centre, parser, print_table
from benchmarks.default_method import HOLE_PEERS, PHOTOGRAPHS, real_images
from wavemend.experiments.damage import DamageRecipe

Row = tuple[str, str]


def within(result: wavemend.Result, truth: np.ndarray) -> np.ndarray:
    """Return True where the truth lies within twice the bar."""
    return np.abs(result.image - truth) <= 2 * result.uncertainty


def stars(real: Path) -> Iterator[Row]:
    """Lose columns and rows through the peaks of stars that stand 50 deviations above the sky."""
    from astropy.io import fits

    sky, errors, cores = np.nan_to_num(fits.getdata(real / "spitzer_sharp_stars.fits")), [], []
    for seed in range(6):
        image = (sky.T if seed % 2 else sky).astype(float)
        excess = image - ndimage.median_filter(image, 15)
        bright = excess > 50 * 1.48 * np.median(np.abs(excess))
        peaks = np.argwhere((bright & (image == ndimage.maximum_filter(image, 7)))[8:-8, 8:-8]) + 8
        lost = np.zeros(image.shape, bool)
        for _, x in np.random.default_rng(seed).permutation(peaks):
            lost[:, x] |= not lost[0, max(x - 16, 0) : x + 17].any()
        result = wavemend.restore(image, lost, uncertainty=True)
        for y, x in peaks[lost[0, peaks[:, 1]]]:
            box = np.s_[y - 2 : y + 3, x - 2 : x + 3]
            errors.append((result.image - image)[box].sum() / excess[box].sum())
            cores.append(within(result, image)[y - 1 : y + 2, x])
    yield (
        f"A bad column through {len(errors)} stars: median error",
        f"{np.median(np.abs(errors)):.1%}",
    )
    yield "The same, with its sign", f"{np.median(errors):+.1%}"
    yield "Their cores within twice the bar", f"{np.mean(cores):.0%}"


def rings(real: Path) -> Iterator[Row]:
    """Lose more gaps of a diffraction image, of 7 and of 17 rows."""
    image, gains = tifffile.imread(real / "pilatus_gaps.tif").astype(float), []
    for width, offset in ((7, 30), (7, 110), (17, 60), (17, 140)):
        rows = (np.arange(len(image)) - offset) % 212 < width
        gaps = rows[:, None] & (image >= 0)
        filled = wavemend.inpaint(image, gaps | (image < 0))
        gains.append(filled[gaps].sum() / image[gaps].sum() - 1)
    yield "Gaps across diffraction rings: flux", ", ".join(f"{gain:+.0%}" for gain in gains)


def nuclei(real: Path | None) -> Iterator[Row]:
    """Hide 44% of every second nucleus, by a disc that lies off its centre."""
    random, (y, x) = np.random.default_rng(2), np.indices((384, 384))
    glow, images = np.zeros((384, 384)), {}
    for row, column, height, radius in random.uniform((0, 0, 60, 5), (384, 384, 200, 9), (70, 4)):
        edge = np.hypot(y - row, x - column) - radius
        glow = np.maximum(glow, height * (1 - np.tanh(0.6 * edge)) / 2)
    chromatin = 1 + 2.5 * ndimage.gaussian_filter(random.normal(size=glow.shape), 2)
    images["Simulated nuclei"] = random.poisson(8 + glow * chromatin.clip(0)).astype(float)
    if real:
        images["Real nuclei"] = tifffile.imread(real / "neuron_4ch_16bit.tif")[3].astype(float)
    for name, image in images.items():
        smooth, (y, x) = ndimage.gaussian_filter(image, 1.5), np.indices(image.shape)
        labels, count = ndimage.label(
            smooth > (np.median(smooth) + np.quantile(smooth, 0.999)) / 2.5
        )
        lost, chosen = np.zeros(image.shape, bool), []
        for number in range(1, count + 1, 2):
            if (area := np.sum(labels == number)) > 60:
                radius, inside = np.sqrt(0.44 * area / np.pi), labels == number
                lost |= np.hypot(y - y[inside].mean() - radius / 2, x - x[inside].mean()) < radius
                chosen.append(number)
        result, objects = wavemend.restore(image, lost, uncertainty=True), np.isin(labels, chosen)
        bias = result.image[objects].mean() / image[objects].mean() - 1
        yield (
            f"{name}: bias; covered",
            f"{bias:+.1%}; {within(result, image)[objects & lost].mean():.0%}",
        )


def counts() -> Iterator[Row]:
    """Lose two columns of an integer movie with 0.25 counts a pixel."""
    movie = np.random.default_rng(0).poisson(0.25, (12, 192, 96)).astype("u1")
    lost = np.broadcast_to(np.arange(96) // 2 == 20, (192, 96))
    means = [wavemend.inpaint(movie, lost, texture=t)[:, lost].mean() for t in ("none", "grain")]
    yield "A dead line in 0.25 counts: mean; with grain", "{:.3f}; {:.3f}".format(*means)


def summit() -> Iterator[Row]:
    """Lose the top of a hill that is 2000 m high."""
    y, x = np.mgrid[-64:64, -64:64]
    hill = 2000 * np.exp(-(y**2 + x**2) / 1250) + np.random.default_rng(0).normal(0, 0.5, y.shape)
    lost = np.hypot(y, x) < 12
    result = wavemend.restore(hill, lost, uncertainty=True)
    plate = wavemend.inpaint(hill, lost, method="biharmonic")
    figures = (each[64, 64] for each in (result.image - hill, result.uncertainty, plate - hill))
    yield (
        "A summit: error, bar, and biharmonic's error",
        "{:.0f}, {:.0f}, {:.0f} m".format(*figures),
    )


def sums(kinds: dict[str, list[np.ndarray]]) -> Iterator[Row]:
    """Lose squares of 3 and of 8 pixels, and compare their sums with the spread of 40 draws."""
    for kind, images in kinds.items():
        drawn, added = [], []
        for image, side in (
            (centre(each, 300).astype(float), s) for each in images for s in (3, 8)
        ):
            y, x = np.indices(image.shape)
            labels, count = ndimage.label((y % 30 // side == 2) & (x % 30 // side == 2))
            result, numbers = wavemend.restore(image, labels, uncertainty=True), range(1, count + 1)
            misses = np.abs(ndimage.sum_labels(result.image - image, labels, numbers))
            draws = [ndimage.sum_labels(result.draw(seed), labels, numbers) for seed in range(40)]
            drawn.append(np.mean(misses <= 2 * np.std(draws, axis=0)))
            quadrature = np.sqrt(ndimage.sum_labels(result.uncertainty**2, labels, numbers))
            added.append(np.mean(misses <= 2 * quadrature))
        figures = (
            f"{np.mean(drawn):.0%} ({min(drawn):.0%} to {max(drawn):.0%}); {np.mean(added):.0%}"
        )
        yield f"Sums over holes, {kind}: covered by draws; in quadrature", figures


def small_cases(kinds: dict[str, list[np.ndarray]]) -> Iterator[Row]:
    """Lose a few blocks or scratches of 128² crops, where one object can decide the score."""
    random, gains = np.random.default_rng(77), []
    for whole in (image for images in kinds.values() for image in images):
        for seed in random.integers(10**6, size=6).tolist():
            top, left = (random.integers(max(length - 127, 1)) for length in whole.shape)
            image = whole[top : top + 128, left : left + 128].astype(float)
            damage = {"blocks": 4, "block_size": 12} if len(gains) % 2 else {"scratches": 3}
            lost = DamageRecipe(seed=seed, **damage).lost(image.shape)
            fills = (fill(image * ~lost, lost) for fill in (wavemend.inpaint, *HOLE_PEERS.values()))
            ours, *peers = (np.mean((fill - image)[lost] ** 2) + 1e-12 for fill in fills)
            gains.append(10 * np.log10(min(peers) / ours))
    figures = f"{np.sum(np.less(gains, -0.3))} of {len(gains)}; {min(gains):.1f} dB"
    yield "Small cases over 0.3 dB below the best peer; the worst", figures


def main() -> None:
    """Print the table."""
    flags = parser(__doc__)
    flags.add_argument("--real", type=Path, help="a folder of scientific images")
    arguments = flags.parse_args()
    real, rows = arguments.real, [*counts(), *summit(), *nuclei(arguments.real)]
    if real:
        rows += [*stars(real), *rings(real)]
    if not arguments.quick:
        kinds = {"photographs": [bundled(name) for name in PHOTOGRAPHS], **real_images(real)}
        rows += [*sums({kind: images[:3] for kind, images in kinds.items()}), *small_cases(kinds)]
    print_table("Measuring on filled images", ["Case", "Result"], rows)


if __name__ == "__main__":
    main()
