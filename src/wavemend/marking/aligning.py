"""Placing a mask on an image's grid by the coordinates of both.

The grids may differ by flips, transposes, whole-pixel shifts, their extents and whole factors of
resolution. All of these come down to a run of the mask's samples for each of the image's, along
each axis by itself. Nothing is ever interpolated.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np

from wavemend.arrays.boxes import Box, extent
from wavemend.arrays.lazy import StoredArray, rearranged
from wavemend.arrays.sources import load
from wavemend.core.errors import InputError
from wavemend.core.notes import Note
from wavemend.io.coordinates import Affine, Axis, World
from wavemend.io.image import METRES, Image
from wavemend.io.reading import origin_of

#: Grids agree if they do within this share of the finer one's step. Positions in single precision
#: stay well below it, and the half pixel between two conventions lies far above.
_SLACK = 0.05


class _Misfit(Exception):
    """The grids do not agree; the argument says how."""


@dataclass(frozen=True)
class _Runs:
    """For each sample along the image's ``axis``, ``length`` of the mask's from ``first`` on.

    Without an axis there is one run for the whole image. Runs may lie outside the mask.
    """

    axis: int | None
    first: np.ndarray
    length: int = 1

    def within(self, count: int) -> np.ndarray:
        return (self.first + self.length > 0) & (self.first < count)

    def is_plain(self, count: int) -> bool:
        return self.length == 1 and np.array_equal(self.first, np.arange(count))


def aligned(mask: Image, image: Image, name: str, outside: bool) -> tuple[Any, list[Note]] | None:
    """Return a mask's booleans on the image's axes, with notes; or None to use it by index.

    Where the mask does not reach, they are ``outside``. Raises `InputError` for any other grid.
    """
    shape = mask.data.shape
    try:
        runs = _located(mask, image)
        plain = all(each.is_plain(shape[number]) for number, each in runs.items())
        if plain and _in_order(mask, image, runs):
            return None
        runs |= _by_letters(mask, image, runs)
        if not (covered := np.prod([r.within(shape[n]).mean() for n, r in runs.items()])):
            raise _Misfit("they do not overlap")
    except _Misfit as misfit:
        note = Note(
            "mask-grid",
            "The {name} cannot be placed: {why}. It has {theirs}. The image has {ours}.",
            "Resample it to the image's grid, or save it without coordinates to use it by index.",
            name=name,
            why=str(misfit),
            theirs=_in_words(mask),
            ours=_in_words(image),
        )
        raise InputError(note) from None
    ordered = [runs[number] for number in range(len(shape))]
    owners = {each.axis: number for number, each in enumerate(ordered)}
    order = [owners.get(axis) for axis in range(len(image.axes))]
    if plain:
        return rearranged(mask.data, order), []
    read = partial(_gathered, mask.data, ordered, outside)
    placed: Any = StoredArray(read, [len(each.first) for each in ordered], bool)
    said = "The {name} lies on another grid, and was placed by its coordinates."
    said += " It covers {share:.1%} of the image." if covered < 1 else ""
    placed = np.asarray(placed) if isinstance(mask.data, np.ndarray) else placed
    return rearranged(placed, order), [Note("mask-placed", said, name=name, share=float(covered))]


def _in_order(mask: Image, image: Image, runs: Mapping[int, _Runs]) -> bool:
    """Say whether the axes that were paired have the same letters, in the same order."""
    pairs = sorted((number, each.axis) for number, each in runs.items() if each.axis is not None)
    rising = all(one[1] < other[1] for one, other in itertools.pairwise(pairs))
    return rising and all(mask.axes[number] == image.axes[axis] for number, axis in pairs)


def _gathered(marked: Any, runs: list[_Runs], outside: bool, box: Box) -> np.ndarray:
    """Return a box of the placed mask. A sample is marked if any in its run is."""
    firsts = [each.first[part] for each, part in zip(runs, box, strict=True)]
    inside = [r.within(n)[part] for r, n, part in zip(runs, marked.shape, box, strict=True)]
    if not all(each.any() for each in inside):
        return np.full(extent(box), outside)
    source = tuple(
        slice(max(int(first[ok].min()), 0), min(int(first[ok].max()) + each.length, count))
        for first, ok, each, count in zip(firsts, inside, runs, marked.shape, strict=True)
    )
    # An inverted mask marks by its zeros, so there any zero in a run counts.
    values = np.asarray(load(marked, source)) != outside
    for axis, (first, each) in enumerate(zip(firsts, runs, strict=True)):
        places = (first - source[axis].start + step for step in range(each.length))
        values = reduce(np.logical_or, map(partial(values.take, axis=axis, mode="clip"), places))
        values[(slice(None),) * axis + (~inside[axis],)] = False
    return values != outside


def _located(mask: Image, image: Image) -> dict[int, _Runs]:
    """Return the runs for those of the mask's axes that coordinates or names settle."""
    if _is_on_earth(mask) and _is_on_earth(image) and not _same_system(mask, image):
        raise _Misfit("their reference systems differ")
    letters, runs = "", dict[int, _Runs]()
    if _planes_compare(mask, image):
        letters = "TZYX"
    elif worlds := _worlds(mask, image):
        runs = _in_world(worlds[0], mask.data.shape, worlds[1], image.data.shape)
    elif _is_transposed(mask, image):
        letters = "YX"
    theirs, ours = mask.coordinates.axes, image.coordinates.axes
    for number, axis in _pairs(mask, image, letters).items():
        count, letter = mask.data.shape[number], image.axes[axis]
        # A mask with one date, band or depth holds for all.
        if number in runs or (count == 1 and letter not in "YX"):
            continue
        if number in theirs and axis in ours:
            runs[number] = _along(theirs[number], ours[axis], axis, letter)
        elif count == image.data.shape[axis]:
            runs[number] = _Runs(axis, np.arange(count))
    return runs


def _pairs(mask: Image, image: Image, letters: str) -> dict[int, int]:
    """Return the image's axis for each of the mask's with the same name, or one of ``letters``."""
    numbers = {name: number for number, name in image.coordinates.names.items()}
    pairs = {n: numbers[name] for n, name in mask.coordinates.names.items() if name in numbers}
    for number, letter in enumerate(mask.axes):
        axis = image.axes.find(letter)
        if letter in letters and axis >= 0 and axis not in pairs.values():
            pairs.setdefault(number, axis)
    return pairs


def _planes_compare(mask: Image, image: Image) -> bool:
    """Say whether both have positions for rows and columns. A mere step is no place on earth."""
    planes = _plane(mask), _plane(image)
    implied = any(axis.implied for plane in planes for axis in plane)
    return all(planes) and not (implied and (_is_on_earth(mask) or _is_on_earth(image)))


def _worlds(mask: Image, image: Image) -> tuple[World, World] | None:
    """Return how both lie in one space, if they do."""
    # The parts of one file share their pixels, though often only one has a WCS that is up to date.
    sources = {each.source and each.source.location for each in (mask, image)}
    if len(sources) == 1 and None not in sources and mask.data.shape == image.data.shape:
        return None
    theirs, ours = (each.coordinates.world or _as_affine(each) for each in (mask, image))
    return (theirs, ours) if theirs and ours and theirs.space == ours.space else None


def _is_transposed(mask: Image, image: Image) -> bool:
    """Say whether a mask declares its columns first, as NIfTI does, to an image with rows."""
    # The unnamed axes of an array or a cube may be in that order too.
    unsure = origin_of(image).holds == "arrays"
    unsure |= mask.data.ndim > 2 and mask.data.shape == image.data.shape
    return mask.axes.index("X") < mask.axes.index("Y") and not unsure


def _plane(image: Image) -> list[Axis]:
    """Return the positions of the columns and of the rows, if it has both."""
    axes = image.coordinates.axes
    found = [axes[number] for number in map(image.axes.index, "XY") if number in axes]
    return found if len(found) == 2 else []


def _as_affine(image: Image) -> Affine | None:
    """Return even columns and rows in the form that compares with a turned raster."""
    plane = _plane(image)
    if not plane or any(axis.implied or not axis.step for axis in plane):
        return None
    matrix = np.diag([*(axis.step or 1.0 for axis in plane), 1.0])
    matrix[:2, 2] = [axis.positions[0] for axis in plane]
    return Affine("earth", tuple(map(image.axes.index, "XY")), matrix)


def _is_on_earth(image: Image) -> bool:
    found, degrees = image.coordinates, any(axis.unit == "degree" for axis in _plane(image))
    return bool(found.crs or degrees or (found.world and found.world.space == "earth"))


def _by_letters(mask: Image, image: Image, runs: Mapping[int, _Runs]) -> dict[int, _Runs]:
    """Pair the other axes by their letters and lengths, from the right."""
    found: dict[int, _Runs] = {}
    for number in reversed([n for n in range(len(mask.axes)) if n not in runs]):
        count, letter = mask.data.shape[number], mask.axes[number]
        taken = {each.axis for each in (*runs.values(), *found.values())}
        free = [
            n for n, length in enumerate(image.data.shape) if n not in taken and length == count
        ]
        alike = [n for n in free if image.axes[n] == letter]
        alike = alike or [n for n in free if not {letter, image.axes[n]} & set("YX")]
        if not alike and count > 1:
            raise _Misfit(f"its axis {letter} of {count} samples fits none of the image's")
        found[number] = _Runs(alike[-1] if alike else None, np.arange(count))
    return found


def _along(theirs: Axis, ours: Axis, axis: int, letter: str) -> _Runs:
    """Return the runs along one axis."""
    given, wanted, factor = theirs.positions, ours.positions, 1.0
    if theirs.unit in METRES and ours.unit in METRES:
        factor = METRES[theirs.unit] / METRES[ours.unit]
    elif theirs.unit and ours.unit and theirs.unit.lower() != ours.unit.lower():
        raise _Misfit(f"they measure {letter} in different units")
    given, steps = given * factor, (theirs.step, ours.step)
    nameless = theirs.implied and ours.implied and not (theirs.unit and ours.unit)
    if np.array_equal(given, wanted) or (nameless and len(given) == len(wanted)):
        return _Runs(axis, np.arange(len(given)))
    period = theirs.period or ours.period
    if steps[0] and steps[1] and letter in "ZYX":
        ratio = steps[1] / (steps[0] * factor)
        centres = (wanted - given[0]) / (steps[0] * factor)
        if theirs.implied and ours.implied:  # then their first edges meet
            centres = (np.arange(len(wanted)) + 0.5) * ratio - 0.5
        elif period:
            centres = (centres + 0.5) % abs(period / steps[0]) - 0.5
        if letter in "YX" or theirs.implied:
            return _runs_at(centres, ratio, axis)
    # Dates, levels and uneven positions are either in the mask or not.
    if period:
        wanted = (wanted - given.min() + 1e-4) % period + given.min() - 1e-4
    order = np.argsort(given, kind="stable")
    nearest = order[np.searchsorted((given[order][1:] + given[order][:-1]) / 2, wanted)]
    gaps = np.concatenate([np.diff(np.unique(each)) for each in (given, ours.positions)])
    found = abs(given[nearest] - wanted) <= _SLACK * (gaps.min() if gaps.size else 0)
    if letter in "ZYX" and (~found & (given.min() < wanted) & (wanted < given.max())).any():
        raise _Misfit(f"their positions along {letter} differ")
    return _Runs(axis, np.where(found, nearest, -1))


def _runs_at(centres: np.ndarray, ratio: float, axis: int) -> _Runs:
    """Return the runs for samples ``ratio`` times as wide, at the mask's indices ``centres``."""
    finer, coarser = max(round(abs(ratio)), 1), max(round(1 / abs(ratio)), 1)
    if abs(abs(ratio) * coarser / finer - 1) > _SLACK:
        raise _Misfit("the sizes of their pixels differ by no whole factor")
    # This is where each sample begins, in steps of the finer grid.
    edges = (centres + 0.5) * coarser - finer / 2
    if np.abs(edges - np.rint(edges)).max() > _SLACK:
        raise _Misfit("the edges of their pixels do not meet")
    return _Runs(axis, np.rint(edges).astype(np.int64) // coarser, finer)


def _in_world(
    theirs: World, mask_shape: tuple[int, ...], ours: World, shape: tuple[int, ...]
) -> dict[int, _Runs]:
    """Return the runs between two worlds, by where a lattice of the image's samples lands."""
    counts = [1 if axis is None else shape[axis] for axis in ours.axes]
    lattice = (np.unique(np.linspace(0, count - 1, 7).round()) for count in counts)
    indices = np.array(list(itertools.product(*lattice)))
    try:
        landed = ours.indices_in(theirs, indices)
    except Exception as error:  # a WCS may be of any dialect, or at odds with itself
        raise _Misfit("their coordinates cannot be converted") from error
    known = np.isfinite(landed).all(axis=1)  # a projection's corners may lie off the sky
    indices, landed = indices[known], landed[known]
    if known.sum() < 4 or np.linalg.matrix_rank(indices - indices[0]) < np.sum(
        np.array(counts) > 1
    ):
        raise _Misfit("they overlap too little, or not at all")
    *slopes, start = np.linalg.lstsq(np.pad(indices, ((0, 0), (0, 1)), constant_values=1), landed)[
        0
    ]
    along = {int(np.abs(slopes[n]).argmax()): n for n, count in enumerate(counts) if count > 1}
    runs = {}
    for place, number in enumerate(theirs.axes):
        own = along.get(place)
        ratio = 0.0 if own is None else float(slopes[own][place])
        expected = start[place] + ratio * indices[:, own or 0]
        if np.abs(landed[:, place] - expected).max() > _SLACK * min(abs(ratio) or 1, 1):
            raise _Misfit("one is turned or distorted against the other")
        if number is None:
            continue
        if own is None or (axis := ours.axes[own]) is None:
            runs[number] = _Runs(None, np.rint(start[place : place + 1]).astype(np.int64))
        else:
            runs[number] = _runs_at(start[place] + ratio * np.arange(counts[own]), ratio, axis)
    return runs


def _same_system(mask: Image, image: Image) -> bool:
    """Say whether two reference systems may be one: whether they name the image's place alike."""
    theirs, ours = mask.coordinates.crs, image.coordinates.crs
    if not isinstance(theirs, str) and not isinstance(ours, str):
        numbers = (key for key in theirs.keys() & ours.keys() if key != "grid_mapping_name")
        named = theirs.get("grid_mapping_name") == ours.get("grid_mapping_name")
        return named and all(np.allclose(theirs[key], ours[key]) for key in numbers)
    if (
        not (isinstance(theirs, str) and isinstance(ours, str) and theirs and ours)
        or theirs == ours
    ):
        return True
    try:
        from rasterio.crs import CRS
    except ImportError:
        return False
    try:
        systems = [CRS.from_user_input(each) for each in (theirs, ours)]
    except ValueError:
        return False
    # PROJ's own terms leave out names, heights and the order of axes.
    terms = [
        {word for word in system.to_proj4().split() if not word.startswith(("+v", "+geoid"))}
        for system in systems
    ]
    return bool(systems[0] == systems[1] or (terms[0] and terms[0] == terms[1]))


def _in_words(image: Image) -> str:
    """Describe a grid."""
    found = image.coordinates
    along = [
        f"{found.names.get(n, image.axes[n])} {axis}" for n, axis in sorted(found.axes.items())
    ]
    planar = {image.axes.index(letter) for letter in "YX"} <= found.axes.keys()
    words = along if planar or not found.world else [f"shape {image.data.shape}", str(found.world)]
    crs = found.crs if isinstance(found.crs, str) else found.crs.get("grid_mapping_name", "")
    system = crs.split('"')[1] if '"' in crs else crs
    return ", ".join(words or [f"shape {image.data.shape}"]) + (f" in {system}" if system else "")
