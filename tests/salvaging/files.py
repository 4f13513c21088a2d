"""Small files to damage."""

import io
import struct
import zlib

import numpy as np
import tifffile
from PIL import Image
from skimage import data

from benchmarks.jpeg import encoded

PHOTO = np.ascontiguousarray(data.astronaut()[32:192, 64:384])
SMALL = np.ascontiguousarray(PHOTO[60:124, 100:200])


def jpeg(image=PHOTO, mode="RGB", **options):
    Image.fromarray(image).convert(mode).save(
        file := io.BytesIO(), "JPEG", **{"quality": 90} | options
    )
    return file.getvalue()


def with_thumbnail(stream, image):
    """Return a JPEG with a thumbnail in an EXIF segment."""
    small = encoded(image, quality=90)
    directory = struct.pack("<HHHIIHHIII", 2, 513, 4, 1, 44, 514, 4, 1, len(small), 0)
    body = b"Exif\0\0II*\0" + struct.pack("<IHI", 8, 0, 14) + directory + small
    return stream[:2] + b"\xff\xe1" + (len(body) + 2).to_bytes(2) + body + stream[2:]


def spliced(stream, share, count, by):
    at = int(share * len(stream))
    return stream[:at] + by + stream[at + count :]


def png(image=SMALL, interlaced=False, chunk=2000):
    """Return an 8-bit PNG with a title, whose data is in several chunks."""
    passes = [(0, 0, 8, 8), (0, 4, 8, 8), (4, 0, 8, 4), (0, 2, 4, 4), (2, 0, 4, 2), (0, 1, 2, 2)]
    passes = [*passes, (1, 0, 2, 1)] if interlaced else [(0, 0, 1, 1)]
    rows = (row for y, x, down, across in passes for row in image[y::down, x::across])
    body = zlib.compress(b"".join(b"\0" + row.tobytes() for row in rows))
    header = struct.pack(">IIBBBBB", *image.shape[1::-1], 8, 2 * (image.ndim > 2), 0, 0, interlaced)
    chunks = [b"IHDR" + header, b"tEXtTitle\0Mine"]
    chunks += [b"IDAT" + body[at : at + chunk] for at in range(0, len(body), chunk)] + [b"IEND"]
    packed = ((len(c) - 4).to_bytes(4) + c + zlib.crc32(c).to_bytes(4) for c in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(packed)


def tiff(image=SMALL, **options):
    tifffile.imwrite(file := io.BytesIO(), image, **options)
    return file.getvalue()


def psnr(truth, image):
    return 10 * np.log10(255**2 / max(np.mean((image - truth.astype(float)) ** 2), 1e-9))
