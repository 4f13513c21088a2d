import numpy as np
import pytest
from PIL import Image as Pillow

from wavemend import InputError
from wavemend.experiments.damage import Damage
from wavemend.io import Image, write
from wavemend.io.mask_files import read_mask

AREA = Damage(scratches=4, blocks=2, block_size=11).lost((70, 90))


def painted(paint, ground):
    return Pillow.fromarray(np.where(AREA[..., None], paint, ground).astype(np.uint8))


PICTURES = {
    "grey.png": Pillow.fromarray(AREA * np.uint8(255)),
    "ones.png": Pillow.fromarray(AREA * np.uint8(1)),
    "bits.png": Pillow.fromarray(AREA),
    "bits.tif": Pillow.fromarray(AREA),
    "red.png": painted((255, 0, 0), (0, 0, 0)),
    "red.tif": painted((255, 0, 0), (0, 0, 0)),
    "red on white.png": painted((255, 0, 0), (255, 255, 255)),
    "opaque.png": painted((255, 255, 255, 255), (0, 0, 0, 255)),
    "black on clear.png": painted((0, 0, 0, 255), (255, 255, 255, 0)),
    "faint on clear.png": painted((0, 99, 0, 80), (0, 0, 0, 0)),
    "grey and alpha.png": painted((0, 255), (0, 0)),
    "palette.png": painted((255, 255, 255), (0, 0, 0)).quantize(2),
    "clear palette.png": painted((0, 0, 0, 255), (0, 0, 0, 0)).quantize(2),
    "grey.jpg": Pillow.fromarray(AREA * np.uint8(255)),
    "white.jpg": painted((255, 255, 255), (0, 0, 0)),
    "red.jpg": painted((255, 0, 0), (0, 0, 0)),
    "red on white.jpg": painted((255, 0, 0), (255, 255, 255)),
}


@pytest.mark.parametrize("name", PICTURES)
def test_the_painted_area_is_the_mask(tmp_path, name):
    PICTURES[name].save(tmp_path / name, **({"quality": 85} if "jpg" in name else {}))
    assert np.array_equal(read_mask(tmp_path / name), AREA)


def test_nan_is_refused(tmp_path):
    np.save(tmp_path / "a.npy", np.where(AREA, np.nan, 0))
    with pytest.raises(InputError, match="NaN"):
        read_mask(tmp_path / "a.npy")


def test_axes_are_matched_by_letter(tmp_path):
    image = Image(data=np.zeros((3, 3, 70, 90)), axes="TZYX")
    stack = np.stack([AREA, ~AREA, AREA])
    for axes, fitted in ("TYX", stack[:, None]), ("ZYX", stack[None]):
        write(tmp_path / "m.tif", Image(stack.astype("u1"), axes=axes), overwrite=True)
        assert np.array_equal(read_mask(tmp_path / "m.tif", image), fitted)
        assert np.array_equal(read_mask(tmp_path / "m.tif", image, lazy=True), fitted)
