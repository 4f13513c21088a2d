"""What PNG and JPEG share: they hold one picture, with its colours last."""

import numpy as np

from wavemend.plugin import Image, InputError


def check_picture(
    image: Image, name: str, dtypes: tuple[str, ...], channels: tuple[int, ...]
) -> None:
    """Raise `InputError` unless a format with these dtypes and channel counts holds ``image``."""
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


def picture_pixels(image: Image) -> np.ndarray:
    """Return the pixels of a checked image as (rows, columns) or (rows, columns, colours)."""
    order = [image.axes.index(letter) for letter in "YXS" if letter in image.axes]
    pixels = np.moveaxis(np.asarray(image.data), order, range(len(order)))
    pixels = pixels.reshape(*pixels.shape[:2], -1)
    native = pixels.dtype.newbyteorder("=")
    return np.ascontiguousarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels, native)
