"""Masks with coordinates are placed by them. The right answer is always the hole ``HOLE``."""

import nibabel
import numpy as np
import pytest
import rasterio
import xarray as xr
import zarr
from astropy.io import fits
from astropy.wcs import WCS
from rasterio import Affine

import wavemend
import wavemend.xarray
from wavemend import InputError, make_mask, read

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

DATA = np.add.outer(np.arange(24.0), np.arange(36.0)).astype("f4")
HOLE = np.zeros(DATA.shape, bool)
HOLE[6:12, 18:30] = True
#: Masks on other grids, with the step from the mask's (column, row) edges to the image's.
GRIDS = {
    "same": (HOLE, Affine.identity()),
    "upside down": (HOLE[::-1], Affine(1, 0, 0, 0, -1, 24)),
    "mirrored": (HOLE[:, ::-1], Affine(-1, 0, 36, 0, 1, 0)),
    "larger": (np.pad(HOLE, ((3, 1), (5, 2)), constant_values=True), Affine.translation(-5, -3)),
    "cut out": (HOLE[4:15, 17:], Affine.translation(17, 4)),
    "coarser": (HOLE[::3, ::2], Affine.scale(2, 3)),
    "finer": (np.kron(HOLE, [[0, 0], [0, 1]]), Affine.scale(0.5)),
    "transposed": (HOLE.T, Affine(0, 1, 0, 1, 0, 0)),
}
MISFITS = {
    "half a pixel off": Affine.translation(0.5, 0),
    "far away": Affine.translation(3000, 0),
    "half as large again": Affine.scale(1.5),
    "turned": Affine.rotation(10),
}
GROUND = Affine(30, 0, 5e5, 0, -30, 4e6)


def of_centres(step):
    return np.reshape(Affine.translation(-0.5, -0.5) @ step @ Affine.translation(0.5, 0.5), (3, 3))


def geotiff(path, values, step, crs="EPSG:32633"):
    rows, columns = values.shape
    place = {"crs": crs, "transform": GROUND @ step, "dtype": values.dtype}
    with rasterio.open(path.with_suffix(".tif"), "w", "GTiff", columns, rows, 1, **place) as file:
        file.write(values, 1)
    return path.with_suffix(".tif")


def labelled(values, step):
    (a, b, x), (d, e, y), _ = np.reshape(GROUND @ step @ Affine.translation(0.5, 0.5), (3, 3))
    if (a and b) or (d and e):
        pytest.skip("Coordinates along axes cannot be turned.")
    rows, columns = map(np.arange, values.shape)
    along = (
        {"y": y + e * rows, "x": x + a * columns}
        if a
        else {"x": x + b * rows, "y": y + d * columns}
    )
    return xr.DataArray(values, along, name="v")


def netcdf(path, values, step):
    labelled(values, step).to_netcdf(path.with_suffix(".nc"))
    return path.with_suffix(".nc")


def nifti(path, values, step):
    affine = np.eye(4)
    affine[np.ix_([0, 1, 3], [0, 1, 3])] = of_centres(step)
    oblique = nibabel.affines.from_matvec(nibabel.eulerangles.euler2mat(0.3, 0.2) * 0.8, [9, -4, 2])
    nibabel.Nifti1Image(values.T[..., None], oblique @ affine).to_filename(path.with_suffix(".nii"))
    return path.with_suffix(".nii")


def sky(path, values, step):
    wcs, matrix = WCS(naxis=2), of_centres(step)
    wcs.wcs.ctype, wcs.wcs.crval = ["RA---TAN", "DEC--TAN"], [202.5, 47.2]
    wcs.wcs.cd = np.array([[-8e-5, 6e-5], [6e-5, 8e-5]]) @ matrix[:2, :2]
    wcs.wcs.crpix = np.linalg.solve(matrix, [10, 10, 1])[:2] + 1
    fits.writeto(path.with_suffix(".fits"), values, wcs.to_header())
    return path.with_suffix(".fits")


def ome_zarr(path, values, step):
    (a, b, x), (_, e, y), _ = of_centres(step)
    if b or a < 0 or e < 0:
        pytest.skip("OME-Zarr has only scales and translations.")
    steps = [
        {"type": "scale", "scale": [e, a]},
        {"type": "translation", "translation": [y + 7, x + 7]},
    ]
    axes = [{"name": name, "type": "space", "unit": "micrometer"} for name in "yx"]
    pyramid = {"axes": axes, "datasets": [{"path": "0", "coordinateTransformations": steps}]}
    attributes = {"ome": {"version": "0.5", "multiscales": [pyramid]}}
    zarr.create_group(path.with_suffix(".zarr"), attributes=attributes).create_array(
        "0", data=values
    )
    return path.with_suffix(".zarr")


PAIRS = [*((save, save) for save in (geotiff, netcdf, nifti, sky, ome_zarr)), (netcdf, geotiff)]


def marked(source, mask, lazy=False, **keywords):
    image = read(source, lazy=lazy)
    found = make_mask(image, read(mask, lazy=lazy), **keywords).mask
    return found[..., 0].T if image.axes == "XYZ" else found


@pytest.mark.parametrize(("save_image", "save_mask"), PAIRS)
def test_other_grids_are_aligned(tmp_path, save_image, save_mask):
    source = save_image(tmp_path / "a", DATA, Affine.identity())
    for number, (name, (values, step)) in enumerate(GRIDS.items()):
        if save_mask is not ome_zarr or min(step.a, step.e) > 0:
            mask = save_mask(tmp_path / name, values.astype("u1"), step)
            np.testing.assert_array_equal(marked(source, mask, lazy=number % 2), HOLE, name)


@pytest.mark.parametrize(("save_image", "save_mask"), PAIRS)
def test_any_other_grid_is_refused_and_both_are_named(tmp_path, save_image, save_mask):
    source = save_image(tmp_path / "a", DATA, Affine.identity())
    for name, step in MISFITS.items():
        if not (step.b and save_mask in (netcdf, ome_zarr)):
            mask = save_mask(tmp_path / name, HOLE.astype("u1"), step)
            with pytest.raises(
                InputError, match=r"cannot be placed.* It has .*\d.* The image has .*\d"
            ):
                marked(source, mask)


def test_another_reference_system_is_refused_but_not_another_spelling(tmp_path):
    source, same = geotiff(tmp_path / "a", DATA, Affine.identity()), Affine.identity()
    spelled = geotiff(tmp_path / "m", HOLE.astype("u1"), same, "+proj=utm +zone=33 +datum=WGS84")
    np.testing.assert_array_equal(marked(source, spelled), HOLE)
    with pytest.raises(InputError, match=r"zone 34N.*zone 33N"):
        marked(source, geotiff(tmp_path / "m", HOLE.astype("u1"), same, "EPSG:32634"))


@pytest.mark.parametrize("tile", [None, 16])
def test_the_command_places_the_mask_and_what_to_ignore(tmp_path, tile):
    land = np.indices(DATA.shape)[0] < 8
    source = geotiff(tmp_path / "a", np.where(HOLE, 999, DATA), Affine.identity())
    mask = geotiff(tmp_path / "m", HOLE[4:15, 17:].astype("u1"), GRIDS["cut out"][1])
    ignore = netcdf(tmp_path / "land", land[::-1].astype("u1"), GRIDS["upside down"][1])
    keywords = {"ignore": ignore, "tile": tile, "method": "biharmonic"}
    report = wavemend.inpaint_file(source, tmp_path / "b.tif", mask, **keywords)
    np.testing.assert_array_equal(read(tmp_path / "b.tif").data == 999, HOLE & land)
    assert "mask-placed" in report.note_codes and "24.2%" in " ".join(report.notes)


def test_an_inverted_mask_marks_nothing_beyond_its_extent(tmp_path):
    source = geotiff(tmp_path / "a", DATA, Affine.identity())
    mask = geotiff(tmp_path / "m", (~HOLE[4:15, 17:]).astype("u1"), GRIDS["cut out"][1])
    np.testing.assert_array_equal(marked(source, mask, invert_mask=True), HOLE)


@pytest.mark.parametrize("chunked", [False, True])
def test_the_accessor_aligns_dates_and_longitudes(chunked):
    dates = np.array(["2021-04-01", "2021-04-03", "2021-06-20"], "M8[s]")
    along = {"time": dates, "lat": np.arange(24.0), "lon": np.arange(36) * 10.0 - 175}
    truth = xr.DataArray(np.stack([DATA] * 3), along)
    holes = xr.DataArray(np.stack([HOLE & False, HOLE, HOLE[::-1]]), along)
    mask = holes.assign_coords(lon=holes.lon % 360).sortby("lon")[:0:-1, ::-1].T
    damaged, mask = (each.chunk() if chunked else each for each in (truth.where(~holes, 999), mask))
    filled = damaged.wavemend.inpaint(mask, method="biharmonic")
    np.testing.assert_allclose(filled, truth, atol=0.1)


def test_labels_without_a_translation_begin_where_their_image_does(tmp_path):
    for name, values, step in (("a", DATA, 0.5), ("m", HOLE[::2, ::2].astype("u1"), 1.0)):
        image = wavemend.Image(
            values, spacing=dict.fromkeys("YX", step), units=dict.fromkeys("YX", "micrometer")
        )
        wavemend.write(tmp_path / f"{name}.ome.zarr", image)
    np.testing.assert_array_equal(marked(tmp_path / "a.ome.zarr", tmp_path / "m.ome.zarr"), HOLE)


def test_a_mask_without_coordinates_or_from_the_same_file_is_used_by_index(tmp_path):
    source = sky(tmp_path / "a", DATA, Affine.identity())
    stale = fits.getheader(sky(tmp_path / "m", DATA, MISFITS["half a pixel off"]))
    fits.append(source, HOLE.astype("i2"), stale + fits.Header({"EXTNAME": "DQ"}))
    fits.writeto(tmp_path / "plain.fits", HOLE.astype("u1"))
    for mask in (f"{source}[DQ]", tmp_path / "plain.fits"):
        np.testing.assert_array_equal(marked(source, mask), HOLE)


def test_a_swath_is_placed_by_the_latitude_and_longitude_of_each_pixel(tmp_path):
    (y, x), dims = np.indices(DATA.shape), ("row", "column")
    place = {"lat": (dims, 40 + y / 9 + (x / 50) ** 2), "lon": (dims, 178 + x / 7 - y / 40)}
    xr.DataArray(DATA, place, dims).to_netcdf(tmp_path / "a.nc")
    mask = xr.DataArray(HOLE.astype("u1"), place, dims)
    for number, other in enumerate((mask, mask[::-1], mask.T, mask[3:, :2:-1])):
        other.to_netcdf(tmp_path / f"{number}.nc")
        np.testing.assert_array_equal(marked(tmp_path / "a.nc", tmp_path / f"{number}.nc"), HOLE)
    for shift in (0.05, 20):
        with pytest.raises(InputError, match="cannot be placed"):
            make_mask(
                xr.load_dataarray(tmp_path / "a.nc"), mask.assign_coords(lat=mask.lat + shift)
            )
