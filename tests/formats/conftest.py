import numpy as np
import pytest

from wavemend.io import read, write


@pytest.fixture
def noise():
    """Make an array of random values that fill an integer dtype's range."""

    def make(shape, dtype="u1"):
        random, dtype = np.random.default_rng(0), np.dtype(dtype)
        if dtype.kind == "f":
            return random.normal(0, 100, shape).astype(dtype)
        limits = np.iinfo(dtype)
        return random.integers(limits.min, limits.max, shape, dtype, endpoint=True)

    return make


@pytest.fixture
def rewrite(tmp_path):
    """Read a file and write it upside down under a new name. Gives (image, path, notes)."""

    def run(source, name):
        image = read(source)
        image = image.with_data(np.flip(image.data, image.axes.index("Y")))
        return image, tmp_path / name, write(tmp_path / name, image)

    return run
