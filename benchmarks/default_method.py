"""The default method beside scikit-image, OpenCV and GDAL.

``--images`` names the 11 grey images of Deep Image Prior's inpainting set. ``--real`` names a
folder with the fluorescence, astronomy and terrain files that `real_images` lists; without it,
bundled pictures stand in for the first two.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import cv2
import numpy as np
import tifffile
from rasterio.fill import fillnodata
from skimage.restoration import inpaint_biharmonic

import wavemend
from benchmarks.common import (
    best_time,
    bundled,
    centre,
    folder_images,
    parser,
    print_table,
    psnr,
    timed,
)
from wavemend.experiments.damage import DamageRecipe

Fill = Callable[[np.ndarray, np.ndarray], np.ndarray]
PHOTOGRAPHS = ("chelsea", "rocket", "coins", "grass", "text", "immunohistochemistry")


def on_255(fill: Fill) -> Fill:
    """Give a peer float32 in 0..255 and a uint8 mask, with nothing left in the holes."""

    def scaled(image: np.ndarray, lost: np.ndarray) -> np.ndarray:
        low, span = image[~lost].min(), np.ptp(image[~lost]) / 255
        given = np.where(lost, 0, (image - low) / span).astype(np.float32)
        return fill(given, lost.astype(np.uint8)) * span + low

    return scaled


def on_bytes(fill: Fill) -> Fill:
    """Give a peer that needs it an 8-bit image and mask."""
    return lambda image, lost: fill(
        np.where(lost, 0, image).astype(np.uint8), lost.astype(np.uint8)
    )


def fsr(image: np.ndarray, lost: np.ndarray) -> np.ndarray:
    """Return OpenCV's fast frequency selective reconstruction."""
    out = np.zeros_like(image)
    cv2.xphoto.inpaint(image, 255 * (1 - lost), out, cv2.xphoto.INPAINT_FSR_FAST)
    return out


HOLE_PEERS: dict[str, Fill] = {
    "scikit-image": inpaint_biharmonic,
    "Navier-Stokes": on_255(lambda image, lost: cv2.inpaint(image, lost, 3, cv2.INPAINT_NS)),
    "GDAL": on_255(lambda image, lost: fillnodata(image, 1 - lost)),
}


def scattered_loss(images: dict[str, np.ndarray]) -> None:
    """Print the mean PSNR and the total time with half of the pixels missing."""
    ours = {
        f"wavemend, {e}": partial(wavemend.inpaint, effort=e) for e in ("fast", "balanced", "best")
    }
    fills = {
        **HOLE_PEERS,
        "Telea": on_bytes(lambda image, lost: cv2.inpaint(image, lost, 3, cv2.INPAINT_TELEA)),
        "FSR, fast": on_bytes(fsr),
        **ours,
    }

    def run(fill: Fill, share: float) -> tuple[float, float]:
        scores, seconds = [], 0.0
        for seed, image in enumerate(images.values()):
            lost = DamageRecipe(pixels=share, seed=seed).lost(image.shape)
            if seed == 0:
                fill(image[:96, :96].copy(), lost[:96, :96].copy())
            filled, took = timed(partial(fill, np.where(lost, 0, image), lost))
            scores.append(psnr(image, filled))
            seconds += took
        return float(np.mean(scores)), seconds

    results = {name: run(fill, 0.5) for name, fill in fills.items()}
    unit = results["scikit-image"][1]
    rows = [(n, score, s, s / unit) for n, (score, s) in results.items()]
    score, seconds = run(ours["wavemend, best"], 0.7)
    rows.append(("wavemend, best, 70% missing", score, seconds, ""))
    header = ["Method", "Mean PSNR", "Seconds", "× scikit-image"]
    print_table(f"Half of the pixels missing, {len(images)} images", header, rows)


def real_images(folder: Path | None) -> dict[str, list[np.ndarray]]:
    """Return scientific images by kind."""
    kinds = {"fluorescence": [bundled("cell")], "astronomy": [bundled("hubble_deep_field")]}
    if folder is None:
        return kinds
    from astropy.io import fits

    kinds["fluorescence"] = [
        *tifffile.imread(folder / "neuron_4ch_16bit.tif")[[0, 2]],
        tifffile.imread(folder / "golgi_zstack_16bit.tif")[9],
        tifffile.imread(folder / "neutrophil_16bit.ome.tif"),
    ]
    kinds["astronomy"].append(fits.getdata(folder / "m51_with_cosmicrays.fits"))
    terrain = tifffile.imread(folder / "aster_dem_voids.tif")
    terrain = inpaint_biharmonic(terrain, terrain == -9999)
    return kinds | {"terrain": [terrain[:309], terrain[309:]]}


def kinds_of_image(kinds: dict[str, list[np.ndarray]], size: int) -> None:
    """Print the gain in the holes over each case's best peer, and how true the estimate is."""
    rows, means, gains, ratios = [], [], [], []
    for kind, images in kinds.items():
        for name in ("10% scattered", "scratches", "16-pixel blocks"):
            for seed, whole in enumerate(images, 100):
                image = centre(np.asarray(whole, float), size)
                recipe = {
                    "10% scattered": DamageRecipe(pixels=0.1, seed=seed),
                    "scratches": DamageRecipe(scratches=12, seed=seed),
                    "16-pixel blocks": DamageRecipe(blocks=image.size // 4000, seed=seed),
                }[name]
                lost = recipe.lost(image.shape)
                given = np.where(lost, 0, image)
                result = wavemend.solve(wavemend.Problem.from_pixels(given, lost))
                peer = max(psnr(image, fill(given, lost), lost) for fill in HOLE_PEERS.values())
                gains.append(psnr(image, result.image, lost) - peer)
                error = np.sqrt(np.mean((result.image - image)[lost] ** 2))
                ratios.append((result.estimated_error or np.nan) / error)
            own, estimates = gains[-len(images) :], ratios[-len(images) :]
            means.append(np.mean(own))
            rows.append(
                (kind, name, means[-1], min(own), f"{min(estimates):.2f} to {max(estimates):.2f}")
            )
    header = ["Images", "Damage", "Mean gain, dB", "Least gain, dB", "Estimated / true error"]
    trusted = np.mean(np.abs(np.log(ratios)) <= np.log(1.5))
    rows.append(
        ("All rows", "", np.mean(means), min(gains), f"{trusted:.0%} of {len(ratios)} within 1.5×")
    )
    print_table(
        "In the holes, beside the best of scikit-image, Navier-Stokes and GDAL", header, rows
    )


def large_image(side: int) -> None:
    """Print the time for the same few scratches in ever larger images."""
    picture = bundled("retina", 1024).astype(np.uint8)
    scratches = DamageRecipe(scratches=4).lost((512, 512))
    rows = []
    for length, copies in ((side // 4, 1), (side, 1), (side, 4)):
        image = np.pad(picture, (0, max(length - 1024, 0)), "symmetric")[:length, :length]
        lost = np.zeros(image.shape, bool)
        for start in np.linspace(0, length - 512, copies).astype(int):
            lost[start : start + 512, start : start + 512] = scratches
        rows.append(
            (f"{length}²", int(lost.sum()), best_time(partial(wavemend.inpaint, image, lost), 2))
        )
    print_table("A few scratches in a large image", ["Image", "Missing pixels", "Seconds"], rows)


def main() -> None:
    """Run the parts that were asked for."""
    flags = parser(__doc__)
    flags.add_argument("--real", type=Path, help="a folder of scientific images")
    parts = ["scattered", "kinds", "large"]
    flags.add_argument("--only", choices=parts, nargs="+", default=parts)
    arguments = flags.parse_args()
    size = 128 if arguments.quick else 512
    photographs = {name: bundled(name, size) for name in PHOTOGRAPHS}
    if "scattered" in arguments.only:
        images = folder_images(arguments.images) if arguments.images else photographs
        scattered_loss({name: centre(image, size) for name, image in images.items()})
    if "kinds" in arguments.only:
        kinds_of_image(
            {"photographs": list(photographs.values()), **real_images(arguments.real)}, size
        )
    if "large" in arguments.only:
        large_image(2048 if arguments.quick else 4096)


if __name__ == "__main__":
    main()
