"""From the mask flags and a file's own markers to the pixels that are filled."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from wavemend.cli.axes import AxisFlags
from wavemend.cli.batch import is_folder, list_images, stem
from wavemend.cli.printing import UsageError
from wavemend.core.errors import InputError
from wavemend.core.masks import Holes, find_holes
from wavemend.io import Image
from wavemend.io.mask_files import read_mask

_MASK_ENDINGS = ("_mask", "-mask", ".mask")


@dataclass(frozen=True)
class MaskFlags:
    """The flags that choose pixels; `wavemend.make_mask` describes them."""

    mask: Path | None = None
    missing_value: list[float] | None = None
    mask_from_alpha: bool = False
    invert_mask: bool = False
    grow: int = 0
    max_hole_size: int | None = None
    enclosed_only: bool = False
    ignore: Path | None = None

    def __post_init__(self) -> None:
        if self.invert_mask and self.mask is None:
            raise UsageError("--invert-mask needs a --mask to invert.")


@dataclass
class HoleFinder:
    """Applies the flags to one file after another, and reads a shared mask once."""

    flags: MaskFlags
    axes: AxisFlags
    _folders: dict[Path, list[Path]] = field(default_factory=dict)

    def mask_files(self) -> list[Path]:
        """Return every file that may serve as a mask."""
        given = filter(None, (self.flags.mask, self.flags.ignore))
        return [f for path in given for f in (self._listing(path) if is_folder(path) else [path])]

    def is_picture(self, path: Path) -> bool:
        """Return whether a file in an input folder is to be restored, and not a mask."""
        for given in filter(None, (self.flags.mask, self.flags.ignore)):
            beside = given.resolve() == path.parent.resolve()
            if given.resolve() == path.resolve() or (
                beside and stem(path).lower().endswith(_MASK_ENDINGS)
            ):
                return False
        return True

    def find(self, source: Path, image: Image) -> Holes:
        """Return the holes of ``image``, which was read from ``source``."""
        flags = self.flags
        self.check_alpha(image)
        mask, ignore = (self._read(path, source, image) for path in (flags.mask, flags.ignore))
        layout = self.axes.layout(image, None if mask is None else mask.shape)
        return find_holes(
            without_nodata(image),
            mask,
            missing_value=flags.missing_value,
            mask_from_alpha=flags.mask_from_alpha,
            invert_mask=flags.invert_mask,
            grow=flags.grow,
            max_hole_size=flags.max_hole_size,
            enclosed_only=flags.enclosed_only,
            ignore=ignore,
            channel_axis=layout.channel_axis,
            axes=layout.axes,
        )

    def check_alpha(self, image: Image) -> None:
        """Raise `InputError` if the mask is to come from an alpha channel that a picture lacks."""
        picture = image.format in ("PNG", "JPEG", "TIFF")
        if self.flags.mask_from_alpha and picture and not image.alpha:
            raise InputError("--mask-from-alpha needs an alpha channel, and this image has none.")

    def file_for(self, given: Path, source: Path) -> Path:
        """Return the mask file that a flag names for ``source``."""
        return self._matching(given, source) if is_folder(given) else given

    def _read(self, path: Path | None, source: Path, image: Image) -> np.ndarray | None:
        if path is None:
            return None
        return read_mask(self.file_for(path, source), image)

    def _listing(self, folder: Path) -> list[Path]:
        if folder not in self._folders:
            self._folders[folder] = list_images(folder)
        return self._folders[folder]

    def _matching(self, folder: Path, source: Path) -> Path:
        """Return the mask named like ``source``: NAME_mask, else NAME, with any suffix."""
        name = stem(source).lower()
        for stems in ([name + ending for ending in _MASK_ENDINGS], [name]):
            found = [path for path in self._listing(folder) if stem(path).lower() in stems]
            found = [path for path in found if not path.samefile(source)]
            found = [path for path in found if path.name == source.name] or found
            if len(found) == 1:
                return found[0]
            if found:
                raise InputError(f"Several masks match it: {', '.join(map(str, found))}.")
        raise InputError(f"{folder} has no mask named {stem(source)} or {stem(source)}_mask.")


def without_nodata(image: Image) -> np.ndarray:
    """Return the pixels, masked where they hold the file's nodata value."""
    return np.ma.MaskedArray(image.data, image.missing) if image.nodata is not None else image.data
