"""The default method on long series: its time on clouds and hot pixels, and lost dates.

``--real`` names a folder with ``sentinel2_ndvi_series.npz``. Run it against an earlier release for
the times to compare with.
"""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import ndimage

import wavemend
from benchmarks.common import bundled, parser, print_table


def field(shape: tuple[int, ...], sigma: float | tuple[float, ...], seed: int) -> np.ndarray:
    """Return smooth noise of deviation 1."""
    smooth = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), sigma)
    return smooth / smooth.std()


def clouded(dates: int, side: int = 256) -> tuple[np.ndarray, np.ndarray]:
    """Return a vegetation series, and clouds that cover 5% of it."""
    shape = (dates, side, side)
    season = np.sin(np.arange(dates)[:, None, None] / 9 + 0.5 * field(shape[1:], 6, 1))
    weather = 0.02 * field(shape, (1, 8, 8), 2) + 0.005 * field(shape, 0, 3)
    truth = 0.4 + 0.1 * field(shape[1:], 2, 0) + 0.2 * season + weather
    cover = field(shape, (0, 8, 8), 4)
    return truth.astype(np.float32), cover > np.quantile(cover, 0.95)


def frames(count: int, panning: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return frames of 64² with shot noise, of a dim scene or a pan, and four hot pixels."""
    scene = 16 * bundled("camera") + 100 if panning else 200 + 60 * field((512, 512), 3, 0).clip(-2)
    starts = np.linspace(0, 448 * panning, min(count, 1024)).astype(int)
    some = np.random.default_rng(0).poisson([scene[s : s + 64, s : s + 64] for s in starts])
    hot = np.zeros((64, 64), bool)
    hot[[5, 20, 40, 55], [9, 50, 30, 12]] = True
    return some.astype(np.uint16)[np.arange(count) % len(some)], hot


def rmse(image: np.ndarray, truth: np.ndarray, where: np.ndarray | tuple) -> float:
    """Return the error over those of some pixels that were filled."""
    return float(np.sqrt(np.nanmean((np.asarray(image)[where] - truth[where].astype(float)) ** 2)))


def timed(work: Callable[[], object], clock: Callable[[], float]) -> tuple:
    """Return what ``work`` returns, and how long it took."""
    start = clock()
    return work(), clock() - start


def lost_dates(real: Path) -> None:
    """Print the error on the clear dates of a real series, with every fourth one removed."""
    series, rows = np.load(real / "sentinel2_ndvi_series.npz"), []
    clear = ~series["clouds"].any(axis=(1, 2))
    # Two scenes share a date, which xarray refuses.
    times = series["dates"].astype("M8[ns]") + np.arange(len(clear)).astype("m8[m]")
    truth = series["ndvi"][clear].astype(float)
    for first in range(1, 5):
        given, lost = truth.copy(), np.s_[first:-1:4,]
        given[lost] = np.nan
        dated = xr.DataArray(given, {"time": times[clear]}, ("time", "y", "x"))
        result = wavemend.restore(dated, uncertainty=True)
        ours, theirs = (rmse(f, truth, lost) for f in (result.image, dated.interpolate_na("time")))
        covered = np.mean((abs(result.image - truth) < 2 * result.uncertainty)[lost])
        rows.append((first, ours / theirs, result.estimated_error / ours, f"{covered:.0%}"))
    header = ["First lost", "Error over interpolate_na's", "Estimated / true", "Within two bars"]
    print_table("Lost dates", header, rows)


def main() -> None:
    """Print the tables."""
    flags = parser(__doc__)
    flags.add_argument("--real", type=Path, help="a folder of scientific images")
    flags.add_argument("--only", choices=["clouds", "frames"])
    flags.add_argument("--processor-time", action="store_true", help="for a busy machine")
    arguments = flags.parse_args()
    clock = time.process_time if arguments.processor_time else time.perf_counter
    if arguments.only != "frames":
        truth, clouds = clouded(16, 96) if arguments.quick else clouded(60)
        given = np.where(clouds, np.nan, truth)
        dated = xr.DataArray(given, {"time": np.arange(len(truth))}, ("time", "y", "x"))
        wavemend.inpaint(given[:3]), dated[:, :8].interpolate_na("time")
        ours, seconds = timed(partial(wavemend.restore, given), clock)
        theirs, its_seconds = timed(partial(dated.interpolate_na, "time"), clock)
        error = rmse(ours.image, truth, clouds)
        ratios = seconds / its_seconds, error / rmse(theirs, truth, clouds)
        header = ["Seconds", "× interpolate_na's time", "× its error", "Estimated / true"]
        title = f"{len(truth)} dates of {truth.shape[1]}², 5% under clouds"
        print_table(title, header, [(seconds, *ratios, ours.estimated_error / error)])
    if arguments.only != "clouds":
        count, rows = 1024 if arguments.quick else 65_536, []
        for panning in (False, True):
            truth, hot = frames(count, panning)
            wavemend.inpaint(truth[:16], hot)
            image, seconds = timed(partial(wavemend.inpaint, truth, hot), clock)
            name = "A pan over a photograph" if panning else "A dim, still scene"
            rows.append((name, seconds, rmse(image, truth, np.s_[:, hot])))
        print_table(f"{count:,} frames of 64², four hot pixels", ["Scene", "Seconds", "RMSE"], rows)
    if arguments.real:
        lost_dates(arguments.real)


if __name__ == "__main__":
    main()
