"""Repairing damaged JPEG 2000 files, beside OpenJPEG. The repair must find the damage itself."""

import itertools
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image
from skimage import data as samples

import wavemend
from benchmarks import common
from benchmarks.openjpeg import compress, decompress, zeroed
from wavemend.core.threads import thread_count, thread_limit

ONE_LAYER, FIVE_LAYERS = "-r 8", "-r 128,64,32,16,8"
ENCODINGS = (
    f"-I {ONE_LAYER} -p LRCP",
    f"-I {FIVE_LAYERS} -p LRCP",
    f"-I {FIVE_LAYERS} -p RLCP",
    f"-I {ONE_LAYER} -p RPCL -c [128,128]",
    f"{FIVE_LAYERS} -p PCRL",
    f"-I {ONE_LAYER} -p CPRL",
    f"-I {FIVE_LAYERS} -p LRCP -t 256,256 -SOP -EPH",
)
#: Each kind of damage: where it strikes, and what it does there.
DAMAGE: dict[str, tuple[tuple[float, ...], Callable[[bytes, int], bytes]]] = {
    "Cut to 20, 40 and 70%": ((0.2, 0.4, 0.7), lambda data, at: data[:at]),
    "512 bytes zeroed at 10, 30 and 60%": ((0.1, 0.3, 0.6), zeroed),
    "512 bytes dropped at 30%": ((0.3,), lambda data, at: data[:at] + data[at + 512 :]),
}


def pictures(folder: Path | None) -> list[np.ndarray]:
    """Return 8-bit images of at most 512², grey and colour in turn."""
    if folder is None:
        images = [getattr(samples, name)() for name in ("camera", "astronaut", "brick", "coffee")]
    else:
        paths = sorted(folder.glob("*.png"))[:4]
        modes = itertools.cycle(("L", "RGB"))
        images = [np.asarray(Image.open(path).convert(next(modes))) for path in paths]
    return [common.centre(image, 512) for image in images]


def files(images: list[np.ndarray], quick: bool) -> Iterator[tuple[np.ndarray, bytes]]:
    """Yield every other pairing of image and encoding, so that each meets grey and colour."""
    for (row, image), (column, flags) in itertools.product(enumerate(images), enumerate(ENCODINGS)):
        if (row, column) == (0, 1) or (not quick and (row // 2 + column) % 2):
            yield image, compress(image, flags, ".jp2")


def damage_table(encoded: list[tuple[np.ndarray, bytes]]) -> None:
    """Print the gain over OpenJPEG, and how it divides between decoding and restoring."""
    rows = []
    for title, (shares, damage) in DAMAGE.items():
        scores, refused = [], 0
        for (image, data), share in itertools.product(encoded, shares):
            broken = damage(data, int(share * len(data)))
            peer = decompress(broken)
            ours = [wavemend.repair(broken, method=method).image for method in ("none", "auto")]
            if peer is None:
                refused += 1
            else:
                scores.append([common.psnr(image, result) for result in (peer, *ours)])
        peer_db, decoded, restored = np.array(scores or [[np.nan] * 3]).T
        gain = restored - peer_db
        means = (peer_db, gain, decoded - peer_db, restored - decoded)
        first, *gains = (float(values.mean()) for values in means)
        worst = float(gain.min())
        rows.append([title, len(scores), refused, first, *gains, worst])
    header = ["Damage", "Cases", "More that OpenJPEG refused", "OpenJPEG, dB", "Gain"]
    header += ["by decoding", "by restoring", "Worst case"]
    common.print_table("Damaged JPEG 2000 files: mean PSNR and gain in dB", header, rows)


def error_bar_table(encoded: list[tuple[np.ndarray, bytes]]) -> None:
    """Print how well the error bars hold against the sound files' pixels, and what they cost."""
    rows, sound = [], [wavemend.repair(data).image.astype(float) for _, data in encoded]
    wavemend.repair(encoded[0][1][:2000])  # loads the plugins and kernels
    for title, (shares, damage) in list(DAMAGE.items())[:2]:
        scores, seconds = [], np.zeros(2)
        for (_, data), truth, share in zip(encoded, sound, itertools.cycle(shares), strict=False):
            broken = damage(data, int(share * len(data)))
            for bars in (False, True):
                result, took = common.timed(partial(wavemend.repair, broken, uncertainty=bars))
                seconds[int(bars)] += took
            judged = result.filled & np.isfinite(result.uncertainty)
            errors = np.abs(result.image - truth)[judged]
            if errors.any():
                ratio = (result.estimated_error or np.nan) / np.sqrt(np.mean(errors**2))
                scores.append([100 * np.mean(errors <= 2 * result.uncertainty[judged]), ratio])
        covered, ratios = np.array(scores).T
        close = f"{np.sum(np.abs(np.log(ratios)) <= np.log(1.5))} of {np.isfinite(ratios).sum()}"
        spread = np.percentile(covered, (0, 50, 100)).tolist()
        rows.append([title, len(scores), *spread, close, float(seconds[1] / seconds[0])])
    header = ["Damage", "Cases", "Covered, least %", "Median", "Most", "Estimate within 1.5×"]
    common.print_table("Error bars of repairs", [*header, "Time over that without"], rows)


def speed_table(image: np.ndarray, side: int) -> None:
    """Print the time for sound files beside that of ``opj_decompress``, which uses one thread."""
    rows = []
    for name, picture in (("grey", common.grey(image).astype(np.uint8)), ("colour", image)):
        extra = [(0, side - length) for length in picture.shape[:2]] + [(0, 0)] * (picture.ndim - 2)
        large = np.pad(picture, extra, mode="symmetric")
        for kind, flags in (("5/3, lossless", ""), ("9/7, 8:1", f"-I {FIVE_LAYERS}")):
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, "sound.jp2")
                path.write_bytes(compress(large, flags, ".jp2"))
                peer = min(_decoding_time(path) for _ in range(2))
                with thread_limit(1):
                    alone = common.best_time(lambda path=path: wavemend.repair(path), 1)
                shared = common.best_time(lambda path=path: wavemend.repair(path), 1)
                error = wavemend.repair(path).image.astype(int) - decompress(path.read_bytes())
            difference = int(np.abs(error).max())
            rows.append([f"{name}, {kind}", difference, peer, alone / peer, shared / peer])
    header = ["File", "Largest difference", "OpenJPEG, s", "Ratio on 1 thread"]
    common.print_table(f"Sound {side}² files", [*header, f"on {thread_count()}"], rows)


def _decoding_time(path: Path) -> float:
    """Return the decoding time that ``opj_decompress`` reports, which leaves out its writing."""
    command = ["opj_decompress", "-i", str(path), "-o", str(path.with_suffix(".raw"))]
    printed = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    return max(float(printed.split("decode time:")[1].split()[0]), 1) / 1000


def main() -> None:
    """Print the speed and the gains, or the table of error bars."""
    parser = common.parser(__doc__)
    parser.add_argument("--error-bars", action="store_true", help="judge the error bars instead")
    arguments = parser.parse_args()
    images = pictures(arguments.images)
    encoded = list(files(images, arguments.quick))
    if arguments.error_bars:
        error_bar_table(encoded)
        return
    colour = next((image for image in images if image.ndim == 3), samples.astronaut())
    speed_table(colour, 512 if arguments.quick else 2048)
    damage_table(encoded)


if __name__ == "__main__":
    main()
