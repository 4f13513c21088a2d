"""Zarr 2 and 3, plain or as OME-Zarr, in a folder or behind a URL.

`stores` opens them, `members` finds their images, `arrays` and `ome_zarr` know the attributes of CF
and OME, and `outputs` writes.
"""

from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from wavemend.plugin import Format, Image, Part, Place


class Zarr(Format):
    """Zarr arrays, groups of them, and OME-Zarr images with their labels."""

    name = "Zarr"
    suffixes = (".zarr",)
    extra = "remote"
    streams = is_store = True

    def claims(self, place: Place, start: bytes) -> bool:
        markers = ("zarr.json", ".zarray", ".zgroup")
        return not start and (place.is_url or any((place.path / n).is_file() for n in markers))

    def parts(self, place: Place) -> list[Part]:
        return _module("members").parts(place)

    def read(self, place: Place, part: str) -> Image:
        return _module("members").member(place, part).image

    def check(self, path: Path, image: Image) -> None:
        _module("outputs").check(path, image)

    def check_edit(
        self, source: Place, path: Path, images: Mapping[str, Image]
    ) -> list[str] | None:
        return _module("outputs").check_edit(source, path, images)

    def write(self, path: Path, image: Image) -> set[str]:
        if _module("outputs").is_dataset(path, image):
            return self.write_parts(path, {"image": image})
        (setup,) = _module("outputs").create(None, path, {"": image})
        self.complete(path, setup | {"staged": True}, image, lambda share: None)
        return set(setup["kept"])

    def write_parts(self, path: Path, images: Mapping[str, Image]) -> set[str]:
        return _module("outputs").write_parts(path, images)

    def edit(self, source: Place, path: Path, images: Mapping[str, Image]) -> list[str]:
        setups = _module("outputs").create(source, path, images)
        for setup, image in zip(setups, images.values(), strict=True):
            self.complete(path, setup | {"staged": True}, image, lambda share: None)
        return []

    def begin(
        self, source: Place | None, path: Path, images: Mapping[str, Image]
    ) -> dict[str, Any] | None:
        outputs = _module("outputs")
        shared = len(images) == 1 and outputs.takes_tiles(source, *images)
        return outputs.create(source, path, images)[0] if shared else None

    def complete(
        self, path: Path, setup: Mapping[str, Any], image: Image, report: Callable[[float], None]
    ) -> None:
        _module("outputs").complete(path, setup, image, report)


def _module(name: str) -> Any:
    """These import zarr, which would slow the loading of the plugins."""
    return import_module(f"{__name__}.{name}")
