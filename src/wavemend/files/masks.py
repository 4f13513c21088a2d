"""From the keywords that choose pixels to the marked parts of one file after another."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from wavemend.arrays.boxes import Box
from wavemend.arrays.lazy import StoredArray
from wavemend.core.errors import InputError, UsageError, usage
from wavemend.core.notes import Note
from wavemend.files.batch import is_folder, listing, stem
from wavemend.io import Format, Image, Part, Place, format_named, format_of, parts, read, read_parts
from wavemend.io.place import PlaceLike
from wavemend.io.storage import Location, same_file
from wavemend.marking.inputs import mark_pixels
from wavemend.marking.marked import Marked
from wavemend.marking.rules import NEEDS_MASK, Rules

#: A file, a part of one, a folder of files that are matched by name, or an array; or several.
MaskSources = PlaceLike | np.ndarray | Sequence[PlaceLike | np.ndarray] | None
#: The name or number of a part, or several.
Parts = str | int | Sequence[str | int] | None

_MASK_ENDINGS = ("_mask", "-mask", ".mask")


@dataclass(frozen=True)
class FileMarks:
    """All that a call says about which pixels are missing, and how the axes are to be taken."""

    masks: list[Any]
    ignores: list[Any]
    rules: Rules
    part: list[str | int]

    @classmethod
    def of(cls, mask: MaskSources, ignore: MaskSources, part: Parts, rules: Rules) -> "FileMarks":
        """Return what the keywords of `inpaint_file` say, or raise `UsageError`."""
        if rules.invert_mask and not _listed(mask):
            raise UsageError(NEEDS_MASK)
        rules.check_masks(len(_listed(mask)))
        return cls(_listed(mask), _listed(ignore), rules, _listed(part))

    @classmethod
    def among(cls, keywords: Mapping[str, Any], owner: str) -> "FileMarks":
        """Do as `of` with all the keywords of the function ``owner``, which runs no method."""
        rest = dict(keywords)
        mask, ignore, part = (rest.pop(key, None) for key in ("mask", "ignore", "part"))
        with usage():
            return cls.of(mask, ignore, part, Rules.of(rest, owner))

    def described(self) -> dict[str, Any]:
        """Return it as keywords."""
        files = {"mask": self.masks, "ignore": self.ignores}
        named = {key: each[0] if len(each) == 1 else each or None for key, each in files.items()}
        return named | {"part": self.part or None} | self.rules.described()

    @property
    def marks_anything(self) -> bool:
        """Whether it can mark pixels that the file itself does not."""
        rules = self.rules
        by_value = rules.missing_value is not None or rules.mask_from_alpha
        return bool(self.masks or by_value or rules.detectors)

    def files(self) -> list[Location]:
        """Return every file that may serve as a mask."""
        own = [place.storage for place in self._places if place.part]
        return own + [file for path in self._paths for file in self._listings.get(path, [path])]

    @property
    def folders(self) -> list[Location]:
        """The folders of masks."""
        return list(self._listings)

    def role_of(self, path: Location) -> str:
        """Return why a file in an input folder is not to be restored, or ""."""
        for given in self._paths:
            beside = given.resolve() == path.parent.resolve()
            if given.resolve() == path.resolve() or (
                beside and stem(path).lower().endswith(_MASK_ENDINGS)
            ):
                return "used as a mask"
        return ""

    def read(self, source: Place, lazy: bool) -> dict[str, Image]:
        """Read the parts of a file that are to be filled."""
        listed = parts(source) if self.part or self._places else []
        names = [name for wanted in self.part for name in _versions(wanted, listed)]
        if not names and source.part is None and len(listed) > 1:
            # A part that serves as the mask may look like a picture.
            places = [
                self._place(place, source, "") for place in self._places if _names_part(place)
            ]
            own = [p.part for p in places if p.absolute().location == source.absolute().location]
            masks = {str(name).lower() for part in own for name in _versions(str(part), listed)}
            names = [p.name for p in listed if masks and p.picture and p.name.lower() not in masks]
        return read_parts(source, names, lazy)

    def mark(self, source: Place, part: str, image: Image, noise: float = 0.0) -> Marked:
        """Return a part of ``source`` with its holes."""
        masks, ignores = (
            [
                _read_for(self._place(mask, source, part), source, part) if _is_name(mask) else mask
                for mask in (_own(each, source, part) for each in given)
            ]
            for given in (self.masks, self.ignores)
        )
        return mark_pixels(image, masks, ignores, self.rules, noise)

    @cached_property
    def _places(self) -> list[Place]:
        return [Place.of(mask) for mask in (*self.masks, *self.ignores) if _is_name(mask)]

    @cached_property
    def _paths(self) -> list[Location]:
        return [place.storage for place in self._places if place.part is None]

    @cached_property
    def _listings(self) -> dict[Location, list[Location]]:
        folders = filter(is_folder, self._paths)
        return {path: [file for file in listing(path) if format_named(file)] for path in folders}

    def _place(self, mask: PlaceLike, source: Place, part: str) -> Place:
        """Return where the mask for a part of ``source`` lies."""
        place = Place.of(mask)
        if _names_part(place) and place.part is None:
            place = Place(source.location, place.location[1:-1])
        if place.part is not None:
            # The flags of SCI,2 are in DQ,2.
            paired = f"{place.part},{part.rpartition(',')[2]}"
            known = {each.name.lower() for each in parts(Place(place.location))}
            return Place(place.location, paired) if paired.lower() in known else place
        if place.storage not in self._listings:
            return place
        name, files = stem(source).lower(), self._listings[place.storage]
        for stems in ([name + ending for ending in _MASK_ENDINGS], [name]):
            found = [path for path in files if stem(path).lower() in stems]
            found = [path for path in found if not same_file(path, source.storage)]
            found = [path for path in found if path.name == source.name] or found
            if len(found) == 1:
                return Place.of(found[0])
            if found:
                raise InputError(f"Several masks match it: {', '.join(map(str, found))}.")
        raise InputError(f"{place} has no mask named {stem(source)} or {stem(source)}_mask.")


def _own(mask: Any, source: Place, part: str) -> Any:
    """Return a mask; of a dictionary, the entry for this part of ``source``, or None."""
    if not isinstance(mask, Mapping):
        return mask
    places = ((Place.of(name), each) for name, each in mask.items())
    own = (m for p, m in places if p.part in (None, part) and same_file(p.storage, source.storage))
    return next(own, None)


def _read_for(mask: Place, source: Place, part: str) -> Image:
    """Read the mask for a part of ``source``, from a file that may have one for each part."""
    if mask.part or len(ours := _images_in(source)) < 2:
        return read(mask, lazy=True)
    theirs = _images_in(mask)
    pictures = [p for p in ours if p.picture]
    place = next((n for n, p in enumerate(pictures) if p.name == part), None)
    if len(theirs) > 1:
        # A part without a name goes by its number, which depends on what else its file holds.
        named = {p.name for p in theirs} & {p.name for p in ours if not p.name.isdecimal()}
        if part in named:
            return read(mask, part, lazy=True)
        for each in ([p for p in theirs if p.picture], theirs):
            if not named and place is not None and len(each) == len(pictures) > 1:
                return read(mask, each[place].name, lazy=True)
        if named & {p.name for p in theirs if p.picture}:
            said = "{mask} has masks for the parts {names}, and none for {part}."
            fields = {"mask": mask, "names": ", ".join(sorted(named)), "part": part}
            raise InputError(Note("mask-lacks-part", said, **fields))
    image = read(mask, lazy=True)
    if (
        place is None
        or len(pictures) < 2
        or image.data.shape != (len(pictures), *pictures[place].shape)
    ):
        return image
    # A format without parts has them stacked.
    layer = StoredArray(partial(_layer, image.data, place), image.data.shape[1:], image.data.dtype)
    return Image(layer, axes=pictures[place].axes)


def _images_in(place: Place) -> list[Part]:
    """List the images of a format with parts; `parts` would decode the file of any other."""
    whole = Place(place.location)
    listed = type(format_of(whole)).parts is not Format.parts
    return [part for part in parts(whole) if part.shape] if listed else []


def _layer(stack: Any, number: int, box: Box) -> np.ndarray:
    return stack[number, *box]


def _names_part(place: Place) -> bool:
    """Return whether a place is a part of a file, or as in [DQ] of whichever file is the input."""
    bare = place.location[:1] + place.location[-1:] == "[]"
    return place.part is not None or (bare and not place.path.exists())


def _versions(name: str | int, listed: Sequence[Part]) -> list[str | int]:
    """Return the parts that a name stands for: SCI is SCI,1 and SCI,2."""
    same = [part.name for part in listed if part.name.lower().startswith(f"{name},".lower())]
    return [name] if not same or str(name) in [part.name for part in listed] else [*same]


def _listed(given: Any) -> list[Any]:
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]


def _is_name(mask: Any) -> bool:
    return isinstance(mask, str | Place) or hasattr(mask, "__fspath__")
