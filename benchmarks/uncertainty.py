"""How true the error bars are, beside the best constant bar chosen with the truth in hand.

``--real`` names the folder of scientific images that `default_method` takes.
"""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import wavemend
from benchmarks.common import bundled, centre, parser, print_table
from benchmarks.default_method import real_images
from wavemend.experiments.damage import DamageRecipe

PHOTOGRAPHS = ("rocket", "coffee", "text")


def interval_score(bound: np.ndarray | float, misses: np.ndarray) -> float:
    """Return the mean width of the 95% intervals, plus 40 times what falls outside."""
    return float(np.mean(2 * bound + 40 * np.maximum(misses - bound, 0)))


def judged(result: wavemend.Result, truth: np.ndarray, where: Any) -> tuple[float, float]:
    """Return the share within twice the bars, and their score over the best constant's."""
    assert result.uncertainty is not None
    misses, bound = np.abs(result.image - truth)[where], 2 * result.uncertainty[where]
    constant = interval_score(float(np.quantile(misses, 0.95)), misses)
    return float(np.mean(misses <= bound)), interval_score(bound, misses) / constant


def damages(size: int, seed: int) -> Iterator[DamageRecipe]:
    """Yield scattered loss, scratches and blocks."""
    yield DamageRecipe(pixels=0.3, seed=seed)
    yield DamageRecipe(scratches=10, seed=seed)
    yield DamageRecipe(blocks=size // 2500, block_size=12, seed=seed)


def pixels(kinds: dict[str, list[np.ndarray]], size: int) -> None:
    """Print the coverage, the score and the cost of the bars."""
    rows, every, levels = [], [], []
    for kind, images in kinds.items():
        cases, by_level = [], []
        for seed, whole in enumerate(images, 200):
            image = centre(np.asarray(whole, float), size)
            for damage in damages(image.size, seed):
                problem, start = damage.apply(image), time.process_time()
                result = wavemend.solve(problem, uncertainty=True)
                middle = time.process_time()
                wavemend.solve(problem)
                cost = (middle - start) / (time.process_time() - middle)
                cases.append((*judged(result, image, result.filled), cost))
                by_level.append(by_brightness(result, image))
        levels.append((kind, *(f"{b:+.2f}; {c:.0%}" for b, c in np.nanmean(by_level, axis=0))))
        every += cases
        rows.append(_row(kind, np.array(cases)))
    header = ["Images", "Coverage", "Cases with 91 to 98%", "Score / constant", "Time / without"]
    print_table("Error bars on filled pixels", header, [*rows, _row("All", np.array(every))])
    header = ["Images", "Darker half", "50 to 90%", "90 to 99%", "Brightest 1%"]
    print_table("By the fill's brightness: mean error over mean bar; coverage", header, levels)


def by_brightness(result: wavemend.Result, truth: np.ndarray) -> list[tuple[float, float]]:
    """Return the bias in bars and the coverage, for the fills between some of their quantiles."""
    fills, errors, bars = (
        each[result.filled] for each in (result.image, result.image - truth, result.uncertainty)
    )
    parts = np.split(np.argsort(fills), (len(fills) * np.array([0.5, 0.9, 0.99])).astype(int))
    return [
        (errors[p].mean() / bars[p].mean(), np.mean(abs(errors[p]) <= 2 * bars[p])) for p in parts
    ]


def _row(name: str, cases: np.ndarray) -> tuple[object, ...]:
    covered, scores, costs = cases.T
    good = f"{np.sum((covered >= 0.91) & (covered <= 0.98))} of {len(cases)}"
    spread = f"{covered.min():.1%} to {covered.max():.1%}"
    return name, spread, good, float(scores.mean()), float(np.median(costs))


def coefficients(size: int) -> None:
    """Print the estimated error over the true one, and the coverage of the bars."""
    rows = []
    for share in (0.1, 0.25, 0.4):
        ratios, covered = [], []
        for seed, name in enumerate((*PHOTOGRAPHS, "cell", "gravel")):
            image = bundled(name, size)
            problem = DamageRecipe(coefficients=share, seed=seed).apply(image)
            result = wavemend.solve(problem, uncertainty=True)
            ratios.append(result.estimated_error / np.sqrt(np.mean((result.image - image) ** 2)))
            covered.append(judged(result, image, ...)[0])
        within = f"{np.sum(np.abs(np.log(ratios)) <= np.log(1.5))} of {len(ratios)}"
        spans = (
            f"{min(ratios):.2f} to {max(ratios):.2f}",
            f"{min(covered):.1%} to {max(covered):.1%}",
        )
        rows.append((f"{share:.0%}", within, *spans))
    header = ["Lost", "Within 1.5×", "Estimated / true error", "Coverage"]
    print_table("Lost coefficients", header, rows)


def main() -> None:
    """Run both parts."""
    flags = parser(__doc__)
    flags.add_argument("--real", type=Path, help="a folder of scientific images")
    arguments = flags.parse_args()
    size = 128 if arguments.quick else 384
    photographs = [bundled(name, size) for name in PHOTOGRAPHS]
    pixels({"photographs": photographs, **real_images(arguments.real)}, size)
    coefficients(min(size, 256))


if __name__ == "__main__":
    main()
