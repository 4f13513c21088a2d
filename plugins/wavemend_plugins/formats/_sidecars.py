"""The files beside an image in which GDAL and GIS programs keep what the image itself lacks."""

import filecmp
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from wavemend.plugin import InputError

#: These hold pixels, so a plain copy would be out of date.
PIXEL_ENDINGS = (".ovr", ".msk", ".msk.ovr")
_AFTER_NAME = (".aux.xml", ".xml", ".vat.dbf", ".vat.cpg", ".points", *PIXEL_ENDINGS)
#: After the stem. Such a file may serve several images, and is never removed.
_SHARED = (".wld", ".prj", ".tab", ".TAB", ".RPB", ".rpb", "_RPC.TXT", "_rpc.txt", ".IMD", ".imd")


def own_sidecars(path: Path) -> list[Path]:
    """Return the names that would belong to ``path`` alone."""
    suffix = path.suffix.lower()
    worlds = [suffix[:2] + suffix[-1:] + "w", suffix + "w"] if suffix else [".tfw", ".w"]
    return [
        *(path.with_name(path.name + ending) for ending in _AFTER_NAME),
        *(path.with_suffix(case(world)) for world in worlds for case in (str.lower, str.upper)),
    ]


def present_sidecars(path: Path) -> list[Path]:
    """Return the sidecars that ``path`` has."""
    return [old for old, _ in _pairs(path, path)]


def named_sidecars(path: Path) -> tuple[str, ...]:
    """Return the sidecars of ``path`` in words, for `Image.format_only`."""
    return tuple(f"the sidecar {file.name}" for file in present_sidecars(path))


def check_sidecars(source: Path, output: Path) -> None:
    """Refuse an output whose sidecar would replace that of some other image."""
    for old, new in () if output.exists() else _pairs(source, output):
        foreign = new.is_file() and new not in own_sidecars(output)
        if foreign and not filecmp.cmp(old, new, shallow=False):
            raise InputError(f"Its sidecar would replace {new}. Choose another name.")


def copy_sidecars(source: Path, output: Path) -> None:
    """Copy the sidecars that hold no pixels."""
    for old, new in _pairs(source, output):
        if not old.name.endswith(PIXEL_ENDINGS):
            shutil.copyfile(old, new)


def _pairs(source: Path, output: Path) -> Iterator[tuple[Path, Path]]:
    olds, news = (
        [*own_sidecars(path), *(path.with_name(path.stem + ending) for ending in _SHARED)]
        for path in (source, output)
    )
    seen = set()
    for old, new in zip(olds, news, strict=True):
        if old.is_file() and old.name.lower() not in seen:
            seen.add(old.name.lower())
            yield old, new


@contextmanager
def in_utf8(path: Path) -> Iterator[Path]:
    """Yield a name for a file and its sidecars that any library can spell, if need be a link."""
    if os.fsencode(path).decode(errors="replace") == str(path):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        for file in (path, *present_sidecars(path)):
            if file.exists():
                Path(folder, "a" + file.name.removeprefix(path.stem)).symlink_to(file.absolute())
        yield Path(folder, "a" + path.suffix)
        for new in Path(folder).iterdir():
            if not new.is_symlink():
                shutil.move(new, path.with_name(path.stem + new.name[1:]))
