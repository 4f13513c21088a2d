"""The default method on stacks, bands and bright sources, beside the simple way for each.

``--real`` names a folder with the files that the cases list; without it, only those that are made
from bundled pictures run. Each figure is our error in the holes over that of the simple way.
"""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile
from scipy import ndimage
from skimage import data
from skimage.restoration import inpaint_biharmonic

import wavemend
from benchmarks.common import bundled, centre, parser, print_table


class Case(NamedTuple):
    """A damaged image, the simple fills of it, and the keywords that describe its axes."""

    truth: np.ndarray
    lost: np.ndarray
    simple: list[np.ndarray]
    keywords: dict[str, Any] = {}  # noqa: RUF012 (a field, not a class attribute)
    #: The pixels that are scored, if not all the lost ones.
    scored: np.ndarray | None = None
    power: int = 2


Cases = Iterator[Case]


def boxed(shape: tuple[int, ...], *boxes: Any) -> np.ndarray:
    """Return a mask of the given boxes."""
    lost = np.zeros(shape, bool)
    for box in boxes:
        lost[box] = True
    return lost


def alone(truth: np.ndarray, lost: np.ndarray) -> Case:
    """Return a case whose simple way is to fill each plane by itself."""
    return Case(truth, lost, [wavemend.inpaint(truth, lost, other_planes=False)])


def between(truth: np.ndarray, lost: np.ndarray, **keywords: Any) -> Case:
    """Return a case whose simple way is the mean of the two neighbours along the first axis."""
    return Case(truth, lost, [(np.roll(truth, 1, 0) + np.roll(truth, -1, 0)) / 2], keywords)


def pan(name: str, speed: tuple[float, float], frames: int = 9) -> np.ndarray:
    """Return a video that moves over a picture, with noise of one grey level."""
    picture = bundled(name, 300)
    video = [centre(ndimage.shift(picture, np.multiply(speed, t - 4)), 160) for t in range(frames)]
    return video + np.random.default_rng(0).normal(0, 1, (frames, 160, 160))


PANS = (("camera", (1.3, 3.4)), ("astronaut", (-4.0, 2.0)), ("coffee", (2.5, -11.7)))


def z_stack(real: Path) -> Cases:
    """Hide the Golgi apparatus, part of it, or background."""
    stack = tifffile.imread(real / "golgi_zstack_16bit.tif").astype(float)
    for z, y, x in ((12, 55, 50), (9, 70, 60), (16, 40, 35), (6, 60, 45), (12, 10, 90)):
        yield between(stack, boxed(stack.shape, np.s_[z, y : y + 40, x : x + 40]))


def moving_cells(real: Path) -> Cases:
    """Hide cells that crawl."""
    video = tifffile.imread(real / "moving_cells.tif").astype(float)
    for t, y, x in ((5, 35, 110), (3, 125, 180), (7, 85, 75)):
        yield between(video, boxed(video.shape, np.s_[t, y : y + 40, x : x + 40]))


def panning(_: Path) -> Cases:
    """Hide a square in one frame."""
    for video in (pan(*arguments) for arguments in PANS):
        yield alone(video, boxed(video.shape, np.s_[4, 60:100, 60:100]))


def dust(_: Path) -> Cases:
    """Hide the same discs in every frame."""
    y, x = np.indices((160, 160))
    spots = [np.hypot(y - a, x - b) < r for a, b, r in ((40, 50, 4), (90, 110, 9), (120, 45, 6))]
    for video in (pan(*arguments) for arguments in PANS):
        lost = np.broadcast_to(np.any(spots, axis=0), video.shape)
        yield alone(video, lost)


def clouds(real: Path) -> Cases:
    """Lay the clouds of partly covered dates over clear ones."""
    import xarray

    series = np.load(real / "sentinel2_ndvi_series.npz")
    truth, cloudy = series["ndvi"].astype(float), series["clouds"]
    cover = cloudy.mean(axis=(1, 2))
    hidden = np.zeros_like(cloudy)
    shapes = np.flatnonzero((cover > 0.08) & (cover < 0.7))
    for date, shape in zip(np.flatnonzero(cover == 0)[1::3], shapes, strict=False):
        hidden[date] = cloudy[shape]
    given = np.where(cloudy | hidden, np.nan, truth)
    # Two scenes share a date, which xarray refuses.
    times = series["dates"].astype("M8[ns]") + np.arange(len(truth)).astype("m8[m]")
    dated = xarray.DataArray(given, {"t": times}, ("t", "y", "x"))
    simple = dated.interpolate_na("t").to_numpy()
    yield Case(truth, cloudy | hidden, [simple], scored=hidden & ~np.isnan(simple))


def stripe(real: Path) -> Cases:
    """Hide 32 rows of one band."""
    july, november = (tifffile.imread(real / f"landsat_{m}.tif") for m in ("july", "november"))
    colours = data.astronaut()[:256, 100:356].transpose(2, 0, 1)
    for bands, band in ((july, 1), (july, 3), (november, 4), (november, 0), (colours, 1)):
        truth = bands.astype(float)
        lost = boxed(truth.shape, np.s_[band, 130:162])
        rest = np.stack([*np.delete(truth, band, 0), np.ones(truth.shape[1:])], axis=-1)
        weights = np.linalg.lstsq(rest[~lost[band]], truth[band][~lost[band]])[0]
        yield Case(truth, lost, [np.broadcast_to(rest @ weights, truth.shape)], {"channel_axis": 0})


def column(_: Path) -> Cases:
    """Hide one column in one band of 120."""
    random = np.random.default_rng(0)
    spectra = ndimage.gaussian_filter1d(random.random((3, 120)), 6, axis=1)
    cube = data.astronaut()[100:164, 200:264] / 255 @ spectra
    cube = (cube + random.normal(0, 0.001, cube.shape)).transpose(2, 0, 1)
    yield between(cube, boxed(cube.shape, np.s_[60, :, 30]), channel_axis=0)


def slices(real: Path) -> Cases:
    """Hide whole slices of a real volume."""
    stack = tifffile.imread(real / "golgi_zstack_16bit.tif")[:, 40:110, 40:110].astype(float)
    yield between(stack, boxed(stack.shape, [8, 15]), axes=(0, 1, 2))
    yield between(stack, boxed(stack.shape, [8, 15]))


def unrelated(_: Path) -> Cases:
    """Hide squares in a stack of different pictures."""
    names = ("camera", "coins", "astronaut", "grass", "chelsea", "moon")
    stack = np.array([bundled(name, 160) for name in names])
    boxes = (np.s_[n, 20 + 15 * n : 44 + 15 * n, 70:94] for n in range(len(names)))
    yield alone(stack, boxed(stack.shape, *boxes))


def bright_sources(real: Path) -> Cases:
    """Hide gaps of nine rows in diffraction rings, star fields and sparse fluorescence."""
    from astropy.io import fits
    from maskfill import maskfill

    rings = tifffile.imread(real / "pilatus_gaps.tif")
    neuron = tifffile.imread(real / "neuron_4ch_16bit.tif")
    for image in (
        rings[215:405, 100:480],
        rings[640:830, 500:880],
        centre(fits.getdata(real / "m51_clean.fits"), 256),
        bundled("hubble_deep_field", 256),
        centre(neuron[0], 256),
        centre(neuron[2], 256),
        tifffile.imread(real / "golgi_zstack_16bit.tif")[12],
    ):
        truth = image.astype(float)
        gaps = np.broadcast_to((np.arange(len(truth)) % 60 // 9 == 3)[:, None], truth.shape)
        lost = gaps | (truth < 0)
        given = np.where(lost, 0, truth)
        simple = [maskfill(given, lost.astype(int))[0], inpaint_biharmonic(given, lost)]
        yield Case(truth, lost, simple, scored=gaps & (truth >= 0), power=1)


ROWS: dict[Callable[[Path], Cases], tuple[str, str]] = {
    z_stack: ("A 40-pixel hole in a z-stack", "mean of the two neighbours"),
    moving_cells: ("The same among moving cells", "mean of the two neighbours"),
    panning: ("The same in a video that pans", "one plane alone"),
    dust: ("Dust on the sensor, in that video", "one plane alone"),
    clouds: ("Clouds in a vegetation series", "xarray's interpolate_na"),
    stripe: ("A 32-row stripe in one band", "linear fit to the other bands"),
    column: ("One column in one band of 120", "mean of the adjacent bands"),
    slices: ("Whole slices, as a volume and as a stack", "linear interpolation"),
    unrelated: ("A stack of unrelated images", "one plane alone"),
    bright_sources: ("9-row gaps among bright sources (MAE)", "maskfill or scikit-image"),
}
BUNDLED = (panning, dust, column, unrelated)


def run(case: Case, method: str = "auto") -> tuple[float, float, wavemend.Result]:
    """Return our error over the simple way's, the estimated error over the true, and the result."""
    given = np.where(case.lost, 0, case.truth)
    result = wavemend.solve(wavemend.Problem.from_pixels(given, case.lost, **case.keywords), method)
    scored = case.lost if case.scored is None else case.scored

    def error(image: np.ndarray, power: int) -> float:
        return float(np.mean(np.abs(image - case.truth)[scored] ** power) ** (1 / power))

    simple = min(map(partial(error, power=case.power), case.simple))
    honesty = (result.estimated_error or np.nan) / error(result.image, 2)
    if scored.sum() < 0.9 * case.lost.sum():
        honesty = np.nan  # the estimate covers pixels whose truth is unknown
    return error(result.image, case.power) / simple, honesty, result


def main() -> None:
    """Print a row for each kind of case."""
    flags = parser(__doc__)
    flags.add_argument("--real", type=Path, help="a folder of scientific images")
    arguments = flags.parse_args()
    rows = []
    for cases in ROWS if arguments.real else (column,) if arguments.quick else BUNDLED:
        ratios, honesty, _ = zip(*map(run, cases(arguments.real)), strict=True)
        estimates = f"{min(honesty):.2f} to {max(honesty):.2f}" if min(honesty) > 0 else ""
        rows.append((*ROWS[cases], float(np.mean(ratios)), max(ratios), estimates))
    header = ["Case", "The simple way", "Mean", "Worst", "Estimated / true error"]
    print_table("Error in the holes over that of the simple way", header, rows)


if __name__ == "__main__":
    main()
