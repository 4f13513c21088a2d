"""Tiled against untiled quality, and the memory, time and graph size of large images."""

import argparse
import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import dask.array as da
import numpy as np
import psutil
import zarr

import wavemend
from benchmarks.common import bundled, centre, folder_images, parser, print_table, psnr, timed

BUNDLED = ("camera", "astronaut", "moon", "immunohistochemistry")
CHUNK = 512
COMMAND = [sys.executable, "-c", "from wavemend.cli.app import main; main()", "inpaint"]


def holes(kind: str, side: int) -> list[tuple[int, int, int, int]]:
    """Return the top, bottom, left and right of each hole, for tiles of a quarter of ``side``."""
    tile = side // 4
    if kind == "on corners":
        corners = [(y * tile, x * tile) for y in (1, 2, 3) for x in (1, 2, 3)]
        return [(y - 16, y + 16, x - 16, x + 16) for y, x in corners]
    if kind == "wider than a tile":
        return [(tile + 16, 3 * tile - 48, tile - 32, 2 * tile + 64)]
    return [(side // 2 - 128, side // 2 + 128, 96, side - 96)]


def difference(image: np.ndarray, kind: str, domain: str, method: str) -> float:
    """Return the tiled PSNR in the holes minus the untiled."""
    side, transform = len(image), wavemend.get_transform("cdf97", levels=4)
    mask, lost = np.zeros((2, side, side), bool)
    for top, bottom, left, right in holes(kind, side):
        mask[top:bottom, left:right] = True
        for _, level, region in transform.bands(mask.shape):
            lost[region][top >> level : bottom >> level, left >> level : right >> level] = True
    if domain == "pixels":
        problem = wavemend.Problem.from_pixels(image, mask)
    else:
        problem = wavemend.Problem.from_coefficients(transform.forward(image), lost)
    whole, tiled = (wavemend.solve(problem, method, tile=tile) for tile in (side, side // 4))
    return psnr(image, tiled.image, mask) - psnr(image, whole.image, mask)


def quality(images: list[np.ndarray], quick: bool) -> Iterator[list[object]]:
    """Yield a row for each kind of damage and each method."""
    large = [centre(np.pad(image, 448, "symmetric"), 1408) for image in images[:1]]
    cases = [
        (domain, kind, method)
        for domain, methods in (("pixels", "auto biharmonic apdhg"), ("coefficients", "auto apdhg"))
        for kind in ("on corners", "wider than a tile", "vast")
        for method in methods.split()
        if (kind, domain, method) != ("vast", "coefficients", "auto")
    ]
    for domain, kind, method in cases[1:2] if quick else cases:
        chosen = large if kind == "vast" else images
        chosen = chosen[:1] if (domain, method) == ("coefficients", "auto") else chosen
        gains = [difference(image, kind, domain, method) for image in chosen]
        yield [domain, kind, method, len(gains), float(np.mean(gains)), min(gains)]


def write_scan(folder: Path, side: int, picture: np.ndarray) -> None:
    """Write a uint16 image, and a mask with 1% dead pixels and a scratch for every 1024 rows."""
    folder.mkdir()
    shape, rng = {"shape": (side, side), "chunks": (CHUNK, CHUNK)}, np.random.default_rng(0)
    image = zarr.create_array(folder / "in.zarr", dtype="uint16", **shape)
    mask = zarr.create_array(folder / "mask.zarr", dtype="bool", **shape)
    band = np.pad(picture, ((0, 1024 - len(picture)), (0, side - picture.shape[1])), "symmetric")
    columns = np.arange(side)
    for top in range(0, side, 1024):
        dead = rng.random(band.shape, np.float32) < 0.01
        path = (512 + 500 * np.sin(columns / rng.uniform(300, 900) + rng.uniform(0, 7))).astype(int)
        for width in range(3):
            dead[path + width, columns] = True
        grain = rng.integers(0, 200, band.shape, np.uint16)
        image[top : top + 1024] = ((band * 200).astype(np.uint16) + grain) * ~dead
        mask[top : top + 1024] = dead


def stream(folder: Path, output: str, *flags: str, effort: str = "fast") -> tuple[float, float]:
    """Run the command as a process, and return its seconds and its peak memory in MiB."""
    line = f"in.zarr --mask mask.zarr -o {output} --set effort={effort} --overwrite".split()
    began, peak = time.perf_counter(), 0
    with psutil.Popen([*COMMAND, *line, *flags], cwd=folder, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            try:
                peak = max(peak, process.memory_info().rss)
            except psutil.Error:
                break
            time.sleep(0.01)
        if process.wait():
            raise SystemExit("The command failed.")
    return time.perf_counter() - began, peak / 2**20


def speed_up(folder: Path, effort: str, rounds: int) -> float:
    """Return the shortest time of one worker over that of two, which take turns."""
    times = [
        [stream(folder, "timed.zarr", "--workers", count, effort=effort)[0] for count in "12"]
        for _ in range(rounds)
    ]
    one, two = np.min(times, axis=0)
    return float(one / two)


def identical(folder: Path) -> bool:
    """Return whether the command, dask's threads and processes, and a cluster all agree."""
    from distributed import LocalCluster

    image, mask = (zarr.open_array(folder / name) for name in ("in.zarr", "mask.zarr"))
    lazy = wavemend.inpaint(image, mask, effort="fast")
    results = [lazy.compute(scheduler=name) for name in ("threads", "processes")]
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        stream(folder, "cluster.zarr", "--scheduler", cluster.scheduler_address)
    results.append(zarr.open_array(folder / "cluster.zarr")[...])
    expected = zarr.open_array(folder / "out.zarr")[...]
    return all(np.array_equal(result, expected) for result in results)


def scaling(picture: np.ndarray, quick: bool, rounds: int) -> Iterator[list[object]]:
    """Yield the rows on memory, time and workers."""
    small, middle, large = (2048, 2048, 3072) if quick else (4096, 8192, 16384)
    with tempfile.TemporaryDirectory() as name:
        folders = {side: Path(name, str(side)) for side in (small, middle, large)}
        for side, folder in folders.items():
            write_scan(folder, side, picture)
        stream(folders[small], "out.zarr", effort="balanced")  # compiles, if need be
        runs = {n: stream(folders[n], "out.zarr", "--workers", "2") for n in (small, large)}
        for side, (seconds, memory) in runs.items():
            yield [f"{side}²: seconds", seconds]
            yield [f"{side}²: peak memory, MiB", round(memory)]
        yield ["Memory, large over small", runs[large][1] / runs[small][1]]
        yield ["Time, large over small", runs[large][0] / runs[small][0]]
        for effort, side in (("fast", large), ("balanced", middle)):
            title = f"Two workers against one, effort={effort}, {side}²"
            yield [title, speed_up(folders[side], effort, rounds)]
        if not quick:
            same = identical(folders[small])
            yield ["Threads, processes and a cluster", "identical" if same else "DIFFERENT"]


def graph(side: int) -> list[object]:
    """Return the size and the build time of a graph, which is not computed."""
    image = da.zeros((side, side), dtype=np.uint16, chunks=CHUNK)
    lazy, seconds = timed(lambda: wavemend.inpaint(image, image == 1))
    size = len(pickle.dumps(dict(lazy.dask))) / 2**20
    return [f"{side:,}²", f"{len(lazy.dask):,}", size, seconds]


def main(arguments: argparse.Namespace) -> None:
    images = [bundled(name, 512) for name in BUNDLED]
    if arguments.images:
        found = [centre(image, 512) for image in folder_images(arguments.images).values()]
        images = [image for image in found if image.shape == (512, 512)][:4]
        if not images:
            raise SystemExit(f"{arguments.images} has no image of 512² or more.")
    if arguments.only in (None, "quality"):
        print_table(
            "Tiled minus untiled PSNR in the holes, dB",
            ["Lost", "Holes", "Method", "Images", "Mean", "Worst"],
            quality(images, arguments.quick),
        )
    if arguments.only in (None, "scale"):
        print_table(
            f"Zarr to Zarr, uint16, effort=fast, as a process on {os.cpu_count()} cores",
            ["Measure", "Result"],
            scaling(images[0], arguments.quick, arguments.rounds),
        )
        print_table(
            "The graph of a lazy result",
            ["Image", "Tasks", "Pickled, MiB", "Seconds to build"],
            [graph(20_000 if arguments.quick else 200_000)],
        )


if __name__ == "__main__":
    flags = parser(__doc__)
    flags.add_argument("--only", choices=["quality", "scale"], help="run one half")
    flags.add_argument(
        "--rounds", type=int, default=1, help="runs of which a speed-up takes the best"
    )
    main(flags.parse_args())
