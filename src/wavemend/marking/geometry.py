"""Where an image's planes lie, and which of its axes go round."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wavemend.arrays.boxes import Box, Shape, grown
from wavemend.core.errors import InputError
from wavemend.core.layout import Layout
from wavemend.core.notes import Note
from wavemend.core.window import Series
from wavemend.io.coordinates import Axis, Coordinates
from wavemend.marking.keywords import Keywords

_IN_A_VOLUME = Note(
    "uneven-slices",
    "The slices lie unevenly, and a volume is solved as if they did not.",
    "To go by their positions, solve it as a stack: leave {axes=} out.",
)


@dataclass(frozen=True)
class Geometry:
    """What the file and the keywords ``positions`` and ``wrap`` say about a layout's axes."""

    #: By its number among the axes of the stack, each that is uneven, unordered or periodic.
    series: Mapping[int, Series] = field(default_factory=dict)
    #: By its number among the spatial axes, after how many samples each periodic one repeats.
    periods: Mapping[int, int] = field(default_factory=dict)
    #: The axis of the stack along which gaps are measured: time, or else depth, or else the first.
    along: int | None = None
    notes: tuple[Note, ...] = ()

    @classmethod
    def of(
        cls,
        layout: Layout,
        letters: str,
        coordinates: Coordinates,
        keywords: Keywords,
    ) -> "Geometry":
        """Return the geometry of an image, whose axes have these ``letters`` if any."""
        positions, wrap = keywords.positions, checked_wrap(keywords.wrap) or ()
        shape, axes, spatial = layout.shape, dict(coordinates.axes), sorted(layout.axes)
        stacked = [axis for axis in layout.plane_axes if shape[axis] > 1]
        stacked.sort(key=lambda axis: {"T": 0, "Z": 1}.get(letters[axis : axis + 1], 2))
        if positions is not None:
            choices = stacked + spatial[:-2]
            axis = next((axis for axis in choices if shape[axis] == len(positions)), None)
            if axis is None:
                text = "{positions=} has {count} entries, and the image has {planes} plane(s)."
                planes = " by ".join(str(shape[axis]) for axis in choices) or 1
                bands = layout.channels == len(positions) > 1
                advice = (
                    ['If its channels are the planes, give {channel_axis="none"}.'] if bands else []
                )
                raise InputError(
                    Note("bad-option", text, *advice, count=len(positions), planes=planes)
                )
            axes[axis] = Axis(np.array(positions))
        names = (name for name in wrap if name != "none")
        named = [axis for name in names for axis in _axes(name, layout, letters, coordinates)]
        wrapping = {*named, *(() if "none" in wrap else coordinates.wrapping)}
        series = {
            layout.plane_axes.index(axis): Series.of(
                axes[axis].positions if axis in axes else np.arange(shape[axis]), axis in wrapping
            )
            for axis in stacked
            if axis in wrapping or (axis in axes and axes[axis].step is None)
        }
        periods = {
            number: shape[axis] - _ends_as_it_begins(axes.get(axis))
            for number, axis in enumerate(spatial)
            if axis in wrapping and shape[axis] > 1
        }
        uneven = any(a in axes and shape[a] > 2 and axes[a].step is None for a in spatial[:-2])
        along = layout.plane_axes.index(stacked[0]) if stacked else None
        return cls(series, periods, along, (_IN_A_VOLUME,) if uneven else ())

    def grown(self, box: Box, margin: int, shape: Shape) -> Box:
        """Return a box of a plane with a margin, which passes the ends of periodic axes only."""
        return tuple(
            slice(part.start - margin, part.stop + margin) if axis in self.periods else cut
            for axis, (part, cut) in enumerate(zip(box, grown(box, margin, shape), strict=True))
        )


def runs(part: slice, length: int, period: int) -> Iterator[slice]:
    """Yield the stretches of a periodic axis that make up ``part``, which may pass its ends."""
    start = part.start
    while start < part.stop:
        first = start if 0 <= start < length else start % period
        count = min((length if 0 <= start < length else period) - first, part.stop - start)
        yield slice(first, first + count)
        start += count


def checked_positions(given: Any) -> tuple[float, ...] | None:
    """Return numbers, dates or their texts as numbers; dates in seconds."""
    if given is None:
        return None
    values = np.asarray(given.split(",") if isinstance(given, str) else given)
    for dtype in {"M": ["M8[ms]"], "m": ["m8[ms]"]}.get(values.dtype.kind, ["f8", "M8[ms]"]):
        try:
            read = (np.char.strip(values) if values.dtype.kind == "U" else values).astype(dtype)
        except (TypeError, ValueError):
            continue
        if dtype != "f8":
            read = (read - np.zeros((), dtype)) / np.timedelta64(1, "s")
        if read.ndim == 1 and read.size and np.isfinite(read).all():
            return tuple(read.tolist())
    text = "{positions=} needs a number or a date such as 2021-04-30 for each plane, not {value}."
    raise InputError(Note("bad-option", text, value=np.array2string(values, threshold=8)))


def checked_wrap(given: Any) -> tuple[str | int, ...] | None:
    """Return the axes that ``wrap`` lists, as numbers and as names in lower case."""
    if given is None:
        return None
    entries = given.split(",") if isinstance(given, str) else np.array(given, object).ravel()
    names = [str(entry).strip().lower() for entry in entries]
    return tuple(int(name) if name.removeprefix("-").isdecimal() else name for name in names)


def _axes(name: str | int, layout: Layout, letters: str, coordinates: Coordinates) -> list[int]:
    """Return the axes that a number, a dimension's name or some letters stand for."""
    rank = len(layout.shape)
    by_letter = dict(zip("xyz", sorted(layout.axes)[::-1], strict=False))
    if layout.plane_axes and not set(letters) & set("TZ"):
        by_letter = dict.fromkeys("tz", layout.plane_axes[-1]) | by_letter
    by_letter |= {letter.lower(): axis for axis, letter in enumerate(letters) if letter in "TZ"}
    if set("YX") <= set(letters) and {letters.index(a) for a in "YX"} <= set(layout.axes):
        by_letter |= {letter.lower(): letters.index(letter) for letter in "YX"}
    if isinstance(name, int):
        found = [name % rank] if -rank <= name < rank else []
    else:
        found = [axis for axis, dim in coordinates.names.items() if dim.lower() == name]
        if not found and set(name) <= by_letter.keys():
            found = [by_letter[letter] for letter in name]
    if not found or layout.channel_axis in found:
        known = [*map(str.upper, sorted(by_letter)), *coordinates.names.values()]
        text = "{wrap=} names the axis {axis!r}, and this image can wrap along {known}."
        raise InputError(Note("no-such-axis", text, axis=name, known=", ".join(known)))
    return found


def _ends_as_it_begins(axis: Axis | None) -> bool:
    """Return whether the last sample is the first again, as from 0 to 360 degrees."""
    if axis is None or axis.period is None:
        return False
    span = float(np.ptp(axis.positions))
    return abs(axis.period - span) < span / len(axis.positions) / 2
