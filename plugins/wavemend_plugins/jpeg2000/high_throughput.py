"""Sound HTJ2K (Part 15), whose code-blocks OpenJPEG decodes for us."""

from dataclasses import replace

import numpy as np

from wavemend.plugin import InputError, check_size
from wavemend_plugins.jpeg2000.file import Jpeg2000Outline
from wavemend_plugins.jpeg2000.markers import EOC


def decode_high_throughput(file: Jpeg2000Outline) -> np.ndarray:
    """Return the image, with palette and channel definitions applied as for Part 1."""
    import imagecodecs

    channels, grid = file.channels, file.grid
    check_size(channels.shape, channels.dtype)
    stream = file.data[file.container.start : file.container.stop]
    try:
        if EOC not in stream[-3:]:
            raise ValueError("it ends early; fetch it again if you can")
        samples = np.atleast_3d(imagecodecs.jpeg2k_decode(stream, planar=False))
    except (RuntimeError, ValueError) as error:
        raise InputError(
            f"This HTJ2K file cannot be decoded ({error}). wavemend reads such files if they are "
            "sound and not subsampled, and repairs only JPEG 2000 Part 1."
        ) from None
    whole = replace(channels, grid=replace(grid, first_tile=grid.image))
    planes = [samples[..., number].astype(np.float32) for number in range(samples.shape[2])]
    return whole.pixels(planes, 0).reshape(channels.shape)
