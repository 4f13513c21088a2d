"""Between GDAL's transforms and `Coordinates`, for TIFF tags and for world files."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import numpy as np

from wavemend.plugin import Affine, Axis, Coordinates, Image
from wavemend_plugins.formats._sidecars import in_utf8, own_sidecars, present_sidecars

#: From the index of a pixel to GDAL's position of its centre.
_TO_CENTRE = np.array([[1, 0, 0.5], [0, 1, 0.5], [0, 0, 1]])
_UNITS = {"metre": "meter", "degree": "degree"}
_WORLD_FILE = "world file"


def on_the_ground(image: Image, transform: Sequence[float], crs: str, unit: str) -> Coordinates:
    """Return the coordinates for the six numbers of an affine transform in rasterio's order."""
    matrix = np.vstack([np.reshape(transform[:6], (2, 3)), [0, 0, 1]]) @ _TO_CENTRE
    if not np.isfinite(matrix).all() or not np.linalg.det(matrix):
        return Coordinates()
    x, y = image.axes.index("X"), image.axes.index("Y")
    (across, skew, west), (shear, down, north) = matrix[:2]
    period, shape, axes = 360.0 if unit == "degree" else None, image.data.shape, {}
    if not skew and not shear:
        axes[y] = Axis.regular(north, down, shape[y], unit)
        axes[x] = Axis.regular(west, across, shape[x], unit, period=period)
    return Coordinates(axes, world=Affine("earth", (x, y), matrix), crs=crs)


def of_dataset(image: Image, dataset: Any) -> Coordinates:
    """Return the coordinates of an image that rasterio has opened."""
    if dataset.transform.is_identity:
        return Coordinates()
    crs = dataset.crs
    unit = (
        "degree" if crs and crs.is_geographic else _UNITS.get(crs.linear_units, "") if crs else ""
    )
    return on_the_ground(image, dataset.transform, crs.to_wkt() if crs else "", unit)


def transform_of(image: Image) -> list[float] | None:
    """Return the transform of an image that lies evenly on the earth, in rasterio's order."""
    found, (x, y) = image.coordinates, map(image.axes.index, "XY")
    world, across, down = found.world, found.axes.get(x), found.axes.get(y)
    if isinstance(world, Affine) and (world.space, world.axes) == ("earth", (x, y)):
        matrix = world.matrix
    elif across and down and across.step and down.step and (found.crs or across.unit == "degree"):
        metres = 1000 if across.unit == "kilometer" else 1
        rows = [[across.step, 0, across.positions[0]], [0, down.step, down.positions[0]]]
        matrix = np.vstack([np.multiply(rows, metres), [0, 0, 1]])
    else:
        return None
    return (matrix @ np.linalg.inv(_TO_CENTRE))[:2].ravel().tolist()


def with_world_file(image: Image, path: Path) -> Image:
    """Return a picture with the place that its sidecars give it, if rasterio is there."""
    if present_sidecars(path):
        with suppress(ImportError, OSError), warnings.catch_warnings(action="ignore"):
            import rasterio

            with in_utf8(path) as name, rasterio.open(name) as dataset:
                found = of_dataset(image, dataset)
            return replace(image, coordinates=found, placement={_WORLD_FILE: True})
    return image


def write_world_file(path: Path, image: Image) -> bool:
    """Give a new picture a world file, if its place came from one."""
    if _WORLD_FILE not in image.placement or not isinstance(image.coordinates.world, Affine):
        return False
    numbers = image.coordinates.world.matrix[:2].T.ravel().tolist()
    world = next(file for file in own_sidecars(path) if file.suffix.endswith("w"))
    world.write_text("".join(f"{number!r}\n" for number in numbers))
    if crs := image.coordinates.crs:
        text = f"<PAMDataset><SRS>{escape(str(crs))}</SRS></PAMDataset>"
        path.with_name(f"{path.name}.aux.xml").write_text(text, encoding="utf-8")
    return True
