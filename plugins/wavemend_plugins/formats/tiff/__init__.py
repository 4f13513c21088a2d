"""TIFF in all its kinds.

`contents` sorts a file's pages into parts, `segments` decodes and encodes their strips and tiles,
`tags` says what they mean, and `reader` puts that together. `editing` replaces pixels in a copy,
which `copying` makes where they do not fit in place. `gdal` and `gdal_editing` take over for a
GeoTIFF, and `new_file` writes from scratch. `ranges` reads behind a URL, and `salvaging`
what survives of a damaged file.
"""

from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from wavemend.plugin import Format, Image, Part, Place, Salvage, SalvageRequest
from wavemend_plugins.formats._sidecars import own_sidecars


class Tiff(Format):
    """TIFF and BigTIFF, with ImageJ's, OME's and GeoTIFF's metadata."""

    name = "TIFF"
    suffixes = (".tif", ".tiff", ".btf", ".tf8", ".gtiff")
    signatures = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
    extra = "geo"
    streams = names_colours = True

    def parts(self, place: Place) -> list[Part]:
        found = _module("contents").contents(_local(place))
        return [stack.part for stack in found.stacks.values()]

    def read(self, place: Place, part: str) -> Image:
        return _module("reader").read(_local(place), part)

    def salvage(self, place: Place, part: str, request: SalvageRequest) -> Salvage | None:
        return _module("salvaging").salvage(place.path, part, request)

    def marks_lost(self, name: str) -> str:
        return "mask"

    def sidecars(self, path: Path) -> list[Path]:
        return own_sidecars(path)

    def check(self, path: Path, image: Image) -> list[str]:
        return _module("new_file").check(path, image)

    def write(self, path: Path, image: Image) -> set[str]:
        return _module("new_file").write(path, image)

    def write_parts(self, path: Path, images: Mapping[str, Image]) -> set[str]:
        return _module("new_file").write_parts(path, images)

    def check_edit(
        self, source: Place, path: Path, images: Mapping[str, Image]
    ) -> list[str] | None:
        return _module("editing").check(_local(source), path, images)

    def edit(self, source: Place, path: Path, images: Mapping[str, Image]) -> list[str]:
        # Only the parts that stay as they are need their segments.
        whole = len(self.parts(source)) > len(images)
        return _module("editing").edit(source.path if whole else _local(source), path, images)


def geo_tags(crs: Any, transform: Any) -> tuple[tuple[Any, ...], ...]:
    """Return `Image.geotiff` for a CRS and an affine transform, in any form that rasterio takes."""
    return _module("gdal").geo_tags(crs=crs, transform=transform)


def _local(place: Place) -> Path:
    return _module("ranges").local(place) if place.is_url else place.path


def _module(name: str) -> Any:
    """These import tifffile, which would slow the loading of the plugins."""
    return import_module(f"{__name__}.{name}")
