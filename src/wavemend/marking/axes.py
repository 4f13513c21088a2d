"""The roles of an image's axes: the file's own, unless the caller says otherwise."""

from wavemend.core.errors import InputError
from wavemend.core.layout import Layout, guess_channel_axis
from wavemend.core.notes import Note
from wavemend.io.image import Image, unnamed_axes
from wavemend.io.reading import origin_of
from wavemend.marking.keywords import Axes, ChannelAxis


def image_layout(
    image: Image,
    axes: Axes = None,
    channel_axis: ChannelAxis = None,
    mask_shape: tuple[int, ...] | None = None,
) -> Layout:
    """Return the layout of ``image``. A mask's shape helps where the file names no axes."""
    shape, letters = image.data.shape, image.axes
    spatial = axes.upper() if isinstance(axes, str) else "YX" if axes is None else axes
    named = channel_axis.upper() if isinstance(channel_axis, str) else channel_axis
    if origin_of(image).holds == "arrays" or set(letters) == set("QYX"):
        # The axes are named as `wavemend.inpaint` would take them.
        guessed = None
        if named is not None and not isinstance(named, str):
            guessed = Layout.of(shape, named, None).channel_axis
        elif named != "NONE" and spatial == "YX" and not image.classes:
            guessed = guess_channel_axis(shape, mask_shape)
        letters = unnamed_axes(len(shape), guessed)
    channel = next((letters.index(a) for a in "SC" if a in letters), None)
    if named is not None:
        channel = None if named == "NONE" else _place(named, letters, None, "{channel_axis=}")
    places = tuple(_place(axis, letters, channel, "{axes=}") for axis in spatial)
    if named is None and channel in [axis % len(shape) for axis in places]:
        channel = None
    return Layout.of(shape, channel, places)


def voxel_size(image: Image, layout: Layout) -> list[float] | None:
    """Return the file's step along each solved axis, which counts in 3-D only."""
    letters = [image.axes[axis] for axis in layout.axes]
    if len(letters) < 3 or "T" in letters:
        return None
    lengths = [image.length(letter) or 0.0 for letter in letters]
    if all(lengths):
        return lengths
    comparable = len({image.units.get(letter) for letter in letters}) == 1
    steps = [image.spacing.get(letter, 0.0) for letter in letters]
    return steps if comparable and all(steps) else None


def _place(axis: str | int, letters: str, channel: int | None, keyword: str) -> int:
    """Return the number of an axis. The last unnamed one answers to any letter."""
    if not isinstance(axis, str):
        return axis
    if len(axis) == 1 and axis in letters:
        return letters.rindex(axis)
    taken = None if channel is None else channel % len(letters)
    unnamed = [n for n, letter in enumerate(letters) if letter == "Q" and n != taken]
    if not unnamed or axis not in set("TZCS"):
        text = keyword + " names axis {axis}, and this image has the axes {letters}."
        raise InputError(Note("no-such-axis", text, axis=axis, letters=letters))
    return unnamed[-1]
