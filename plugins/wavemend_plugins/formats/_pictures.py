"""What PNG and JPEG share: they hold one picture, with its colours last."""

from pathlib import Path

import numpy as np

from wavemend.plugin import Image, InputError, Note
from wavemend_plugins.formats._sidecars import PIXEL_ENDINGS, check_sidecars, present_sidecars

#: From luma and centred chroma to red, green and blue (ITU-R BT.601, as TIFF and JPEG use it).
_TO_RGB = np.array([[1, 1, 1], [0, -0.344136, 1.772], [1.402, -0.714136, 0]], np.float32)


def check_picture(
    image: Image, name: str, dtypes: tuple[str, ...], channels: tuple[int, ...]
) -> list[str]:
    """Refuse what a format with these dtypes and channel counts cannot hold.

    Returns notes on how `picture_pixels` will change the values, so that they look the same.
    """
    pixels = image.data
    if pixels.dtype.name not in dtypes:
        raise InputError(
            f"{name} holds {' or '.join(dtypes)}, and this image is {pixels.dtype.name}. "
            "Write .tif to keep its depth."
        )
    lengths = list(zip(image.axes, pixels.shape, strict=True))
    stacked = any(length > 1 for letter, length in lengths if letter not in "YXS")
    if stacked or dict(lengths).get("S", 1) not in channels:
        raise InputError(
            f"{name} cannot hold axes {image.axes} with shape {pixels.shape}. Write .tif instead."
        )
    if image.colour == "other":
        raise InputError(f"{name} cannot hold its colour space. Write the input's format instead.")
    changes = {
        "The {bits}-bit values were spread over 0 to 255.": _is_narrow(image),
        "The values were inverted, since the input has white as zero.": image.colour == "inverted",
        "YCbCr was converted to RGB.": image.colour == "ycbcr",
    }
    return [Note("values-changed", said, bits=image.bit_depth) for said in changes if changes[said]]


def picture_pixels(image: Image) -> np.ndarray:
    """Return the pixels of a checked image as (rows, columns) or (rows, columns, colours)."""
    order = [image.axes.index(letter) for letter in "YXS" if letter in image.axes]
    pixels = np.moveaxis(np.asarray(image.data), order, range(len(order)))
    pixels = pixels.reshape(*pixels.shape[:2], -1)
    top = np.iinfo(pixels.dtype).max
    if _is_narrow(image):
        pixels = rescaled(pixels, 2 ** (image.bit_depth or 8) - 1, 255)
    if image.colour in ("inverted", "ycbcr"):
        pixels = pixels.copy()
    if image.colour == "inverted":
        black = top if _is_narrow(image) or not image.bit_depth else 2**image.bit_depth - 1
        pixels[..., 0] = black - pixels[..., 0].clip(0, black)
    elif image.colour == "ycbcr":
        centred = pixels[..., :3] - np.array([0, 1, 1], np.float32) * (top // 2 + 1)
        pixels[..., :3] = np.rint(centred @ _TO_RGB).clip(0, top)
    native = pixels.dtype.newbyteorder("=")
    return np.ascontiguousarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels, native)


def rescaled(values: np.ndarray, old: int, new: int) -> np.ndarray:
    """Return bytes that run up to ``old`` as ones that run up to ``new``."""
    return np.rint(np.arange(256).clip(0, old) * (new / old)).astype(np.uint8)[values]


def stale_sidecars(source: Path, output: Path) -> list[str]:
    """Name the sidecars that an edited copy cannot take along."""
    check_sidecars(source, output)
    files = present_sidecars(source)
    return [f"the sidecar {file.name}" for file in files if file.name.endswith(PIXEL_ENDINGS)]


def _is_narrow(image: Image) -> bool:
    return (image.bit_depth or 8) < 8 and image.palette is None
