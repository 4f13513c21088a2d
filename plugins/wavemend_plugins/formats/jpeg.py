"""JPEG, through Pillow. Pictures are turned upright as they are read."""

import io
import re
import struct
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from wavemend.plugin import (
    Format,
    Image,
    InputError,
    Note,
    Place,
    Salvage,
    SalvageRequest,
    check_size,
    mapped_bytes,
)
from wavemend_plugins.formats._georeferencing import with_world_file, write_world_file
from wavemend_plugins.formats._pictures import check_picture, picture_pixels, stale_sidecars
from wavemend_plugins.formats._shared import cut_short
from wavemend_plugins.formats._sidecars import (
    copy_sidecars,
    named_sidecars,
    own_sidecars,
    present_sidecars,
)

_ORIENTATION = 0x0112
_XMP = "XML:com.adobe.xmp"
_WRITTEN_ANEW = (
    b"JFIF",
    b"JFXX",
    b"Exif",
    b"ICC_PROFILE",
    b"Adobe",
    b"http://ns.adobe.com/xap/",
)
INDEX = b"MPF\0"
#: A marker that begins a segment or ends the picture; restarts and stuffed zeros do neither.
_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd8\xff]")
_MAX_SEGMENT = 65_500


class Jpeg(Format):
    """JPEG, turned upright."""

    name = "JPEG"
    suffixes = (".jpg", ".jpeg", ".jpe", ".jfif")
    signatures = (b"\xff\xd8\xff",)
    holds = "pictures"
    lossy = names_colours = True

    def read(self, place: Place, part: str) -> Image:
        image, orientation = described(place.path.read_bytes(), place.path)
        return placed(image, place.path, orientation)

    def recognises(self, place: Place) -> bool:
        from wavemend_plugins.jpeg.segments import continues

        data = mapped_bytes(place.path)
        return continues(data[len(data) // 2 :][: 1 << 16], 0)

    def salvage(self, place: Place, part: str, request: SalvageRequest) -> Salvage | None:
        from wavemend_plugins.formats._jpeg_salvage import JpegSalvage
        from wavemend_plugins.jpeg.segments import Unsupported

        try:
            return JpegSalvage(place.path, request)
        except Unsupported:
            return None

    def sidecars(self, path: Path) -> list[Path]:
        return own_sidecars(path)

    def check(self, path: Path, image: Image) -> list[str]:
        if image.alpha:
            raise InputError("JPEG cannot hold an alpha channel. Write .png instead.")
        if max(image.data.shape) > _MAX_SEGMENT:
            raise InputError(f"JPEG cannot hold shape {image.data.shape}. Write .png instead.")
        return check_picture(image, "JPEG", ("uint8",), (1, 3, 4)[: 2 + (image.colour == "cmyk")])

    def write(self, path: Path, image: Image) -> set[str]:
        kept = _write(path, image.in_colours(), history_of(image)) | {"palette"}
        return kept | ({"coordinates"} if write_world_file(path, image) else set())

    def check_edit(self, source: Place, path: Path, images: Mapping[str, Image]) -> list[str]:
        return stale_sidecars(source.path, path)

    def edit(self, source: Place, path: Path, images: Mapping[str, Image]) -> list[str]:
        from PIL import JpegImagePlugin

        (image,) = images.values()
        with JpegImagePlugin.JpegImageFile(source.path) as stored:
            others, orientation = _other_segments(stored), stored.getexif().get(_ORIENTATION, 1)
        old = source.path.read_bytes()
        trailer, history = _trailer(old), history_of(image)
        if orientation in range(2, 9) and (trailer or present_sidecars(source.path)):
            # A world file or a gain map describes the pixels as they are stored.
            stored_image = described(old, source.path, turn=False)[0]
            image = stored_image.with_data(as_stored(image.data, orientation))
        extra = (bytes([0xFF, 0xE0 + n]) + (len(body) + 2).to_bytes(2) + body for n, body in others)
        _write(path, image, b"".join(extra) + history)
        indexes = (body for _, body in others if body.startswith(INDEX))
        path.write_bytes(with_trailer(path.read_bytes(), old, trailer, indexes))
        copy_sidecars(source.path, path)
        kept = Note("trailer-kept", "What follows the picture, such as a video, is kept as it was.")
        return [kept] if trailer.strip(b"\0\xff") else []


def with_trailer(new: bytes, old: bytes, trailer: bytes, indexes: Iterable[bytes]) -> bytes:
    """Return a new picture with what followed the old one, and its indexes of that put right."""
    for index in indexes:
        shift = (len(new) - new.index(index)) - (len(old) - len(trailer) - old.index(index))
        with suppress(struct.error):  # an index that cannot be read leads nowhere as it is
            new = new.replace(index, _moved_index(index, len(new), shift), 1)
    return new + trailer


def history_of(image: Image) -> bytes:
    """Return a comment segment for each line of an image's history."""
    lines = (line.encode()[:_MAX_SEGMENT] for line in image.history)
    return b"".join(b"\xff\xfe" + (len(line) + 2).to_bytes(2) + line for line in lines)


def placed(image: Image, path: Path, orientation: int) -> Image:
    """Return a picture with the place that a world file gives it, unless it was turned."""
    return image if orientation in range(2, 9) else with_world_file(image, path)


def _trailer(stored: bytes) -> bytes:
    """Return what follows the end of the first picture."""
    at = 2
    while found := _MARKER.search(stored, at):
        if found[0] == b"\xff\xd9":
            return stored[found.end() :]
        at = found.end() + int.from_bytes(stored[found.end() : found.end() + 2])
    return b""


def _moved_index(index: bytes, size: int, shift: int) -> bytes:
    """Return a multi-picture index (CIPA DC-007) for a first picture of another ``size``."""
    table, order = bytearray(index[len(INDEX) :]), "<" if index[4:6] == b"II" else ">"
    (start,) = struct.unpack_from(order + "I", table, 4)
    for entry in range(struct.unpack_from(order + "H", table, start)[0]):
        tag, _, length, first = struct.unpack_from(order + "HHII", table, start + 2 + 12 * entry)
        for at in range(first + 4, first + length, 16) if tag == 0xB002 else ():
            own, offset = struct.unpack_from(order + "II", table, at)
            moved = (own, offset + shift) if offset else (size, 0)
            struct.pack_into(order + "II", table, at, *moved)
    return INDEX + table


def as_stored(pixels: np.ndarray, orientation: int) -> np.ndarray:
    """Undo the turn that an EXIF orientation asks for."""
    pixels = pixels.swapaxes(0, 1) if orientation in range(5, 9) else pixels
    rows, columns = orientation in (3, 4, 6, 7), orientation in (2, 3, 7, 8)
    return pixels[:: -1 if rows else 1, :: -1 if columns else 1]


def upright(pixels: np.ndarray, orientation: int) -> np.ndarray:
    """Make that turn. Only those by a quarter are not their own inverse."""
    return as_stored(pixels, 14 - orientation if orientation in (6, 8) else orientation)


def _in_words(number: int, body: bytes) -> str:
    if body.startswith(INDEX):
        return "the pictures after the first"
    return "IPTC data" if number == 13 else f"APP{number} data"


def _other_segments(stored: Any) -> list[tuple[int, bytes]]:
    """Return the application segments that no field of `Image` holds, with their numbers."""
    found = [(name, body) for name, body in stored.applist if name.startswith("APP")]
    return [(int(name[3:]), body) for name, body in found if not body.startswith(_WRITTEN_ANEW)]


def described(data: bytes, path: Path, turn: bool = True) -> tuple[Image, int]:
    """Return a JPEG as a viewer shows it, so that a painted mask fits, and its orientation."""
    from PIL import ImageOps, JpegImagePlugin

    # Pillow's own `open` refuses large scans that are well within our limit.
    with JpegImagePlugin.JpegImageFile(io.BytesIO(data)) as stored:
        check_size((stored.height, stored.width, len(stored.getbands())), "u1")
        least = stored.height * stored.width // 512  # every 8×8 block takes a bit or more
        if least > len(data):
            raise cut_short(least, len(data))
        orientation = stored.getexif().get(_ORIENTATION, 1) if turn else 1
        shown = ImageOps.exif_transpose(stored) if turn else stored.copy()
        others = [_in_words(*segment) for segment in _other_segments(stored)]
    if _trailer(data).strip(b"\0\xff"):
        others.append("what follows the picture, such as a video")
    turned = Note("turned-upright", "Turned upright by its EXIF orientation.")
    info = shown.info
    order = "YX" if orientation in (5, 6, 7, 8) else "XY"
    dpi = info.get("dpi", ()) if info.get("jfif_unit") in (1, 2) else ()
    spacing = {letter: 1 / dots for letter, dots in zip(order, dpi, strict=False) if dots > 0}
    texts = {"Comment": info.get("comment"), _XMP: info.get("xmp")}
    pixels = np.array(shown)
    image = Image(
        data=pixels,
        axes="YXS"[: pixels.ndim],
        colour={"RGB": "rgb", "CMYK": "cmyk"}.get(shown.mode, ""),
        lossy=True,
        spacing=spacing,
        units=dict.fromkeys(spacing, "inch"),
        icc_profile=info.get("icc_profile"),
        exif=info.get("exif"),
        text={key: _decode(value) for key, value in texts.items() if value},
        format_only=(*dict.fromkeys(others), *named_sidecars(path)),
        notes=(turned,) if orientation in range(2, 9) else (),
    )
    return image, orientation


def _write(path: Path, image: Image, extra: bytes) -> set[str]:
    """Write a JPEG of quality 95 without colour subsampling."""
    from PIL import Image as Pillow

    pixels = picture_pixels(image)
    mode = "L" if pixels.ndim == 2 else "CMYK" if image.colour == "cmyk" else "RGB"
    picture = Pillow.frombytes(mode, (pixels.shape[1], pixels.shape[0]), pixels.tobytes())
    kept = {"icc_profile", "colour"}
    options: dict[str, Any] = {"icc_profile": image.icc_profile}
    options["extra"] = extra
    if image.exif and len(image.exif) < _MAX_SEGMENT:
        options["exif"] = image.exif
        kept.add("exif")
    texts = {key: value.encode(errors="backslashreplace") for key, value in image.text.items()}
    texts = {k: v for k, v in texts.items() if k in ("Comment", _XMP) and len(v) < _MAX_SEGMENT}
    options |= {"comment": texts.get("Comment"), "xmp": texts.get(_XMP)}
    if len(texts) == len(image.text):
        kept.add("text")
    across, down = image.length("X", "inch"), image.length("Y", "inch")
    if across and down and all(10 <= 1 / step < 2**16 - 1 for step in (across, down)):
        options["dpi"] = (1 / across, 1 / down)
        kept.add("spacing")
    picture.save(path, "JPEG", quality=95, subsampling=0, **options)
    return kept


def _decode(text: bytes) -> str:
    try:
        return text.decode().rstrip("\0")
    except UnicodeDecodeError:
        return text.decode("latin-1").rstrip("\0")
