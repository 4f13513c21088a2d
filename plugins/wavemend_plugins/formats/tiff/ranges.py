"""A tiled TIFF behind a URL: its directories are copied here, and each tile is fetched alone."""

from pathlib import Path
from typing import IO

import tifffile
from tifffile import COMPRESSION

from wavemend.plugin import Place
from wavemend_plugins.formats._sidecars import present_sidecars
from wavemend_plugins.formats.tiff import gdal, segments
from wavemend_plugins.formats.tiff.contents import PageStack, contents


def local(place: Place) -> Path:
    """Return the file to read: the file itself, a whole copy, or one without its tiles."""
    if (outline := place.outline(_read_directories)) is None:
        return place.path
    stacks = [each for stack in contents(outline).stacks.values() for each in stack.with_copies]
    masked = any(file.name.endswith(".msk") for file in present_sidecars(outline))
    if masked or not all(_decodes_alone(outline, stack) for stack in stacks):
        return place.path
    segments.BEHIND[outline] = place.storage
    return outline


def _read_directories(file: IO[bytes]) -> None:
    with tifffile.TiffFile(file, _multifile=False, _useframes=False) as tiff:
        file.seek(0)
        file.read(1024)  # GDAL describes a cloud-optimised layout here
        waiting = list(tiff.pages)
        while waiting:
            page = waiting.pop().aspage()
            waiting += page.pages or ()
            for tag in page.tags:
                _ = tag.value
                file.seek(tag.valueoffset)
                file.read(tag.valuebytecount)


def _decodes_alone(path: Path, stack: PageStack) -> bool:
    """Say whether a stack's pixels, and which are missing, need neither GDAL nor the whole file."""
    page = stack.first
    special = page.compression == COMPRESSION.LERC or page.bitspersample == 24
    special |= segments.needs_libtiff(page) or gdal.has_meaning(path, page)
    return stack.offset is None and not special
