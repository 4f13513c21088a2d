"""TIFF with its ImageJ and OME kinds, through tifffile."""

from collections.abc import Mapping
from pathlib import Path

from wavemend.plugin import (
    Format,
    Image,
    Place,
)


class Tiff(Format):
    """TIFF, BigTIFF, ImageJ and OME-TIFF."""

    name = "TIFF"
    suffixes = (".tif", ".tiff", ".btf")
    signatures = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
    streams = True

    def read(self, place: Place, part: str) -> Image:
        from wavemend_plugins.formats.tiff import pages

        return pages.read(place.path)

    def check(self, path: Path, image: Image) -> None:
        from wavemend_plugins.formats.tiff import pages

        pages.check(path, image)

    def write(self, path: Path, image: Image) -> set[str]:
        from wavemend_plugins.formats.tiff import pages

        return pages.write(path, image, None)

    def check_edit(
        self, source: Place, path: Path, images: Mapping[str, Image]
    ) -> list[str] | None:
        from wavemend_plugins.formats.tiff import pages, tags

        with pages.opened(source.path) as file:
            series = file.series[0]
            same = all(image.data.shape == series.shape for image in images.values())
            if series.kind not in tags.PLAIN_KINDS or not same:
                return None
            return None if pages.named_ome(path) and series.kind != "ome" else tags.omitted(file)

    def edit(self, source: Place, path: Path, images: Mapping[str, Image]) -> list[str]:
        from wavemend_plugins.formats.tiff import pages, tags

        (image,) = images.values()
        with pages.opened(source.path) as file:
            pages.write(path, image, tags.native_of(file))
        return []
