"""Sample images that come with scikit-image, so that nothing is downloaded."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np

from wavemend.core.errors import InputError, suggestion
from wavemend.io import read

_FILES = {
    "astronaut": "astronaut.png",
    "brick": "brick.png",
    "camera": "camera.png",
    "cell": "cell.png",
    "chelsea": "chelsea.png",
    "coffee": "coffee.png",
    "coins": "coins.png",
    "hubble_deep_field": "hubble_deep_field.jpg",
    "immunohistochemistry": "ihc.png",
    "moon": "moon.png",
    "retina": "retina.jpg",
}
SAMPLES = tuple(_FILES)


def sample_image(name: str = "camera", *, size: int | None = None) -> np.ndarray:
    """Return one of `SAMPLES` as uint8, grey or with RGB last; ``size`` cuts a central square."""
    if name not in _FILES:
        raise InputError(
            f"There is no sample image {name!r}.{suggestion(name, SAMPLES)} "
            f"Samples: {', '.join(SAMPLES)}."
        )
    # Reading the file spares the import of skimage.io and all that it brings.
    package = find_spec("skimage")
    assert package is not None and package.origin is not None
    image = read(Path(package.origin).parent / "data" / _FILES[name]).data
    if size is None:
        return image
    top, left = (max((length - size) // 2, 0) for length in image.shape[:2])
    return np.ascontiguousarray(image[top : top + size, left : left + size])
