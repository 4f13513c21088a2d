"""JPEG 2000: read by wavemend's own decoder even when it is damaged, and written losslessly."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wavemend.plugin import Format, Image, Place

if TYPE_CHECKING:
    from wavemend.jpeg2000.frames import Repaired, RepairRequest


class Jpeg2000(Format):
    """JP2 files and raw codestreams."""

    name = "JPEG 2000"
    suffixes = (".jp2", ".j2k", ".j2c", ".jpc", ".jpf", ".jpx", ".jph", ".jhc")
    signatures = (b"\0\0\0\x0cjP  \r\n\x87\n", b"\xff\x4f\xff\x51")
    # The reader searches past a damaged start, so it takes what no other format claims.
    priority = -2
    streams = True

    def claims(self, place: Place, start: bytes) -> bool:
        named = bool(start) and place.name.lower().endswith(self.suffixes)
        return named or start.startswith(self.signatures)

    def read(self, place: Place, part: str) -> Image:
        from wavemend_plugins.formats.jp2 import decoding

        return decoding.read(place.path)

    def findings(self, place: Place) -> dict[str, Any] | None:
        from wavemend_plugins.formats.jp2 import decoding

        return decoding.findings(place.path)

    def holds_jpeg2000(self, place: Place) -> bool:
        return True

    def repair(self, place: Place, request: "RepairRequest") -> "Repaired":
        """Restore what the file has lost."""
        from wavemend_plugins.formats.jp2 import decoding

        return decoding.repair(place.path, request)

    def sidecars(self, path: Path) -> list[Path]:
        return [path.with_suffix(".j2w"), path.with_name(f"{path.name}.aux.xml")]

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

        return wrapping.losses(source.path, path, *images.values())

    def edit(self, source: Place, path: Path, images: Mapping[str, Image]) -> list[str]:
        import shutil

        from wavemend_plugins.formats.jp2 import wrapping

        (image,) = images.values()
        wrapping.rewrite(source.path, path, image)
        for old, new in zip(self.sidecars(source.path), self.sidecars(path), strict=True):
            if old.is_file():
                shutil.copyfile(old, new)
        return ["The pixels are coded anew and losslessly, so the file is larger."] * image.lossy
