"""Feed the repair seeded mutations of our own files: each must give an image or an InputError.

    python -m tests.salvaging.fuzz jpeg --cases 5000 --method auto

numba's bounds checks are on, and the process dies if it passes its cap on memory or on CPU time.
"""

import argparse
import faulthandler
import os
import random
import resource
import signal
from collections import Counter
from pathlib import Path

MEMORY, SECONDS, SECONDS_TO_COMPILE = 6 << 30, 60, 600
_TELLING_BYTES = (0, 1, 2, 0x0F, 0x20, 0x7F, 0x80, 0x90, 0xFE, 0xFF)


def jpeg_files():
    from tests.salvaging.files import PHOTO, SMALL, jpeg, with_thumbnail

    return [
        jpeg(SMALL),
        jpeg(PHOTO, quality=60, optimize=True),
        jpeg(SMALL, "L", restart_marker_blocks=3),
        jpeg(SMALL, "CMYK", subsampling=0),
        jpeg(SMALL, subsampling=1, restart_marker_rows=1, optimize=True),
        jpeg(SMALL, progressive=True),
        jpeg(SMALL[:9, :17], progressive=True, restart_marker_blocks=2),
        jpeg(SMALL[:, :8]),
        with_thumbnail(jpeg(SMALL), SMALL[::4, ::4]) + jpeg(SMALL[:8, :8]),
    ]


def other_files():
    from tests.salvaging.files import SMALL, png, tiff

    return [
        png(),
        png(SMALL[..., 0], interlaced=True),
        tiff(rowsperstrip=8, compression="zlib"),
        tiff(tile=(32, 32), compression="lzw"),
        tiff(SMALL.transpose(2, 0, 1), photometric="minisblack"),
        tiff(tile=(32, 32), compression="jpeg"),
    ]


def jpeg2000_files():
    import numpy as np

    from tests.jpeg2000 import files

    small = np.ascontiguousarray(files.COLOUR[40:104, 60:140])
    marked = files.compress(small, "-n 3 -r 20,8 -t 48,48 -SOP -EPH")
    return [
        files.compress(small[..., 0], "-n 4"),
        files.compress(small, "-I -n 4 -r 30,15,6 -b 16,16", ".jp2"),
        files.compress(small, "-n 3 -r 20,5 -M 63 -p RPCL -c [32,32] -b 8,8"),
        files.compress(small, "-I -n 3 -r 9 -t 33,29 -d 5,3 -TP R -PLT -TLM -p RLCP"),
        files.compress(small[..., 1] * np.uint16(257), "-n 3 -M 1 -ROI c=0,U=4 -s 2,1"),
        files.compress(small, "-n 3 -r 20,5 -POC T1=0,0,2,2,3,CPRL/T1=2,0,2,3,3,LRCP"),
        marked,
        files.with_packed_headers(marked, in_main_header=True),
        files.with_packed_headers(marked, in_main_header=False),
        files.with_palette(np.arange(768, dtype=np.uint8).reshape(256, 3))[:3000],
    ]


KINDS = {"jpeg": jpeg_files, "jpeg2000": jpeg2000_files, "others": other_files}


def mutated(stream, seed):
    choose, data = random.Random(seed), bytearray(stream)
    for _ in range(choose.choice((1, 1, 2, 3, 8))):
        headers = stream.find(b"\xff\xda" if stream[1] == 0xD8 else b"\xff\x93") % 1000 + 30
        at = choose.randrange(min(choose.choice((headers, len(data))), len(data)) or 1)
        length = choose.choice((1, 2, 4, 16, 100, 512))
        match choose.randrange(9):
            case 0 | 1:
                data[at : at + 1] = [choose.choice(_TELLING_BYTES)]
            case 2 | 3:
                data[at : at + 1] = [byte ^ 1 << choose.randrange(8) for byte in data[at : at + 1]]
            case 4:
                data[at : at + length] = choose.randbytes(length)
            case 5:
                data[at : at + length] = choose.choice((b"\0", b"\xff")) * length
            case 6:
                del data[at : at + length]
            case 7:
                data[at:at] = stream[choose.randrange(len(stream)) :][:length]
            case 8:
                data[at:] = choose.choice((b"", b"\xff\xd9"))
    return bytes(data)


def run(kind, seeds, method, before_each=lambda seed: None):
    """Return how often each verdict came, with "refused" for an InputError."""
    import wavemend

    streams, verdicts = KINDS[kind](), Counter()
    for seed in seeds:
        before_each(seed)
        try:
            result = wavemend.repair(mutated(streams[seed % len(streams)], seed), method=method)
        except wavemend.InputError:
            verdicts["refused"] += 1
        except BaseException as error:
            error.add_note(f"Repeat it with --first {seed} --cases 1 --method {method}.")
            raise
        else:
            assert result.image.size and result.filled.shape == result.image.shape, seed
            verdicts[result.damage.verdict] += 1
    return verdicts


def main():
    flags = argparse.ArgumentParser(description=__doc__)
    flags.add_argument("kind", choices=KINDS)
    flags.add_argument("--first", type=int, default=0)
    flags.add_argument("--cases", type=int, default=300)
    flags.add_argument("--method", default="none")
    given = flags.parse_args()
    # numba's cache does not tell checked kernels from unchecked ones.
    cache = Path(__file__).with_name("__pycache__") / "bounds-checked"
    os.environ.update(NUMBA_BOUNDSCHECK="1", NUMBA_CACHE_DIR=str(cache), WAVEMEND_THREADS="1")
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    faulthandler.enable()
    faulthandler.register(signal.SIGPROF, chain=True)

    def wind_up(seed):
        signal.setitimer(signal.ITIMER_PROF, SECONDS if seed > given.first else SECONDS_TO_COMPILE)

    seeds = range(given.first, given.first + given.cases)
    print(dict(run(given.kind, seeds, given.method, wind_up)))


if __name__ == "__main__":
    main()
