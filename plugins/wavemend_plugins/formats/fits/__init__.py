"""FITS, read through astropy. An edited copy has the bytes of all that was not filled."""

from collections.abc import Mapping
from pathlib import Path

from wavemend.plugin import Format, Image, InputError, Part, Place
from wavemend_plugins.formats._raw import gzipped_if_named, plain_start


class Fits(Format):
    """FITS with any number of units, plain, gzipped or tile-compressed."""

    name = "FITS"
    suffixes = tuple(
        stem + packing for packing in ("", ".gz", ".fz") for stem in (".fits", ".fit", ".fts")
    )
    extra = "fits"
    streams = True

    def claims(self, place: Place, start: bytes) -> bool:
        return plain_start(start).startswith(b"SIMPLE  =")

    def parts(self, place: Place) -> list[Part]:
        from wavemend_plugins.formats.fits import units

        return units.parts_of(units.scan(place.path))

    def read(self, place: Place, part: str) -> Image:
        from wavemend_plugins.formats.fits import units

        return units.read(place.path, part)

    def check(self, path: Path, image: Image) -> None:
        import astropy  # noqa: F401

        dtype = image.data.dtype
        if dtype.kind == "b" or (dtype.kind == "f" and dtype.itemsize not in (4, 8)):
            raise InputError(f"FITS cannot hold {dtype.name}. Write .tif or .npy instead.")

    def write(self, path: Path, image: Image) -> set[str]:
        return self.write_parts(path, {"": image})

    def write_parts(self, path: Path, images: Mapping[str, Image]) -> set[str]:
        from wavemend_plugins.formats.fits import splicing

        with gzipped_if_named(path) as plain:
            return splicing.write_new(plain, images)

    def edit(self, source: Place, path: Path, images: Mapping[str, Image]) -> list[str]:
        from wavemend_plugins.formats.fits import splicing

        with gzipped_if_named(path) as plain:
            return splicing.write_copy(source.path, plain, images)
