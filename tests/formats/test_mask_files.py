import numpy as np
import pytest
import rasterio
from PIL import Image as Pillow

from wavemend import InputError
from wavemend.experiments.damage import DamageRecipe
from wavemend.io import Image, write
from wavemend.io.mask_files import read_mask

AREA = DamageRecipe(scratches=4, blocks=2, block_size=11).lost((70, 90))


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


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("axes", ["SYX", "YXS", "CYX"])
@pytest.mark.parametrize(
    ("count", "band", "value", "options"),
    [
        (4, 2, 1, {}),
        (4, 2, 255, {}),
        (4, 3, 255, {"crs": "EPSG:4326"}),
        (3, 0, 255, {"crs": "EPSG:4326", "interleave": "band"}),
        (3, 1, 1, {}),
        (5, 1, 255, {}),
    ],
)
def test_a_band_for_each_band(tmp_path, count, band, value, options, axes, lazy):
    bands = np.zeros((count, *AREA.shape), "u1")
    bands[band] = AREA * value
    size = {"count": count, "height": 70, "width": 90, "dtype": "uint8"}
    with rasterio.open(tmp_path / "m.tif", "w", **size, **options) as file:
        file.write(bands)
    wanted = np.moveaxis(bands, 0, -1) if axes == "YXS" else bands
    image = Image(wanted, axes=axes, colour="rgb" * (axes == "YXS"))
    assert np.array_equal(read_mask(tmp_path / "m.tif", image, lazy), wanted != 0)


@pytest.mark.parametrize(
    "name", ["red", "red on white", "opaque", "black on clear", "faint on clear"]
)
@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_paint_stays_paint_for_an_image_with_as_many_colours(tmp_path, name, suffix):
    picture = PICTURES[f"{name}.png"]
    picture.save(tmp_path / f"m.{suffix}")
    marked = read_mask(tmp_path / f"m.{suffix}", Image(np.array(picture)))
    assert np.array_equal(marked, AREA[..., None])


@pytest.mark.parametrize("others", [False, True])
def test_nodata_marks_only_if_nothing_else_does(tmp_path, others):
    values = AREA * np.uint8(1 if others else 255)
    values[~AREA & (np.arange(90) < 5)] = 255 * others
    write(tmp_path / "m.tif", Image(values, nodata=255))
    assert np.array_equal(read_mask(tmp_path / "m.tif"), AREA)


def test_an_array_follows_the_order_of_the_image(tmp_path):
    np.save(tmp_path / "m.npy", AREA[:, :70])
    marked = read_mask(tmp_path / "m.npy", Image(np.zeros((70, 70, 5)), axes="XYZ"))
    assert np.array_equal(marked, AREA[:, :70, None])
