"""The check for formats."""

import pickle
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from wavemend.core.errors import InputError
from wavemend.core.registry import register, registry, unregister
from wavemend.io import Destination, Format, Image, format_of, parts, read, read_parts
from wavemend.io.damage import DAMAGED
from wavemend.io.place import Place, PlaceLike
from wavemend.io.salvage import SalvageRequest
from wavemend.salvaging.run import repair
from wavemend.salvaging.solving import NO_METHOD
from wavemend.testing.requirements import checking, declared, require

_KINDS = {"YX": (9, 14), "YXS": (9, 14, 3), "ZYX": (5, 9, 14)}


def check_format(format: type[Format] | str, *samples: PlaceLike) -> None:
    """Check a format on sample files, and on files that it writes itself if it can.

    It must claim them and no others, read what it lists, and give the same values lazily, in
    pieces and after pickling. What it writes or edits must read back as it was given, and leave
    the other parts alone. A file that is cut short must not pass for a whole one. If it
    salvages, a sound file must come back unchanged, and a cut one must be called damaged, with a
    damage map that covers every pixel that differs.
    """
    cls = declared("format", format)
    with _registered(cls), tempfile.TemporaryDirectory() as name:
        folder, files = Path(name), list(samples)
        with checking(cls, "in its declaration"):
            require(cls.suffixes, "it needs suffixes")
            require(all(s == s.lower() for s in cls.suffixes), "suffixes must be in small letters")
            require(files or cls().writable, "it writes no files, so give it a sample")
            foreign = folder / "foreign"
            foreign.write_bytes(b"These words are no image. " * 50)
            require(not _claims(cls, foreign), "it claims a file of plain text")
        for number, image in enumerate(_images() if cls().writable else ()):
            with checking(cls, f"on writing {image}"):
                files += _written(cls, folder / f"{number}{cls.suffixes[0]}", image)
        with checking(cls, "on writing"):
            require(files, "it refuses every image")
        for file in files:
            with checking(cls, f"on {Path(str(file)).name}"):
                require(
                    _claims(cls, file), "it does not claim the file, or another format does first"
                )
                _check_reading(file)
                _check_editing(cls, file, folder / f"edited{cls.suffixes[0]}")
                _check_cut(Path(str(file)), folder / f"cut{cls.suffixes[0]}")
                if Path(str(file)).is_file() and cls().salvages(Place(str(file))):
                    _check_salvage(cls(), Path(str(file)), folder / f"cut{cls.suffixes[0]}")


@contextmanager
def _registered(cls: Any) -> Iterator[None]:
    known = registry().components("format").get(cls.name) is cls
    if not known:
        register(cls)
    try:
        yield
    finally:
        if not known:
            unregister(cls)


def _claims(cls: Any, file: PlaceLike) -> bool:
    try:
        return type(format_of(file)) is cls
    except InputError:
        return False


def _images() -> Iterator[Image]:
    random = np.random.default_rng(0)
    for axes, shape in _KINDS.items():
        for dtype in ("uint8", "int16", "float32"):
            data = random.uniform(0, 200, shape).astype(dtype)
            yield Image(data, axes=axes, colour="rgb" * ("S" in axes))


def _written(cls: Any, path: Path, image: Image) -> list[Path]:
    try:
        cls().check(path, image)
    except InputError:
        return []
    Destination(path, {"": image}).write({"": image})
    back = read(path)
    require(back.data.dtype == image.data.dtype, f"it comes back as {back.data.dtype}")
    # A format may store the axes in an order of its own.
    order = [back.axes.find(letter) for letter in image.axes]
    orders = [order] if sorted(order) == [*range(back.data.ndim)] else []
    same = any(np.array_equal(back.data.transpose(o), image.data) for o in orders)
    require(cls.lossy or same or np.array_equal(back.data, image.data), "other values come back")
    return [path]


def _check_reading(file: PlaceLike) -> None:
    listed = parts(file)
    require(len({part.name for part in listed}) == len(listed), "two parts have one name")
    for part in (part for part in listed if len(part.shape) >= 2):
        image, lazy = read(file, part.name), read(file, part.name, lazy=True)
        facts = (image.data.shape, image.data.dtype.name)
        require(facts == (part.shape, part.dtype), f"it lists {part}, and reads {image}")
        box = tuple(slice(length // 3, length - length // 4) for length in part.shape)
        for name in ("data", "missing"):
            try:
                copy = pickle.loads(pickle.dumps(getattr(lazy, name)))
            except (pickle.PicklingError, TypeError, AttributeError) as error:
                require(False, f"its lazy {name} does not pickle ({error})")
            require(_same(copy[box], getattr(image, name)[box]), f"a box of its {name} differs")


def _check_editing(cls: Any, file: PlaceLike, path: Path) -> None:
    name, image = next(iter(read_parts(file).items()))
    if cls.edit is Format.edit:
        return
    output = Destination(path, {name: image}, file, overwrite=True)
    rows = image.axes.index("Y")
    turned = image.with_data(np.flip(image.data, rows), np.flip(image.missing, rows))
    output.write({name: turned})
    if not output.edits or cls.lossy:
        return
    for part in (part for part in parts(file) if len(part.shape) >= 2):
        new, wanted = read(path, part.name), turned if part.name == name else read(file, part.name)
        require(_same(new.data, wanted.data), f"after an edit, part {part.name} has wrong values")
        require((new.axes, new.spacing) == (wanted.axes, wanted.spacing), "an edit moves the axes")


def _check_cut(file: Path, path: Path) -> None:
    if not file.is_file():
        return
    stored = file.read_bytes()
    path.write_bytes(stored[: len(stored) * 2 // 3])
    try:
        cut = read(path)
    except InputError:
        return
    admitted = cut.estimated is not None or cut.notes
    require(admitted or _same(cut.data, read(file).data), "cut short, it reads without a word")


def _check_salvage(found: Format, file: Path, cut: Path) -> None:
    part = next(iter(read_parts(file, lazy=True)))
    if (salvage := found.salvage(Place(str(file)), part, SalvageRequest())) is None:
        return
    covered = np.zeros(salvage.plane_shape, int)
    for piece in salvage.pieces():
        require(piece.codes.shape == covered[piece.box].shape, "a piece's codes do not fit its box")
        covered[piece.box] += 1
    require((covered == 1).all(), "its pieces must cover every pixel exactly once")
    sound, whole = repair(file, method=NO_METHOD), read(file).data
    require(sound.damage.verdict != DAMAGED, "it calls a sound file damaged")
    require(not sound.damage.map.any(), "it marks pixels of a sound file")
    same = salvage.indexed or _same(sound.image, whole)
    require(same, "salvaged, a sound file has other values than when it is read")
    try:
        result = repair(cut, uncertainty=True)
    except InputError:
        return
    differs = (result.image != sound.image) & (sound.image == sound.image)
    require(result.damage.verdict == DAMAGED or not differs.any(), "it calls a cut file sound")
    require(not (differs & ~result.filled).any(), "its damage map misses pixels that differ")


def _same(one: np.ndarray, other: np.ndarray) -> bool:
    return np.array_equal(one, other, equal_nan=True)
