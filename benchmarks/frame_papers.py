"""The experiments of Chan, Setzer and Steidl and of He and Wang, beside the papers' figures.

With --images, a file whose name starts with "cameraman" stands in He and Wang's tables, and the
first six stand for the photograph of Chan, Setzer and Steidl.
"""

from pathlib import Path
from typing import Any

import cv2
import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy.interpolate import griddata
from scipy.ndimage import binary_dilation
from skimage.transform import resize

import wavemend
from benchmarks.common import best_time, bundled, folder_images, parser, print_table, psnr, timed
from wavemend.experiments.compare import Contender, compare
from wavemend.experiments.damage import DamageRecipe
from wavemend.experiments.figures import psnr_against_time

SHRINKAGES = ("framelet-shrinkage", "haar-shrinkage", "oriented-haar", "eed-frozen", "eed")
#: The paper's PSNR at two levels, on its drawing and on its photograph.
DRAWING = (33.27, 36.42, 36.60, 36.79, 38.58)
PHOTOGRAPH = (31.61, 34.08, 33.98, 31.56, 31.36)

DETECTIONS = ("split-bregman", "mdal", "isd", "jlisd", "ideal")
#: The cameraman's SNR in Tables I and II, by noise and share of missing pixels.
CAMERAMAN = {
    (5, 0.3): (16.79, 17.99, 18.89, 19.41, 23.92),
    (5, 0.5): (14.19, 14.61, 15.97, 16.25, 23.56),
    (10, 0.3): (14.94, 15.49, 15.95, 16.37, 19.05),
    (10, 0.5): (13.34, 13.68, 14.53, 14.98, 18.28),
}
PRINTED_MODEL = {"q": 2, "frame_levels": 4, "level_decay": 0.5, "threshold": 0.08}


def drawing(size: int) -> np.ndarray:
    """Return a disc and a bar on a plain ground."""
    y, x = np.indices((size, size)) / size
    image = np.where(np.hypot(y - 0.38, x - 0.5) < 0.27, 220.0, 60.0)
    return np.where(np.abs(y - 0.82) < 0.07, 170.0, image)


def lettering(shape: tuple[int, ...]) -> np.ndarray:
    """Return a mask of lines of text."""
    page = Image.new("L", shape[::-1])
    pen, font = ImageDraw.Draw(page), ImageFont.load_default(19)
    words = "Waves mend what letters hide, line by line. " * (shape[1] // 100 + 4)
    for line, top in enumerate(range(0, shape[0], 23)):
        pen.text((2, top), words[7 * line % 40 :], fill=255, font=font)
    return np.asarray(page) > 40


def cubic_fill(problem: wavemend.Problem) -> np.ndarray:
    """Return the paper's cubic interpolation, and the nearest pixel beyond the known ones' hull."""
    filled, lost = problem.samples.copy(), problem.lost
    rim = binary_dilation(lost, iterations=2) & ~lost
    cubic, nearest = (
        griddata(np.nonzero(rim), filled[rim], np.nonzero(lost), method)
        for method in ("cubic", "nearest")
    )
    filled[lost] = np.where(np.isnan(cubic), nearest, cubic)
    return filled


def printed_options(photograph: bool) -> list[dict[str, Any]]:
    """Return the parameters of methods A to E in the paper's first or second example."""
    haar = {"weight": 0.5 / 255, "diagonal": 16} if photograph else {"diagonal": 100}
    oriented = haar | {"smoothing": 0.5 if photograph else 4}
    diffusion = {"smoothing": 1 if photograph else 4, "contrast": 2 / 255}
    plain = {"frame_levels": 2, "accelerate": False, "data_range": 255}
    return [plain | own for own in ({}, haar, oriented, diffusion, diffusion)]


def shrinkage_table(
    title: str, images: list[np.ndarray], published: tuple[float, ...], photograph: bool
) -> None:
    problems = [wavemend.Problem.from_pixels(image, lettering(image.shape)) for image in images]
    starts = [cubic_fill(problem) for problem in problems]

    def mean(method: str, printed: dict[str, Any]) -> tuple[float, int]:
        results = [
            wavemend.solve(problem, method, start=start if printed else None, **printed)
            for problem, start in zip(problems, starts, strict=True)
        ]
        scores = [psnr(image, r.image) for image, r in zip(images, results, strict=True)]
        return float(np.mean(scores)), round(np.mean([len(r.history) for r in results]))

    rows = zip(SHRINKAGES, published, printed_options(photograph), strict=True)
    print_table(
        f"Chan, Setzer and Steidl: {title} under text, PSNR in dB",
        [
            "Method",
            "Paper (its own image)",
            "Its parameters",
            "Iterations",
            "Defaults",
            "Iterations",
        ],
        [
            [method, paper, *mean(method, options), *mean(method, {})]
            for method, paper, options in rows
        ]
        + [["biharmonic", "", "", "", *mean("biharmonic", {})]],
    )


def snr(image: np.ndarray, case: tuple[int, float], method: str, **options: Any) -> float:
    """Return the paper's SNR."""
    if method == "ideal":
        method, options = "isd", options | {"reference": image}
    problem = DamageRecipe(noise=case[0], pixels=case[1]).apply(image)
    return psnr(image, wavemend.solve(problem, method, **options).image, peak=image.std())


def detection_table(name: str, image: np.ndarray) -> None:
    rows = []
    for case, published in CAMERAMAN.items():
        for method, paper in zip(DETECTIONS, published, strict=True):
            printed = "" if method == "mdal" else snr(image, case, method, **PRINTED_MODEL)
            rows.append(
                [case[0], f"{case[1]:.0%}", method, paper, snr(image, case, method), printed]
            )
    print_table(
        f"He and Wang: {name}, SNR in dB",
        ["Noise", "Missing", "Method", "Paper's cameraman", "Defaults", "Printed model"],
        rows,
    )


def against_fsr(image: np.ndarray) -> None:
    problem = DamageRecipe(pixels=0.5).apply(np.rint(image).astype(np.uint8))
    filled, known = np.zeros_like(problem.samples), np.uint8(255) * ~problem.lost
    source = problem.samples.copy()
    _, peer = timed(lambda: cv2.xphoto.inpaint(source, known, filled, cv2.xphoto.INPAINT_FSR_FAST))
    rows: list[list[object]] = [["OpenCV's fast FSR", psnr(image, filled), peer, ""]]
    for method in (*SHRINKAGES, *DETECTIONS[:-1]):
        seconds = best_time(lambda method=method: wavemend.solve(problem, method), 2)
        score = psnr(image, wavemend.solve(problem, method).image)
        rows.append([method, score, f"{seconds:.3f}", f"{peer / seconds:.0f}×"])
    print_table(
        f"Time on {image.shape[0]}×{image.shape[1]} with half the pixels missing",
        ["Method", "PSNR (dB)", "Seconds", "Sooner by"],
        rows,
    )


def plot(folder: Path, name: str, cameraman: np.ndarray, size: int) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    shapes = drawing(size)
    problem = wavemend.Problem.from_pixels(shapes, lettering(shapes.shape))
    outcomes = compare(shapes.astype(np.uint8), problem, SHRINKAGES)
    figure = psnr_against_time(list(outcomes), "A disc and a bar under text")
    figure.savefig(folder / "chan-setzer-steidl.png")
    methods = [Contender(method, {"q": 2}) for method in ("split-bregman", "isd", "jlisd")]
    problem = DamageRecipe(pixels=0.3, noise=5).apply(cameraman)
    outcomes = compare(np.rint(cameraman).astype(np.uint8), problem, [*methods, *DETECTIONS[:-1]])
    figure = psnr_against_time(list(outcomes), f"{name}, noise 5, 30% missing")
    figure.savefig(folder / "he-wang.png")


def main() -> None:
    flags = parser(__doc__)
    flags.add_argument(
        "--plots", type=Path, help="write plots of PSNR against time there, not tables"
    )
    parts = ["shrinkage", "detection", "fsr"]
    flags.add_argument("--only", nargs="+", choices=parts, default=parts, help="tables to print")
    arguments = flags.parse_args()
    size = 48 if arguments.quick else 256
    if arguments.images:
        images = folder_images(arguments.images)
        images = {name: image[:size, :size] for name, image in images.items()}
    else:
        names = ("camera", "astronaut", "brick", "chelsea")
        images = {
            n: resize(bundled(n, 300 if n == "chelsea" else None), (size, size)) for n in names
        }
    name = next((name for name in images if name.startswith("camera")), next(iter(images)))
    if arguments.plots:
        plot(arguments.plots, name, images[name], size)
        return
    if "shrinkage" in arguments.only:
        photographs = list(images.values())[:6]
        shrinkage_table("a disc and a bar", [drawing(size)], DRAWING, photograph=False)
        shrinkage_table(f"{len(photographs)} photographs", photographs, PHOTOGRAPH, photograph=True)
    if "detection" in arguments.only:
        detection_table(name, images[name])
    if "fsr" in arguments.only:
        against_fsr(images[name])


if __name__ == "__main__":
    main()
