"""Zarr 2 and 3, plain or as OME-Zarr."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from wavemend.plugin import (
    Format,
    Image,
    Place,
)


class Zarr(Format):
    """Zarr arrays and OME-Zarr images."""

    name = "Zarr"
    suffixes = (".zarr",)
    streams = True

    def claims(self, place: Place, start: bytes) -> bool:
        markers = ("zarr.json", ".zarray", ".zgroup")
        return place.is_url or any((place.path / name).is_file() for name in markers)

    def read(self, place: Place, part: str) -> Image:
        from wavemend_plugins.formats.zarr import stores

        return stores.read(place.path)[0]

    def check(self, path: Path, image: Image) -> None:
        from wavemend_plugins.formats.zarr import stores

        stores.check(path, image)

    def check_edit(
        self, source: Place, path: Path, images: Mapping[str, Image]
    ) -> list[str] | None:
        from wavemend_plugins.formats.zarr import stores

        return None if stores.named_ome(path) and not stores.read(source.path)[1].ome else []

    def write(self, path: Path, image: Image) -> set[str]:
        setup = self.begin(None, path, {"": image})
        self.complete(path, setup | {"staged": True}, image, lambda share: None)
        return set(setup["kept"])

    def edit(self, source: Place, path: Path, images: Mapping[str, Image]) -> list[str]:
        (image,) = images.values()
        setup = self.begin(source, path, images)
        self.complete(path, setup | {"staged": True}, image, lambda share: None)
        return []

    def begin(
        self, source: Place | None, path: Path, images: Mapping[str, Image]
    ) -> dict[str, Any]:
        from wavemend_plugins.formats.zarr import stores

        (image,) = images.values()
        levels, order, kept = stores.create(path, image, source and stores.read(source.path)[1])
        return {"levels": levels, "order": order, "kept": sorted(kept)}

    def complete(
        self, path: Path, setup: Mapping[str, Any], image: Image, report: Callable[[float], None]
    ) -> None:
        from wavemend_plugins.formats.zarr import stores

        stores.complete(path, setup, image, report)
