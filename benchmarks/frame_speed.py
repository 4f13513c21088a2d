"""The time of one split Bregman iteration, beside the same iteration in NumPy and SciPy."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.ndimage import correlate1d

from benchmarks.common import best_time, bundled, centre, folder_images, parser, print_table
from wavemend.plugin import ScaledProblem, iterate_method

LEVELS, DECAY, THRESHOLD = 4, 0.25, 0.05
FILTERS = np.array([[1, 2, 1], [np.sqrt(2), 0, -np.sqrt(2)], [-1, 2, -1]]) / 4


def dilated(taps: np.ndarray, level: int) -> np.ndarray:
    spread = np.zeros(2 * 2**level + 1)
    spread[:: 2**level] = taps
    return spread


def transposed(band: np.ndarray, number: int, level: int, axis: int) -> np.ndarray:
    """Apply the transpose of a mirrored filter, which for the odd one mirrors with a sign."""
    if number != 1:
        return correlate1d(band, dilated(FILTERS[number], level), axis)
    step, band = 2**level, np.moveaxis(band, axis, 0)
    padded = np.concatenate([-band[step - 1 :: -1], band, -band[: -step - 1 : -1]])
    return np.moveaxis(
        np.float32(FILTERS[1, 0]) * (padded[2 * step :] - padded[: -2 * step]), 0, axis
    )


def analyse(image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    details = np.empty((LEVELS, 8, *image.shape), np.float32)
    for level in range(LEVELS):
        filters = [dilated(taps, level) for taps in FILTERS]
        halves = [correlate1d(image, taps, 0) for taps in filters]
        image = correlate1d(halves[0], filters[0], 1)
        for band in range(1, 9):
            correlate1d(halves[band // 3], filters[band % 3], 1, details[level, band - 1])
    return image, details


def synthesise(low: np.ndarray, details: np.ndarray) -> np.ndarray:
    for level in reversed(range(LEVELS)):
        bands = [low, *details[level]]
        halves = [
            sum(transposed(bands[3 * i + j], j, level, 1) for j in range(3)) for i in range(3)
        ]
        low = sum(transposed(halves[i], i, level, 0) for i in range(3))
    return low


def plain_iterates(problem: ScaledProblem, q: int) -> Iterator[np.ndarray]:
    """Yield the iterates of He and Wang's Algorithm 1, in float32."""
    image, bregman = problem.start()[0], np.float32(0)
    limits = np.float32(THRESHOLD * DECAY ** np.arange(LEVELS)).reshape(-1, 1, 1, 1)
    while True:
        low, shifted = analyse(image)
        shifted += bregman
        if q == 1:
            bregman = np.clip(shifted, -limits, limits)
        else:
            lengths = np.sqrt(np.einsum("lbyx,lbyx->lyx", shifted, shifted))[:, None]
            bregman = shifted * (limits / np.maximum(lengths, limits))
        shifted -= bregman  # α
        shifted -= bregman  # α − v
        image = np.where(problem.lost[0], synthesise(low, shifted), problem.data[0])
        yield image


def measure(problem: ScaledProblem, q: int) -> list[object]:
    options = {"q": q, "frame_levels": LEVELS, "level_decay": DECAY, "threshold": THRESHOLD}
    ours = iterate_method(problem, "split-bregman", tolerance=0, **options)
    plain = plain_iterates(problem, q)
    gap = max(np.abs(next(ours).image - next(plain)).max() for _ in range(3))
    fast = best_time(lambda: list(islice(ours, 10)), 5) / 10
    slow = best_time(lambda: next(plain), 5)
    return [f"q = {q}", 1e3 * fast, 1e3 * slow, f"{slow / fast:.1f}×", f"{gap:.0e}"]


def main() -> None:
    arguments = parser(__doc__).parse_args()
    image = (
        next(iter(folder_images(arguments.images).values()))
        if arguments.images
        else bundled("camera")
    )
    image = centre(image, 64 if arguments.quick else 512)[None] / 255
    lost = np.random.default_rng(0).random(image.shape) < 0.5
    problem = ScaledProblem(data=np.where(lost, 0, image).astype(np.float32), lost=lost)
    print_table(
        f"One split-bregman iteration, {image.shape[1]}×{image.shape[2]}, {LEVELS} levels",
        ["Norm", "Ours (ms)", "NumPy and SciPy (ms)", "Faster by", "Largest difference"],
        [measure(problem, q) for q in (1, 2)],
    )


if __name__ == "__main__":
    main()
