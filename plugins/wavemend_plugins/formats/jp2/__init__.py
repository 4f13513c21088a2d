"""JPEG 2000: read by wavemend's own decoder even when it is damaged, and written losslessly."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from wavemend.plugin import Format, Image, Note, Place, Salvage, SalvageRequest, mapped_bytes
from wavemend_plugins.formats._sidecars import check_sidecars, copy_sidecars, own_sidecars


class Jpeg2000(Format):
    """JP2 files and raw codestreams."""

    name = "JPEG 2000"
    suffixes = (".jp2", ".j2k", ".j2c", ".jpc", ".jpf", ".jpx", ".jph", ".jhc")
    signatures = (b"\0\0\0\x0cjP  \r\n\x87\n", b"\xff\x4f\xff\x51")
    # The reader searches past a damaged start, so it takes what no other format claims.
    priority = -2
    streams = slow = True

    def claims(self, place: Place, start: bytes) -> bool:
        named = bool(start) and place.name.lower().endswith(self.suffixes)
        return named or start.startswith(self.signatures)

    def read(self, place: Place, part: str) -> Image:
        from wavemend_plugins.formats.jp2 import decoding
        from wavemend_plugins.formats.tiff.tags import with_place

        return with_place(decoding.read(place.path))

    def findings(self, place: Place) -> dict[str, Any] | None:
        from wavemend_plugins.formats.jp2 import decoding

        return decoding.findings(place.path)

    def recognises(self, place: Place) -> bool:
        return mapped_bytes(place.path).find(self.signatures[1]) >= 0

    def salvages(self, place: Place | None = None) -> bool:
        if place is None:
            return True
        from wavemend_plugins.formats.jp2 import decoding

        return decoding.is_part_1(place.path)

    def salvage(self, place: Place, part: str, request: SalvageRequest) -> Salvage:
        from wavemend_plugins.formats.jp2 import decoding

        return decoding.salvage(place.path, request)

    def marks_lost(self, name: str) -> str:
        return "alpha" if name.endswith(".jp2") else ""

    def sidecars(self, path: Path) -> list[Path]:
        return own_sidecars(path)

    def check(self, path: Path, image: Image) -> None:
        from wavemend_plugins.formats.jp2 import wrapping

        wrapping.check(path, image)

    def write(self, path: Path, image: Image) -> set[str]:
        from wavemend_plugins.formats.jp2 import wrapping

        return wrapping.write_new(path, image)

    def check_edit(
        self, source: Place, path: Path, images: Mapping[str, Image]
    ) -> list[str] | None:
        from wavemend_plugins.formats.jp2 import wrapping

        check_sidecars(source.path, path)
        return wrapping.losses(source.path, path, *images.values())

    def edit(self, source: Place, path: Path, images: Mapping[str, Image]) -> list[str]:
        from wavemend_plugins.formats.jp2 import wrapping

        (image,) = images.values()
        wrapping.rewrite(source.path, path, image)
        copy_sidecars(source.path, path)
        said = "The pixels are coded anew and losslessly, so the file is larger."
        return [Note("recoded", said)] if image.lossy else []
