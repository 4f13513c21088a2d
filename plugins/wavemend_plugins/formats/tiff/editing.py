"""Replacing pixels in a copy of a TIFF, with those of its overviews and masks."""

import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from wavemend.plugin import Image, InputError, Note, StoredArray, block_boxes
from wavemend_plugins.formats._pyramids import shrunk
from wavemend_plugins.formats._sidecars import check_sidecars, copy_sidecars
from wavemend_plugins.formats.tiff import gdal_editing, new_file, ome_xml, segments
from wavemend_plugins.formats.tiff.contents import Contents, PageStack, contents, opened, reopened
from wavemend_plugins.formats.tiff.copying import Replacement, append_text, copy_tiff
from wavemend_plugins.formats.tiff.tags import HISTORY_TAG

#: The tags that describe a codec.
_CODEC_TAGS = (266, 292, 293, 317, 347, *range(512, 522), 50674)
_YCBCR_TAGS = (529, 530, 531, 532)
#: Kinds whose own tags hold offsets, which would point astray in a rearranged copy.
_FIXED_KINDS = ("lsm", "stk", "ndpi", "micromanager", "scanimage", "sis")


def check(source: Path, path: Path, images: Mapping[str, Image]) -> list[str] | None:
    """Name what an edited copy would lose, or return None if there can be none."""
    found = contents(source)
    stacks = [found.stacks[name] for name in images]
    for stack, image in zip(stacks, images.values(), strict=True):
        if image.data.shape != stack.part.shape:
            return None
        if new_file.named_ome(path) and stack.kind != "ome":
            return None
    check_sidecars(source, path)
    if any(stack.divided for stack in stacks):
        return ["the division into several files"]
    if gdal_editing.edits(source, found):
        return gdal_editing.check(source, *stacks)
    gdal_editing.check_without(source, found)
    if not all(segments.can_encode(stack.first) for stack in stacks):
        return None
    if all(_fits_in_place(each) for stack in stacks for each in stack.with_copies):
        return []
    with reopened(found.file):
        fixed = _is_fixed(found)
        fixed |= stacks[0].kind != "generic" and any(s.is_truncated for s in found.file.series)
    return None if fixed else []


def _is_fixed(found: Contents) -> bool:
    return any(getattr(found.file, f"is_{kind}") for kind in _FIXED_KINDS)


def edit(source: Path, path: Path, images: Mapping[str, Image]) -> list[str]:
    """Write the copy, and return notes on it."""
    found = contents(source)
    stacks = {name: found.stacks[name] for name in images}
    if any(stack.divided for stack in stacks.values()):
        new_file.write_joined(path, found, images)
        return []
    copy_sidecars(source, path)
    if gdal_editing.edits(source, found):
        ((stack,), (image,)) = stacks.values(), images.values()
        recoded = [s for s in stack.with_copies if not gdal_editing.keeps_codec(source, s.first)]
        tags = {each.first.offset: _deflated(each.first) for each in recoded}
        gdal_editing.edit(source, path, stack, image, tags)
        return [] if gdal_editing.is_lossless_webp(source) else _codec_notes(recoded)
    jobs = [job for name, image in images.items() for job in _arrays(stacks[name], image)]
    recoded = [stack for stack, _ in jobs if not segments.keeps_codec(stack.first)]
    if all(_fits_in_place(stack) for stack, _ in jobs):
        shutil.copyfile(source, path)
        for stack, data in jobs:
            _overwrite(path, stack, data)
    else:
        copy_tiff(source, path, dict(change for job in jobs for change in _changes(*job)))
    with reopened(found.file):
        old, movable = found.file.ome_metadata, not _is_fixed(found)
    if old and (xml := ome_xml.renamed(old, source.name, path.name)):
        with opened(path, mode="r+") as file:
            file.pages.first.tags[270].overwrite(xml.encode())
    if movable and (lines := [line for image in images.values() for line in image.history]):
        append_text(path, HISTORY_TAG, "\n".join(dict.fromkeys(lines)).encode())
    # A flaw that tifffile passes over in the input may weigh more in a rearranged copy.
    written = {stack.part.shape[-2:] for stack in contents(path).stacks.values()}
    if not written.issuperset(stack.part.shape[-2:] for stack in stacks.values()):
        raise InputError("The input's tags are damaged, and its copy would read differently.")
    return _codec_notes(recoded) + _preview_notes(found, images)


def _arrays(stack: PageStack, image: Image) -> Iterator[tuple[PageStack, Any]]:
    """Yield a stack and each of its overviews and masks, with its new samples."""
    yield stack, segments.with_lab_offset(stack, image.data)
    pick = image.classes or image.bit_depth == 1
    for level in stack.overviews:
        coarse = shrunk(image.data, level.part.shape, pick=pick, nodata=image.nodata)
        yield level, segments.with_lab_offset(level, coarse)
    for mask in stack.masks:
        top = (1 << mask.first.bitspersample) - 1
        valid = new_file.validity(image, top)
        yield mask, shrunk(valid, mask.part.shape, pick=True, nodata=None)


def _fits_in_place(stack: PageStack) -> bool:
    if stack.offset is not None:
        return True
    first = stack.first
    plain = first.compression == 1 and segments.keeps_codec(first)
    # A writer may have cut the tiles at the edge short.
    whole = all(len(set(page.databytecounts)) == 1 for page in stack.pages) or not first.is_tiled
    return plain and whole and all(all(page.databytecounts) for page in stack.pages)


def _overwrite(path: Path, stack: PageStack, data: Any) -> None:
    with path.open("rb+") as file:
        if stack.offset is not None:
            file.seek(stack.offset)
            dtype = stack.first.dtype.newbyteorder(stack.first.parent.byteorder)
            for box in block_boxes(data.shape):
                file.write(np.ascontiguousarray(data[box], dtype).data)
            return
        for page, new in _encoded_pages(stack, data, stack.pages):
            places = zip(page.dataoffsets, page.databytecounts, new, strict=False)
            for offset, count, segment in places:
                if len(segment) > count:
                    raise InputError("A strip of the input is shorter than its pixels need.")
                file.seek(offset)
                file.write(segment)


def _encoded_pages(
    stack: PageStack, data: Any, pages: Any
) -> Iterator[tuple[Any, Iterator[bytes]]]:
    shape = segments.paged_shape(stack)
    data = segments.reshaped(data if isinstance(data, np.ndarray) else _sliceable(data), shape)
    for page, plane in zip(pages, np.ndindex(shape[:-5]), strict=True):
        yield page, segments.encoded(page, data, plane)


def _sliceable(data: Any) -> StoredArray:
    return StoredArray(data.__getitem__, data.shape, data.dtype)


def _changes(stack: PageStack, data: Any) -> Iterator[tuple[int, Replacement]]:
    pages = stack.pages
    if len(pages) * stack.first.size < data.size:
        # Samples in one run were read without visiting the later pages.
        with opened(Path(stack.first.parent.filehandle.path)) as file:
            levels = file.series[stack.series].levels
            pages = list(next(level for level in levels if level.shape == data.shape))
    tags = {} if segments.keeps_codec(stack.first) else _deflated(stack.first)
    for page, new in _encoded_pages(stack, data, pages):
        yield page.offset, Replacement(new, tags)


def _deflated(page: Any) -> dict[int, int | bytes | None]:
    """Return the changes to a page's tags that replace its codec by deflate."""
    tags: dict[int, int | bytes | None] = dict.fromkeys(_CODEC_TAGS)
    if segments.becomes_rgb(page):
        tags[262] = tifffile.PHOTOMETRIC.RGB
    # Only a page that stays YCbCr keeps these. A JPEG of RGB, as in scanned slides, has them too.
    if tags.get(262, page.photometric) != tifffile.PHOTOMETRIC.YCBCR:
        tags |= dict.fromkeys(_YCBCR_TAGS)
    return tags | {259: tifffile.COMPRESSION.ADOBE_DEFLATE}


def _codec_notes(recoded: list[PageStack]) -> list[str]:
    names = {
        "subsampled YCbCr"
        if stack.first.compression in segments.LOSSLESS
        else getattr(stack.first.compression, "name", "an unknown codec")
        for stack in recoded
    }
    text = "Written with deflate in place of {old}, to keep known pixels."
    return [Note("recoded", text, old=" and ".join(sorted(names)))] if names else []


def _preview_notes(found: Contents, images: Mapping[str, Image]) -> list[str]:
    previews = [
        name
        for name, stack in found.stacks.items()
        if name not in images and name.lower() not in ("label", "macro")
        if stack.first.is_reduced or name.lower() == "thumbnail"
    ]
    text = "The preview (part {parts}) still shows the image as it was."
    return [Note("preview-stale", text, parts=", ".join(previews[:5]))] if previews else []
