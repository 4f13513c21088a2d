"""One iteration of apdhg against PyProximal's, and how far fifty of them get."""

import time
from collections.abc import Callable

import numpy as np
import pylops
import pyproximal

import wavemend
from benchmarks.common import bundled, centre, folder_images, parser, print_table
from wavemend.core.threads import thread_limit

LEVELS = 4


def half_lost(image: np.ndarray) -> wavemend.Problem:
    """Return the image's 9/7 coefficients with a random half lost."""
    lost = np.random.default_rng(0).random(image.shape) < 0.5
    coefficients = wavemend.get_transform("cdf97", levels=LEVELS).forward(image)
    return wavemend.Problem.from_coefficients(coefficients, lost, levels=LEVELS)


class KnownCoefficients(pyproximal.ProxOperator):
    """The data step for PyProximal: one transform each way, as in an iteration of ours.

    PyLops has the adjoint and no inverse, so this serves for timing only.
    """

    def __init__(self, wavelet: pylops.LinearOperator, image: np.ndarray, lost: np.ndarray) -> None:
        super().__init__(None, False)
        self.wavelet, self.known, self.lost = wavelet, wavelet @ image, lost

    def __call__(self, image: np.ndarray) -> float:
        return 0.0

    def prox(self, image: np.ndarray, tau: float) -> np.ndarray:
        coefficients = np.where(self.lost, self.wavelet.matvec(image), self.known)
        return self.wavelet.rmatvec(coefficients)


def peer(image: np.ndarray, lost: np.ndarray) -> Callable[[int], object]:
    """Return a function that runs so many iterations of PyProximal's PrimalDual in float32."""
    pixels = (image / 255).astype(np.float32).ravel()
    wavelet = pylops.signalprocessing.DWT2D(
        image.shape, wavelet="bior4.4", level=LEVELS, dtype="float32"
    )
    gradient = pylops.Gradient(image.shape, kind="forward", dtype="float32")
    fit, norm = KnownCoefficients(wavelet, pixels, lost.ravel()), pyproximal.L21(ndim=2)
    start = fit.prox(np.zeros_like(pixels), 1)
    return lambda count: pyproximal.optimization.primaldual.PrimalDual(
        fit, norm, gradient, start, tau=0.05, mu=2.4, niter=count
    )


def per_iteration(*entries: tuple[Callable[[int], object], int]) -> list[float]:
    """Return the CPU seconds that an iteration adds, for each (run, iterations), in turns."""

    def seconds(run: Callable[[int], object], iterations: int) -> float:
        start = time.process_time()
        run(iterations)
        return time.process_time() - start

    rounds = [
        [[seconds(run, 2 + n) for n in (0, count)] for run, count in entries] for _ in range(6)
    ]
    best = np.min(rounds, axis=0)
    return [(long - short) / count for (short, long), (_, count) in zip(best, entries, strict=True)]


def apdhg(problem: wavemend.Problem, count: int, **options: float) -> np.ndarray:
    """Return the image after exactly ``count`` iterations."""
    return wavemend.solve(problem, "apdhg", max_iterations=count, tolerance=0, **options).image


def variation(image: np.ndarray) -> float:
    """Return the isotropic total variation."""
    parts = (np.diff(image, axis=axis, append=image.take([-1], axis)) for axis in (0, 1))
    return float(np.hypot(*parts).sum())


def main() -> None:
    arguments = parser(__doc__).parse_args()
    size = 128 if arguments.quick else 512
    if arguments.images:
        images = {name: centre(i, size) for name, i in folder_images(arguments.images).items()}
    else:
        images = {name: bundled(name, size) for name in ("camera", "astronaut", "brick", "moon")}

    # PyLops pads other sizes to a power of two, so the timing has an image of its own.
    image = bundled("camera", size)
    problem = half_lost(image)
    with thread_limit(1):
        ours, theirs = per_iteration(
            (lambda count: apdhg(problem, count), 150), (peer(image, problem.lost), 15)
        )
    print_table(
        f"One iteration on one core, {size}², half the coefficients lost",
        ["apdhg, ms", "PyProximal, ms", "Times faster"],
        [[ours * 1e3, theirs * 1e3, theirs / ours]],
    )

    rows = []
    for name, image in list(images.items())[: 1 if arguments.quick else None]:
        problem = half_lost(image)
        least = variation(apdhg(problem, 1500))
        early = apdhg(problem, 50), apdhg(problem, 50, level_growth=1)
        rows.append([name, *(100 * (variation(i) / least - 1) for i in early)])
    print_table(
        "Total variation after 50 iterations, in % above its value after 1,500",
        ["Image", "Default steps", "One uniform step"],
        rows,
    )


if __name__ == "__main__":
    main()
